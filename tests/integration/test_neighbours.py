# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What else lives on the machine: macvlans, local senders, time namespaces and odd devices."""

import socket
import time
from select import select

import pytest

from harness import IPV4, IPV6, Agent, Host, wait_for
from harness.frames import UDP_PORT

UDP_SEGMENT = 103


def udp_socket(host, family):
    made = host.lab.own(host.namespace.socket(family.af, socket.SOCK_DGRAM))
    made.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, host.interface.encode())
    return made


@pytest.mark.needs("macvlan")
def test_a_macvlan_on_the_bridge_gets_its_groups_and_slows_no_others(lab, switch, family):
    sender, listener = switch.hosts("sender", "listener")
    inside = lab.namespace()
    switch.ip(f"link add link br0 name eth0 netns {inside.path} type macvlan mode bridge")
    guest = Host(lab, "guest", inside)
    guest.join(family.group(2))
    agent = switch.run()
    listener.join(family.group(1))
    sender.expect(family.group(2), [guest])
    sender.expect(family.group(1), [listener])
    assert agent.routers(family) == set()
    agent.await_fast_path(True)
    before = agent.counter("fast_path")
    sender.check(family.group(1), [listener])
    assert agent.counter("fast_path") > before

    # As a virtual machine's macvtap does.
    inside.ip("link set dev eth0 allmulticast on")
    sender.expect(family.group(3), [guest])


@pytest.mark.needs("macvlan")
@pytest.mark.parametrize("flag", ["promisc", "allmulticast"])
def test_status_says_when_the_bridge_device_takes_everything(switch, flag):
    switch.host("port")
    switch.ip("link add link br0 name child up type macvlan")
    agent = switch.run()
    agent.await_fast_path(True)
    switch.ip(f"link set dev child {flag} on")
    assert "br0 is promiscuous or all-multicast" in agent.await_fast_path(False)
    switch.ip(f"link set dev child {flag} off")
    agent.await_fast_path(True)
    agent.reload({"ports": [{"match": "br0", "router": "always"}]})
    assert "br0 has router: always" in agent.await_fast_path(False)


@pytest.mark.parametrize("size", [100, 1000])
def test_a_segmented_send_counts_as_its_packets(switch, family, size):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    agent = switch.run()
    group = family.group(1)
    membership = listener.join(group)
    membership.socket.bind((group, UDP_PORT))
    wait_for(lambda: agent.groups(group=group), "the join")
    source = udp_socket(sender, family)
    source.sendto(bytes(size), (group, UDP_PORT))
    source.sendto(bytes(size), (group, UDP_PORT))
    source.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, size)
    source.sendto(bytes(10 * size), (group, UDP_PORT))
    membership.socket.settimeout(20)
    assert [len(membership.socket.recv(20000)) for _ in range(12)] == [size] * 12

    headers = 14 + (20 if family is IPV4 else 40) + 8
    flow, = agent.show("flows", group=group, source=sender.address(family))
    assert (flow["packets"], flow["bytes"]) == (12, 12 * (headers + size))
    assert agent.counter("fast_path", sender) + agent.counter("slow_path", sender) == 12
    assert agent.counter("not_member", "idle") == agent.counter("slow_path", sender)


@pytest.mark.parametrize("device", ["bridge", "plain"])
def test_a_looped_back_packet_is_not_taken_for_a_frame(switch, device):
    """Read as a frame, its source holds IPv6's ethertype, and its payload a multicast address."""
    source, group = "2001:db8:86dd::1", "ff15::ff05"
    policy = {"unregistered": "drop"}
    if device == "bridge":
        switch.host("port")
        host = switch.local()
        switch.run(policy)
    else:
        host = switch.host("port")
        policy["ports"] = [{"match": "eth0", "send": [{"deny": "any"}]}]
        Agent(switch.lab, host.namespace, "eth0", policy).start().await_filtering()
    host.namespace.ip(f"address add {source}/64 dev {host.interface} nodad")
    receiver = host.join(group).socket
    receiver.bind((group, UDP_PORT))
    sender = udp_socket(host, IPV6)
    sender.bind((source, 0))
    sender.sendto(bytes(100), (group, UDP_PORT))
    wait_for(lambda: select([receiver], [], [], 0)[0], "the looped-back packet")


@pytest.mark.parametrize("offset", [-30, 100000])
def test_in_a_time_namespace(switch, offset):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    wait_for(lambda: time.monotonic() + offset > 0, "a clock that can be set back", 60)
    agent = switch.agent().start(prefix=["unshare", "--time", f"--monotonic={offset}"])
    agent.await_filtering()
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    deadline = agent.dump("state")[0]["value"]["agent_until"] / 1e9
    assert deadline < time.monotonic() + 11
    with sender.stream(IPV4.group()):
        wait_for(lambda: any(row["packet_rate"] for row in agent.show("flows")), "a rate")


def add_long_names(switch, device):
    """As many as the kernel allows, to within a few."""
    switch.ip(*(f"link property add dev {device} altname {device}{number:0{127 - len(device)}}"
                for number in range(480)))


def test_devices_with_many_long_alternative_names(switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    switch.ip("link add name other type veth peer name peer")
    for device in "other", "sender", "br0":
        add_long_names(switch, device)
    agent = switch.run()
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    switch.set_port(sender, "state listening")
    agent.await_port(sender, "listening")
    agent.stop()
    agent.start()
    assert "cannot" not in agent.log()
