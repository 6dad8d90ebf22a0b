# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Network namespaces without names: each is held by a descriptor, so no two runs can collide and
none outlives the test process."""

import contextlib
import ctypes
import functools
import json
import os
import shlex
import socket
import subprocess
from pathlib import Path

from .waiting import PATIENCE

CLONE_NEWNS = 0x00020000
CLONE_NEWNET = 0x40000000
MS_REC = 1 << 14
MS_SLAVE = 1 << 19
MNT_DETACH = 2

_libc = ctypes.CDLL(None, use_errno=True)


def _call(function, *arguments):
    if getattr(_libc, function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")


def _open_current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _returning():
    home = _open_current()
    try:
        yield
    finally:
        _call("setns", home, CLONE_NEWNET)
        os.close(home)


@functools.cache
def _keep_mounts_private():
    _call("unshare", CLONE_NEWNS)
    _call("mount", None, b"/", None, ctypes.c_ulong(MS_REC | MS_SLAVE), None)


@contextlib.contextmanager
def bpffs(directory):
    """A bpffs that only this process and its children see."""
    _keep_mounts_private()
    _call("mount", b"bpf", bytes(directory), b"bpf", ctypes.c_ulong(0), None)
    try:
        yield directory
    finally:
        _call("umount2", bytes(directory), MNT_DETACH)


def words(command):
    return shlex.split(command) if isinstance(command, str) else [str(word) for word in command]


class Namespace:
    def __init__(self):
        with _returning():
            _call("unshare", CLONE_NEWNET)
            self._descriptor = _open_current()
        # What `ip link ... netns` takes.
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.sysctl({
            "ipv6/conf/default/accept_dad": 0,
            "ipv6/conf/default/router_solicitations": 0,
            "ipv6/conf/default/addr_gen_mode": 1,
            "ipv4/conf/default/rp_filter": 0,
            "ipv4/conf/all/rp_filter": 0,
        })

    def close(self):
        os.close(self._descriptor)

    @contextlib.contextmanager
    def entered(self):
        """Moves the calling thread only. Sockets and children made meanwhile stay inside."""
        with _returning():
            _call("setns", self._descriptor, CLONE_NEWNET)
            yield

    def run(self, command, check=True, stdin=None, timeout=60, **options):
        """Takes a string or a list, and uses no shell."""
        with self.entered():
            result = subprocess.run(words(command), input=stdin, capture_output=True, text=True,
                                    errors="backslashreplace", timeout=timeout * PATIENCE,
                                    **options)
        assert not check or result.returncode == 0, f"{command}: {result.stderr}"
        return result

    def spawn(self, command, **options):
        """The child dies with the calling thread."""
        with self.entered():
            return subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *words(command)], **options)

    def json(self, command):
        return json.loads(self.run(command).stdout)

    def ip(self, *commands):
        self.run("ip -batch -", stdin="\n".join(commands) + "\n")

    def link(self, name):
        return self.json(["ip", "-json", "-details", "link", "show", "dev", name])[0]

    def ifindex(self, name):
        with self.entered():
            return socket.if_nametoindex(name)

    def sysctl(self, settings):
        """Keys are paths below /proc/sys/net."""
        with self.entered():
            for key, value in settings.items():
                Path("/proc/sys/net", key).write_text(str(value))

    def socket(self, *arguments):
        with self.entered():
            return socket.socket(*arguments)
