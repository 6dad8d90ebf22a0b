# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`remotes: prune` among four hypervisors, judged by what crosses the underlay."""

import signal
import time

import pytest

from harness import FAMILIES, IPV4, IPV6, ONE_QUERY, messages, wait_equal, wait_for
from harness.cluster import NEEDS_VXLAN_MDB, all_of, cluster, wires

pytestmark = NEEDS_VXLAN_MDB

GROUP = IPV4.group(1)
STAND_IN = {"querier": {"mode": "auto"}, "timers": {"query-interval": "1s", "robustness": 4}}
NO_QUERIER = {"querier": {"mode": "off"}}


def test_stand_ins_send_each_source_only_where_it_is_wanted(lab):
    a, b, c, d = nodes = cluster(lab)
    for node in nodes:
        node.start({**STAND_IN, "metrics": {"listen": "127.0.0.1:9776"}})
    for node in nodes:
        node.await_pruning()
        assert node.agent.querier(IPV4)["role"] == "self"
    for family in FAMILIES:
        group, first, second = family.group(1), family.source(1), family.source(2)
        membership = b.guest.join(group)
        c.guest.join(group, include=[second])
        a.expect(group, all_of(b), first)
        a.expect(group, all_of(b, c), second)
        d.expect(group, all_of(b), first)
        b.check(group, all_of(c), second)
        a.check(family.group(2), [])
        a.check(family.all_routers, all_of(b, c, d))

        assert [row["forward"] for row in a.agent.json("show", "groups", "--port", c.port)
                if row["group"] == group] == [[second]]
        verdicts = [a.agent.json("explain", second, group, node.port) for node in (b, c, d)]
        assert [(each["delivered"], each["cause"]) for each in verdicts] == [
            (True, "member"), (True, "source_member"), (False, "not_member")]
        assert a.agent.json("explain", first, group, "vxlan0")["remotes"] == [b.port]

        membership.leave()
        a.expect(group, [], first)
        a.expect(group, all_of(c), second)
    assert f'mcsnoop_remote_groups{{interface="br0",port="{c.port}"}} 2\n' in a.agent.metrics()
    assert "vxlan0, IPv4: 3 pruned" in a.agent.cli("show", "status").stdout

    # Devices use this group without joining, so one join must not take it from the others.
    b.guest.join("239.255.255.250")
    a.await_members("239.255.255.250", [b.port])
    a.check("239.255.255.250", all_of(b, c, d))


def test_a_router_gets_everything_and_messages_reach_every_remote(lab):
    a, b, c, d = cluster(lab)
    for node in a, b:
        node.start(NO_QUERIER)
    for family in FAMILIES:
        b.guest.querier(family)
    for node in a, b:
        node.await_pruning()
    for family in FAMILIES:
        group, older = family.group(1), family.group(2)
        assert a.agent.routers(family) == {"vxlan0", b.port}
        a.check(group, all_of(b))
        membership = c.guest.join(group, include=[family.source(1)])
        a.expect(group, all_of(b, c), family.source(1))
        b.expect(group, all_of(c), family.source(1))

        # Node b has entries for c alone, and a has none for d.
        a.guest.send(messages.join(a.guest.on_link(family), older, version=2))
        d.guest.await_heard(family, "report", older)
        membership.leave()
        b.guest.repeat(messages.query(family.on_link(1), group, [family.source(1)]), 0.1)
        d.guest.await_heard(family, "query", group)
        a.expect(group, all_of(b), family.source(1))

    # A load balancer's members share an address in this way, and join nothing.
    a.expect(IPV4.host(200), all_of(b, c, d), mac=b"\x03\xbf\xc6\x12\0\xc8")


def test_remotes_with_the_kernels_snooping_or_none_lose_nothing(lab):
    a, b, c, d = cluster(lab)
    b.switch.snoop_in_kernel(querier=False, query_interval=60)
    a.start()
    a.await_pruning()
    for family in FAMILIES:
        group, older = family.group(1), family.group(2)
        b.guest.join(group, exclude=[family.source(1)])
        d.guest.join(group)
        a.expect(group, all_of(b, d))
        a.expect(group, all_of(d), family.source(1))
        verdict = a.agent.json("explain", family.source(1), group, b.port)
        assert verdict["cause"] == "source_excluded"

        # This report may silence a listener at d.
        c.guest.send(messages.join(c.guest.on_link(family), older, version=2))
        a.await_members(older, [c.port, "vxlan0@all"])
        a.check(older, [*wires(b), *all_of(c, d)])
        c.guest.send(messages.leave(c.guest.on_link(family), older, version=2))
        a.expect(older, [])


def test_unknown_stations_moves_and_the_flood_list_are_followed(lab):
    a, b, c, d = cluster(lab, learning=False)
    a.start({"timers": ONE_QUERY})
    # The FDB never gets this sender.
    d.guest.repeat(messages.join(d.guest.on_link(IPV4), IPV4.group(2)), 0.5)
    a.await_pruning()
    mac = b.guest.mac.hex(":")
    # On a slow machine the report's 3 s of waiting may be over first. Then it is tried again.
    for group in map(IPV4.group, range(10, 15)):
        began = time.monotonic()
        b.guest.join(group)
        a.expect(group, all_of(b, c, d))
        a.fdb("add", b, mac)
        if time.monotonic() < began + 2:
            break
        a.fdb("del", b, mac)
    a.expect(group, all_of(b))
    a.await_members(IPV4.group(2), ["vxlan0@all", "vxlan0@unknown"])
    a.check(IPV4.group(2), all_of(b, c, d))

    # The guest moves to c, whose bridge learns it from a frame. It reports only when asked.
    b.switch.ip(f"link set dev {b.guest} netns {c.namespace.path}")
    c.switch.add_port(b.guest.name)
    c.switch.await_state(b.guest.name)
    b.guest.burst(IPV4.all_routers, unreachable=[c.wire])
    a.fdb("replace", c, mac)
    a.await_members(group, [b.port, c.port])
    a.expect(group, [b.guest, b.wire, *all_of(c)])

    a.fdb("del", b)
    a.await_members(group, [c.port])
    a.guest.expect(group, [b.guest, *all_of(c)], unreachable=wires(a, b))
    a.fdb("append", b)
    wait_equal(lambda: a.remotes()["count"], 3)


def test_restarts_lose_nothing_and_a_dead_agents_table_can_be_cleared(lab):
    a, b, c, d = cluster(lab)
    agent = a.start(STAND_IN)
    a.await_pruning()
    b.guest.join(GROUP)
    c.guest.report((messages.TO_EX, GROUP))  # and answers no query
    a.expect(GROUP, all_of(b, c))
    with a.stream(GROUP) as stream:
        agent.stop(signal.SIGUSR2)
        stream.advance()
        assert not stream.received(d.wire)
        agent.start()
        a.await_pruning()
    for node in b, c:
        stream.assert_complete(node.guest)
    a.check(GROUP, all_of(b, c))

    agent.kill()
    a.check(GROUP, all_of(b, c))
    agent.detach(options=["--only-remotes"])
    a.check(GROUP, all_of(b, c, d))
    a.check(IPV4.group(2), [])


def test_silent_listeners_outlast_a_reload_and_a_restart(lab):
    a, b, c = cluster(lab, "abc")
    agent = a.start(STAND_IN, remotes="flood")
    agent.await_filtering(IPV4)
    groups = IPV4.group(1), IPV4.group(2)
    c.guest.report((messages.TO_EX, groups[0]))  # while nobody notes its remote
    a.expect(groups[0], all_of(b, c))
    agent.reload(a.policy(STAND_IN))
    a.await_pruning(2)
    c.guest.report((messages.TO_EX, groups[1]))
    a.expect(groups[1], all_of(c))
    for group in groups:
        b.guest.join(group)
    a.expect(groups[1], all_of(b, c))
    a.check(groups[0], all_of(b, c))
    a.await_members(groups[0], [b.port, "vxlan0@silent"])

    agent.stop(signal.SIGUSR2)
    agent.start()
    a.await_pruning(2)
    a.check(groups[1], all_of(b, c))


@pytest.mark.parametrize("leave", ["query", "immediate"])
def test_a_silent_listener_outlasts_a_leave_at_another_remote(lab, leave):
    a, b, c = cluster(lab, "abc")
    a.start(STAND_IN, leave=leave)
    a.await_pruning(2)
    for family in FAMILIES:
        group, witness, source = family.group(1), family.group(2), family.source(1)
        c.guest.report((messages.ALLOW, group, [source]))  # and answers no query
        memberships = [b.guest.join(group), b.guest.join(witness)]
        a.expect(witness, all_of(b))
        a.expect(group, all_of(b, c), source)
        with a.stream(group, source) as stream:
            for membership in memberships:
                membership.leave()
            wait_equal(lambda: a.agent.groups(group=witness), [])
            a.expect(group, [], family.source(2))
        stream.assert_complete(c.guest)
        a.check(group, all_of(c), source)

        c.guest.report((messages.BLOCK, group, [source]))
        wait_equal(lambda: a.agent.groups(group=group), [])
        a.check(group, [], source)


def test_each_remote_of_an_ipv6_underlay_has_its_own_limits_and_leaves(lab):
    a, b, c, d = cluster(lab, underlay=IPV6)
    agent = a.start(**{"max-groups": 2, "max-sources": 2, "leave": "immediate"})
    a.await_pruning()
    groups, sources = [IPV4.group(n) for n in range(1, 6)], [IPV4.source(n) for n in range(1, 5)]
    b.guest.report((messages.ALLOW, groups[0], sources[:3]),
                   *((messages.TO_EX, group) for group in groups[1:4]))
    a.expect(groups[1], all_of(b))
    a.check(groups[0], all_of(b), sources[1])
    a.check(groups[0], [], sources[2])
    a.check(groups[2], [])
    assert agent.counter("group_limit", "vxlan0") == 2

    c.guest.report((messages.ALLOW, groups[0], sources[3:]), (messages.TO_EX, groups[4]))
    a.expect(groups[4], all_of(c))
    a.check(groups[0], all_of(c), sources[3])
    assert agent.json("explain", sources[3], groups[0], c.port)["delivered"]

    d.guest.join(groups[1])
    a.expect(groups[1], all_of(b, d))
    b.guest.report((messages.TO_IN, groups[1]))
    a.await_members(groups[1], [d.port])
    a.check(groups[1], all_of(d))


def test_no_entry_outlasts_the_pruning(lab):
    a, b, c, d, e = nodes = cluster(lab, "abcde")
    for node in nodes:
        node.start(STAND_IN)
    for node in nodes:
        node.await_pruning(4)
    a.guest.join(GROUP)
    b.guest.join(GROUP, include=[IPV4.source(1)])
    wait_for(lambda: all(node.entries() for node in nodes), "entries on every node")
    a.agent.stop()
    b.agent.kill()
    b.agent.detach()
    c.agent.reload(STAND_IN)
    d.agent.stop(signal.SIGUSR2)
    d.agent.write_policy(STAND_IN)
    d.agent.start()
    e.switch.ip("link set dev vxlan0 nomaster")
    wait_equal(lambda: [node.entries() for node in nodes], [0] * 5)


def test_status_and_doctor_say_why_all_remotes_get_a_stream(lab):
    a, b, c, d = cluster(lab)
    a.switch.ip("link add name many type vxlan external dstport 4790")
    a.switch.add_port("many")
    agent = a.start()
    assert [row["port"] for row in agent.status()["ports"] if row["remotes"]] == ["vxlan0"]
    agent.reload({"ports": [{"match": "*", "remotes": "prune"}]})
    reasons = {row["port"]: row["remotes"]["ipv4"]["reason"] for row in agent.status()["ports"]}
    assert "external" in reasons["many"] and "not a VXLAN" in reasons[a.guest.name]
    b.guest.join(GROUP)
    a.expect(GROUP, all_of(b))

    a.mdb(False, GROUP, b)
    a.expect(GROUP, all_of(b))
    a.mdb(True, IPV4.group(9), c)
    a.expect(GROUP, all_of(b, c, d))
    assert "not ours" in a.remotes()["ipv4"]["reason"] and a.entries() == 1
    a.mdb(False, IPV4.group(9), c)
    a.expect(GROUP, all_of(b))

    b.guest.report((messages.TO_EX, GROUP), vlan=5)
    wait_for(lambda: a.remotes()["tagged"], "status to tell of tags")
    a.guest.send(messages.query(IPV6.on_link(1), version=2))
    wait_for(lambda: "older query" in (a.remotes()["ipv6"]["reason"] or ""), "MLDv1 to show")
    a.check(GROUP, all_of(b))

    a.fdb("append", b, options="vni 8")
    wait_equal(lambda: a.remotes()["ipv4"]["reason"], "its flood list has one address twice")
    assert a.entries() == 0
    assert "one address twice" in agent.cli("doctor", check=False).stdout


@pytest.mark.needs("frr")
@pytest.mark.slow
def test_under_evpn(lab):
    a, b, c, d = nodes = cluster(lab, evpn=True)
    for node in nodes:
        node.start(STAND_IN)
    for node in nodes:
        node.await_pruning()
    for family in FAMILIES:
        b.guest.join(family.group(1))
        a.expect(family.group(1), all_of(b))
        c.expect(family.group(1), all_of(b))

    # Until BGP has told of a new guest, its stream goes to all.
    newcomer = d.switch.host("newcomer")
    newcomer.join(GROUP)
    a.expect(GROUP, [*all_of(b), d.wire, newcomer])

    d.frr.close()
    a.await_pruning(2)
    a.guest.expect(GROUP, all_of(b), unreachable=[a.wire, newcomer, *all_of(d)])
