# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Who queries, what happens when the querier changes, and when hosts are asked out of turn."""

import pytest

from harness import (BRIEF_MEMBERSHIP, BRIEF_TIMERS, FAMILIES, IPV4, ONE_QUERY, messages, together,
                     wait_equal, wait_for)


def await_role(agent, family, role):
    wait_equal(lambda: agent.querier(family)["role"], role)


def test_the_lowest_address_wins_and_its_timers_are_adopted(switch, family):
    rival, host = switch.hosts("rival", "host")
    local = switch.local()
    agent = switch.run()
    host.await_heard(family, "query", source=local.on_link(family), version=3, robustness=2)

    rival.send(messages.query(family.on_link(900)))
    rival.send(messages.query(family.on_link(1), family.group()))
    agent.catch_up(rival)
    assert agent.querier(family)["role"] == "self"

    rival.send(messages.query(family.on_link(1), robustness=5, interval=77))
    await_role(agent, family, "other")
    querier = agent.querier(family)
    assert [querier[key] for key in ("address", "port", "robustness", "query_interval")] == [
        family.on_link(1), "rival", 5, 77]
    other, = set(FAMILIES) - {family}
    assert agent.querier(other)["role"] == "self"


def test_a_worse_querier_does_not_keep_a_dead_one_elected(switch, family):
    best, worst = switch.hosts("best", "worst")
    switch.local()
    agent = switch.run({"timers": BRIEF_TIMERS})
    worst.querier(family, every=0.3, source=family.on_link(900), interval=1)
    with best.querier(family, every=0.3, interval=1):
        await_role(agent, family, "other")
    await_role(agent, family, "self")


def test_auto_floods_and_listens_then_queries_then_yields(switch):
    sender, idle = switch.hosts("sender", "idle")
    agent = switch.agent().start("--querier", "auto")
    assert [domain["filtering"] for domain in agent.status()["domains"]] == [False, False]
    sender.check(IPV4.group(), [idle])
    assert not idle.heard(IPV4, "query")
    agent.stop()

    agent.write_policy({"querier": {"mode": "auto"}, "timers": BRIEF_TIMERS})
    agent.start().await_filtering()
    sender.check(IPV4.group(), [])
    assert "0.0.0.0" in agent.log()
    for family in FAMILIES:
        assert agent.querier(family)["role"] == "self"
        idle.querier(family, source=family.on_link(900))
        await_role(agent, family, "other")


def test_each_family_decides_for_itself_to_filter(switch, family):
    sender, idle, router = switch.hosts("sender", "idle", "router")
    agent = switch.agent({"querier": {"mode": "off"}}).start()
    router.querier(family)
    agent.await_filtering(family)
    other, = set(FAMILIES) - {family}
    sender.check(family.group(), [router])
    sender.check(other.group(), [router, idle])


def test_a_querier_without_an_address_counts(switch):
    sender, _, router = switch.hosts("sender", "idle", "router")
    agent = switch.agent({"querier": {"mode": "off"}}).start()
    router.querier(IPV4, source="0.0.0.0")
    agent.await_filtering(IPV4)
    sender.check(IPV4.group(), [router])


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["on", "auto", "off"])
def test_streams_outlive_the_querier(switch, mode):
    sender, listener, idle, router = switch.hosts("sender", "listener", "idle", "router")
    agent = switch.agent({"querier": {"mode": mode}, "timers": BRIEF_TIMERS}).start()
    queriers = [router.querier(family, every=0.5, interval=1, robustness=3) for family in FAMILIES]
    for family in FAMILIES:
        await_role(agent, family, "other")
        listener.join(family.group())
        sender.expect(family.group(), [listener, router])

    with together(sender.stream(family.group()) for family in FAMILIES) as streams:
        for querier in queriers:
            querier.stop()
        streams[0].run_for(2.5 * BRIEF_MEMBERSHIP)
    for family, stream in zip(FAMILIES, streams):
        stream.assert_complete(listener)
        sender.expect(family.group(), [listener, idle, router] if mode == "off" else [listener])


@pytest.mark.slow
def test_streams_outlive_a_querier_that_changes_version_and_back(switch):
    sender, listener, _, router = switch.hosts("sender", "listener", "idle", "router")
    agent = switch.agent({"querier": {"mode": "off"}, "timers": BRIEF_TIMERS}).start()
    for family in FAMILIES:
        listener.join(family.group())
    with together(sender.stream(family.group()) for family in FAMILIES) as streams:
        for version in (2, 3, 2):
            with together(router.querier(family, every=0.5, version=version, interval=1,
                                         robustness=3) for family in FAMILIES):
                streams[0].run_for(1.1 * BRIEF_MEMBERSHIP)
                agent.await_filtering()
                for family in FAMILIES:
                    sender.check(family.group(), [listener, router])
    for stream in streams:
        stream.assert_complete(listener)


def test_a_new_port_is_asked_at_once_in_the_queriers_version(lab, switch, family):
    sender, router = switch.hosts("sender", "router")
    agent = switch.agent({"querier": {"mode": "off"}, "timers": ONE_QUERY}).start()
    router.send(messages.query(family.on_link(1), version=2))
    agent.await_filtering(family)

    elsewhere = lab.switch()
    migrant = elsewhere.host("migrant")
    migrant.join(family.group())
    elsewhere.ip(f"link set dev migrant netns {switch.namespace.path}")
    switch.add_port("migrant")
    sender.expect(family.group(), [migrant, router])

    for query in migrant.await_heard(family, "query", mac=switch.mac):
        assert query.version == 2
        assert query.response_code <= (10 if family is IPV4 else 1000)
        assert query.source == ("0.0.0.0" if family is IPV4 else "fe80::ffff:ffff:ffff:ffff")
    assert not router.heard(family, "query")


def test_a_port_that_starts_forwarding_is_asked(switch, family):
    sender, listener = switch.hosts("sender", "listener")
    switch.set_port(listener, "state listening")
    listener.join(family.group())
    agent = switch.run({"timers": ONE_QUERY})
    assert not agent.groups(group=family.group())
    switch.set_port(listener, "state forwarding")
    sender.expect(family.group(), [listener])


def test_a_topology_change_floods_and_asks_again(lab):
    switch = lab.switch("forward_delay 200 hello_time 100")
    sender, listener, idle = switch.hosts("sender", "listener", "idle")
    switch.set_bridge("stp_state 1")
    agent = switch.run({"timers": {**ONE_QUERY, "query-response-interval": "1s"}})
    for family in FAMILIES:
        listener.join(family.group())
        sender.expect(family.group(), [listener])
    idle.forget()

    with together(sender.stream(family.group()) for family in FAMILIES) as streams:
        idle.send_frame(bytes.fromhex("0180c2000000") + idle.mac
                        + bytes.fromhex("0007 424203 0000 00 80"))  # a notification BPDU
        for family, stream in zip(FAMILIES, streams):
            idle.await_heard(family, "query", group=None)
            wait_for(lambda: stream.received(idle), "the flood")
        agent.await_filtering()
    for family, stream in zip(FAMILIES, streams):
        stream.assert_complete(listener)
        sender.expect(family.group(), [listener])


@pytest.mark.slow
@pytest.mark.needs("vxlan")
@pytest.mark.parametrize("addressed", [True, False], ids=["addressed", "addressless"])
def test_three_switches_without_a_router(lab, addressed):
    """mcsnoop - veth - kernel bridge - VXLAN - mcsnoop"""
    left, middle, right = lab.switch(), lab.switch(), lab.switch()
    lab.connect(left, "trunk", middle, "left")
    lab.tunnel(middle, "right", right, "trunk")
    if addressed:
        left.local()
        right.local()
    west, east = left.host("west"), right.host("east")
    left.host("idle1"), right.host("idle2")
    middle.snoop_in_kernel(querier=False, query_interval=2)
    agents = [switch.agent({"querier": {"mode": "auto"}, "timers": BRIEF_TIMERS}).start()
              for switch in (left, right)]

    def roles():
        return [sorted(agent.querier(family)["role"] for agent in agents) for family in FAMILIES]

    flows = [(sender, listener, family.group(number)) for family in FAMILIES
             for number, (sender, listener) in enumerate([(west, east), (east, west)])]
    for _, listener, group in flows:
        listener.join(group)
    wait_equal(roles, [["self", "self"]] * 2)
    for sender, listener, group in flows:
        sender.expect(group, [listener])
    with together(sender.stream(group, interval=0.02) for sender, _, group in flows) as streams:
        streams[0].run_for(3 * BRIEF_MEMBERSHIP)
    for (_, listener, _), stream in zip(flows, streams):
        stream.assert_reached([listener])
    assert roles() == [["self", "self"]] * 2
