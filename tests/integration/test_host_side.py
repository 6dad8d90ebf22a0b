# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The agent as a host: joins and proxy reporting, with a kernel bridge or a script as router."""

import pytest

from harness import BRIEF_TIMERS, FAMILIES, IPV4, ONE_QUERY, frames, messages, wait_equal, wait_for
from harness.messages import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN

PROXY = {"proxy-reporting": True, "querier": {"mode": "off"}}


@pytest.fixture
def upstream(lab, switch):
    """A kernel bridge that is the querier, on the switch's port `uplink`."""
    kernel = lab.switch()
    kernel.local()
    lab.hosts.clear()  # The bridge only lends the querier its addresses.
    lab.connect(switch, "uplink", kernel, "downlink")
    kernel.snoop_in_kernel()
    return kernel


def joined_at(kernel):
    return {(entry["grp"], entry.get("src")) for entry in kernel.mdb()
            if entry["port"] == "downlink" and not entry["grp"].startswith(("224.0.0.", "ff02:"))}


def records(router, family, *kinds):
    return [record for report in router.heard(family, "report") for record in report.records
            if record[0] in kinds and not record[1].startswith(("224.0.0.", "ff02:"))]


def test_joins_reach_a_kernel_router_past_the_socket_limits(switch, upstream, family):
    groups = [family.group(number) for number in range(1, 41)]
    sources = [family.source(number) for number in range(1, 21)]
    agent = switch.run({"querier": {"mode": "off"},
                        "joins": [{"group": group} for group in groups]})
    from_policy = {(group, None) for group in groups}
    wait_equal(lambda: joined_at(upstream), from_policy)

    channel = family.ssm_group()
    agent.cli("join", channel, "--include", ",".join(sources))
    wait_equal(lambda: joined_at(upstream) - {(channel, None)},
               from_policy | {(channel, source) for source in sources})
    agent.cli("leave", channel)
    wait_equal(lambda: joined_at(upstream), from_policy)


def test_a_long_source_list_is_split_by_the_mtu(switch, family):
    router = switch.router()
    agent = switch.run({"querier": {"mode": "off"}})
    sources = {family.source(number) for number in range(1, 1025)}
    agent.cli("join", family.ssm_group(), "--include", ",".join(sources))
    for kind in (ALLOW, IS_IN):
        wait_equal(lambda: {source for record in records(router, family, kind)
                            for source in record[2]}, sources)
    assert max(len(frame.data) for frame in router.frames()) <= 1514

    too_many = ",".join(family.source(number) for number in range(1, 4098))
    result = agent.cli("join", family.ssm_group(2), "--include", too_many, check=False)
    assert result.returncode != 0 and "4096" in result.stderr


@pytest.mark.parametrize("family, version", [(IPV4, 1), *[(family, 2) for family in FAMILIES]],
                         ids=str)
def test_reports_follow_an_older_querier(switch, family, version):
    router, host = switch.hosts("router", "host")
    agent = switch.agent(PROXY).start()
    router.querier(family, version=version)
    wait_equal(lambda: agent.querier(family)["role"], "other")
    agent.cli("join", family.group(1))
    host.report((TO_EX, family.group(2)))
    for group in (family.group(1), family.group(2)):
        router.await_heard(family, "report", group, version=version, mac=switch.mac)
    agent.cli("leave", family.group(1))
    if version == 2:
        router.await_heard(family, "leave", family.group(1))
    for group in (family.group(1), family.group(2)):
        assert not router.heard(family, "report", group, version=3)


@pytest.mark.slow
def test_a_proxy_withdraws_nothing_while_a_listener_remains(lab, switch, family):
    # Not a kernel bridge, which loses packets itself when a port goes from INCLUDE to EXCLUDE.
    upstream = lab.switch()
    lab.connect(switch, "uplink", upstream, "downlink")
    sender = upstream.host("sender")
    anything, only, _ = switch.hosts("any", "only", "idle")
    router = upstream.run({"timers": BRIEF_TIMERS})
    switch.run(PROXY)
    group, wanted, other = family.group(), family.source(1), family.source(2)
    specific = only.join(group, include=[wanted])
    sender.expect(group, [only], wanted)

    with sender.stream(group, wanted) as stream:
        general = anything.join(group)
        sender.expect(group, [anything], other)
        general.leave()
        sender.expect(group, [], other)
        wait_equal(lambda: [row["mode"] for row in router.groups(group=group)], ["include"])
    stream.assert_complete(only)

    anything.join(group)
    sender.expect(group, [anything, only], wanted)
    with sender.stream(group, wanted) as stream:
        specific.leave()
        sender.expect(group, [anything], wanted)
        sender.forget()
        sender.await_heard(family, "query", group=None, count=5)  # past a membership interval
    stream.assert_complete(anything)


def test_a_proxy_speaks_for_its_hosts(switch, family):
    first, second = switch.hosts("first", "second")
    router = switch.router()
    agent = switch.run(PROXY)
    group = family.group()
    one, two = first.join(group), second.join(group)
    wait_equal(lambda: len(agent.groups(group=group)), 2)
    wait_for(lambda: (IS_EX, group, ()) in records(router, family, IS_EX), "an answer")
    one.leave()
    router.expect(group, [second])
    assert not records(router, family, TO_IN, BLOCK)
    two.leave()
    wait_for(lambda: (TO_IN, group, ()) in records(router, family, TO_IN), "the leave")
    assert {report.mac for report in router.heard(family, "report", group)} == {switch.mac}


@pytest.mark.slow
@pytest.mark.needs("tap")
def test_100_ports_in_500_groups_cost_the_router_a_few_packets(switch, family):
    router, taps = switch.host("router"), switch.taps(100)
    agent = switch.agent({**PROXY, "timers": ONE_QUERY}).start()
    query = messages.query(family.on_link(1), interval=125)
    router.send(query)
    agent.await_filtering(family)
    groups = [family.group(number) for number in range(500)]
    reports = [bytes(messages.report(family.on_link(500), *[
        (IS_EX, group) for group in groups[first:first + 50]])) for first in range(0, 500, 50)]
    for tap in taps:
        for report in reports:
            tap.send(report)
    wait_equal(lambda: agent.status()["table"]["memberships"] >= 50000, True)

    router.forget()
    router.send(query)
    wait_equal(lambda: {record[1] for record in records(router, family, IS_EX)}, set(groups))
    answers = [report for report in router.heard(family, "report") if report.records[0][0] == IS_EX]
    assert len(answers) <= (4 if family is IPV4 else 8)


@pytest.mark.needs("tshark")
def test_tshark_finds_nothing_wrong_in_what_we_send(lab, switch):
    router, host = switch.hosts("router", "host")
    policy = {"ports": [{"match": "router", "router": "always"}]}
    agent = switch.agent(policy).start()
    for version in (3, 2, 1):
        agent.reload({**policy, "querier": {"mode": "on", "version": version}})
        for family in FAMILIES if version > 1 else [IPV4]:
            late = switch.host(f"late{version}{family}")
            late.await_heard(family, "query", version=version)
            group, source = family.group(version), family.source()
            agent.cli("join", group, "--exclude", source)
            router.await_heard(family, "report", group, version=version)
            agent.cli("leave", group)
            if version == 3:
                host.report((ALLOW, group, [source]), (BLOCK, group, [source]))
                host.await_heard(family, "query", group, sources=(source,))
            elif version == 2:
                router.await_heard(family, "leave", group)
    for family in FAMILIES:
        host.await_heard(family, "solicitation")

    ours = [frame for each in lab.hosts for frame in each.frames()
            if frame.data[6:12] == switch.mac]
    frames.write_pcap(lab.directory / "sent.pcap", ours)
    # tshark 4.0 does not know the IGMP solicitation, and so does not check its checksum.
    good = ("((igmp.checksum.status == 1 || igmp.type == 0x31)"
            " && ip.checksum.status == 1 && ip.ttl == 1 && ip.opt.ra"
            " || icmpv6.checksum.status == 1 && ipv6.hlim == 1 && ipv6.opt.router_alert == 0)"
            " && !_ws.malformed && !(_ws.expert.severity >= warning)")
    wrong = switch.namespace.run(["tshark", "-n", "-V", "-o", "ip.check_checksum:TRUE", "-r",
                                  lab.directory / "sent.pcap", "-Y", f"!({good})"]).stdout
    assert len(ours) > 20 and wrong == ""


@pytest.mark.parametrize("address, warnings", [("0.0.0.0", 1), ("198.18.0.250", 0)])
def test_reports_without_an_address_are_warned_of_once(switch, address, warnings):
    router = switch.router()
    agent = switch.run({"querier": {"mode": "off", **({} if warnings else {"address": address})}})
    for number in (1, 2):
        agent.cli("join", IPV4.group(number))
        wait_for(lambda: (TO_EX, IPV4.group(number)) in
                 [record[:2] for record in records(router, IPV4, TO_EX)], "the report")
    assert {report.source for report in router.heard(IPV4, "report", IPV4.group(2))} == {address}
    assert agent.log().count("which some routers ignore") == warnings


def test_a_group_that_is_never_reported_cannot_be_joined(switch):
    agent = switch.run()
    for group in ("224.0.0.1", "ff02::1", "ff01::5"):
        result = agent.cli("join", group, check=False)
        assert result.returncode == 65 and "never reported" in result.stderr
    assert not agent.show("upstream")
