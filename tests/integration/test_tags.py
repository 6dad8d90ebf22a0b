# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""VLAN tags that cross a bridge which does not filter VLANs."""

import pytest

from harness import FAMILIES, IPV4, messages, wait_equal, wait_for
from harness.frames import DOT1AD, DOT1Q
from harness.messages import TO_EX

PRIORITY = 5 << 13


@pytest.fixture
def network(switch, datapath):
    """VLANs 10 and 20 have a router, and the agent queries in the untagged one."""
    hosts = switch.hosts("sender", "first", "second", "router")
    agent = switch.run({"datapath": datapath})
    for vlan in (10, 20):
        for family in FAMILIES:
            hosts[-1].querier(family, vlan=vlan)
    for vlan in (10, 20):
        agent.await_filtering(vlan=vlan)
    return agent, *hosts


def test_each_kind_of_tag_finds_its_vlan(network):
    agent, sender, first, second, router = network
    for family in FAMILIES:
        group = family.group()
        first.report((TO_EX, group), vlan=10)
        second.report((TO_EX, group), vlan=PRIORITY)
        sender.expect(group, [second])
        sender.expect(group, [first, router], vlan=10)
        sender.check(group, [router], vlan=20)
        assert {(row["port"], row["vlan"]) for row in agent.groups(group=group)} == {
            ("first", 10), ("second", 0)}
        assert agent.routers(family, 10) == {"router"} and not agent.routers(family)

        for tags, listeners in (([(DOT1Q, PRIORITY)], [second]),
                                ([(DOT1Q, PRIORITY | 10)], [first, router]),
                                ([(DOT1AD, 10), (DOT1Q, 20)], [first, router]),
                                ([(DOT1Q, 10), (DOT1Q, 30)], [first, router])):
            burst = sender.check(group, listeners, vlan=tags)
            assert [frame.tags for frame in burst.frames(listeners[0])] == [tags] * burst.sent

        second.report((TO_EX, family.group(2)), vlan=[(DOT1AD, 20), (DOT1Q, 10)])
        sender.expect(family.group(2), [second, router], vlan=[(DOT1AD, 20), (DOT1Q, 99)])
        sender.check(family.group(2), [router], vlan=10)


def test_a_vlan_without_a_querier_floods_while_others_filter(switch, family):
    sender, idle = switch.hosts("sender", "idle")
    switch.run()
    sender.check(family.group(), [])
    sender.check(family.group(), [idle], vlan=30)


def test_our_queries_carry_the_vlans_tag(switch, family):
    sender, host = switch.hosts("sender", "host")
    agent = switch.run({"vlans": [{"id": 10, "querier": {"mode": "on", "address": "192.0.2.129"}}]})
    agent.await_filtering(vlan=10)
    query, *_ = host.await_heard(family, "query", vlan=10)
    assert family is not IPV4 or query.source == "192.0.2.129"
    host.report((TO_EX, family.group()), vlan=10)
    sender.expect(family.group(), [host], vlan=10)
    host.send(messages.leave(host.on_link(family), family.group()), vlan=10)
    host.await_heard(family, "query", family.group(), vlan=10)
    sender.expect(family.group(), [], vlan=10)


def test_a_tag_that_was_stripped_before_xdp_still_counts(lab, switch, family, hook):
    """A bridge passes a tag on beside the frame, as a NIC with VLAN offload does."""
    hub = lab.switch("mcast_snooping 0")
    lab.connect(switch, "trunk", hub, "uplink")
    sender, host = switch.host("sender"), hub.host("host")
    agent = switch.run({"datapath": {"hook": hook}, "vlans": [{"id": 10}]})
    agent.await_filtering(vlan=10)
    group = family.group()
    host.report((TO_EX, group), vlan=10)
    wait_equal(lambda: [row["vlan"] for row in agent.groups(group=group)], [10])
    sender.check(group, [host], vlan=10)
    sender.check(group, [])


def test_our_queries_reach_inner_vlans_or_the_vlan_floods(switch, family):
    sender, host, idle = switch.hosts("sender", "host", "idle")
    agent = switch.run({"vlans": [{"id": 10}]})
    agent.await_filtering(vlan=10)
    group, stacks = family.group(), [[(DOT1AD, 10), (DOT1Q, inner)] for inner in range(1, 34)]
    for tags in stacks[:32]:
        host.report((TO_EX, group), vlan=tags)
    sender.expect(group, [host], vlan=stacks[0])
    host.send(messages.leave(host.on_link(family), group), vlan=stacks[0])
    wait_for(lambda: {tuple(frame.tags) for frame in host.frames() if frame.message()}
             >= set(map(tuple, stacks[:32])), "a query in each inner VLAN")

    host.report((TO_EX, group), vlan=stacks[32])
    sender.expect(group, [host, idle], vlan=stacks[0])
    domain, = (each for each in agent.status()["domains"]
               if (each["vlan"], each["family"]) == (10, family.name))
    assert (domain["filtering"], domain["cause"]) == (False, "datapath")
    assert "inner VLAN tags" in domain["reason"]
