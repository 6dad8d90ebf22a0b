# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The routed proxy below FRR's pimd, over VLANs, WireGuard and PPPoE, and beside igmpproxy."""

import socket
import subprocess
import time

import pytest

from harness import FAMILIES, IPV4, frames, messages, wait_for
from harness.home import Home, channel, ssm_channel
from harness.tap import Pppoe
from test_pim_router import GROUP, SOURCE, is_routed, start_router

JOINS = 30


@pytest.mark.needs("multicast routing", "frr")
def test_pimd_serves_a_source_specific_join_through_the_proxy(lab):
    home = Home(lab)
    host, _ = home.switch.hosts("host", "idle")
    agent = home.run()
    source = start_router(lab, home.provider)
    lab.hosts.remove(home.provider)
    wait_for(lambda: home.shown("interfaces", interface="wan0")[0]["ipv4"]["other_querier"],
             "pimd's query")
    host.join(GROUP, include=[SOURCE])
    home.expect(source, GROUP, [host], SOURCE)
    agent.stop()
    wait_for(lambda: not is_routed(home.provider), "the router to prune the stream")


def add_wireguard(lab, here, there):
    """wg0 in both namespaces, over their loopback device in the first."""
    keys = [here.run("wg genkey").stdout for _ in range(2)]
    public = [here.run("wg pubkey", stdin=key).stdout.strip() for key in keys]
    for end, name in enumerate(("wg0", "wg1")):
        (lab.directory / name).write_text(keys[end])
        here.ip(f"link add name {name} type wireguard")
        here.run(f"wg set {name} private-key {lab.directory / name} listen-port {5000 + end} "
                 f"peer {public[1 - end]} endpoint 127.0.0.1:{5001 - end} allowed-ips 0.0.0.0/0")
    here.ip(f"link set dev wg1 netns {there.path}")
    there.ip(f"address add {IPV4.host(200)}/16 dev wg1", "link set dev wg1 up")


@pytest.mark.needs("802.1q", "vlan-aware bridge", "wireguard")
def test_a_stream_from_a_vlan_device_reaches_a_vlan_aware_bridge_and_wireguard(lab):
    home, remote, group = Home(lab, "vlan_filtering 1"), lab.namespace(), channel(IPV4)
    host, _ = home.switch.hosts("host", "idle")
    home.namespace.ip("link add link wan0 name iptv type vlan id 4")
    add_wireguard(lab, home.namespace, remote)
    home.address("iptv")
    home.namespace.ip(f"address add {IPV4.host(5)}/16 dev wg0", "link set dev wg0 up")
    home.run(home.policy({"interface": "iptv"}, ["br0", "wg0"]), vlan=1)
    host.join(group)
    home.provider.await_heard(IPV4, "report", group, vlan=4)
    home.expect(home.provider, group, [host], vlan=4)
    home.expect(home.provider, group, [])
    with remote.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("", frames.UDP_PORT))
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                            socket.inet_aton(group) + socket.inet_aton(IPV4.host(200)))
        receiver.settimeout(30)
        home.await_joined(group, "wg0")
        burst = home.burst(home.provider, group, vlan=4)
        assert receiver.recv(100) == burst.payload(0)


@pytest.mark.needs("pppoe")
def test_a_pppoe_uplink_serves_both_ways_and_may_redial(lab):
    home = Home(lab)
    host, = home.switch.hosts("host")
    provider = Pppoe(lab, home.namespace)
    home.run(home.policy({"interface": "ppp0", "send": True}))
    for family in FAMILIES:
        host.join(channel(family))
    for number in 6, 7:
        provider.dial()
        home.address("ppp0", number)
        for family in FAMILIES:
            group = channel(family)
            provider.await_heard(family, "report", group, source=family.on_link(number))
            home.expect(provider, group, [host], family.source(1))
            home.expect(host, channel(family, 2), [provider])
            provider.send(messages.query(family.on_link(1), version=2, response=0.1))
            provider.await_heard(family, "report", group, source=family.on_link(number), version=2)
        provider.hang_up()


def start_igmpproxy(home, host):
    path = home.lab.directory / "igmpproxy.conf"
    path.write_text("phyint wan0 upstream altnet 0.0.0.0/0\nphyint br0 downstream\n")
    process = home.namespace.spawn(["igmpproxy", "-n", path], stdin=subprocess.DEVNULL)
    home.lab.defer(process.wait)
    home.lab.defer(process.kill)
    host.await_heard(IPV4, "query")


@pytest.mark.needs("multicast routing", "igmpproxy")
@pytest.mark.parametrize("proxy", ["mcsnoop", "igmpproxy"])
def test_groups_and_source_filters_beside_igmpproxy(lab, proxy):
    """With -s it also prints how long a join takes to bring a stream that is already there."""
    home = Home(lab)
    host, = home.switch.hosts("host")
    # igmpproxy tells its interfaces apart by their subnets.
    home.namespace.ip("address flush dev wan0", "address add 192.0.2.5/24 dev wan0")
    home.switch.set_bridge("mcast_snooping 0")
    host.namespace.sysctl({"ipv4/igmp_max_memberships": 100})
    if proxy == "mcsnoop":
        home.run()
    else:
        start_igmpproxy(home, host)

    with home.stream(home.provider, ssm_channel(IPV4), SOURCE, interval=0.01) as stream:
        began = time.monotonic()
        host.join(ssm_channel(IPV4), include=[SOURCE])
        wait_for(lambda: stream.received(host), "the first packet")
        delay = time.monotonic() - began
    groups = [channel(IPV4, number) for number in range(JOINS)]
    for group in groups:
        host.join(group)
    # Once the last one is routed, every join has been handled.
    home.expect(home.provider, groups[-1], [host], SOURCE)
    home.provider.send(messages.query("192.0.2.1", response=0.1))
    home.provider.await_heard(IPV4, "report", groups[0], count=2)
    with home.stream(home.provider, ssm_channel(IPV4), IPV4.source(2)) as unwanted:
        unwanted.advance(30)
    reported = sum(bool(home.provider.heard(IPV4, "report", group)) for group in groups)
    leaked = len(unwanted.received(host))
    print(f"{proxy}: {reported} of {JOINS} groups reported, {leaked} of {unwanted.sent} packets "
          f"of another source delivered, first packet after {delay * 1000:.0f} ms")
    assert (reported == JOINS, leaked == 0) == (proxy == "mcsnoop",) * 2
