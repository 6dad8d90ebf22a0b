# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Awaiting conditions, and repeating an action in the background."""

import os
import threading
import time

# Deadlines only bound a failing test. An emulated machine multiplies them.
PATIENCE = float(os.environ.get("MCSNOOP_TEST_PATIENCE", "1"))
TIMEOUT = 20
BACKGROUND_LIMIT = 300


def _attempts(timeout):
    deadline = time.monotonic() + timeout * PATIENCE
    pause = 0.005
    while time.monotonic() < deadline:
        yield
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    yield


def wait_for(condition, what, timeout=TIMEOUT):
    """Returns the first true value of `condition()`."""
    __tracebackhide__ = True
    for _ in _attempts(timeout):
        if value := condition():
            return value
    raise AssertionError(f"waited {timeout * PATIENCE:g} s for {what}")


def wait_equal(observe, expected, timeout=TIMEOUT):
    """Awaits `observe() == expected`, and shows the last value if that never holds."""
    __tracebackhide__ = True
    for _ in _attempts(timeout):
        if (observed := observe()) == expected:
            return
    assert observed == expected


class Repeater:
    """Calls `action` every `interval` seconds until stopped, for BACKGROUND_LIMIT at most."""

    def __init__(self, action, interval):
        self._stopping = threading.Event()
        self._error = None
        self._thread = threading.Thread(target=self._loop, args=(action, interval), daemon=True)
        self._thread.start()

    def _loop(self, action, interval):
        deadline = time.monotonic() + BACKGROUND_LIMIT * PATIENCE
        try:
            action()
            while not self._stopping.wait(interval):
                assert time.monotonic() < deadline, "a background action ran for too long"
                action()
        except Exception as error:
            self._error = error

    def stop(self):
        self._stopping.set()
        self._thread.join()
        error, self._error = self._error, None
        if error:
            raise error

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
