# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The agent follows whatever happens to the bridge and its ports, and serves every kind of port."""

import resource

import pytest

from harness import FAMILIES, IPV4, IPV6, Host, ONE_QUERY, programs, wait_equal, wait_for
from harness.messages import TO_EX

GROUP = IPV4.group()


@pytest.fixture
def network(switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    agent = switch.run({"timers": ONE_QUERY})
    listener.join(GROUP)
    sender.expect(GROUP, [listener])
    return agent, sender, listener


def port_names(agent):
    return {row["port"] for row in agent.show("ports")}


def test_ports_come_and_go_under_a_stream(lab, switch, network):
    agent, sender, listener = network
    with sender.stream(GROUP) as stream:
        for number in range(5):
            guest = switch.host("guest")
            guest.join(IPV4.group(10 + number))
            sender.expect(IPV4.group(10 + number), [guest])
            sender.check(IPV4.group(9 + number), [])
            lab.hosts.remove(guest)
            switch.ip("link del dev guest")
        wait_equal(lambda: port_names(agent), {"br0", "sender", "listener", "idle"})
    stream.assert_reached([listener])
    assert not agent.groups(port="guest")


def test_a_port_that_is_added_while_down_is_never_unguarded(lab, switch):
    sender, namespace = switch.host("sender"), lab.namespace()
    agent = switch.run({"unregistered": "flood",
                        "ports": [{"match": "guest", "receive": [{"deny": "any"}]}]})
    lab.veth(switch.namespace, "guest", namespace, "eth0")
    Host(lab, "guest", namespace)
    with sender.stream(GROUP, interval=0.0005) as stream:
        switch.ip("link set dev guest master br0")
        wait_for(lambda: agent.show("ports", port="guest", hook="tc"), "the programs")
        switch.ip("link set dev guest up")
        wait_for(lambda: agent.counter("receive_denied", "guest"), "the stream to reach the port")
    stream.assert_reached([])


def test_a_released_port_is_free_of_us_and_may_return(switch, network):
    agent, sender, listener = network
    switch.ip("link set dev listener nomaster")
    wait_equal(lambda: programs.count_attached(switch.namespace, "listener"), 0)
    assert not agent.groups(group=GROUP)
    switch.add_port("listener")
    sender.expect(GROUP, [listener])


def test_a_port_in_another_namespace_is_free_of_us(lab, switch, network):
    agent, _, _ = network
    elsewhere = lab.namespace()
    switch.ip(f"link set dev listener netns {elsewhere.path}")
    wait_for(lambda: "listener" not in port_names(agent), "the port to go")
    wait_equal(lambda: programs.count_attached(elsewhere, "listener"), 0)
    assert not agent.groups(group=GROUP)


def test_a_port_that_goes_down_and_up_under_another_name(switch, network):
    agent, sender, listener = network
    switch.ip("link set dev listener down")
    wait_equal(lambda: agent.groups(group=GROUP), [])
    odd = "a\"b\\c{'"
    switch.namespace.run(["ip", "link", "set", "dev", "listener", "name", odd, "up"])
    sender.expect(GROUP, [listener])
    assert [row["port"] for row in agent.groups(group=GROUP)] == [odd]


def test_a_reused_index_and_number_inherit_nothing(lab, switch, network):
    agent, sender, listener = network
    index, namespace = switch.namespace.ifindex("listener"), lab.namespace()
    lab.hosts.remove(listener)
    with agent.stopped():
        switch.ip("link del dev listener",
                  f"link add name listener index {index} type veth peer name eth0 "
                  f"netns {namespace.path}", "link set dev listener master br0 up")
        heir = Host(lab, "heir", namespace)
        heir.join(IPV4.group(2))
    sender.expect(IPV4.group(2), [heir])
    sender.expect(GROUP, [])
    assert programs.count_attached(switch.namespace, "listener") == 2


def test_a_larger_mtu_is_used(switch, network):
    agent, sender, listener = network
    for host in (sender, listener):
        switch.ip(f"link set dev {host} mtu 9000")
        host.namespace.ip("link set dev eth0 mtu 9000")
    listener.report(*[(TO_EX, IPV4.group(number)) for number in range(1000, 2000)])
    sender.expect(IPV4.group(1999), [listener], size=8000)


def test_queries_follow_the_bridges_addresses(switch):
    host = switch.host("host")
    switch.run({"timers": {"query-interval": "1s"}})
    host.await_heard(IPV4, "query", source="0.0.0.0", mac=switch.mac)
    switch.ip("link set dev br0 address 02:00:00:00:77:01", "address add 198.18.7.7/16 dev br0")
    mac = bytes.fromhex("020000007701")
    host.await_heard(IPV4, "query", source="198.18.7.7", mac=mac)
    host.await_heard(IPV6, "query", source="fe80::ff:fe00:7701", mac=mac)
    switch.namespace.sysctl({"ipv6/conf/br0/disable_ipv6": 0})
    switch.ip("address add fe80::77/64 dev br0 nodad")
    host.await_heard(IPV6, "query", source="fe80::77")


def test_the_bridge_goes_down_and_up(switch, network):
    agent, sender, listener = network
    switch.ip("link set dev br0 down")
    agent.await_port(listener, "disabled")
    switch.ip("link set dev br0 up")
    sender.expect(GROUP, [listener])


def test_the_agent_ends_with_its_bridge(switch, network):
    agent, _, _ = network
    switch.ip("link del dev br0")
    assert agent.await_exit() == 69
    assert not agent.pins.exists()
    assert programs.count_attached(switch.namespace, "listener") == 0


@pytest.mark.needs("tap")
def test_tap_ports(switch, datapath):
    sender, listener, _ = switch.taps(3)
    switch.run({"datapath": datapath})
    for family in FAMILIES:
        listener.await_heard(family, "query")
        listener.report((TO_EX, family.group()))
        sender.expect(family.group(), [listener])


@pytest.mark.needs("vxlan")
def test_vxlan_ports(lab, switch, fast_path):
    beyond = lab.switch("mcast_snooping 0")
    lab.tunnel(switch, "tunnel", beyond, "tunnel")
    near, _, far = *switch.hosts("near", "idle"), beyond.host("far")
    switch.run({"datapath": {"fast-path": fast_path}})
    for family in FAMILIES:
        near.check(family.group(), [])
        far.join(family.group(1))
        near.join(family.group(2))
        near.expect(family.group(1), [far], size=1400)
        far.expect(family.group(2), [near], size=1400)


@pytest.mark.slow
@pytest.mark.needs("tap")
def test_1000_ports(switch):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    taps = switch.taps(900)
    # The agent must raise its own limit, if it needs more than a service is given.
    agent = switch.agent({"datapath": {"agent-down": "hold"}})
    agent.start(prefix=["prlimit", f"--nofile=1024:{hard}"]).await_filtering()
    taps += switch.taps(100)
    wait_equal(lambda: len(agent.show("ports", state="forwarding", hook="tc")), 1 + 1000,
               timeout=120)

    sender, listeners = taps[500], [taps[number] for number in (0, 62, 63, 254, 255, 700, 999)]
    for family in FAMILIES:
        for listener in listeners:
            listener.report((TO_EX, family.group()))
        sender.expect(family.group(), listeners)
        sender.check(family.group(2), [])
    agent.kill()
    assert agent.start().status()["adopted"]
    sender.check(GROUP, listeners)
    agent.stop()
    assert programs.count_attached(switch.namespace, "tap999") == 0
