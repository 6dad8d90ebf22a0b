# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Holds a child process at a chosen point, however briefly it would stay there."""

import contextlib
import ctypes
import os
import signal
import time

from .waiting import PATIENCE, TIMEOUT

PTRACE_DETACH, PTRACE_SYSCALL, PTRACE_SEIZE = 17, 24, 0x4206
LIBC = ctypes.CDLL(None, use_errno=True)


def _ptrace(request, pid, data=0):
    if LIBC.ptrace(*map(ctypes.c_long, (request, pid, 0, data))) < 0:
        raise OSError(ctypes.get_errno(), "ptrace failed")


@contextlib.contextmanager
def held_when(pid, first_signal, condition, what):
    """Sends the signal, and lets the process make one system call at a time until `condition()`."""
    deadline, pending = time.monotonic() + TIMEOUT * PATIENCE, 0
    _ptrace(PTRACE_SEIZE, pid)
    os.kill(pid, first_signal)
    try:
        while True:
            status = os.waitpid(pid, 0)[1]
            assert os.WIFSTOPPED(status), f"the process ended before {what}"
            pending = 0 if os.WSTOPSIG(status) == signal.SIGTRAP else os.WSTOPSIG(status)
            if condition():
                break
            assert time.monotonic() < deadline, f"waited in vain for {what}"
            _ptrace(PTRACE_SYSCALL, pid, pending)
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            _ptrace(PTRACE_DETACH, pid, pending)
