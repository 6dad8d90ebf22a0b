# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Router ports: how each kind of evidence makes one, and how it ages."""

import pytest

from harness import FAMILIES, IPV4, messages, wait_equal

EVIDENCE = {
    "query": lambda source: messages.query(source, interval=1),
    "pim": lambda source: messages.pim_hello(source, holdtime=2),
    "advertisement": lambda source: messages.advertisement(source, interval=4),
}


@pytest.mark.slow
@pytest.mark.parametrize("evidence", EVIDENCE)
def test_a_router_port_is_learned_and_ages(switch, evidence):
    sender, router, _ = switch.hosts("sender", "router", "idle")
    agent = switch.run()
    for family in FAMILIES:
        with router.repeat(EVIDENCE[evidence](router.on_link(family)), every=0.3):
            sender.expect(family.group(), [router])
            row, = agent.show("routers", family=family.name)
            assert (row["port"], row["address"]) == ("router", router.on_link(family))
            assert evidence in row["learned_by"]
            sender.join(family.group(2))
            router.await_heard(family, "report", family.group(2))
    for family in FAMILIES:
        sender.expect(family.group(), [], timeout=40)


def test_a_dvmrp_probe_marks_a_router(switch):
    sender, router, _ = switch.hosts("sender", "router", "idle")
    agent = switch.run()
    router.send(messages.dvmrp_probe(router.on_link(IPV4)))
    sender.expect(IPV4.group(), [router])
    assert [row["family"] for row in agent.show("routers")] == ["ipv4"]


def test_a_pim_router_that_says_goodbye_is_forgotten(switch, family):
    sender, router = switch.hosts("sender", "router")
    switch.run()
    router.send(messages.pim_hello(router.on_link(family)))
    sender.expect(family.group(), [router])
    router.send(messages.pim_hello(router.on_link(family), holdtime=0))
    sender.expect(family.group(), [])


def test_routers_are_solicited_and_a_termination_is_understood(switch, family, hook):
    router = switch.host("router")
    agent = switch.agent({"datapath": {"hook": hook}}).start()
    router.await_heard(family, "solicitation", destination=family.all_routers)
    router.send(messages.advertisement(router.on_link(family), interval=180))
    wait_equal(lambda: agent.routers(family), {"router"})
    router.send(messages.termination(router.on_link(family)))
    wait_equal(lambda: [row for row in agent.show("routers") if row["expires"] > 30], [])
    assert agent.counter("truncated") == 0
