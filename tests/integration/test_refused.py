# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A message that the bridge refuses counts for nothing, and one that it takes counts even if it
goes nowhere. The kernel's own snooping is the control."""

import pytest

from harness import BRIEF_MEMBERSHIP, BRIEF_TIMERS, FAMILIES, frames, messages, wait_for
from harness.refusals import (EVERYTHING, JOINS, NOTHING, STRANGER, add_chain, check_agent,
                              check_kernel, drop_messages, introduce, silenced, turn_on_mab)

pytestmark = pytest.mark.needs("nftables bridge", "locked ports")

BY_STRANGER = f"ether saddr {STRANGER.hex(':')} drop"


@pytest.fixture
def guest(switch):
    switch.host("other")
    return silenced(switch.host("guest"))


def lock(switch):
    switch.set_port("guest", "locked on learning off")


def admit(switch, port="guest"):
    switch.namespace.run(f"bridge fdb replace {STRANGER.hex(':')} dev {port} master static")


def lock_with_mab(switch):
    switch.set_port("guest", "locked on")
    if not turn_on_mab(switch, "guest"):
        pytest.skip("MAC authentication bypass needs Linux 6.2")


def filter_at_tc(switch, action):
    switch.ip("link add name sink up type veth peer name sunk", "link set dev sunk up")
    switch.namespace.run("tc qdisc replace dev guest clsact")
    switch.namespace.run("tc filter add dev guest ingress prio 9 u32 match u32 0 0 "
                         f"action mirred egress {action} dev sink")


def case(name, prepare=lambda switch: None, needs=(), **options):
    return pytest.param(prepare, options, id=name, marks=pytest.mark.needs(*needs))


REFUSED = [
    case("locked", lock),
    case("locked, known elsewhere", lambda switch: (lock(switch), admit(switch, "other"))),
    case("unauthenticated", lock_with_mab),
    case("zero source", source=bytes(6)),
    case("group source", source=bytes.fromhex("030000000001")),
    case("to pause", destination=bytes.fromhex("0180c2000001")),
    case("to lldp", destination=bytes.fromhex("0180c200000e")),
    case("to its own port", destination=STRANGER),
    case("listening", lambda switch: switch.set_port("guest", "state 1")),
    case("prerouting", lambda switch: add_chain(switch, "bridge", "prerouting", BY_STRANGER)),
    case("br_netfilter", lambda switch: add_chain(switch, "inet", "prerouting", "drop"),
         ["br_netfilter"]),
    case("netdev", lambda switch: add_chain(switch, "netdev", "ingress device guest", "drop"),
         ["nftables netdev"]),
    case("ebtables",
         lambda switch: switch.namespace.run("ebtables -t nat -A PREROUTING -i guest -j DROP"),
         ["ebtables"]),
    case("tc", lambda switch: filter_at_tc(switch, "redirect"), ["tc u32"]),
]


def isolate(switch):
    for port in ("guest", "other"):
        switch.set_port(port, "isolated on")


def without_input(prepare):
    return lambda switch: (prepare(switch), drop_messages(switch, "input"))


TAKEN = [
    case("plain"),
    case("input drops", lambda switch: drop_messages(switch, "input")),
    case("forward drops", lambda switch: drop_messages(switch, "forward")),
    case("both drop", without_input(lambda switch: drop_messages(switch, "forward"))),
    case("postrouting drops", without_input(lambda switch: drop_messages(switch, "postrouting"))),
    case("netdev drops", without_input(
        lambda switch: add_chain(switch, "netdev", "egress device other", "drop")),
        ["nftables netdev"]),
    case("isolated", without_input(isolate)),
    case("no flooding", without_input(lambda switch: switch.set_port("other", "mcast_flood off"))),
    case("one port", lambda switch: switch.ip("link set dev other nomaster")),
    case("one port, input drops",
         without_input(lambda switch: switch.ip("link set dev other nomaster"))),
    case("admitted", lambda switch: (lock(switch), admit(switch))),
    case("admitted, both drop",
         lambda switch: (lock(switch), admit(switch), drop_messages(switch, "input", "forward"))),
    case("source rewritten", lambda switch: add_chain(
        switch, "bridge", "prerouting", "ether saddr set 02:00:00:00:00:ef")),
    case("mirrored", lambda switch: filter_at_tc(switch, "mirror"), ["tc u32"]),
]


@pytest.mark.parametrize("closed", [(), ("input", "forward")], ids=["open", "no way out"])
@pytest.mark.parametrize("prepare, options", REFUSED)
def test_what_the_bridge_refuses_counts_for_nothing(switch, guest, prepare, options, closed):
    prepare(switch)
    drop_messages(switch, *closed)
    check_kernel(switch, guest, NOTHING, **options)
    check_agent(switch.run(), guest, NOTHING, **options)


@pytest.mark.parametrize("prepare, options", TAKEN)
def test_what_the_bridge_takes_counts_even_if_it_goes_nowhere(switch, guest, prepare, options):
    prepare(switch)
    check_kernel(switch, guest, EVERYTHING, **options)
    check_agent(switch.run(), guest, EVERYTHING, **options)


def test_a_rule_holds_from_its_first_message_under_every_hook(switch, guest, hook):
    agent = switch.run({"datapath": {"hook": hook}})
    add_chain(switch, "bridge", "prerouting", BY_STRANGER)
    check_agent(agent, guest, NOTHING)
    check_agent(agent, guest, EVERYTHING, source=guest.mac)


@pytest.mark.parametrize("closed", ["input", "forward"])
def test_a_senders_other_frames_do_not_vouch_for_its_messages(switch, guest, closed):
    drop_messages(switch, "prerouting", closed)
    agent = switch.run()
    with guest.stream(FAMILIES[0].group()):
        check_agent(agent, guest, NOTHING, source=guest.mac)


def test_with_filters_on_both_sides_only_joins_count_unseen(switch, guest):
    add_chain(switch, "bridge", "prerouting")
    drop_messages(switch, "input", "forward")
    agent = switch.run()
    check_agent(agent, guest, JOINS)
    # The bridge still knows the sender, but has not heard it since.
    add_chain(switch, "bridge", "prerouting", BY_STRANGER)
    check_agent(agent, guest, NOTHING)


@pytest.mark.parametrize("to", ["broadcast", "other", "bridge"])
def test_a_message_to_another_mac_counts_if_the_bridge_delivers_it(switch, to):
    guest, other = silenced(switch.host("guest")), switch.host("other")
    agent = switch.run()
    other.burst(FAMILIES[0].group())
    macs = {"broadcast": frames.BROADCAST, "other": other.mac, "bridge": switch.mac}
    check_agent(agent, guest, EVERYTHING, destination=macs[to])


def test_a_successor_does_not_count_what_was_refused_while_no_agent_ran(switch):
    guest, listener = silenced(switch.host("guest")), switch.host("listener")
    agent = switch.run()
    agent.kill()
    lock(switch)
    _, sent = introduce(guest)
    listener.report((messages.TO_EX, FAMILIES[0].group()))
    switch.set_port("guest", "locked off")
    agent.start().await_counter("port_blocked", sent, guest)
    assert [row["port"] for row in agent.groups(group=FAMILIES[0].group())] == ["listener"]
    assert not agent.groups(port="guest") and not agent.show("routers")


@pytest.mark.slow
def test_a_locked_querier_cuts_no_stream_and_gets_none(switch):
    sender, listener, guest = switch.hosts("sender", "listener", "guest")
    lock(switch)
    switch.namespace.run("bridge fdb flush dev br0 brport guest dynamic")
    switch.run({"timers": BRIEF_TIMERS})
    for family in FAMILIES:
        listener.join(family.group())
        sender.expect(family.group(), [listener])
        guest.join(family.group())
        guest.querier(family, every=0.2, interval=1)
        guest.repeat(messages.pim_hello(guest.on_link(family)), 0.2)
    with sender.stream(FAMILIES[0].group()) as four, sender.stream(FAMILIES[1].group()) as six:
        four.run_for(BRIEF_MEMBERSHIP + 1)
    four.assert_reached([listener])
    six.assert_reached([listener])


def test_a_proxy_does_not_report_a_refused_join(switch, family):
    guest, listener = silenced(switch.host("guest")), switch.host("listener")
    router = switch.router()
    lock(switch)
    agent = switch.run({"proxy-reporting": True, "querier": {"mode": "off"}})
    refused, taken = family.group(1), family.group(2)
    guest.send_frame(frames.around(bytes(messages.join(guest.on_link(family), refused)), STRANGER))
    wait_for(lambda: agent.counter("port_blocked", guest), "the refusal")
    listener.join(taken)
    router.await_heard(family, "report", taken)
    assert not router.heard(family, "report", refused)
