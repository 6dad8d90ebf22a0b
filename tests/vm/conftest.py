# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The fixtures of the integration tests, and each guest's share of the work."""

import os

import pytest

from integration.conftest import *  # noqa: F401,F403

GUEST = os.environ.get("MCSNOOP_GUEST")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    if GUEST:
        items[:] = items[int(GUEST)::2]


def pytest_sessionfinish(session, exitstatus):
    if GUEST == "1" and exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
        session.exitstatus = pytest.ExitCode.OK


def pytest_runtest_logreport(report):
    """At once, since a guest that runs out of time prints no summary."""
    if report.failed:
        print(f"\n{report.longreprtext}")
