# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The fast path bypasses the bridge, so it must do what the bridge would, or stand back."""

import pytest

from harness import FAMILIES, IPV4, programs, wait_for

DROP_IN_BRIDGE = ("nft 'table bridge guard { chain forward { type filter hook forward priority 0; "
                  "udp dport 5004 drop; }; }'")


class Network:
    """A sender and two listeners of one group per family."""

    def __init__(self, switch, datapath):
        self.sender, self.first, self.second = switch.hosts("sender", "first", "second")
        self.agent = switch.run({"datapath": datapath})
        for family in FAMILIES:
            self.first.join(family.group())
            self.second.join(family.group())
        self.expect_both()

    def expect(self, hosts, **options):
        for family in FAMILIES:
            self.sender.expect(family.group(), hosts, **options)
            self.sender.check(family.group(), hosts, **options)

    def expect_both(self):
        self.expect([self.first, self.second])


@pytest.fixture
def network(switch):
    made = Network(switch, {})
    made.agent.await_fast_path(True)
    return made


@pytest.mark.needs("nftables bridge")
def test_isolated_and_blocked_ports_and_bridge_rules_hold(switch, datapath):
    network = Network(switch, datapath)
    sender, first, second = network.sender, network.first, network.second

    switch.set_port(sender, "isolated on")
    switch.set_port(first, "isolated on")
    network.expect([second], unreachable=[first])
    switch.set_port(sender, "isolated off")
    network.expect_both()

    switch.set_port(first, "state listening")
    network.expect([second], unreachable=[first])
    switch.set_port(first, "state forwarding")
    network.expect_both()

    switch.set_port(sender, "state learning")
    network.expect([], unreachable=[first, second])
    switch.set_port(sender, "state forwarding")
    network.expect_both()

    switch.namespace.run("nft -f -", stdin="""table bridge guard {
        chain forward { type filter hook forward priority 0; oifname "first" udp dport 5004 drop; }
    }""")
    network.expect([second])
    switch.namespace.run("nft delete table bridge guard")
    network.expect_both()
    network.agent.await_fast_path(datapath["fast-path"] == "auto")


def test_hairpin_returns_a_stream_to_its_own_port(switch, network):
    for family in FAMILIES:
        network.sender.join(family.group())
    wait_for(lambda: all(network.agent.groups(port="sender", group=family.group())
                         for family in FAMILIES), "the sender's joins")
    network.expect_both()
    switch.set_port("sender", "hairpin on")
    network.expect([network.sender, network.first, network.second])
    switch.set_port("sender", "hairpin off")
    network.expect_both()


@pytest.mark.needs("locked ports")
def test_a_locked_port_admits_only_known_senders(switch, network):
    entry = f"{network.sender.mac.hex(':')} dev sender master"
    switch.set_port("sender", "locked on learning off")
    switch.namespace.run(f"bridge fdb del {entry}")
    network.expect([], unreachable=[network.first, network.second])
    switch.namespace.run(f"bridge fdb add {entry} static")
    network.expect_both()


def test_a_frame_past_a_ports_mtu_does_not_leave_by_it(switch, network):
    switch.ip("link set dev first mtu 1280")
    for family in FAMILIES:  # With br_netfilter, the bridge sends fragments instead.
        wait_for(lambda: all(len(frame.data) <= 14 + 1280 for frame in network.sender.burst(
            family.group(), size=1400).frames(network.first)), "the MTU to hold")
        network.sender.burst(family.group(), size=1400).assert_complete(network.second)
    network.expect([network.first, network.second], size=1000)
    switch.ip("link set dev first mtu 1500")
    network.expect([network.first, network.second], size=1400)


def test_the_bridge_keeps_learning_a_sender(switch, network):
    def port_of_sender():
        return [entry["ifname"] for entry in switch.namespace.json("bridge -json fdb show")
                if entry["mac"] == network.sender.mac.hex(":")]

    with network.sender.stream(IPV4.group()) as stream:
        switch.ip("link set dev sender type bridge_slave fdb_flush")
        wait_for(lambda: port_of_sender() == ["sender"], "the address to be learned again")
    stream.assert_reached([network.first, network.second])

    network.first.mac = network.sender.mac
    network.first.stream(IPV4.group()).send()
    wait_for(lambda: port_of_sender() == ["first"], "the address to move")


def test_a_forged_frame_that_the_bridge_drops_is_not_copied(network):
    network.sender.mac, real = b"\x01\0\0\0\0\x01", network.sender.mac
    streams = [network.sender.stream(family.group()).send(8) for family in FAMILIES]
    network.sender.mac = real
    for stream in streams:
        stream.finish().assert_reached([])


FIREWALLS = [
    pytest.param("nft 'table netdev guard { chain in { type filter hook ingress device sender "
                 "priority 0; udp dport 5004 drop; }; }'", "nft delete table netdev guard",
                 "netdev", id="netdev", marks=pytest.mark.needs("nftables netdev")),
    pytest.param("ebtables -A FORWARD -p IPv4 -j DROP", "nft flush ruleset", "bridge",
                 id="ebtables", marks=pytest.mark.needs("ebtables", "nftables bridge")),
    pytest.param("iptables -A FORWARD -p udp -j DROP", "nft flush ruleset", "br_netfilter",
                 id="br_netfilter", marks=pytest.mark.needs("br_netfilter", "nftables bridge")),
]


@pytest.mark.parametrize("add, remove, cause", FIREWALLS)
def test_a_firewall_switches_it_off_and_is_named(switch, network, add, remove, cause):
    switch.namespace.run(add)
    assert cause in network.agent.await_fast_path(False)
    network.sender.check(IPV4.group(), [])
    switch.namespace.run(remove)
    network.agent.await_fast_path(True)
    network.expect_both()


@pytest.mark.needs("br_netfilter")
def test_an_ip_firewall_counts_only_while_the_bridge_calls_it(switch, network):
    switch.namespace.run("iptables -A FORWARD -p udp -j DROP")
    network.agent.await_fast_path(False)
    switch.namespace.sysctl({f"bridge/bridge-nf-call-{tables}": 0
                             for tables in ("iptables", "ip6tables")})
    network.agent.await_fast_path(True)
    network.expect_both()
    switch.set_bridge("nf_call_iptables 1")
    network.sender.expect(IPV4.group(), [])


@pytest.mark.needs("tc u32")
def test_another_ingress_filter_still_sees_every_packet(switch, network):
    probe = switch.host("probe")
    switch.namespace.run("tc qdisc replace dev sender clsact")
    switch.namespace.run("tc filter add dev sender ingress pref 60000 protocol ip u32 "
                         "match u32 0 0 action mirred egress mirror dev probe")
    probe.join(IPV4.group())
    wait_for(lambda: network.sender.burst(IPV4.group()).counts()
             == {"first": 8, "second": 8, "probe": 16}, "the mirror's copies beside the bridge's")
    assert "sender" in network.agent.await_fast_path(False)
    switch.namespace.run("tc filter del dev sender ingress pref 60000")
    network.agent.await_fast_path(True)


def test_another_tcx_program_switches_it_off(lab, switch, network):
    if network.agent.status()["tc"] != "tcx":
        pytest.skip("this kernel has no TCX")
    link = programs.attach_tcx(lab, switch.namespace, "sender")
    assert "sender" in network.agent.await_fast_path(False)
    before = network.agent.counter("fast_path", "sender")
    network.expect_both()
    assert network.agent.counter("fast_path", "sender") == before
    link.close()
    network.agent.await_fast_path(True)


@pytest.mark.needs("nftables bridge")
def test_forcing_it_on_names_what_is_skipped(switch, network):
    switch.namespace.run(DROP_IN_BRIDGE)
    network.agent.await_fast_path(False)
    network.agent.reload({"datapath": {"fast-path": "on"}})
    assert "guard" in network.agent.await_fast_path(True)
    network.sender.expect(IPV4.group(), [network.first, network.second])


@pytest.mark.needs("nftables bridge")
def test_a_rule_added_while_the_agent_is_dead_takes_hold(switch, network):
    network.agent.kill()
    switch.namespace.run(DROP_IN_BRIDGE)
    network.expect([])
