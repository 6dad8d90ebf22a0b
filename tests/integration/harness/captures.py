# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Capture files for `mcsnoop replay`, and the means to judge its result."""

import json
import subprocess
from ipaddress import ip_address

from .agent import BINARY
from .family import family_of
from .messages import query
from .waiting import TIMEOUT

START = 1_700_000_000
ETHERNET, RAW, LINUX_COOKED, LINUX_COOKED_V2, WIFI = 1, 101, 113, 276, 105


def mac(number):
    return "02:00:00:00:%02x:%02x" % divmod(number, 256)


def framed(packet, link=ETHERNET, vlans=(), **fields):
    """The sender's MAC has the number of its address."""
    from scapy.layers.l2 import CookedLinux, CookedLinuxV2, Dot1Q, Ether
    sender = mac(int(ip_address(packet.src)) & 0xFFFF)
    for vlan in reversed(vlans):
        packet = Dot1Q(vlan=vlan) / packet
    if link == RAW:
        return bytes(packet)
    if link == ETHERNET:
        return bytes(Ether(src=sender, dst="01:00:5e:00:00:01") / packet)
    cooked = CookedLinux if link == LINUX_COOKED else CookedLinuxV2
    return bytes(cooked(lladdrtype=1, lladdrlen=6, src=bytes.fromhex(sender.replace(":", "")),
                        proto=0x8100 if vlans else family_of(packet.src).ethertype,
                        **fields) / packet)


class Capture:
    def __init__(self, directory):
        self.path, self.policy = directory / "capture", directory / "policy.yaml"

    def write(self, *events, link=ETHERNET, snap=65535, pcapng=False):
        """An event is a time and a packet, or a frame as bytes."""
        from scapy.utils import RawPcapNgWriter, RawPcapWriter
        writer = (RawPcapNgWriter if pcapng else RawPcapWriter)(str(self.path))
        writer.linktype = link
        with writer:
            writer.write_header(None)
            for time, packet in events:
                frame = packet if isinstance(packet, bytes) else framed(packet, link)
                seconds, fraction = divmod(START + time, 1)
                writer.write_packet(frame[:snap], sec=START + time if pcapng else int(seconds),
                                    usec=round(fraction * 1e6), wirelen=len(frame))
        return self

    def run(self, *options, path=None, **arguments):
        arguments.setdefault("stdout", subprocess.PIPE)
        return subprocess.run([BINARY, "replay", path or self.path, *options], text=True,
                              stderr=subprocess.PIPE, timeout=TIMEOUT, **arguments)

    def replay(self, policy="", **arguments):
        self.policy.write_text(policy)
        done = self.run("--json", "-c", self.policy, **arguments)
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)


def columns(rows, *keys):
    return sorted(tuple(row[key] for key in keys) for row in rows)


def kinds(result):
    return sorted(finding["kind"] for finding in result["findings"])


def queries(family, number, times, **options):
    packet = query(family.on_link(number), response=10, interval=125, **options)
    return [(time, packet) for time in times]


def in_order(*series):
    return sorted((event for events in series for event in events), key=lambda event: event[0])
