# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Streams that native XDP drops or forwards, and all that keeps them off that path."""

import signal
import socket
import struct
from types import SimpleNamespace

import pytest

from harness import IPV4, IPV6, frames, wait_equal, wait_for
from harness.differential import Scenario
from harness.messages import TO_EX, TO_IN
from harness.uplink import (FAR_END, NO_OFFLOADS, NO_STRIPPING, await_hindrance, await_xdp,
                            path_of, uplink)

GROUP = IPV4.group()
POLICY = {"ports": [{"match": "uplink", "hook": "xdp"}, {"match": "tap*", "leave": "immediate"}]}
ETH_P_ALL = 3
PERMITS = 1024


@pytest.fixture
def net(switch):
    """Of three guests, the first two listen to GROUP."""
    sender, guests = uplink(switch), switch.taps(3)
    # The default queue holds four seconds of a stream that the test does not read meanwhile.
    switch.ip(*(f"link set dev {guest} txqueuelen 20000" for guest in guests))
    agent = switch.run(POLICY)
    agent.await_fast_path(True)
    for guest in guests[:2]:
        guest.report((TO_EX, GROUP))
    sender.expect(GROUP, guests[:2])
    return SimpleNamespace(sender=sender, guests=guests, listeners=guests[:2], agent=agent,
                           run=switch.namespace.run)


def captured(switch, send):
    """How many packets of a stream a capture on the uplink sees."""
    with switch.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK) as tap:
        tap.bind(("uplink", ETH_P_ALL))
        stream, count = send(), 0
        payloads = [stream.payload(number) for number in range(stream.sent)]
        while True:
            try:
                frame = tap.recv(2000)
            except BlockingIOError:
                return count
            count += any(payload in frame for payload in payloads)


def assert_carried(net, sent):
    """Each listener gets each of the frames once, and the other guest none."""
    def arrived(guest):
        return sorted(frame.data for frame in guest.frames() if frame.data in sent)

    for frame in sent:
        net.sender.send_frame(frame)
    wait_equal(lambda: [arrived(guest) for guest in net.guests], [sorted(sent), sorted(sent), []])
    for guest in net.guests:
        guest.forget()


@pytest.mark.parametrize("seed", range(3))
def test_every_path_puts_the_same_frames_on_every_wire(switch, seed):
    Scenario(switch, uplink(switch), seed).compare_paths()


def test_streams_end_in_xdp_and_are_counted(switch, net, family):
    wanted, unwanted = family.group(2), family.group(3)
    net.guests[2].report((TO_EX, wanted))
    net.sender.expect(wanted, net.guests[2:])
    for group, hosts in (wanted, net.guests[2:]), (unwanted, []):
        with net.sender.stream(group) as stream:
            await_xdp(net.agent, group)
            assert captured(switch, lambda: net.sender.check(group, hosts, count=50)) < 10
        stream.assert_reached(hosts)
    assert net.agent.show("flows", group=unwanted)[0]["packets"] == stream.sent + 50
    assert net.agent.counter("no_listener", "uplink") > 40
    explained = net.agent.cli("explain", net.sender.address(family), unwanted, net.guests[0])
    assert "Its path is xdp." in explained.stdout

    net.agent.reload({**POLICY, "datapath": {"fast-path": "off"}})
    for group, hosts in (wanted, net.guests[2:]), (unwanted, []):
        assert captured(switch, lambda: net.sender.check(group, hosts, count=50)) == 50
        assert path_of(net.agent, group) == ("bridge", "the fast path is off")


def test_each_obstacle_moves_the_stream_and_loses_nothing(switch, net):
    tap = net.guests[0]
    obstacles = [
        ("ethtool -K uplink rxvlan on", "hides VLAN tags", f"ethtool -K uplink {NO_STRIPPING}"),
        (f"ethtool -K {FAR_END} txvlan on", "may hide VLAN", f"ethtool -K {FAR_END} {NO_OFFLOADS}"),
        (f"ethtool -K {FAR_END} tx on", "checksums", f"ethtool -K {FAR_END} {NO_OFFLOADS}"),
        (f"ip link set dev {tap} type bridge_slave mcast_to_unicast on", "mcast_to_unicast",
         f"ip link set dev {tap} type bridge_slave mcast_to_unicast off"),
        ("ip link set dev br0 allmulticast on", "", "ip link set dev br0 allmulticast off"),
    ]
    with net.sender.stream(GROUP) as stream:
        for cause, reason, remedy in obstacles:
            await_xdp(net.agent, GROUP)
            net.run(cause)
            await_hindrance(net.agent, GROUP, reason)
            net.run(remedy)
        await_xdp(net.agent, GROUP)
        # This one stays, because the kernel drops packets while it exchanges a qdisc.
        net.run(f"tc qdisc add dev {tap} root pfifo")
        await_hindrance(net.agent, GROUP, "qdisc")
    stream.assert_reached(net.listeners)


@pytest.mark.needs("tc u32", "nftables bridge")
def test_an_egress_filter_and_a_firewall_see_the_stream(net):
    first, second, other = net.guests
    with net.sender.stream(GROUP):
        await_xdp(net.agent, GROUP)
        net.run(f"tc qdisc replace dev {first} clsact")
        net.run(f"tc filter add dev {first} egress protocol ip u32 match ip dst {GROUP} "
                f"action mirred egress redirect dev {other}")
        await_hindrance(net.agent, GROUP, "egress filter")
        net.sender.check(GROUP, [second])
        net.run(f"tc filter del dev {first} egress protocol ip pref 49152")
        await_xdp(net.agent, GROUP)
        net.run("nft -f -", stdin="table bridge guard { chain forward { type filter hook forward "
                f"priority 0; oifname {first} ip daddr {GROUP} drop; }}; }}\n")
        await_hindrance(net.agent, GROUP, "fast path is off")
        net.sender.check(GROUP, [second])


def test_a_listeners_mtu_and_the_machines_own_join_count(switch, net):
    small, other = net.listeners
    with net.sender.stream(GROUP):
        await_xdp(net.agent, GROUP)
        local = switch.local()
        membership = local.join(GROUP)
        await_hindrance(net.agent, GROUP, "this machine")
        net.sender.check(GROUP, [*net.listeners, local])
        membership.leave()
        await_xdp(net.agent, GROUP)
        switch.ip(f"link set dev {small} mtu 1300")
        wait_equal(lambda: net.agent.await_port(small)["mtu"], 1300)
        burst = net.sender.burst(GROUP, size=1400)
        burst.assert_complete(other)
        # The bridge drops them, unless br_netfilter fragments them.
        assert all(len(frame.data) <= 1314 for frame in burst.frames(small))
        await_hindrance(net.agent, GROUP, "MTU")


def test_doctor_advises_on_tag_stripping_and_the_agent_leaves_it_on(net):
    assert net.agent.await_port("uplink")["xdp_obstacle"] is None
    net.run("ethtool -K uplink rxvlan on")
    wait_for(lambda: "turn off its rxvlan" in " ".join(
        net.agent.cli("doctor", check=False).stdout.split()), "the advice")
    assert "rx-vlan-offload: on" in net.run("ethtool -k uplink").stdout


def test_listeners_come_and_go_without_loss_to_the_others(switch, net):
    far, third = switch.host("far"), net.guests[2]
    net.agent.await_fast_path(True)
    with net.sender.stream(GROUP) as stream:
        await_xdp(net.agent, GROUP)
        for kind, hosts in (TO_EX, net.guests), (TO_IN, net.listeners):
            third.report((kind, GROUP))
            net.sender.expect(GROUP, hosts)
            await_xdp(net.agent, GROUP)
            net.sender.check(GROUP, hosts)
        far.report((TO_EX, GROUP))
        await_hindrance(net.agent, GROUP, "not a tap")
        net.sender.check(GROUP, [*net.listeners, far])
    for listener in net.listeners:
        stream.assert_complete(listener)


def test_a_port_that_takes_a_listeners_number_gets_its_own_frames(lab, switch, net):
    gone = net.guests[0]
    number = net.agent.await_port(gone)["number"]
    with net.sender.stream(GROUP, unreachable=[gone]):
        await_xdp(net.agent, GROUP)
        switch.ip(f"link set dev {gone} nomaster")
        heir, = switch.taps(1)
        assert net.agent.await_port(heir)["number"] == number
        net.agent.await_fast_path(True)
        heir.report((TO_EX, GROUP))
        wait_for(lambda: net.agent.groups(port=str(heir)), "the join")
        await_xdp(net.agent, GROUP)
        net.sender.check(GROUP, [heir, net.guests[1]], unreachable=[gone])


def test_a_steady_stream_keeps_its_order_and_its_senders_address(switch, net):
    def entry():
        return [row for row in switch.namespace.json("bridge -json fdb show dev uplink")
                if row["mac"] == net.sender.mac.hex(":")]

    switch.set_bridge("ageing_time 150")
    with net.sender.stream(GROUP):
        await_xdp(net.agent, GROUP)
        slow = net.agent.counter("slow_path", "uplink")
        with net.sender.stream(GROUP, interval=0.01) as stream:
            stream.run_for(3)
            assert entry() and net.agent.counter("slow_path", "uplink") == slow
    for listener in net.listeners:
        assert stream.received(listener) == list(range(stream.sent))


def test_a_sender_that_has_moved_is_not_claimed_back(switch, net):
    with net.sender.stream(GROUP) as stream:
        await_xdp(net.agent, GROUP)
        net.run(f"bridge fdb replace {net.sender.mac.hex(':')} dev {net.guests[2]} master static "
                "sticky")
        await_hindrance(net.agent, GROUP, "has not learned")
    stream.assert_reached(net.listeners)


def test_one_long_or_odd_packet_takes_the_whole_stream_off_xdp(switch, net):
    guests = switch.taps(18)
    crowded = IPV4.group(2)
    net.agent.await_port(guests[-1])
    net.agent.await_fast_path(True)
    for guest in guests:
        guest.report((TO_EX, crowded))
    net.sender.expect(crowded, guests)
    for group, hosts, options, reason in (
            (crowded, guests, {"size": 1316}, "frames of this size"),
            (GROUP, net.listeners, {"mac": frames.BROADCAST}, "not plain")):
        with net.sender.stream(group, interval=0.02) as stream:
            await_xdp(net.agent, group)
            net.sender.check(group, hosts, count=1, **options)
            assert captured(switch, lambda: net.sender.check(group, hosts, count=5)) == 5
            await_hindrance(net.agent, group, reason)
        stream.assert_reached(hosts)


def test_copies_that_a_full_tap_drops_are_counted(switch, net):
    stuck = net.guests[0]
    with net.sender.stream(GROUP, unreachable=[stuck]) as stream:
        await_xdp(net.agent, GROUP)
        switch.ip(f"link set dev {stuck} txqueuelen 4")
        stream.advance(40)
    lost = stream.sent - len(stream.received(stuck))
    wait_for(lambda: net.agent.counter("copy_failed", stuck) >= lost / 2 > 0, "the count")
    assert net.agent.counter("copy_failed", net.guests[1]) == 0


def test_the_path_ends_with_the_agent(switch, net):
    with net.sender.stream(GROUP) as stream:
        await_xdp(net.agent, GROUP)
        net.agent.stop(signal.SIGKILL)
        wait_equal(lambda: captured(switch, lambda: net.sender.check(GROUP, net.listeners)), 8)
        net.agent.start()
        await_xdp(net.agent, GROUP)
    for listener in net.listeners:
        stream.assert_complete(listener)


def test_streams_past_the_pool_of_permits_take_the_other_paths(net):
    """Each stream has a sender of its own, and so needs a permit of its own."""
    traffic = [frames.around(frames.udp(f"198.19.{n // 250}.{1 + n % 250}", GROUP, b"pool"),
                             b"\x02\x77\0\0" + n.to_bytes(2, "big")) for n in range(PERMITS + 200)]

    def is_full():
        for start in range(0, len(traffic), 10):
            burst = [frame for frame in traffic[start:start + 10] for _ in range(10)]
            assert_carried(net, burst)
        return any("no room" in (row["path_reason"] or "") for row in net.agent.show("flows"))

    wait_for(is_full, "the pool to be full", 60)


def test_the_fragments_of_an_ipv6_stream_stay_in_xdp(switch, net):
    group = IPV6.group()
    for guest in net.listeners:
        guest.report((TO_EX, group))
    net.sender.expect(group, net.listeners)
    whole = frames.udp(net.sender.address(IPV6), group, bytes(1592))
    fragments = [frames.around(
        whole[:4] + struct.pack("!HB", 8 + 800, socket.IPPROTO_FRAGMENT) + whole[7:40]
        + struct.pack("!BxHI", socket.IPPROTO_UDP, at | (at == 0), 1) + whole[40 + at:840 + at],
        net.sender.mac) for at in (0, 800)]
    with net.sender.stream(group):
        await_xdp(net.agent, group)
        assert_carried(net, fragments)
        assert path_of(net.agent, group) == ("xdp", None)


def test_a_jumbo_frame_in_several_buffers_reaches_every_listener(switch, net):
    switch.ip(*(f"link set dev {port} mtu 9000" for port in (*net.guests, "uplink", FAR_END)))
    with net.sender.stream(GROUP) as stream:
        await_xdp(net.agent, GROUP)
        net.sender.check(GROUP, net.listeners, size=8000)
    stream.assert_reached(net.listeners)
