# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The far end of a port: it sends frames and streams, and records what arrives."""

import collections

from . import frames, messages, stream
from .family import family_of
from .waiting import TIMEOUT, Repeater, wait_equal, wait_for

BURST = 8


class Endpoint:
    """A subclass has `send_frame`, and `_receive`, which yields the frames that are waiting."""

    def __init__(self, lab, name):
        self.lab, self.name, self.number = lab, name, lab.next_number()
        self.mac = b"\x02\0\0\0" + self.number.to_bytes(2, "big")
        self._frames = []
        self._streams = collections.defaultdict(list)
        lab.hosts.append(self)

    def __repr__(self):
        return self.name

    def address(self, family):
        return family.host(self.number)

    def on_link(self, family):
        """The source of its IGMP or MLD."""
        return family.on_link(self.number)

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
        for data in self._receive():
            if numbered := stream.parse(data):
                self._streams[numbered[0]].append((numbered[1], frames.Frame(data)))
            else:
                self._frames.append(frames.Frame(data))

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
