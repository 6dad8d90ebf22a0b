# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The fixtures of the integration tests, and a booted container around the switch."""

import collections
import json
import os
from pathlib import Path

import pytest
from integration.conftest import *  # noqa: F401,F403

from harness import wait_equal
from machine import Machine

# Each way to have br0 served. A test that takes `service` runs for all of them.
Unit = collections.namedtuple("Unit", "name policy_path preamble")
INSTANCE = Unit("mcsnoop@br0.service", "/etc/mcsnoop/br0.yaml", "")
HOST = Unit("mcsnoop.service", "/etc/mcsnoop/mcsnoop.yaml", "bridges: [{match: 'br*'}]\n")
UNITS = [HOST, INSTANCE]


class Service:
    def __init__(self, machine, unit):
        self.machine, self.name, self.policy_path, self._preamble = machine, *unit

    def write_policy(self, text):
        self.machine.write(self.policy_path, self._preamble + text)

    def systemctl(self, *arguments, check=True):
        return self.machine.run("systemctl", *arguments, self.name, check=check)

    def property(self, name):
        return self.machine.property(self.name, name)

    def await_state(self, state):
        wait_equal(lambda: self.property("ActiveState"), state)

    def log(self):
        return self.machine.journal("--unit", self.name)

    def ask(self, *arguments):
        return self.machine.run("mcsnoop", *arguments, "-i", "br0", check=False)

    def status(self):
        """Empty while no agent serves the bridge."""
        return json.loads(self.ask("show", "status", "--json").stdout or "{}")


@pytest.fixture
def package():
    return Path(os.environ["MCSNOOP_PACKAGE"])


@pytest.fixture
def machine(lab, switch):
    booted = Machine(lab, switch.namespace).boot()
    yield booted
    print(booted.journal("--unit", "mcsnoop*"))  # Shown if the test has failed.


@pytest.fixture(params=UNITS, ids=lambda unit: unit.name)
def service(request, machine, package):
    """Installed, and not yet enabled."""
    machine.install(package)
    return Service(machine, request.param)


@pytest.fixture
def host_service(machine, package):
    machine.install(package)
    return Service(machine, HOST)


@pytest.fixture
def instance_service(host_service):
    return Service(host_service.machine, INSTANCE)


@pytest.fixture
def released_service(machine):
    """As the last release installs it."""
    packages = list(Path(os.environ["MCSNOOP_RELEASED"]).glob("*.deb"))
    if not packages:
        pytest.skip("needs the git history, to build the last release")
    machine.install(*packages)
    return Service(machine, INSTANCE)
