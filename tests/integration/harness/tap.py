# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A tap port, with the test in the place of the virtual machine."""

import fcntl
import os
import struct

from .endpoint import Endpoint

TUNSETIFF = 0x400454CA
IFF_TAP, IFF_NO_PI = 0x0002, 0x1000


class Tap(Endpoint):
    def __init__(self, lab, namespace):
        with namespace.entered():
            self._file = lab.own(open("/dev/net/tun", "r+b", buffering=0))
            request = fcntl.ioctl(self._file, TUNSETIFF,
                                  struct.pack("16sH22x", b"tap%d", IFF_TAP | IFF_NO_PI))
        os.set_blocking(self._file.fileno(), False)
        super().__init__(lab, request[:16].rstrip(b"\0").decode())

    def send_frame(self, frame):
        self._file.write(frame)

    def _receive(self):
        while data := self._file.read(20000):
            yield data
