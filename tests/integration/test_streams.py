# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The health of watched streams, as the BPF programs count it."""

import itertools
import json
import socket

import pytest

from harness import FAMILIES, IPV4, Repeater, frames, media, messages, wait_equal, wait_for
from harness.home import Home, channel
from harness.uplink import await_xdp, uplink
from test_devices import plain
from test_metrics import samples
from test_show import start_monitor

EVERYTHING = [{"group": group, "silence": "1h"} for group in ("239.0.0.0/8", "ff00::/8")]
GROUP = IPV4.group()
UDP_SEGMENT = 103


def send(host, payloads, group=GROUP):
    for payload in payloads:
        host.send(frames.udp(host.address(IPV4), group, payload))


def states(agent):
    return {row["group"]: row["state"] for row in agent.show("streams")}


def counts(agent):
    return [media.counted(row) for row in agent.show("streams") if row["packets"]]


@pytest.mark.parametrize("datapath", [{}, {"fast-path": "off"}], ids=str)
def test_known_impairments_are_counted_at_tc(switch, datapath):
    sender, tv = switch.hosts("sender", "tv")
    agent = switch.run({"watch": EVERYTHING, "datapath": datapath})
    names = {family.group(number + 1): (family, name)
             for family in FAMILIES for number, name in enumerate(media.CASES)}
    for family in FAMILIES:  # the other half has no listener
        tv.report(*((messages.TO_EX, family.group(number))
                    for number in range(1, len(media.CASES) + 1, 2)))
    agent.catch_up(tv)
    for group, (family, name) in names.items():
        for packet in media.packets(name, sender.address(family), group):
            sender.send(packet)
    wait_equal(lambda: {names[row["group"]]: media.counted(row) for row in agent.show("streams")},
               {key: media.expected(key[1]) for key in names.values()})


def test_long_datagrams_are_read_as_far_as_they_go(switch, family):
    sender = switch.host("sender", mtu=9000)
    agent = switch.run({"watch": EVERYTHING})
    payloads = [media.rtp(number, b"".join(media.seven(3 * number + each) for each in range(3)))
                for number in media.without(range(10), 6)]
    for payload in payloads:
        whole = frames.udp(sender.address(family), family.group(), payload)
        for packet in media.fragments(media.to_port(whole, 7000), 1448) + [whole]:
            sender.send(packet)
    wait_equal(lambda: {row["udp_port"]: media.counted(row) for row in agent.show("streams")},
               {frames.UDP_PORT: (9, (1, 0, 0), (1, 0)), 7000: (9, (1, 0, 0), (0, 0))})


@pytest.mark.parametrize("listeners", [0, 2])
def test_what_xdp_drops_or_forwards_is_counted_once(switch, family, listeners):
    sender, guests = uplink(switch), switch.taps(2)
    agent = switch.run({"watch": EVERYTHING, "ports": [{"match": "uplink", "hook": "xdp"}]})
    agent.await_fast_path(True)
    group = family.group()
    for guest in guests[:listeners]:
        guest.report((messages.TO_EX, group))
    sender.expect(group, guests[:listeners])
    with sender.stream(group):
        await_xdp(agent, group)
        for packet in media.packets("ts in rtp", sender.address(family), group):
            sender.send(media.to_port(packet, 7000))
    wait_equal(lambda: [media.counted(row) for row in agent.show("streams")
                        if row["udp_port"] == 7000], [media.expected("ts in rtp")])


def test_segmented_sends_are_no_loss(lab, switch):
    sender = switch.host("sender")
    agent = switch.run({"watch": EVERYTHING})
    udp = lab.own(sender.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM))
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
    udp.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1328)
    for numbers in range(10), range(10, 20), [20, 22, 23]:
        udp.sendto(b"".join(media.rtp(each, media.seven(each)) for each in numbers), (GROUP, 5004))
    wait_equal(lambda: counts(agent), [(23, (1, 0, 0), (1, 0))])
    udp.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1316)
    udp.sendto(b"".join(map(media.seven, media.without(range(40), 38))), (GROUP, 5006))
    wait_equal(lambda: sorted(counts(agent)), [(23, (1, 0, 0), (1, 0)), (39, None, (1, 0))])


def test_a_short_packet_in_pieces_is_read_whole(lab, switch):
    sender = switch.host("sender")
    agent = switch.run({"watch": EVERYTHING})
    udp = lab.own(sender.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM))
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
    udp.connect((GROUP, 5004))
    for payload in media.CASES["ts in rtp"][0]:
        udp.send(payload[:2], socket.MSG_MORE)
        udp.send(payload[2:])  # The kernel puts this part in a page of its own.
    wait_equal(lambda: counts(agent), [media.expected("ts in rtp")])
    udp.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 18)
    udp.sendto(b"".join(media.numbered(range(8), [9])), (GROUP, 5006))
    wait_equal(lambda: sorted(counts(agent), key=str),
               [media.expected("ts in rtp"), (9, (1, 0, 0), None)])


def test_only_what_is_watched_and_admitted_counts(switch):
    sender, blocked, denied = switch.hosts("sender", "blocked", "denied")
    ports = [{"match": "denied", "send": [{"deny": {"group": GROUP}}]}]
    agent = switch.run({"ports": ports})
    send(sender, [b"before"])
    assert agent.show("streams") == []
    switch.namespace.run("bridge link set dev blocked state 0")
    agent.await_port("blocked", "disabled")
    agent.reload({"ports": ports, "watch": [
        GROUP, {"group": IPV4.group(2), "source": IPV4.source()}]})
    for host in blocked, denied, sender:
        for group in GROUP, IPV4.group(2), IPV4.group(3):
            send(host, [b"data"], group)
    wait_equal(lambda: [(row["from"], row["group"], row["packets"])
                        for row in agent.show("streams")], [("sender", GROUP, 1)])
    agent.reload({"watch": [IPV4.group(3)]})
    send(sender, [b"data"], IPV4.group(3))
    wait_equal(lambda: list(states(agent)), [IPV4.group(3)])


def test_rtcp_is_no_stream(switch):
    sender = switch.host("sender")
    agent = switch.run({"watch": EVERYTHING})
    send(sender, [b"\x80\xc8\0\6" + bytes(24), b"\x80\xc9\0\1" + bytes(4)], IPV4.group(2))
    send(sender, [b"\x80\xc8 odd"])
    wait_equal(lambda: list(states(agent)), [GROUP])


def test_a_stream_is_absent_flows_and_stops(lab, switch, family):
    sender, tv = switch.hosts("sender", "tv")
    group = family.group()
    agent = switch.run({"watch": [{"group": group, "name": 'the "news"'}],
                        "metrics": {"listen": "127.0.0.1:9776"}})
    _, lines = start_monitor(lab, agent, "--json", "--group", group)
    membership = tv.join(group)
    wait_equal(lambda: states(agent), {group: "absent"})
    assert "is absent" in agent.cli("explain", "any", group, "tv").stdout
    assert "mcsnoop_stream_absent{" in agent.metrics()
    numbers = itertools.count()
    with Repeater(lambda: sender.send(frames.udp(sender.address(family), group,
                                                 media.rtp(next(numbers)))), 0.02):
        wait_for(lambda: any(rate for row in agent.show("streams") for rate in row["history"]),
                 "a rate")
        assert states(agent) == {group: "flowing"}
    wait_equal(lambda: states(agent), {group: "stopped"})
    agent.await_log(f'the "news" ({sender.address(family)} -> {group} port {frames.UDP_PORT}) '
                    "has stopped")
    assert agent.status()["streams"]["stopped"] == 1
    assert "stopped" in agent.cli("show", "streams").stdout
    assert [stream["state"] for row in agent.json("top") for stream in row["health"]] == ["stopped"]
    page = agent.metrics()
    switch.namespace.run("promtool check metrics", stdin=page)
    assert [value for key, value in samples(page).items() if "stream_stopped" in key] == ["1"]
    wait_equal(lambda: [row["event"] for row in map(json.loads, lines()) if "state" in row],
               ["stream_absent", "stream_flowing", "stream_stopped"])
    membership.leave()
    wait_equal(lambda: states(agent), {})


def test_a_stream_that_ends_with_its_last_listener_is_no_alarm(switch):
    sender, tv = switch.hosts("sender", "tv")
    agent = switch.run({"watch": [GROUP], "timers": {"last-member-query-interval": "20s"}})
    with sender.repeat(frames.udp(sender.address(IPV4), GROUP, b"data"), 0.02):
        tv.report((messages.TO_EX, GROUP))
        wait_for(lambda: any(row["listeners"] for row in agent.show("streams")), "a listener")
        tv.report((messages.TO_IN, GROUP))
    wait_equal(lambda: states(agent), {})
    assert agent.groups(group=GROUP)
    assert "has stopped" not in agent.log() and "is absent" not in agent.log()


def test_a_pause_without_listeners_is_no_loss(switch):
    sender, tv = switch.hosts("sender", "tv")
    agent = switch.run({"watch": EVERYTHING, "ports": [{"match": "tv", "leave": "immediate"}]})
    tv.report((messages.TO_EX, GROUP))
    agent.catch_up(tv)
    send(sender, [media.rtp(each, media.seven(each)) for each in range(8)])
    tv.report((messages.TO_IN, GROUP))
    agent.catch_up(tv)
    seconds = len(agent.show("streams")[0]["history"])
    wait_for(lambda: len(agent.show("streams")[0]["history"]) > seconds + 1, "a second to pass")
    tv.report((messages.TO_EX, GROUP))
    send(sender, [media.rtp(each, media.seven(each)) for each in range(100, 108)])
    wait_equal(lambda: counts(agent), [(16, (0, 0, 0), (0, 0))])


def test_the_join_command_is_a_listener(switch):
    agent = switch.run({"watch": [{"group": GROUP, "silence": "100ms"}]})
    agent.cli("join", GROUP)
    wait_equal(lambda: states(agent), {GROUP: "absent"})
    agent.cli("leave", GROUP)
    wait_equal(lambda: states(agent), {})


def test_what_the_machine_sends_on_a_plain_interface_counts_once(lab, family):
    machine, peer, agent = plain(lab, {"watch": EVERYTHING})
    group = family.group()
    machine.join(group)  # so that a copy is looped back
    udp = lab.own(machine.namespace.socket(
        socket.AF_INET if family is IPV4 else socket.AF_INET6, socket.SOCK_DGRAM))
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
    for payload in media.CASES["ts in rtp"][0]:
        udp.sendto(payload, (group, 5004))
    wait_equal(lambda: [(row["from"], media.counted(row)) for row in agent.show("streams")
                        if row["group"] == group], [(":local", media.expected("ts in rtp"))])


def test_a_routed_stream_is_watched_on_each_side_and_ends_with_its_listener(lab):
    home, group = Home(lab), channel(IPV4)
    tv = home.link("lan1")
    agent = home.run(home.policy(downstream=["br0", "lan1"], watch=[group],
                                 ports=[{"match": "lan1", "leave": "immediate"}]))

    def sides():
        return {row["interface"]: row["state"] for row in agent.show("streams")}

    tv.report((messages.TO_EX, group))
    wait_equal(sides, {"wan0": "absent", "lan1": "absent"})
    with home.stream(home.provider, group):
        wait_equal(sides, {"wan0": "flowing", "lan1": "flowing"})
        tv.report((messages.TO_IN, group))
        wait_for(lambda: not home.shown("groups", group=group), "the leave")
    wait_equal(sides, {})


def test_loss_is_upstreams_or_a_ports(switch):
    sender, tv, slow = switch.hosts("sender", "tv", "slow")
    agent = switch.run({"watch": EVERYTHING})
    for host in tv, slow:
        host.report((messages.TO_EX, GROUP))
    agent.catch_up(slow)
    numbers = itertools.count()

    def loss(port):
        send(sender, [media.rtp(next(numbers), bytes(1000)) for _ in range(8)])
        return [row["loss"] for row in
                agent.json("explain", sender.address(IPV4), GROUP, port)["health"]]

    wait_equal(lambda: loss("slow"), [None])
    switch.namespace.run("tc qdisc add dev slow root pfifo limit 0")
    wait_equal(lambda: loss("slow"), ["port"])
    assert loss("tv") == [None]
    next(numbers)
    wait_equal(lambda: (loss("tv"), loss("slow")), (["upstream"], ["both"]))
    (row,) = agent.show("streams")
    assert [each["port"] for each in row["listeners"] if each["drops"]] == ["slow"]
    assert row["diagnosis"].endswith("by sender, and packets are dropped on the way out of slow")


def test_what_is_past_the_limits_is_counted(switch):
    sender, tv = switch.hosts("sender", "tv")
    agent = switch.run({"watch": EVERYTHING})
    packet = frames.udp(sender.address(IPV4), GROUP, b"")
    for port in range(1, 1101):
        sender.send(media.to_port(packet, port))
    wait_equal(lambda: len(agent.show("streams")) + agent.status()["streams"]["unwatched_packets"],
               1100)
    assert 900 < len(agent.show("streams")) <= 1024
    for first in range(0, 1100, 100):
        tv.report(*((messages.TO_EX, "239.9.%d.%d" % divmod(first + each, 256))
                    for each in range(100)))
    wait_for(lambda: agent.status()["streams"]["unwatched_joins"], "joins past the limit")
