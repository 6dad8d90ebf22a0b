# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Fixtures for tests in network namespaces. harness/__init__.py shows how to use them."""

import os

import pytest

pytest.register_assert_rewrite("harness")

from harness import IPV4, IPV6, Lab, Site, features  # noqa: E402


@pytest.fixture
def lab(request):
    """Owns everything that a test makes, and removes it whatever the outcome."""
    if os.geteuid() != 0:
        pytest.skip("needs root, for network namespaces")
    for marker in request.node.iter_markers("needs"):
        features.require(*marker.args)
    with Lab() as made:
        yield made
        made.assert_agents_behaved()


@pytest.fixture
def switch(lab):
    return lab.switch()


@pytest.fixture
def site(lab):
    return Site(lab)


@pytest.fixture(params=[IPV4, IPV6], ids=str)
def family(request):
    return request.param


@pytest.fixture(params=["xdp", "xdp-generic", "tc"])
def hook(request):
    return request.param


@pytest.fixture(params=["auto", "off"], ids=["fast", "slow"])
def fast_path(request):
    return request.param


@pytest.fixture
def datapath(hook, fast_path):
    """The policy's `datapath` section, for every hook with the fast path on and off."""
    return {"hook": hook, "fast-path": fast_path}


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed and "lab" in (item.funcargs or {}):
        report.sections += item.funcargs["lab"].logs()


def pytest_collection_modifyitems(items):
    """Spreads the slow tests over the head of the list, so that each worker starts with one."""
    slow = [item for item in items if item.get_closest_marker("slow")]
    quick = [item for item in items if not item.get_closest_marker("slow")]
    for position, item in enumerate(slow):
        quick.insert(position * (len(items) // 2) // len(slow), item)
    items[:] = quick
