# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Ethernet and UDP framing for streams, and decoding of what arrives. It avoids Scapy, which is
too slow for thousands of frames."""

import socket
import struct
from dataclasses import dataclass

from .family import IPV4, IPV6, family_of, packed

BROADCAST = b"\xff" * 6
DOT1Q, DOT1AD = 0x8100, 0x88A8
UDP_PORT = 5004

_IGMP_KINDS = {0x11: ("query", 0), 0x12: ("report", 1), 0x16: ("report", 2), 0x17: ("leave", 2),
               0x22: ("report", 3), 0x30: ("advertisement", 0), 0x31: ("solicitation", 0),
               0x32: ("termination", 0)}
_MLD_KINDS = {130: ("query", 0), 131: ("report", 2), 132: ("leave", 2), 143: ("report", 3),
              151: ("advertisement", 0), 152: ("solicitation", 0), 153: ("termination", 0)}


def checksum(data):
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2)))
    return struct.pack("!H", 0xFFFF - total % 0xFFFF)


def udp(source, group, payload):
    """An IP packet."""
    addresses = packed(source) + packed(group)
    length = 8 + len(payload)
    header = struct.pack("!HHH", UDP_PORT, UDP_PORT, length)
    pseudo = addresses + struct.pack("!HH", socket.IPPROTO_UDP, length)
    datagram = header + checksum(pseudo + header + payload) + payload
    if family_of(group) is IPV6:
        return struct.pack("!IHBB", 6 << 28, length, socket.IPPROTO_UDP, 8) + addresses + datagram
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + length, 0, 8, socket.IPPROTO_UDP)
    return start + checksum(start + addresses) + addresses + datagram


def ethernet(source, destination, ethertype, payload, vlan=None):
    """`vlan` is a tag's TCI, or a list of (TPID, TCI) from the outermost in."""
    tags = [(DOT1Q, vlan)] if isinstance(vlan, int) else vlan or []
    return (destination + source + b"".join(struct.pack("!HH", *tag) for tag in tags)
            + struct.pack("!H", ethertype) + payload)


def around(packet, source_mac, vlan=None, destination_mac=None):
    """The frame for an IP packet to a group."""
    if packet[0] >> 4 == 6:
        family, mac = IPV6, b"\x33\x33" + packet[36:40]
    else:
        family, mac = IPV4, b"\x01\x00\x5e" + bytes([packet[17] & 0x7F]) + packet[18:20]
    return ethernet(source_mac, destination_mac or mac, family.ethertype, packet, vlan)


@dataclass
class Message:
    """IGMP or MLD. `version` counts as IGMP does, and a General Query has no `group`."""
    family: object
    kind: str
    version: int
    source: str
    destination: str
    mac: bytes
    vlan: int
    group: str = None
    sources: tuple = ()
    records: tuple = ()  # of (type, group, sources)
    response_code: int = 0
    suppress: bool = False
    robustness: int = 0
    interval_code: int = 0

    @property
    def groups(self):
        return [group for _, group, _ in self.records] if self.records else [self.group]


@dataclass
class Frame:
    """As it was on the wire, tags included."""
    data: bytes

    @property
    def tags(self):
        """The (TPID, TCI) pairs, outermost first."""
        tags = []
        while int.from_bytes(self.data[12 + 4 * len(tags):][:2], "big") in (DOT1Q, DOT1AD):
            tags.append(struct.unpack_from("!HH", self.data, 12 + 4 * len(tags)))
        return tags

    def message(self):
        """The IGMP or MLD inside, or None. Malformed ones have the kind "unknown"."""
        tags = self.tags
        start = 14 + 4 * len(tags)
        ethertype, packet = int.from_bytes(self.data[start - 2:start], "big"), self.data[start:]
        if ethertype == IPV4.ethertype and packet[9:10] == b"\x02":
            family, kinds, addresses = IPV4, _IGMP_KINDS, packet[12:20]
            body = packet[(packet[0] & 15) * 4:int.from_bytes(packet[2:4], "big")]
        elif ethertype == IPV6.ethertype and packet[6:7] + packet[40:41] == b"\x00\x3a":
            family, kinds, addresses = IPV6, _MLD_KINDS, packet[8:40]
            body = packet[48 + packet[41] * 8:40 + int.from_bytes(packet[4:6], "big")]
        else:
            return None
        message = Message(family, "unknown", 0, *_addresses(family, addresses, 0, 2),
                          self.data[6:12], tags[0][1] & 0xFFF if tags else 0)
        try:
            message.kind, message.version = kinds[body[0]]
            _decode_body(message, body)
        except (LookupError, ValueError, struct.error):
            message.kind = "unknown"
        return message


def _addresses(family, data, offset, count):
    size = family.bits // 8
    return tuple(socket.inet_ntop(family.af, data[at:at + size])
                 for at in range(offset, offset + count * size, size))


def _decode_body(message, body):
    family = message.family
    size = family.bits // 8
    group_at = 4 if family is IPV4 else 8
    if message.version == 3:
        offset = 8
        for _ in range(int.from_bytes(body[6:8], "big")):
            kind, aux_words, count = struct.unpack_from("!BBH", body, offset)
            group, *sources = _addresses(family, body, offset + 4, 1 + count)
            message.records += ((kind, group, tuple(sources)),)
            offset += 4 + size * (1 + count) + 4 * aux_words
    elif message.kind in ("report", "leave", "query"):
        group, = _addresses(family, body, group_at, 1)
        message.group = None if group == family.unspecified else group
    if message.kind == "query":
        message.response_code = body[1] if family is IPV4 else int.from_bytes(body[4:6], "big")
        message.version = 1 if family is IPV4 and not message.response_code else 2
        if len(body) > group_at + size:
            flags, message.interval_code, count = struct.unpack_from("!BBH", body, group_at + size)
            message.version, message.suppress, message.robustness = 3, bool(flags & 8), flags & 7
            message.sources = _addresses(family, body, group_at + size + 4, count)


def write_pcap(path, frames):
    with open(path, "wb") as capture:
        capture.write(struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for frame in frames:
            capture.write(struct.pack("=IIII", 0, 0, len(frame.data), len(frame.data)) + frame.data)
