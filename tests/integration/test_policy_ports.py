# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The keys of `ports` and `vlans`, and `unregistered`."""

import time

import pytest

from harness import IPV4, IPV6, ONE_QUERY, messages, wait_for
from harness.messages import ALLOW, TO_EX, TO_IN


def test_static_members_need_no_join_and_heed_no_leave(switch, family):
    sender, screen, _ = switch.hosts("sender", "screen", "idle")
    one, two = family.source(1), family.source(2)
    agent = switch.run({"ports": {
        "match": "screen", "leave": "immediate",
        "static": [{"group": family.group(1)}, {"group": family.group(2), "sources": [one]},
                   {"group": family.group(3), "exclude": [one]}, {"group": family.group(4)}],
        "receive": {"deny": {"group": family.group(4)}}}})
    screen.report((TO_EX, family.group(1)), (TO_IN, family.group(1)), (TO_EX, family.group(9)))
    sender.expect(family.group(9), [screen])
    for group, sources in (1, [one, two]), (2, [one]), (3, [two]), (4, []):
        for source in one, two:
            sender.check(family.group(group), [screen] if source in sources else [], source)
    row, = agent.groups(group=family.group(2))
    assert (row["static"], row["expires"], row["forward"]) == (True, None, [one])


def test_router_always_gets_every_group_and_report(switch, family):
    sender, uplink, member, idle = switch.hosts("sender", "uplink", "member", "idle")
    agent = switch.run({"ports": {"match": "uplink", "router": "always"}})
    member.join(family.group(1))
    sender.expect(family.group(1), [member, uplink])
    sender.check(family.group(2), [uplink])
    uplink.await_heard(family, "report", family.group(1))
    assert not idle.heard(family, "report", family.group(1))
    assert agent.routers(family) == {"uplink"}


def test_router_never_cannot_pose_as_a_router(switch, family, hook):
    sender, guest, router = switch.hosts("sender", "guest", "router")
    agent = switch.run({"datapath": {"hook": hook}, "ports": {"match": "guest", "router": "never"}})
    rogue = family.on_link(1)
    for message in messages.query(rogue), messages.pim_hello(rogue), messages.advertisement(rogue):
        guest.send(message)
    guest.report((TO_EX, family.group(1)))
    router.send(messages.pim_hello(router.on_link(family)))
    sender.expect(family.group(1), [guest, router])
    sender.check(family.group(2), [router])
    assert not sender.heard(family, "query", source=rogue)
    assert agent.querier(family)["role"] == "self"
    assert agent.counter("query_forbidden", "guest") == 1


def test_unregistered_groups_go_where_the_policy_says(switch, family, fast_path):
    sender, router, tap, member, idle = switch.hosts("sender", "router", "tap", "member", "idle")
    policy = {"datapath": {"fast-path": fast_path},
              "ports": [{"match": "router", "router": "always"},
                        {"match": "tap", "flood-unregistered": True}]}
    agent = switch.run(policy)
    member.join(family.group(1))
    sender.expect(family.group(1), [member, router])
    for mode, hosts in [("drop", [tap]), ("flood", [router, tap, member, idle]),
                        ("routers", [router, tap])]:
        agent.reload({**policy, "unregistered": mode})
        sender.check(family.group(2), hosts)
        sender.check(family.group(1), [member, router])


def test_max_groups_refuses_the_new_and_keeps_the_old(switch, family):
    sender, guest, free = switch.hosts("sender", "guest", "free")
    agent = switch.run({"ports": {"match": "guest", "max-groups": 3, "leave": "immediate"}})
    for host in guest, free:
        for number in range(1, 9):
            host.report((TO_EX, family.group(number)))
    sender.expect(family.group(8), [free])
    for number in range(1, 9):
        sender.check(family.group(number), [guest, free] if number <= 3 else [free])
    assert agent.counter("group_limit", "guest") == 5
    agent.await_log("max-groups")
    assert agent.log().count("max-groups") == 1

    guest.report((TO_IN, family.group(1)))
    guest.report((TO_EX, family.group(8)))
    sender.expect(family.group(8), [guest, free])


def test_max_sources_refuses_the_new_and_keeps_the_old(switch, family):
    sender, guest, free = switch.hosts("sender", "guest", "free")
    agent = switch.run({"ports": {"match": "guest", "max-sources": 2}})
    group = family.ssm_group(1)
    for host in guest, free:
        for number in 7, 8, 1, 9:
            host.report((ALLOW, group, [family.source(number)]))
    sender.expect(group, [free], family.source(9))
    for number, hosts in (7, [guest, free]), (8, [guest, free]), (1, [free]):
        sender.check(group, hosts, family.source(number))
    assert agent.counter("source_limit", "guest") == 2
    agent.await_log("max-sources")
    assert agent.log().count("max-sources") == 1


def test_igmp_rate_drops_a_flood_of_reports_but_not_the_querier(switch, family, hook):
    sender, noisy, quiet = switch.hosts("sender", "noisy", "quiet")
    agent = switch.run({"datapath": {"hook": hook}, "ports": [
        {"match": "noisy", "igmp-rate": 4}, {"match": "sender", "router": "always"}]})
    report = bytes(messages.join(noisy.on_link(family), family.group(1)))
    query = bytes(messages.query(family.on_link(1)))
    start = time.monotonic()
    for _ in range(500):
        noisy.send(report)
    noisy.send(query)
    noisy.burst(family.mdns)
    allowance = 4 * (5 + time.monotonic() - start) + 2

    passed = len(sender.heard(family, "report", family.group(1)))
    assert 10 <= passed <= allowance
    assert agent.counter("rate_limit", "noisy") >= 500 - passed
    quiet.await_heard(family, "query", source=family.on_link(1))
    wait_for(lambda: agent.querier(family)["port"] == "noisy", "the querier to be heard")
    quiet.join(family.group(2))
    sender.expect(family.group(2), [quiet, noisy])


def test_globs_follow_new_and_renamed_ports(switch, family):
    sender = switch.host("sender")
    agent = switch.run({"unregistered": "flood", "ports": [
        {"match": "tap*", "receive": {"deny": {"group": family.group(1)}}},
        {"match": ["tap*", "vm*"], "static": family.group(2)}]})
    guest, other = switch.hosts("tap0", "vm0")
    sender.expect(family.group(1), [other])
    sender.expect(family.group(2), [guest, other])

    for old, new in ("tap0", "eth7"), ("vm0", "tap1"):
        switch.ip(f"link set dev {old} down", f"link set dev {old} name {new}",
                  f"link set dev {new} up")
        agent.await_port(new)
    sender.expect(family.group(1), [guest])
    sender.expect(family.group(2), [other])


@pytest.mark.parametrize("family, address", [(IPV4, "198.18.0.2"), (IPV6, "fe80::2")], ids=str)
def test_each_vlan_has_its_own_settings(switch, family, address):
    sender, member, idle = switch.hosts("sender", "member", "idle")
    agent = switch.run({"vlans": [
        {"id": 10, "unregistered": "flood", "querier": {"address": address, "version": 2}},
        {"id": 20, "timers": {"robustness": 5, "query-interval": "40s"}},
        {"id": 30, "querier": {"mode": "off"}},
    ], "ports": {"match": "member", "static": [
        {"group": family.group(1), "vlan": vlan} for vlan in (10, 20, 30)]}})
    agent.await_filtering(family, vlan=10).await_filtering(family, vlan=20)
    for vlan, joined, unregistered in [(None, [], []), (10, [member], [member, idle]),
                                       (20, [member], []), (30, [member, idle], [member, idle])]:
        sender.check(family.group(1), joined, vlan=vlan)
        sender.check(family.group(2), unregistered, vlan=vlan)
    idle.await_heard(family, "query", vlan=10, version=2, source=address)
    idle.await_heard(family, "query", vlan=20, version=3, robustness=5, interval_code=40)
    idle.await_heard(family, "query", vlan=0, version=3, robustness=2, interval_code=60)
    assert not idle.heard(family, "query", vlan=30)


def test_a_renamed_port_gets_what_its_old_name_was_refused(switch, family):
    sender, jailed = switch.hosts("sender", "jail0")
    agent = switch.run({"timers": ONE_QUERY,
                        "ports": [{"match": "jail*", "receive": [{"deny": "any"}]}]})
    jailed.send(messages.join(jailed.on_link(family), family.group()))
    agent.await_counter("join_denied", 1)
    jailed.forget()
    if switch.namespace.run("ip link set dev jail0 name free0", check=False).returncode:
        pytest.skip("this kernel renames no device that is up")
    jailed.await_heard(family, "query")
    jailed.report((TO_EX, family.group()))
    sender.expect(family.group(), [jailed])


def test_names_that_match_no_port_are_logged_and_shown(switch):
    def unmatched():
        return [row["match"] for row in agent.status()["unmatched"]]

    switch.hosts("uplink")
    agent = switch.run({"ports": {"match": ["uplink", "upilnk", "guest*"], "leave": "tracked"}})
    assert unmatched() == ["upilnk", "guest*"]
    assert "no port matches 'upilnk'" in agent.cli("show", "status").stdout
    assert "no port matches 'upilnk'" in agent.log() and "matches 'uplink'" not in agent.log()
    switch.hosts("guest1")
    wait_for(lambda: unmatched() == ["upilnk"], "the glob to match")
    agent.reload({"ports": {"match": [f"eht{number}" for number in range(7)], "leave": "tracked"}})
    assert len(unmatched()) == 7
    assert "matches 'eht4'" in agent.log() and "2 more names" in agent.log()
