# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A tap port, with the test in the place of the virtual machine."""

import ctypes
import fcntl
import os
import socket
import struct

from . import frames
from .endpoint import Endpoint

TUNSETIFF, TUNSETPERSIST, TUNSETLINK, ARPHRD_IPGRE = 0x400454CA, 0x400454CB, 0x400454CD, 778
PPPIOCGCHAN, PPPIOCATTCHAN, PPPIOCNEWUNIT, PPPIOCCONNECT = (0x80047437, 0x40047438, 0xC004743E,
                                                            0x4004743A)
AF_PPPOX = 24
IFF_TUN, IFF_TAP, IFF_NO_PI = 0x0001, 0x0002, 0x1000


class Tap(Endpoint):
    KIND = b"tap%d", IFF_TAP | IFF_NO_PI

    def __init__(self, lab, namespace):
        self._namespace = namespace
        super().__init__(lab, self._open(lab, *self.KIND))

    def _open(self, lab, name, flags):
        with self._namespace.entered():
            self._file = lab.own(open("/dev/net/tun", "r+b", buffering=0))
            request = fcntl.ioctl(self._file, TUNSETIFF, struct.pack("16sH22x", name, flags))
        os.set_blocking(self._file.fileno(), False)
        self._prefix = bytes(0 if flags & IFF_NO_PI else 4)
        return request[:16].rstrip(b"\0").decode()

    def reopen(self, packet_information=False):
        """As a guest that is restarted. With `packet_information`, four bytes precede a frame."""
        fcntl.ioctl(self._file, TUNSETPERSIST, 1)
        self._file.close()
        self._open(self.lab, self.name.encode(), IFF_TAP | (0 if packet_information else IFF_NO_PI))
        fcntl.ioctl(self._file, TUNSETPERSIST, 0)

    def fileno(self):
        return self._file.fileno()

    def send_frame(self, frame):
        self._file.write(self._prefix + frame)

    def _receive(self):
        while data := self._file.read(20000):
            yield data[len(self._prefix):]


class Tun(Tap):
    """The far end of a tunnel. Only the test sees Ethernet headers."""
    KIND = b"tun%d", IFF_TUN | IFF_NO_PI

    def pose_as_gre(self):
        fcntl.ioctl(self._file, TUNSETLINK, ARPHRD_IPGRE)

    def send_frame(self, frame):
        super().send_frame(frame[14:])

    def _receive(self):
        return (frames.around(packet, bytes(6)) for packet in super()._receive())


class Pppoe(Tap):
    """The provider's end of a PPPoE session. The test sees the packets inside it, as Ethernet."""
    SESSION, ETHERTYPE = 1, 0x8864
    PROTOCOLS = {4: 0x21, 6: 0x57}

    def __init__(self, lab, namespace):
        super().__init__(lab, namespace)
        namespace.ip(f"link set dev {self} up")
        self._handles = []
        self._peer = bytes.fromhex(namespace.link(self.name)["address"].replace(":", ""))

    def dial(self):
        """Makes ppp0 as pppd would, without the negotiation."""
        address = struct.pack("=HI", AF_PPPOX, 0) + struct.pack(
            "!H6s16s", self.SESSION, self.mac, self.name.encode())
        with self._namespace.entered():
            self._handles = session, channel, unit = [self.lab.own(handle) for handle in (
                socket.socket(AF_PPPOX), open("/dev/ppp", "r+b", 0), open("/dev/ppp", "r+b", 0))]
        assert ctypes.CDLL(None).connect(session.fileno(), address, len(address)) == 0
        with self._namespace.entered():
            fcntl.ioctl(channel, PPPIOCATTCHAN, fcntl.ioctl(session, PPPIOCGCHAN, bytes(4)))
            fcntl.ioctl(channel, PPPIOCCONNECT, fcntl.ioctl(unit, PPPIOCNEWUNIT, bytes(4)))

    def hang_up(self):
        for handle in self._handles:
            handle.close()

    def send_frame(self, frame):
        packet = frame[14:]
        super().send_frame(self._peer + self.mac + struct.pack(
            "!HHHHH", self.ETHERTYPE, 0x1100, self.SESSION, 2 + len(packet),
            self.PROTOCOLS[packet[0] >> 4]) + packet)

    def _receive(self):
        return (frames.around(frame[22:], bytes(6)) for frame in super()._receive()
                if frame[12:14] == self.ETHERTYPE.to_bytes(2, "big"))
