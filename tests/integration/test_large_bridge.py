# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A bridge of many ports takes long to start and to restore, and the others are served meanwhile.
The tests judge by the order of what the agent does, never by the clock."""

import signal

import pytest

from harness import IPV4, programs, wait_equal
from harness.messages import TO_EX
from harness.stepping import held_when

GROUP = IPV4.group(1)
PORTS = [f"spare{number}" for number in range(24)]


class Scene:
    """vmbr0 is served. vmbr1 is large, and a reload decides whether it is."""

    def __init__(self, site):
        self.site = site
        self.small, self.large = map(site.trio, ("vmbr0", "vmbr1"))
        site.ip(*(f"link add {port} master vmbr1 type veth peer name {port}p" for port in PORTS))
        self.agent = site.agent(policy={"bridges": [{"match": "vmbr0"}]})
        site.await_served(self.agent.start("--log-level", "debug"), self.small)

    def attached_devices(self):
        records = self.agent.on("vmbr1").pins.glob("links/*")
        return len({path.name.split("_")[0] for path in records})

    def halfway_to(self, match):
        """Asks for the bridges that match, and holds the agent while vmbr1 has some programs."""
        self.agent.write_policy({"bridges": [{"match": match}]})
        # In either direction, a few more turns are still to come.
        return held_when(self.agent.process.pid, signal.SIGHUP,
                         lambda: 6 <= self.attached_devices() <= len(PORTS) - 2,
                         "the agent to be halfway")

    def assert_joined_before(self, group, line):
        self.agent.await_log(line)
        assert group in self.agent.log().split(line)[0]
        self.site.check(self.small.sender, group, [self.small.member])


@pytest.fixture
def scene(site):
    return Scene(site)


def test_joins_go_on_while_a_bridge_is_started_and_restored(scene):
    for match, group, line in (("vmbr*", GROUP, "vmbr1: attached"),
                               ("vmbr0", IPV4.group(2), "vmbr1: detached")):
        with scene.halfway_to(match):
            scene.small.member.report((TO_EX, group))
        scene.assert_joined_before(group, line)
    assert scene.large.settings()["mcast_snooping"] == 1
    assert not any(programs.count_attached(scene.site.namespace, port) for port in PORTS[::8])


def test_ports_may_change_while_their_bridge_is_started(site, scene):
    small, large = scene.small, scene.large
    with scene.halfway_to("vmbr*"):
        small.add_port(large.idle)
        site.ip(f"link set dev {PORTS[0]} nomaster", f"link del {PORTS[-1]}")
        large.add_port(small.idle)
    site.await_served(scene.agent, small, large)
    assert "error" not in scene.agent.log()
    assert programs.count_attached(site.namespace, PORTS[0]) == 0
    for bridge, arrival in (small, large.idle), (large, small.idle):
        site.expect(bridge.sender, GROUP, [])
        arrival.join(GROUP)
        site.expect(bridge.sender, GROUP, [arrival])


@pytest.mark.parametrize("change", ["del vmbr1", "set dev vmbr1 name other"])
def test_a_bridge_may_go_while_it_is_started(site, scene, change):
    with scene.halfway_to("vmbr*"):
        site.ip("link set dev vmbr1 down", f"link {change}")
    wait_equal(lambda: site.states(scene.agent), {"vmbr0": "served"})
    assert not scene.agent.on("vmbr1").pins.exists()
    assert programs.count_attached(site.namespace, scene.large.member.name) == 0


def test_a_successor_takes_over_before_it_starts_new_bridges(site):
    old = site.bridge("vmbr1")
    agent = site.run("vmbr*", serving=[old])
    agent.stop(signal.SIGUSR2)
    new = site.bridge("vmbr0")
    site.await_served(agent.start(), old, new)
    assert agent.log().index("vmbr1: took over") < agent.log().index("vmbr0: attached")
