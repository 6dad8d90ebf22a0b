# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Older hosts, source-specific multicast and the ways of leaving. Several tests are failures that
users of other snoopers report."""

import pytest

from harness import BRIEF_MEMBERSHIP, BRIEF_TIMERS, FAMILIES, IPV4, messages, together
from harness import wait_equal, wait_for
from harness.messages import ALLOW, BLOCK, IS_IN, TO_EX, TO_IN

# Long enough that a stream which stops did not stop for want of an answer.
PATIENT = {"last-member-query-interval": "25s", "query-interval": "600s"}


def two_hosts_on_one_port(lab, switch, versions=(3, 3)):
    hub = lab.switch("mcast_snooping 0")
    lab.connect(switch, "shared", hub, "uplink")
    return [hub.host(f"tv{number}", version) for number, version in enumerate(versions)]


@pytest.mark.slow
def test_linux_hosts_of_every_version_stay_joined(switch):
    sender, _ = switch.hosts("sender", "idle")
    hosts = {version: switch.host(f"v{version}", version) for version in (1, 2, 3)}
    agent = switch.run({"timers": BRIEF_TIMERS})
    memberships = [host.join(family.group()) for host in hosts.values() for family in FAMILIES]
    for family in FAMILIES:
        sender.expect(family.group(), hosts.values())
    assert {row["port"]: row["version"] for row in agent.groups(group=IPV4.group())} == {
        "v1": 1, "v2": 2, "v3": 3}
    with together(sender.stream(family.group()) for family in FAMILIES) as streams:
        streams[0].run_for(1.5 * BRIEF_MEMBERSHIP)
    for stream in streams:
        stream.assert_reached(hosts.values())
    for membership in memberships:
        membership.leave()
    for family in FAMILIES:
        sender.expect(family.group(), [])


def test_one_v2_hosts_report_does_not_silence_another(switch, family):
    sender, *hosts = switch.hosts("sender", "first", "second", version=2)
    router = switch.router(version=2, every=0.5)
    switch.run({"querier": {"mode": "off"}})
    for host in hosts:
        host.join(family.group())
    sender.expect(family.group(), [*hosts, router])
    router.forget()
    for host in hosts:
        router.await_heard(family, "report", family.group(), count=3, mac=host.mac)
        assert not host.heard(family, "report", family.group())


@pytest.mark.parametrize("leave, version", [("query", 2), ("query", 3), ("tracked", 2),
                                            ("tracked", 3)])
def test_one_tvs_leave_does_not_stall_another_on_the_port(lab, switch, leave, version):
    sender = switch.host("sender")
    leaving, staying = two_hosts_on_one_port(lab, switch, (3, version))
    agent = switch.run({"ports": [{"match": "shared", "leave": leave}],
                        "timers": {"last-member-query-interval": "500ms"}})
    memberships = [leaving.join(family.group()) for family in FAMILIES]
    for family in FAMILIES:
        staying.join(family.group())
        sender.expect(family.group(), [leaving, staying])
        leaving.await_heard(family, "report", family.group())
    agent.catch_up(sender)
    with together(sender.stream(family.group()) for family in FAMILIES) as streams:
        for membership in memberships:
            membership.leave()
        streams[0].run_for(1.5)
    for stream in streams:
        stream.assert_complete(staying)


def test_tracked_stops_at_once_with_the_last_host(lab, switch, family):
    sender = switch.host("sender")
    hosts = two_hosts_on_one_port(lab, switch)
    agent = switch.run({"ports": [{"match": "shared", "leave": "tracked"}], "timers": PATIENT})
    group = family.group()

    def tracked():
        return [sorted(row["hosts"]) for row in agent.groups(group=group)]

    first, second = [host.join(group) for host in hosts]
    wait_equal(tracked, [sorted(host.on_link(family) for host in hosts)])
    first.leave()
    wait_equal(tracked, [[hosts[1].on_link(family)]])
    sender.check(group, hosts)
    second.leave()
    sender.expect(group, [], timeout=10)


@pytest.mark.parametrize("doubt", ["older host", "no address", "too many hosts"])
def test_tracked_asks_when_the_list_is_unsure(switch, family, doubt):
    sender, host = switch.hosts("sender", "host")
    agent = switch.run({"ports": [{"match": "host", "leave": "tracked"}], "timers": PATIENT})
    group = family.group()
    known = [family.on_link(1000 + number) for number in range(300 if "many" in doubt else 1)]
    for source in known:
        host.send(messages.join(source, group))
    if doubt == "older host":
        host.send(messages.join(host.on_link(family), group, version=2))
    elif doubt == "no address":
        host.send(messages.join(family.unspecified, group))
    for source in known:
        host.send(messages.leave(source, group))
    host.await_heard(family, "query", group)
    agent.catch_up(host)
    assert not agent.groups(group=group)[0]["hosts_complete"]
    sender.check(group, [host])


@pytest.mark.parametrize("version", [2, 3])
def test_immediate_never_asks(switch, family, version):
    sender, host = switch.hosts("sender", "host", version=version)
    switch.run({"ports": [{"match": "host", "leave": "immediate"}], "timers": PATIENT})
    membership = host.join(family.group())
    sender.expect(family.group(), [host])
    membership.leave()
    sender.expect(family.group(), [], timeout=10)
    assert not host.heard(family, "query", family.group())


def test_a_leave_is_queried_on_its_own_port_as_often_as_robustness_says(switch, family):
    sender, host, other = switch.hosts("sender", "host", "other")
    switch.run({"timers": {"robustness": 3}})
    group, source = family.group(), family.source()
    other.join(group)
    host.report((ALLOW, group, [source]))
    sender.expect(group, [host, other], source)
    host.report((BLOCK, group, [source]))
    sender.expect(group, [other], source)
    queries = host.await_heard(family, "query", group, count=3)
    assert [query.sources for query in queries] == [(source,)] * 3
    assert not other.heard(family, "query", group)


def test_a_non_querier_leaves_the_asking_to_the_querier(switch, family):
    sender, host = switch.hosts("sender", "host")
    router = switch.router()
    agent = switch.run({"querier": {"mode": "off"}})
    group = family.group()
    host.report((TO_EX, group))
    host.report((TO_IN, group))
    router.await_heard(family, "report", group, count=2)
    router.send(messages.query(family.on_link(1), group, response=0.1, suppress=True))
    agent.catch_up(router)
    assert agent.groups(group=group)[0]["expires"] > 60
    assert not host.heard(family, "query", group, mac=switch.mac)
    router.send(messages.query(family.on_link(1), group, response=0.1))
    sender.expect(group, [router])


def test_an_empty_include_keeps_no_group_alive(switch, family):
    sender, host = switch.hosts("sender", "host")
    agent = switch.run({"timers": {"query-interval": "1s"}})
    group, source = family.group(), family.on_link(500)
    host.report((TO_EX, group))
    wait_for(lambda: agent.groups(group=group), "the join")
    host.repeat(messages.report(source, (IS_IN, group), (ALLOW, group)), every=0.1)
    sender.expect(group, [])
    agent.catch_up(host)
    assert not agent.groups(group=group)


def test_any_source_joins_in_the_ssm_range_are_ignored_and_counted(switch, family):
    sender, host = switch.hosts("sender", "host")
    agent = switch.run()
    source = family.source()
    host.send(messages.join(host.on_link(family), family.ssm_group(1), version=2))
    host.report((TO_EX, family.ssm_group(2)), (ALLOW, family.ssm_group(1), [source]))
    sender.expect(family.ssm_group(1), [host], source)
    sender.check(family.ssm_group(1), [], family.source(2))
    sender.check(family.ssm_group(2), [], source)
    assert agent.counter("ssm_any_source", host) == 2


def test_ssm_map_gives_an_older_host_its_sources_upstream_too(switch, family):
    host, router = switch.host("host", version=2), switch.router()
    group, source = family.ssm_group(), family.source()
    switch.run({"querier": {"mode": "off"}, "proxy-reporting": True, "ssm": {
        "map": [{"group": f"{group}/{family.bits}", "sources": [source]}]}})
    host.join(group)
    router.expect(group, [host], source)
    router.check(group, [], family.source(2))
    reports = router.await_heard(family, "report", group, count=3)
    assert {record[2] for report in reports for record in report.records
            if record[1] == group} == {(source,)}


def test_a_querier_of_another_version_is_warned_of_once(switch):
    router = switch.host("router")
    agent = switch.run()
    before = agent.log()
    for _ in range(200):
        router.send(messages.query(IPV4.on_link(1), version=2))
    agent.catch_up(router)
    assert 1 <= len([line for line in agent.log()[len(before):].splitlines()
                     if "querier.version" in line]) <= 5
