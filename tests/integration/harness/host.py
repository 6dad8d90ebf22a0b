# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A Linux host on one interface: an endpoint that also joins through sockets."""

import errno
import socket
import struct

from .endpoint import Endpoint
from .family import IPV4, IPV6, family_of, packed
from .stream import LOCAL_EXPERIMENTAL_ETHERTYPE

# A socket for all protocols gets a frame before TC ingress does, and the others after it.
ON_THE_WIRE = (3,)
AT_THE_STACK = (LOCAL_EXPERIMENTAL_ETHERTYPE, IPV4.ethertype, IPV6.ethertype)
SO_RCVBUFFORCE = 33
SOL_PACKET = 263
PACKET_STATISTICS, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING = 6, 8, 23
TP_STATUS_VLAN_VALID = 1 << 4
MCAST_JOIN_GROUP, MCAST_BLOCK_SOURCE, MCAST_UNBLOCK_SOURCE = 42, 43, 44
MCAST_JOIN_SOURCE_GROUP, MCAST_LEAVE_SOURCE_GROUP = 46, 47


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


class Host(Endpoint):
    """Takes over `interface`, which may be any Ethernet device in `namespace`."""

    def __init__(self, lab, name, namespace, interface="eth0", version=3, protocols=ON_THE_WIRE):
        super().__init__(lab, name)
        self.namespace, self.interface = namespace, interface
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
        self._wires = [self._listen(protocol) for protocol in protocols]

    def _listen(self, protocol):
        wire = self.lab.own(self.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        wire.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
        wire.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        wire.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        wire.bind((self.interface, protocol))
        return wire

    def join(self, group, include=(), exclude=()):
        return Membership(self, group, include, exclude)

    def send_frame(self, frame):
        try:
            self._wires[0].sendto(frame, (self.interface, 0))
        except OSError as error:
            if error.errno != errno.ENOBUFS:  # This is how a packet socket learns of a TC drop.
                raise

    def _receive(self):
        for wire in self._wires:
            yield from self._drain(wire)

    def _drain(self, wire):
        while True:
            try:
                data, ancillary, _, _ = wire.recvmsg(20000, 64, socket.MSG_DONTWAIT)
            except BlockingIOError:
                break
            except OSError:  # The interface went down, which a socket is told once.
                continue
            status, tci, tpid = struct.unpack("I12xHH", ancillary[0][2])
            tag = struct.pack("!HH", tpid, tci) if status & TP_STATUS_VLAN_VALID else b""
            yield data[:12] + tag + data[12:]
        _, dropped = struct.unpack("II", wire.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))
        assert not dropped, f"the capture at {self} overflowed"
