# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Runs the commands of docs/tutorial.md, and the README's demo, and compares what they print."""

import os
import re
import subprocess
import sys
from pathlib import Path

from harness import wait_equal
from harness.agent import BINARY, ROOT

STEPS = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?",
                   (ROOT / "docs/tutorial.md").read_text(), re.S)
END = "end of step"


def shape(text):
    """The lines, without the counts, rates and times that differ from run to run."""
    varying = re.compile(r"(?<!line )(?<!\S)\d+(\.\d+)?[sk]?(?!\S)")
    return [" ".join(varying.sub("#", line).split()) for line in text.splitlines()
            if not line.startswith("note: ")]


def test_the_tutorial_prints_what_it_says(lab):
    # A namespace of processes, so that the shell takes its background jobs with it.
    shell = lab.namespace().spawn(
        "unshare --mount --pid --mount-proc --kill-child bash", stdin=subprocess.PIPE,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        env={"PATH": f"{Path(BINARY).parent}:{os.environ['PATH']}"})
    lab.defer(shell.communicate)
    lab.defer(shell.kill)

    def run(commands):
        shell.stdin.write(f"{commands}echo {END}\n")
        shell.stdin.flush()
        printed = ""
        while (line := shell.stdout.readline()) != END + "\n":
            assert line, f"the shell ended after {printed}"
            printed += line
        return printed

    assert sum(bool(expected) for _, expected in STEPS) == 5
    for commands, expected in STEPS:
        if expected:
            wait_equal(lambda: shape(run(commands)), shape(expected))
        else:
            assert not re.search("error|not found|cannot", run(commands), re.I), commands
    assert "mcast_snooping 1" in run("ip -details link show br0\n")
    assert run("ls /sys/fs/bpf/mcsnoop 2> /dev/null\n") == ""


def test_the_demo_prints_what_the_readme_shows():
    shown = re.search(r"```\n(Packets on each.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    demo = subprocess.run([sys.executable, ROOT / "tests/demo/demo.py"], capture_output=True,
                          text=True, timeout=120,
                          env={**os.environ, "PYTHONPATH": str(ROOT / "tests/integration")})
    assert demo.returncode == 0, demo.stderr
    assert shown in demo.stdout
