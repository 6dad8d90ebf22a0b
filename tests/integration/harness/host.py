# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A Linux host on one interface: it joins through sockets, sends, and records what arrives."""

import collections
import socket
import struct

from . import frames, messages, stream
from .family import IPV4, IPV6, family_of, packed
from .waiting import TIMEOUT, Repeater, wait_equal, wait_for

ETH_P_ALL = 3
SO_RCVBUFFORCE = 33
SOL_PACKET = 263
PACKET_STATISTICS, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING = 6, 8, 23
TP_STATUS_VLAN_VALID = 1 << 4
MCAST_JOIN_GROUP, MCAST_BLOCK_SOURCE, MCAST_UNBLOCK_SOURCE = 42, 43, 44
MCAST_JOIN_SOURCE_GROUP, MCAST_LEAVE_SOURCE_GROUP = 46, 47
BURST = 8


def _sockaddr_storage(address):
    family = family_of(address)
    before = struct.pack("H2x" if family is IPV4 else "H6x", family.af)
    return (before + packed(address)).ljust(128, b"\0")


class Membership:
    """One socket's membership of one group."""

    def __init__(self, host, group, include, exclude):
        self._group, self._ifindex = group, host.namespace.ifindex(host.interface)
        self.socket = host.lab.own(host.namespace.socket(family_of(group).af, socket.SOCK_DGRAM))
        if not include:
            self._request(MCAST_JOIN_GROUP)
        for source in include:
            self.add_source(source)
        for source in exclude:
            self.block(source)

    def _request(self, option, *source):
        level = socket.IPPROTO_IP if family_of(self._group) is IPV4 else socket.IPPROTO_IPV6
        addresses = b"".join(map(_sockaddr_storage, (self._group, *source)))
        self.socket.setsockopt(level, option, struct.pack("I0P", self._ifindex) + addresses)

    def add_source(self, source):
        self._request(MCAST_JOIN_SOURCE_GROUP, source)

    def drop_source(self, source):
        self._request(MCAST_LEAVE_SOURCE_GROUP, source)

    def block(self, source):
        self._request(MCAST_BLOCK_SOURCE, source)

    def unblock(self, source):
        self._request(MCAST_UNBLOCK_SOURCE, source)

    def leave(self):
        self.socket.close()


class Host:
    """Takes over `interface`, which may be any Ethernet device in `namespace`."""

    def __init__(self, lab, name, namespace, interface="eth0", version=3):
        self.lab, self.name, self.namespace, self.interface = lab, name, namespace, interface
        self.number = lab.next_number()
        self.mac = b"\x02\0\0\0" + struct.pack("!H", self.number)
        self._frames = []
        self._streams = collections.defaultdict(list)
        ipv4, ipv6 = f"ipv4/conf/{interface}", f"ipv6/conf/{interface}"
        namespace.sysctl({
            f"{ipv6}/disable_ipv6": 0,
            f"{ipv4}/force_igmp_version": version % 3,
            f"{ipv6}/force_mld_version": int(version < 3),
            **{f"{path}_unsolicited_report_interval": 20 for path in
               (f"{ipv4}/igmpv2", f"{ipv4}/igmpv3", f"{ipv6}/mldv1", f"{ipv6}/mldv2")},
        })
        namespace.ip(f"link set dev {interface} address {self.mac.hex(':')} up",
                     f"address add {self.address(IPV4)}/16 dev {interface}",
                     f"address add {self.on_link(IPV6)}/64 dev {interface} nodad",
                     f"address add {self.address(IPV6)}/64 dev {interface} nodad")
        self._wire = lab.own(namespace.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        self._wire.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
        self._wire.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._wire.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self._wire.bind((interface, ETH_P_ALL))
        lab.hosts.append(self)

    def __repr__(self):
        return self.name

    def address(self, family):
        return family.host(self.number)

    def on_link(self, family):
        """The source of its IGMP or MLD."""
        return family.on_link(self.number)

    def join(self, group, include=(), exclude=()):
        return Membership(self, group, include, exclude)

    def send_frame(self, frame):
        self._wire.send(frame)

    def send(self, packet, vlan=None, mac=None):
        """Sends an IP packet, as bytes or from Scapy, to its group's MAC or to `mac`."""
        self.send_frame(frames.around(bytes(packet), self.mac, vlan, mac))

    def report(self, *records, vlan=None):
        """A crafted v3 report, behind which no socket answers queries."""
        self.send(messages.report(self.on_link(family_of(records[0][1])), *records), vlan)

    def repeat(self, packet, every, vlan=None):
        """Sends now and again until `stop()`, or the end of the test."""
        encoded = bytes(packet)
        return self.lab.enter(Repeater(lambda: self.send(encoded, vlan), every))

    def querier(self, family, every=1, source=None, vlan=None, **options):
        """Plays a router that wins the election. `options` are those of messages.query."""
        return self.repeat(messages.query(source or family.on_link(1), **options), every, vlan)

    def stream(self, group, source=None, **options):
        """See Stream."""
        return stream.Stream(self, group, source, **options)

    def burst(self, group, source=None, count=BURST, **options):
        """A finished stream."""
        return self.stream(group, source, **options).send(count).finish()

    def check(self, group, hosts, source=None, **options):
        """Right now, the flow reaches exactly `hosts`."""
        __tracebackhide__ = True
        burst = self.burst(group, source, **options)
        burst.assert_reached(hosts)
        return burst

    def expect(self, group, hosts, source=None, timeout=TIMEOUT, **options):
        """Awaits that the flow reaches exactly `hosts`."""
        __tracebackhide__ = True
        wait_equal(lambda: self.burst(group, source, count=BURST, **options).counts(),
                   {host.name: BURST for host in hosts}, timeout)

    def _collect(self):
        while True:
            try:
                data, ancillary, _, _ = self._wire.recvmsg(20000, 64, socket.MSG_DONTWAIT)
            except BlockingIOError:
                break
            except OSError:  # The interface went down, which a socket is told once.
                continue
            status, tci, tpid = struct.unpack("I12xHH", ancillary[0][2])
            if status & TP_STATUS_VLAN_VALID:
                data = data[:12] + struct.pack("!HH", tpid, tci) + data[12:]
            if numbered := stream.parse(data):
                self._streams[numbered[0]].append((numbered[1], frames.Frame(data)))
            else:
                self._frames.append(frames.Frame(data))
        _, dropped = struct.unpack("II", self._wire.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))
        assert not dropped, f"the capture at {self} overflowed"

    def arrivals(self, of_stream):
        self._collect()
        return self._streams[of_stream.identifier]

    def numbers(self, of_stream):
        return [number for number, _ in self.arrivals(of_stream)]

    def frames(self):
        """All that arrived since `forget`, apart from streams."""
        self._collect()
        return list(self._frames)

    def forget(self):
        self._collect()
        self._frames.clear()

    def heard(self, family, kind, about=None, **fields):
        """The frames.Message that arrived with these fields, and that name the group `about`."""
        fields.update(family=family, kind=kind)
        return [message for frame in self.frames() if (message := frame.message())
                and all(getattr(message, name) == value for name, value in fields.items())
                and (about is None or about in message.groups)]

    def await_heard(self, family, kind, about=None, count=1, **fields):
        __tracebackhide__ = True
        wait_for(lambda: len(self.heard(family, kind, about, **fields)) >= count,
                 f"{self} to hear {count} {family} {kind} {about or ''} {fields}")
        return self.heard(family, kind, about, **fields)
