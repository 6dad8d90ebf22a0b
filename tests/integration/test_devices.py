# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The bridge device as a port, and the agent on an interface that is no bridge."""

import socket

import pytest

from harness import Agent, Host, IPV4, frames, wait_for


def send_by_socket(host, family, group):
    """A finished stream that went through the host's own UDP stack."""
    stream = host.stream(group)
    with host.namespace.socket(family.af, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, host.interface.encode())
        for stream.sent in range(1, 9):
            sender.sendto(stream.payload(stream.sent - 1), (group, frames.UDP_PORT))
    return stream.finish()


def test_the_bridge_device_listens(switch, family, fast_path):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    local = switch.local()
    switch.run({"datapath": {"fast-path": fast_path}})
    group = family.group()
    listener.join(group)
    sender.expect(group, [listener])

    membership = local.join(group)
    membership.socket.bind((group, frames.UDP_PORT))
    membership.socket.settimeout(20)
    sender.expect(group, [listener, local])
    assert membership.socket.recv(100).startswith(b"mcsnoop-stream")
    membership.leave()
    sender.expect(group, [listener])


def test_a_local_listener_answers_our_queries(switch, family):
    sender, _ = switch.hosts("sender", "idle")
    local = switch.local()
    local.join(family.group())
    sender.await_heard(family, "report", family.group(), count=2)
    switch.run()
    sender.expect(family.group(), [local])


def test_a_local_sender_reaches_listeners_and_the_uplink(switch, family, fast_path):
    listener, _ = switch.hosts("listener", "idle")
    uplink = switch.router("uplink")
    local = switch.local()
    switch.run({"querier": {"mode": "off"}, "datapath": {"fast-path": fast_path}})
    send_by_socket(local, family, family.group()).assert_reached([uplink])
    listener.join(family.group())
    local.expect(family.group(), [listener, uplink])
    send_by_socket(local, family, family.group()).assert_reached([listener, uplink])


def test_a_local_routing_daemon_gets_everything(switch, family):
    sender, _ = switch.hosts("sender", "idle")
    local = switch.local()
    switch.run()
    sender.check(family.group(), [])
    switch.ip("link set dev br0 allmulticast on")
    sender.expect(family.group(), [local])
    switch.ip("link set dev br0 allmulticast off")
    sender.expect(family.group(), [])


def plain(lab, policy):
    here, there = lab.namespace(), lab.namespace()
    lab.veth(here, "eth0", there, "eth0")
    here.ip("link set dev lo up")
    return (Host(lab, "machine", here), Host(lab, "peer", there),
            Agent(lab, here, "eth0", policy).start().await_filtering())


def test_a_plain_interface_filters_what_the_machine_sends(lab, family, hook):
    machine, peer, agent = plain(lab, {"datapath": {"hook": hook}})
    assert agent.status()["kind"] == "interface"
    group = family.group()
    send_by_socket(machine, family, group).assert_reached([])
    machine.check(family.mdns, [peer])
    peer.check(group, [machine])

    membership = peer.join(group, include=[machine.address(family)])
    machine.expect(group, [peer])
    machine.check(group, [], family.source())
    machine.join(family.group(2))
    peer.await_heard(family, "report", family.group(2))
    membership.leave()
    machine.expect(group, [])
    agent.stop()
    machine.check(group, [peer])


def test_a_plain_interface_is_one_port_with_a_policy(lab, family, hook):
    allowed, denied = family.group(1), family.group(2)
    rules = [{"deny": {"group": denied}}]
    machine, peer, agent = plain(lab, {
        "datapath": {"hook": hook}, "metrics": {"listen": "127.0.0.1:9776"},
        "ports": [{"match": "eth0", "router": "always", "receive": rules, "send": rules}]})
    peer.join(allowed)
    wait_for(lambda: agent.groups(port="eth0", group=allowed), "the join")
    send_by_socket(machine, family, allowed).assert_reached([peer])
    send_by_socket(machine, family, denied).assert_reached([])

    peer.burst(allowed)
    assert agent.counter("send_denied", "eth0") == 0
    sent = peer.burst(denied).sent
    agent.await_counter("send_denied", sent, "eth0")
    for group, delivered in (allowed, True), (denied, False):
        answer = agent.json("explain", peer.address(family), group, ":local", "--from", "eth0")
        assert answer["delivered"] == delivered

    assert [row["port"] for row in agent.show("ports")] == [":local", "eth0"]
    series = [line.rpartition(" ")[0] for line in agent.metrics().splitlines() if line[0] != "#"]
    assert len(series) == len(set(series))


@pytest.mark.parametrize("version", [2, 3])
def test_local_sockets_answer_our_queries_on_a_plain_interface(lab, family, hook, version):
    machine, peer, agent = plain(lab, {"datapath": {"hook": hook}, "querier": {"version": version},
                                       "timers": {"query-interval": "1s"}})
    group = family.group()
    machine.join(group)
    # More than a join repeats of its own accord.
    wait_for(lambda: len(peer.heard(family, "report", group)) > 3, "answers to the queries")
    assert agent.routers(family) == set() and agent.counter("unpaired") == 0
    # An older host on the wire would have kept quiet.
    machine.expect(group, [peer] if version == 2 else [])


def test_a_plain_interface_that_joins_a_bridge_is_let_go(lab):
    switch, there = lab.switch(), lab.namespace()
    lab.veth(switch.namespace, "eth0", there, "eth0")
    switch.ip("link set dev eth0 up")
    peer, other = Host(lab, "peer", there), switch.host("other")
    agent = Agent(lab, switch.namespace, "eth0").start().await_filtering()
    switch.add_port("eth0")
    assert agent.await_exit() == 69
    wait_for(lambda: not agent.pins.exists(), "the pins to go")
    other.expect(IPV4.group(), [peer])
