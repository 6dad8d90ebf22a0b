# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The main job, under every hook, with and without the fast path and a firewall."""

import pytest

from harness import FAMILIES, IPV4, features, frames, messages, wait_equal, wait_for


@pytest.fixture(params=["fast", "slow", "firewall"])
def way(request):
    return request.param


@pytest.fixture
def firewall(switch, way):
    if way == "firewall":
        features.require("nftables bridge")
        switch.firewall()
    return way == "firewall"


@pytest.fixture
def fast_path(way, firewall):
    return "off" if way == "slow" else "auto"


def test_hosts_get_exactly_what_they_joined(switch, datapath, firewall):
    sender, anything, only, without, _ = switch.hosts("sender", "any", "only", "without", "idle")
    older = switch.host("older", version=2)
    agent = switch.run({"datapath": datapath})
    fast = datapath["fast-path"] == "auto" and not firewall
    agent.await_fast_path(fast)
    assert agent.await_port(sender)["hook"] == datapath["hook"]

    for family in FAMILIES:
        group, first, second = family.group(), family.source(1), family.source(2)
        memberships = [anything.join(group), older.join(group), only.join(group, include=[first]),
                       without.join(group, exclude=[first])]
        sender.expect(group, [anything, older, without], second)
        sender.expect(group, [anything, older, only], first)

        def copies_at_ingress():
            before = agent.counter("fast_path", sender)
            burst = sender.check(group, [anything, older, only], first, count=100, size=1300)
            assert burst.frames(only)[-1].data == frames.around(
                frames.udp(first, group, burst.payload(99)), sender.mac)
            return agent.counter("fast_path", sender) - before

        # For three listeners the bridge takes over, where it can go by its MDB.
        wait_equal(copies_at_ingress, 100 if fast and family is not IPV4 else 0)

        same_mac = "239.129.0.1" if family is IPV4 else "ff15:1::1:1"
        sender.check(same_mac, [], first)

        for membership in memberships:
            membership.leave()
        sender.expect(group, [], first)
        sender.expect(group, [], second)


def test_control_and_link_scope_traffic_go_where_they_must(switch, datapath):
    sender, listener, idle = switch.hosts("sender", "listener", "idle")
    router = switch.router()
    agent = switch.run({"datapath": datapath, "querier": {"mode": "off"}})
    everyone = [listener, idle, router]

    for family in FAMILIES:
        group = family.group()
        listener.join(group)
        router.join(group)
        sender.expect(group, [listener, router])
        sender.check(family.group(2), [router])
        sender.check(family.mdns, everyone)
        sender.check(family.all_systems, everyone)
        idle.await_heard(family, "query", source=family.on_link(1))
        router.await_heard(family, "report", group, mac=listener.mac)
        listener.check(family.all_systems, [sender, idle, router])
        assert not idle.heard(family, "report", group)

        unicast = sender.burst(listener.address(family), mac=listener.mac)
        unicast.assert_complete(listener)
        assert not unicast.received(idle)

    # A bridge that goes by its MDB takes such a message for a stream, unless its group floods.
    destination = IPV4.mdns if agent.status()["mdb"]["ipv4"]["active"] else IPV4.group(3)
    sender.send(messages.raw(sender.on_link(IPV4), destination, b"\x77" + bytes(7)))
    for host in everyone:
        host.await_heard(IPV4, "unknown", mac=sender.mac)
    agent.await_counter("unknown_type", 1, sender)

    not_ip = sender.stream(IPV4.group())
    sender.send_frame(frames.ethernet(sender.mac, bytes.fromhex("01005e010001"), 0x88B6,
                                      not_ip.payload(0)))
    assert not_ip.finish().counts() == {host.name: 1 for host in everyone}


def test_changing_sources_never_disturbs_the_others(switch, family, fast_path):
    sender, steady, picky, fickle = switch.hosts("sender", "steady", "picky", "fickle")
    switch.run({"datapath": {"fast-path": fast_path}, "ports": [
        {"match": "fickle", "leave": "immediate"}]})
    group, first, second = family.group(), family.source(1), family.source(2)
    steady.join(group, include=[first])
    picky.join(group, exclude=[first])
    # In this order, since a host may report its join before the source that it excludes.
    sender.expect(group, [picky], second)
    sender.expect(group, [steady], first)

    with sender.stream(group, first, interval=0.0005) as one, \
            sender.stream(group, second, interval=0.0005) as two:
        for _ in range(3):
            for kind, sources in ((messages.TO_IN, [second]), (messages.TO_EX, [second]),
                                  (messages.TO_EX, []), (messages.TO_IN, [])):
                fickle.report((kind, group, sources))
                one.advance()
    one.assert_complete(steady)
    two.assert_complete(picky)
    assert not one.received(picky) and not two.received(steady)
    assert 0 < len(one.received(fickle)) < one.sent


@pytest.mark.parametrize("mode", ["routers", "flood", "drop"])
def test_unregistered_groups_follow_the_policy(switch, mode, fast_path):
    sender, listener, idle, router = switch.hosts("sender", "listener", "idle", "router")
    switch.run({"unregistered": mode, "datapath": {"fast-path": fast_path},
                "ports": [{"match": "router", "router": "always"}]})
    receivers = {"routers": [router], "flood": [listener, idle, router], "drop": []}[mode]
    for family in FAMILIES:
        sender.check(family.group(), receivers)
        listener.join(family.group())
        sender.expect(family.group(), [listener, router])


def test_hosts_that_joined_before_the_start_lose_nothing(switch, family):
    sender, listener, idle = switch.hosts("sender", "listener", "idle")
    listener.join(family.group())
    with sender.stream(family.group()) as stream:
        agent = switch.run({"timers": {"query-response-interval": "1s"}})
        sender.check(family.group(), [listener])
        agent.stop()
        stream.advance()
    stream.assert_complete(listener)
    sender.check(family.group(), [listener, idle])


def test_a_silent_member_expires(switch, family):
    sender, silent = switch.hosts("sender", "silent")
    agent = switch.run({"timers": {"query-interval": "1s"}})
    with silent.repeat(messages.join(silent.on_link(family), family.group()), every=0.2):
        sender.expect(family.group(), [silent])
    sender.expect(family.group(), [])
    wait_for(lambda: not agent.groups(group=family.group()), "the group to go")
