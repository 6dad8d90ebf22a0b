# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Ordinary events and valid messages that must cut no stream. Unless a test plays the querier
itself, no second General Query comes to repair anything."""

import contextlib
import socket
import time

import pytest

from harness import (BRIEF_MEMBERSHIP, BRIEF_TIMERS, FAMILIES, IPV4, ONE_QUERY, Agent, frames,
                     messages, wait_for)
from harness.messages import TO_EX, TO_IN

SNOOPER = {"querier": {"mode": "off"}}
RARP = 0x8035


def ask_once(router, agent, **options):
    for family in FAMILIES:
        router.send(messages.query(family.on_link(1), interval=125, **options))
    return agent.await_filtering()


@pytest.mark.slow
def test_a_guest_that_filters_the_queriers_address_keeps_its_stream(switch):
    sender, guest = switch.hosts("sender", "guest")
    guest.namespace.sysctl({"ipv4/conf/eth0/rp_filter": 2})
    switch.run({"querier": {"address": "203.0.113.1"},
                "timers": {**BRIEF_TIMERS, "query-response-interval": "900ms"}})
    guest.join(IPV4.group())
    sender.expect(IPV4.group(), [guest])
    with sender.stream(IPV4.group(), interval=0.02) as stream:
        stream.run_for(2 * BRIEF_MEMBERSHIP)
    stream.assert_reached([guest])


def test_a_link_that_flaps_keeps_its_memberships(switch, family):
    sender, device = switch.hosts("sender", "device")
    agent = switch.run({"timers": ONE_QUERY})
    device.report((TO_EX, family.group()))
    sender.expect(family.group(), [device])
    switch.ip("link set dev device down")
    agent.await_port("device", "disabled")
    switch.ip("link set dev device up")
    sender.expect(family.group(), [device])


@pytest.mark.parametrize("learning", ["on", "off"])
def test_a_migrated_guest_has_its_streams_once_it_announces_itself(switch, family, learning):
    sender, guest = switch.hosts("sender", "guest")
    switch.set_port("guest", f"learning {learning}")
    agent = switch.run({"timers": ONE_QUERY})
    guest.namespace.run("tc qdisc add dev eth0 root pfifo limit 0")
    guest.join(family.group())
    wait_for(lambda: guest.namespace.json("tc -s -json qdisc show dev eth0")[0]["drops"] >= 2,
             "its reports to be lost")
    guest.namespace.run("tc qdisc del dev eth0 root")
    assert not agent.groups(group=family.group())
    guest.send_frame(frames.ethernet(guest.mac, frames.BROADCAST, RARP, bytes(46)))
    sender.expect(family.group(), [guest])


def test_a_listener_that_turns_up_on_another_port_is_asked(switch, family):
    first, second = switch.hosts("first", "second")
    agent = switch.run({"timers": ONE_QUERY})
    first.report((TO_EX, family.group()))
    agent.catch_up(first)
    second.forget()
    second.send_frame(frames.ethernet(first.mac, frames.BROADCAST, 0x88B6, bytes(46)))
    wait_for(lambda: any(frame.data[:6] == first.mac and (message := frame.message())
                         and (message.family, message.kind) == (family, "query")
                         for frame in second.frames()), "a query to its MAC")


@pytest.mark.parametrize("mode, late", [("off", False), ("auto", False), ("auto", True)])
def test_a_new_link_between_queried_networks_carries_streams_at_once(lab, mode, late):
    switches = lab.switch(), lab.switch()
    ends = [switch.hosts("router", "host") for switch in switches]
    for switch, (router, host), number in zip(switches, ends, (1, 2)):
        ask_once(router, switch.agent({"querier": {"mode": mode}}).start())
        for family in FAMILIES:
            host.join(family.group(number))
            router.await_heard(family, "report", family.group(number))
    with lab.agents[1].stopped() if late else contextlib.nullcontext():
        lab.connect(switches[0], "trunk", switches[1], "trunk")
        if late:
            time.sleep(1.5)  # The other agent polls a new port for a second.
    for family in FAMILIES:
        for (router, sender), (_, listener), number in zip(ends, reversed(ends), (2, 1)):
            router.await_heard(family, "report", family.group(number))
            wait_for(lambda: sender.burst(family.group(number)).received(listener), "the stream")


def test_what_a_daemon_sends_on_a_port_is_subject_to_rules_only(switch, family):
    switch.hosts("far", "guest")
    switch.run({"ports": [{"match": "guest", "receive": [{"deny": "any"}]}]})
    bridge = switch.local()
    stream = bridge.stream(family.group())
    packet = frames.udp(bridge.address(family), family.group(), stream.payload(0))
    with switch.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as raw:
        for port in ("far", "guest"):
            try:
                raw.sendto(frames.around(packet, bridge.mac), (port, 0))
            except OSError:  # That is how a packet socket learns of a drop.
                assert port == "guest"
    assert stream.finish().counts() == {"far": 1}
    bridge.check(family.group(), [])


@pytest.mark.parametrize("mode", ["off", "on"])
def test_a_source_specific_stream_survives_an_older_query(switch, family, mode):
    sender, listener, router = switch.hosts("sender", "listener", "router")
    agent = switch.agent({"querier": {"mode": mode, "address": "198.18.0.2"}}).start()
    router.send(messages.query(family.on_link(250), version=2))
    agent.await_filtering(family)
    wait_for(lambda: any(domain["older_ssm"] for domain in agent.status()["domains"]), "the note")
    assert "cannot name sources" in agent.cli("show", "status").stdout
    listener.join(family.ssm_group(), include=[family.source()])
    sender.expect(family.ssm_group(), [listener, router], source=family.source())
    assert agent.groups(group=family.ssm_group())[0]["version"] == 2


def test_a_refused_query_reaches_no_host(switch, family, hook):
    sender, host, router = switch.hosts("sender", "host", "router")
    agent = switch.run({"accept-versions": [3], "datapath": {"hook": hook}})
    router.send(messages.query(family.on_link(1), version=2))
    agent.await_counter("version_refused", 1, "router")
    host.join(family.group())
    sender.expect(family.group(), [host])
    assert not host.heard(family, "query", version=2)


@pytest.mark.parametrize("kind", ["bridge", "interface"])
def test_a_local_programs_leave_does_not_end_a_join_under_the_same_address(lab, kind, family):
    upstream, group = lab.switch(), family.group()
    sender = upstream.host("sender")
    if kind == "bridge":
        switch = lab.switch()
        lab.connect(upstream, "down", switch, "up")
        local = switch.local()
    else:
        local = upstream.host("down")
    tracker = upstream.run({"ports": [{"match": "down", "leave": "tracked"}]})
    agent = Agent(lab, local.namespace, local.interface,
                  {**SNOOPER, "unregistered": "flood", "joins": [{"group": group}]})
    agent.start()
    wait_for(lambda: tracker.groups(group=group), "the join")
    membership = local.join(group)
    wait_for(lambda: agent.groups(group=group), "the local join")
    membership.leave()
    wait_for(lambda: not agent.groups(group=group), "the local leave")
    sender.check(group, [local])
    assert not any(record[:2] == (TO_IN, group) for report in sender.heard(family, "report")
                   for record in report.records)

    other = local.join(family.group(2))
    wait_for(lambda: tracker.groups(group=family.group(2)), "another local join")
    other.leave()
    wait_for(lambda: not tracker.groups(group=family.group(2)), "its leave")


@pytest.mark.parametrize("hindrance", ["mtu", "mac"])
def test_a_query_that_does_not_arrive_lowers_no_timer(switch, family, hindrance):
    router, host = switch.host("router"), switch.host("host", mtu=1450)
    agent = ask_once(router, switch.agent(SNOOPER).start())
    host.report((TO_EX, family.group()))
    agent.catch_up(host)
    body = bytes(messages.query(family.on_link(1), family.group()))[24 if family is IPV4 else 48:]
    if hindrance == "mtu":
        router.send(messages.raw(family.on_link(1), family.group(), body.ljust(1450, b"\0")))
    else:
        router.send(messages.raw(family.on_link(1), family.group(), body), mac=switch.mac)
    agent.catch_up(router)
    assert agent.groups(group=family.group())[0]["expires"] > 100
