# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`mcsnoop replay` on file formats and tunnels, and on captures that hold several networks."""

import gzip
import lzma
import struct
import subprocess

import pytest

from harness import IPV4
from harness.captures import (ETHERNET, LINUX_COOKED, LINUX_COOKED_V2, RAW, START, WIFI, Capture,
                              columns, framed, kinds, mac, queries)
from harness.messages import join

HOST, GROUP = "198.18.0.10", "239.1.0.1"
ROUNDS = (0, 125, 250)
TUNNELS = ("vxlan vxlan-linux geneve gre ip6gretap ipip erspan1 erspan2 erspan3 tzsp pppoe "
           "0x9100").split()
ENDS = "192.0.2.1-192.0.2.2"


@pytest.fixture
def capture(tmp_path):
    return Capture(tmp_path)


class Pcapng:
    """Scapy writes only one interface."""

    def __init__(self, order="<"):
        self.order, self.bytes = order, b""
        self.block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)

    def block(self, kind, layout, *values, data=b""):
        body = struct.pack(self.order + layout, *values) + data + bytes(-len(data) % 4)
        length = struct.pack(self.order + "I", len(body) + 12)
        self.bytes += struct.pack(self.order + "I", kind) + length + body + length
        return self

    def interface(self, link=ETHERNET, snap=0, options=()):
        return self.block(1, "HHI", link, 0, snap, data=b"".join(
            struct.pack(self.order + "HH", code, len(value)) + value + bytes(-len(value) % 4)
            for code, value in options))

    def packet(self, interface, time, frame, ticks=10 ** 6):
        high, low = divmod(int((START + time) * ticks), 2 ** 32)
        return self.block(6, "5I", interface, high, low, len(frame), len(frame), data=frame)

    def into(self, capture):
        capture.path.write_bytes(self.bytes)
        return capture


def tunnelled(kind, number, packet):
    """The frame that carries the packet in tunnel `number`, and the name of that network."""
    from scapy.contrib.erspan import ERSPAN_II, ERSPAN_III, ERSPAN_PlatformSpecific
    from scapy.contrib.geneve import GENEVE
    from scapy.contrib.tzsp import TZSP, TZSPTagEnd, TZSPTagPacketCount, TZSPTagPadding
    from scapy.layers.inet import GRE, IP, UDP
    from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt
    from scapy.layers.l2 import Dot1Q, Ether
    from scapy.layers.ppp import PPPoE
    from scapy.layers.vxlan import VXLAN
    frame, source = framed(packet), f"192.0.2.{10 + number}"
    link = Ether(src=mac(999), dst=mac(998))
    own = Ether(src=Ether(frame).src, dst=mac(998))
    outer = link / Dot1Q(vlan=99) / IP(src="192.0.2.2", dst="192.0.2.1")
    mirror = link / IP(src=source, dst="192.0.2.1")
    ethertype = Ether(frame).type
    whole, name = {
        "vxlan": lambda: (outer / UDP(dport=4789) / VXLAN(flags=8, vni=number) / frame,
                          f"vxlan {number}"),
        "vxlan-linux": lambda: (outer / UDP(dport=8472) / VXLAN(flags=8, vni=number) / frame,
                                f"vxlan {number}"),
        "geneve": lambda: (outer / UDP(dport=6081) / GENEVE(vni=number, proto=0x6558) / frame,
                           f"geneve {number}"),
        "gre": lambda: (outer / GRE(chksum_present=1, key_present=1, key=number, proto=ethertype)
                        / bytes(packet), f"gre {ENDS}, key {number}"),
        "ip6gretap": lambda: (link / IPv6(src=f"2001:db8::{number}", dst="2001:db8::")
                              / IPv6ExtHdrDestOpt(nh=47) / GRE(proto=0x6558) / frame,
                              f"gre 2001:db8::-2001:db8::{number}"),
        "ipip": lambda: (mirror / packet, f"ipip 192.0.2.1-{source}"),
        "erspan1": lambda: (mirror / GRE(proto=0x88BE) / frame, f"erspan from {source}"),
        "erspan2": lambda: (outer / GRE(seqnum_present=1, proto=0x88BE)
                            / ERSPAN_II(session_id=number) / frame,
                            f"erspan {number} from 192.0.2.2"),
        "erspan3": lambda: (outer / GRE(proto=0x22EB) / ERSPAN_III(session_id=number, o=1)
                            / ERSPAN_PlatformSpecific() / frame, f"erspan {number} from 192.0.2.2"),
        "tzsp": lambda: (mirror / UDP(dport=37008) / TZSP() / TZSPTagPadding()
                         / TZSPTagPacketCount(packet_count=1) / TZSPTagEnd() / frame,
                         f"tzsp from {source}"),
        "pppoe": lambda: (own / PPPoE(sessionid=number)
                          / ((b"\0\x21" if ethertype == 0x800 else b"\0\x57") + bytes(packet)),
                          f"pppoe {number}"),
        "0x9100": lambda: (frame[:12] + struct.pack("!4H", 0x9100, 0, 0x8100, number) + frame[12:],
                           f"inner vlan {number}"),
    }[kind]()
    return bytes(whole), name


@pytest.mark.parametrize("kind", TUNNELS)
def test_tunnels_are_unwrapped_and_kept_apart(capture, family, kind):
    events = [(time + number, tunnelled(kind, number, packet)[0])
              for time in ROUNDS for number in (1, 2)
              for packet in (queries(family, number, [0])[0][1],
                             join(family.on_link(10), family.group(number)))]
    result = capture.write(*events).replay()
    sender = family.on_link(10) if kind in ("gre", "ipip") else mac(10)
    assert columns(result["groups"], "interface", "vlan", "port", "group") == [
        (tunnelled(kind, number, join(HOST, GROUP))[1], 0, sender, family.group(number))
        for number in (1, 2)]
    assert result["findings"] == [] and len(result["queriers"]) == 2


@pytest.mark.parametrize("tags, vlan", [((), 30), ((40,), 40)])
def test_erspan_tells_the_vlan_of_an_untagged_frame(capture, tags, vlan):
    from scapy.contrib.erspan import ERSPAN_II
    from scapy.layers.inet import GRE, IP
    result = capture.write((0, IP(src="192.0.2.2", dst="192.0.2.1")
                            / GRE(seqnum_present=1, proto=0x88BE) / ERSPAN_II(vlan=30)
                            / framed(join(HOST, GROUP), vlans=tags))).replay()
    assert columns(result["groups"], "vlan") == [(vlan,)]


def test_a_tunnel_that_the_snap_length_cut_is_counted(capture):
    result = capture.write((0, tunnelled("vxlan", 1, join(HOST, GROUP))[0]), snap=60).replay()
    assert kinds(result) == ["short_snap_length"]


def three_routers():
    return [(time + number, number, queries(IPV4, number, [0])[0][1])
            for time in ROUNDS for number in (1, 2, 3)]


@pytest.mark.parametrize("link, copies, expected", [
    (ETHERNET, lambda number: [{"vlans": (10, number)}], []),
    (LINUX_COOKED_V2, lambda number: [{"ifindex": number}], []),
    (LINUX_COOKED_V2, lambda number: [{"ifindex": 9}, {"ifindex": number}], []),
    (LINUX_COOKED_V2, lambda number: [{"ifindex": 9}], ["competing_queriers"] * 2),
    (LINUX_COOKED, lambda number: [{"vlans": (number,)}, {}], []),
    (LINUX_COOKED, lambda number: [{}], ["mixed_interfaces"]),
], ids=["inner-vlans", "devices", "devices-and-trunk", "one-device", "v1-and-trunk", "v1"])
def test_routers_on_separate_links_do_not_compete(capture, link, copies, expected):
    result = capture.write(*((time, framed(packet, link, **fields))
                             for time, number, packet in three_routers()
                             for fields in copies(number)), link=link).replay()
    assert kinds(result) == expected


@pytest.mark.parametrize("order", "<>")
def test_the_interfaces_of_a_pcapng_may_differ_and_are_kept_apart(capture, order):
    links, ticks = (ETHERNET, RAW, LINUX_COOKED), (10 ** 6, 10 ** 9, 2 ** 10)
    file = Pcapng(order).interface(links[0], 65535, [(2, b"eth\x1b\xff")])
    file.interface(links[1], 1500, [(9, b"\x09"), (2, b"eth\x1b\xff")]).block(0xBAD, "I", 0)
    file.interface(links[2], 0, [(9, b"\x8a"), (14, struct.pack(order + "q", 1000))])
    for time, number, packet in three_routers():
        file.packet(number - 1, time - 1000 * (number == 3), framed(packet, links[number - 1]),
                    ticks[number - 1])
    result = file.into(capture).replay()
    assert columns(result["queriers"], "address", "interface", "expires") == [
        ("198.18.0.1", "eth\x1b\\xff", 253), ("198.18.0.2", "eth\x1b\\xff #1", 254),
        ("198.18.0.3", "#2", 255)]
    assert result["findings"] == []
    text = capture.run().stdout
    assert "INTERFACE" in text and "#2: " in text and "\x1b" not in text


def test_sections_and_the_other_packet_blocks_are_read(capture):
    frames = [framed(join(HOST, IPV4.group(number))) for number in (1, 2, 3)]
    size = len(frames[0])
    file = Pcapng().interface().packet(0, 0, frames[0]).block(3, "I", size, data=frames[1])
    file.bytes += Pcapng(">").interface().block(
        2, "HHQII", 0, 7, (START + 5) * 10 ** 6, size, size, data=frames[2]).bytes
    assert columns(file.into(capture).replay()["groups"], "interface", "expires") == [
        ("#0", 265), ("#0", 265), ("#0", 270)]


def test_an_unknown_link_type_costs_only_its_own_packets(capture):
    file = Pcapng().interface(WIFI).packet(0, 0, bytes(60))
    done = file.into(capture).run()
    assert done.returncode == 65 and "802.11" in done.stderr
    file.interface().packet(1, 1, framed(queries(IPV4, 1, [0])[0][1]))
    result = file.into(capture).replay()
    assert kinds(result) == ["unknown_link_type"] and len(result["queriers"]) == 1


@pytest.mark.parametrize("spoil, cause", [
    (lambda file: file.packet(1, 0, bytes(60)), "does not describe"),
    (lambda file: file.block(6, "5I", 0, 0, 0, 9, 9), "longer than its block"),
    (lambda file: file.block(6, "I", 0), "too short"),
    (lambda file: file.block(1, "HHIHH", 1, 0, 0, 2, 99), "description is invalid"),
    (lambda file: file.interface(options=[(9, b"\x7f")]), "description is invalid"),
    (lambda file: file.block(0xBAD, "H", 0), "length is invalid")])
def test_a_damaged_pcapng_names_the_cause(capture, spoil, cause):
    file = Pcapng().interface().packet(0, 0, framed(queries(IPV4, 1, [0])[0][1]))
    result = spoil(file).into(capture).replay()
    assert kinds(result) == ["damaged_file"] and cause in result["findings"][0]["text"]


@pytest.mark.parametrize("pcapng", [False, True], ids=["pcap", "pcapng"])
def test_gzip_is_read_from_a_pipe_and_as_far_as_it_goes(capture, pcapng):
    expected = capture.write(*queries(IPV4, 1, range(500)), pcapng=pcapng).replay()
    plain = capture.path.read_bytes()
    packed = gzip.compress(plain[:100]) + gzip.compress(plain[100:], compresslevel=0)
    capture.path.write_bytes(packed)
    with subprocess.Popen(["cat", capture.path], stdout=subprocess.PIPE) as pipe:
        assert capture.replay(path="-", stdin=pipe.stdout) == expected
    for spoilt, cause in [(packed[:-20], "ends too early"), (packed[:-1] + b"\x99", "corrupt")]:
        capture.path.write_bytes(spoilt)
        result = capture.replay()
        assert kinds(result) == ["damaged_file"] and cause in result["findings"][0]["text"]
        assert result["counters"]["packets"] >= 499


def test_another_compression_gets_the_command_that_reads_it(capture):
    capture.path.write_bytes(lzma.compress(capture.write().path.read_bytes()))
    done = capture.run()
    assert done.returncode == 65 and "xzcat FILE | mcsnoop replay -" in done.stderr


def test_past_1024_networks_messages_are_counted(capture):
    frame = framed(queries(IPV4, 1, [0])[0][1], vlans=(10, 1))
    result = capture.write(*((0, frame[:18] + struct.pack("!H", number) + frame[20:])
                             for number in range(1, 1031))).replay()
    assert result["counters"]["skipped_networks"] == 6 and kinds(result) == ["too_many_networks"]
