# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What shares a bridge's VLANs with us: VLAN devices, the bridge's counters, and class ids."""

import pytest

from harness import IPV4, Host, wait_equal
from test_vlans import GROUP, UNTAGGED, Vlans, general_query

pytestmark = pytest.mark.needs("vlan-aware bridge", "802.1q")


@pytest.mark.parametrize("hook", ["xdp", "tc"])
def test_a_vlan_device_gets_its_queries_on_a_port_that_is_never_a_router(lab, switch, hook):
    uplink = switch.host("uplink")
    switch.ip("link add link uplink name own up type vlan id 10")
    own = Host(lab, "own", switch.namespace, "own")
    agent = switch.run({"datapath": {"hook": hook},
                        "ports": [{"match": "uplink", "router": "never"}]})
    for vlan in None, 10:
        uplink.send(general_query(IPV4.on_link(1)), vlan)
    own.await_heard(IPV4, "query", source=IPV4.on_link(1))
    agent.await_counter("query_forbidden", 1)


def test_a_device_for_vlan_0_leaves_untagged_frames_to_the_bridge(switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    switch.ip("link add link listener name own up type vlan id 0")
    switch.run()
    listener.join(GROUP)
    sender.expect(GROUP, [listener])


def test_the_bridge_counts_every_packet_of_a_vlan_when_asked_to(lab):
    vlans = Vlans(lab)
    sender, listener = vlans.access("sender", 10), vlans.access("listener", 10)
    agent = vlans.run()
    listener.join(GROUP)
    sender.expect(GROUP, [listener])
    agent.await_fast_path(True)
    vlans.switch.set_bridge("vlan_stats_enabled 1")
    assert "vlan_stats_enabled" in agent.await_fast_path(False)
    sender.check(GROUP, [listener], count=100)
    counted, = vlans.switch.namespace.json("bridge -json -statistics vlan show dev sender")
    assert counted["vlans"][0]["rx_packets"] >= 100

    vlans.switch.set_bridge("vlan_stats_enabled 0")
    vlans.switch.ip("link set dev br0 promisc on")
    wait_equal(lambda: agent.await_fast_path(True).split(",")[0], "not in the VLANs of br0")


def test_a_class_id_that_looks_like_the_mark_of_another_vlan(lab):
    vlans = Vlans(lab)
    sender = vlans.access("sender", 10)
    member = vlans.add(vlans.access("member", 10), 20, "untagged")
    vlans.add(vlans.access("idle", 10), 20, "untagged")
    agent = vlans.run()
    vlans.switch.namespace.run("tc qdisc replace dev sender clsact")
    vlans.switch.namespace.run("tc filter add dev sender ingress pref 60000 protocol all u32 "
                               f"match u32 0 0 flowid :{0xa000 + 20:x}")
    agent.await_fast_path(False)
    member.join(GROUP)
    vlans.expect(sender, 10, GROUP, {member: UNTAGGED})
