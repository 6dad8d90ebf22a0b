# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""FRR's daemons in a namespace."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from .waiting import wait_for


class Frr:
    """Runs zebra, and each daemon that is given a configuration."""

    def __init__(self, lab, namespace, **configurations):
        self._namespace, self._processes = namespace, []
        self._directory = Path(lab.enter(tempfile.TemporaryDirectory(prefix="mcsnoop-frr-")))
        shutil.chown(self._directory, "frr", "frr")
        lab.own(self)
        self._start("zebra", "")
        wait_for((self._directory / "zebra").exists, "zebra to listen")
        for name, configuration in configurations.items():
            self._start(name, configuration)

    def _start(self, name, configuration):
        directory = self._directory
        (directory / f"{name}.conf").write_text(configuration)
        self._processes.append(self._namespace.spawn(
            [f"/usr/lib/frr/{name}", "--config_file", directory / f"{name}.conf",
             "--pid_file", directory / f"{name}.pid", "--socket", directory / "zebra",
             "--vty_socket", directory, "--vty_port", 0, "--log", "stdout"],
            stdin=subprocess.DEVNULL))

    def close(self):
        while self._processes:
            process = self._processes.pop()
            process.kill()
            process.wait()
            for logs in Path("/var/tmp/frr").glob(f"*.{process.pid}"):
                shutil.rmtree(logs)
