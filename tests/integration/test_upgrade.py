# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""From the real 0.1.0 and its layout 1, under traffic."""

import signal

import pytest

from harness import FAMILIES, IPV4, Site, messages, programs, together, wait_equal
from harness.messages import ALLOW, TO_EX
from harness.release import needs_release, released

pytestmark = needs_release


def layout(agent):
    return agent.dump("state")[0]["value"]["header"]["layout"]


def flows(agent):
    return sorted(map(str, agent.dump("flows") + agent.dump("flows6")))


@pytest.mark.parametrize("hook, fast_path", [("xdp", "auto"), ("xdp-generic", "off"),
                                             ("tc", "auto"), ("tc", "off")])
def test_an_upgrade_loses_no_packet_and_leaks_none(switch, hook, fast_path):
    """The hosts never answer a query, so only the maps can tell what they want."""
    sender, listener, picky, denied, late, _ = switch.hosts("sender", "listener", "picky", "denied",
                                                            "late", "idle")
    agent = switch.agent({"datapath": {"hook": hook, "fast-path": fast_path, "agent-down": "hold"},
                          "ports": [{"match": "denied", "router": "always",
                                     "receive": [{"deny": "any"}]}]})
    wanted = {}
    with released(agent):
        agent.start().await_filtering()
        for family in FAMILIES:
            group, source, other = family.group(), family.source(), family.source(2)
            listener.report((TO_EX, group))
            picky.report((TO_EX, group, [source]), (ALLOW, family.ssm_group(), [source]))
            wanted |= {(group, source): [listener], (group, other): [listener, picky],
                       (family.ssm_group(), source): [picky], (family.ssm_group(), other): [],
                       (family.group(2), source): []}
        for (group, source), hosts in wanted.items():
            sender.expect(group, hosts, source)
        denials, before = agent.counter("receive_denied", denied), flows(agent)
        assert layout(agent) == 1 and denials > 0

    with together(sender.stream(*flow, interval=0.01) for flow in wanted) as streams:
        agent.stop(signal.SIGUSR2)
        late.report((TO_EX, IPV4.group(3)))
        streams[0].advance()
        assert agent.start().status()["adopted"]
        streams[0].advance(30)
    for stream, hosts in zip(streams, wanted.values()):
        stream.assert_reached(hosts)

    sender.expect(IPV4.group(3), [late])
    assert layout(agent) == 2 and agent.counter("receive_denied", denied) > denials
    assert [each for each in flows(agent) if each in before] == before
    agent.stop()
    assert switch.settings()["mcast_snooping"] == 1 and not agent.pins.exists()
    for device in ("br0", "sender", "idle"):
        wait_equal(lambda: programs.count_attached(switch.namespace, device), 0)


def test_the_querier_and_the_router_ports_survive_an_upgrade(switch, family):
    sender, router, _ = switch.hosts("sender", "router", "idle")
    agent = switch.agent({"querier": {"mode": "off"}})

    def querier():
        row = agent.querier(family)
        return [row[key] for key in ("role", "address", "port", "robustness", "query_interval")]

    with released(agent):
        agent.start()
        router.send(messages.query(family.on_link(1), robustness=3, interval=100))
        agent.await_filtering(family)
        before = querier()
    with sender.stream(family.group()) as stream:
        agent.stop(signal.SIGUSR2)
        agent.start()
        stream.advance()
    stream.assert_reached([router])
    assert querier() == before


def test_one_agent_takes_over_from_a_released_agent_for_each_bridge(lab):
    site = Site(lab)
    bridges, successor = [site.trio("br0"), site.trio("br1")], site.agent("br*")
    for bridge in bridges:
        agent = site.agent(bridge.name, beside=successor,
                           policy={"datapath": {"agent-down": "hold"}})
        agent.interface = bridge.name
        with released(agent):
            agent.start().await_filtering()
            bridge.member.report((TO_EX, IPV4.group()))
            site.expect(bridge.sender, IPV4.group(), [bridge.member])
            agent.stop(signal.SIGUSR2)
    with together(site.stream(bridge.sender, IPV4.group()) for bridge in bridges) as streams:
        site.await_served(successor.start(), *bridges)
        streams[0].advance()
    for stream, bridge in zip(streams, bridges):
        stream.assert_reached([bridge.member])


def test_going_back_to_the_release_floods_and_loses_nothing(switch):
    sender, listener = switch.hosts("sender", "listener")
    agent = switch.run()
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    with sender.stream(IPV4.group()) as stream:
        agent.stop(signal.SIGUSR2)
        with released(agent):
            assert not agent.start().await_filtering().status()["adopted"]
    stream.assert_complete(listener)
    agent.stop()
    assert switch.settings()["mcast_snooping"] == 1
