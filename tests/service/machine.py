# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A container that boots systemd in a test's network namespace.

Its /usr is this machine's under a layer that takes every write, and the rest of its root is made
here. So a package finds the libraries that it was built with, and installing it changes nothing
outside.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from harness import Lab, Namespace, wait_for
from harness.namespace import bpffs

# nspawn gets a cgroup tree, a process 1 and a /run of its own, so it needs no systemd outside.
CONFINE = """
echo $$ > "$0/cgroup.procs"
exec unshare --mount-proc --pid --kill-child --cgroup sh -ec '
    mount -t tmpfs tmpfs /run
    mount -t tmpfs tmpfs /sys/fs/cgroup
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
    exec "$@"' sh "$@"
"""
# These would set up the kernel, which is not the container's own.
MASKED = ("systemd-sysctl", "systemd-binfmt", "systemd-modules-load", "systemd-pstore",
          "systemd-logind", "dbus", "console-getty")
POWER_OFF = signal.SIGRTMIN + 4


def _output(*command: object) -> str:
    return subprocess.check_output([str(word) for word in command], text=True)


def _own_cgroup() -> Path:
    mount = _output("findmnt", "--first-only", "--noheadings", "-t", "cgroup2", "-o", "TARGET")
    return Path(mount.strip() + Path("/proc/self/cgroup").read_text().split("0::")[1].strip())


def _remove_cgroup(path: Path) -> None:
    (path / "cgroup.kill").write_text("1")
    wait_for(lambda: "populated 0" in (path / "cgroup.events").read_text(), "the container to end")
    for directory, _, _ in os.walk(path, topdown=False):
        os.rmdir(directory)


def _make_root(root: Path) -> None:
    for name in ("usr", "root", "etc/systemd/system", "var/log", "var/tmp", "var/lib/dpkg/info"):
        (root / name).mkdir(parents=True)
    for link in Path("/").iterdir():
        if link.is_symlink() and os.readlink(link).startswith("usr/"):
            (root / link.name).symlink_to(os.readlink(link))
    for name in ("passwd", "group"):
        shutil.copy(f"/usr/share/base-passwd/{name}.master", root / "etc" / name)
    shutil.copytree("/etc/alternatives", root / "etc/alternatives", symlinks=True)
    shutil.copy("/etc/os-release", root / "etc")
    # Without one, systemd takes this for a first boot and enables every unit.
    (root / "etc/machine-id").write_text(os.urandom(16).hex() + "\n")
    for unit in MASKED:
        (root / f"etc/systemd/system/{unit}.service").symlink_to("/dev/null")
    packages = Path("/var/lib/dpkg/status").read_text().split("\n\n")
    (root / "var/lib/dpkg/status").write_text(
        "\n\n".join(each for each in packages if not each.startswith("Package: mcsnoop\n")))
    (root / "var/lib/dpkg/info/format").write_text("1\n")


class Machine:
    def __init__(self, lab: Lab, namespace: Namespace) -> None:
        self._namespace = namespace
        self._directory = Path(tempfile.mkdtemp(dir=lab.directory))
        # Also makes this process's mounts private.
        (self._directory / "bpf").mkdir()
        self.bpffs: Path = lab.enter(bpffs(self._directory / "bpf"))
        self.root = self._directory / "layers/root"
        self._mount_root(lab)
        self._cgroup = Path(tempfile.mkdtemp(prefix="mcsnoop-", dir=_own_cgroup()))
        lab.defer(_remove_cgroup, self._cgroup)
        self._container: subprocess.Popen[bytes] | None = None
        self._init = 0
        lab.own(self)

    def _mount_root(self, lab: Lab) -> None:
        layers = self.root.parent
        layers.mkdir()
        _output("mount", "--no-mtab", "-t", "tmpfs", "tmpfs", layers)
        lab.defer(_output, "umount", "--no-mtab", "--lazy", layers)
        _make_root(self.root)
        for name in ("changes", "work"):
            (layers / name).mkdir()
        _output("mount", "--no-mtab", "-t", "overlay", "overlay", self.root / "usr", "-o",
                f"lowerdir=/usr,upperdir={layers}/changes,workdir={layers}/work")
        # Build machines have one that forbids packages to start and stop services.
        (self.root / "usr/sbin/policy-rc.d").unlink(missing_ok=True)

    def boot(self) -> "Machine":
        with open(self._directory / "console", "wb") as console:
            self._container = self._namespace.spawn(
                ["sh", "-ec", CONFINE, self._cgroup, "systemd-nspawn", "--directory", self.root,
                 "--register=no", "--keep-unit", "--settings=no", "--link-journal=no",
                 "--resolv-conf=off", "--timezone=off", "--console=read-only",
                 "--network-namespace-path=/proc/self/ns/net",
                 f"--bind={self.bpffs}:/sys/fs/bpf", "--system-call-filter=bpf",
                 "--capability=CAP_NET_ADMIN,CAP_BPF,CAP_PERFMON",
                 "--boot", "systemd.unit=multi-user.target"],
                stdin=subprocess.DEVNULL, stdout=console, stderr=console)
        self._init = wait_for(self._find_init, "systemd to start")
        wait_for(lambda: self.run("systemctl", "is-system-running", check=False).stdout.strip()
                 in ("running", "degraded"), "the container to boot", 60)
        return self

    def _find_init(self) -> int:
        assert self._container and self._container.poll() is None, (
            (self._directory / "console").read_text())
        processes = self._cgroup / "payload/init.scope/cgroup.procs"
        with contextlib.suppress(FileNotFoundError):
            for pid in processes.read_text().split():
                status = Path("/proc", pid, "status").read_text()
                if re.search(r"^NSpid:.*\t1$", status, re.MULTILINE):
                    return int(pid)
        return 0

    def power_off(self) -> None:
        assert self._container
        os.kill(self._init, POWER_OFF)
        self._container.wait(120)

    def close(self) -> None:
        if self._container:
            self._container.kill()
            self._container.wait()

    def run(self, *command: object, check: bool = True) -> subprocess.CompletedProcess[str]:
        return self._namespace.run(
            ["nsenter", "--all", "--root", "--wd", "--target", self._init,
             "env", "--ignore-environment", "PATH=/usr/sbin:/usr/bin", *command], check)

    def write(self, path: str, text: str) -> None:
        (self.root / path.lstrip("/")).write_text(text)

    def install(self, package: Path) -> None:
        shutil.copy(package, self.root / "root/package.deb")
        self.run("dpkg", "--install", "/root/package.deb")

    def property(self, unit: str, name: str) -> str:
        return self.run("systemctl", "show", "--value", "--property", name, unit).stdout.strip()

    def journal(self, *matches: str) -> str:
        self.run("journalctl", "--sync")
        return self.run("journalctl", "--output=cat", *matches, check=False).stdout
