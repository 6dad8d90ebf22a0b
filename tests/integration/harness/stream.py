# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Numbered packets, and the count of those that arrive at each host.

Absence is proved by a broadcast marker that follows the stream from the same CPU, and so through
the same queues: once a host has the marker, no more of the stream is on its way there.
"""

import contextlib
import itertools
import os
import random
import struct
import time

from . import frames
from .family import family_of
from .waiting import Repeater, wait_for

MAGIC = b"mcsnoop-stream"
MARKER = 0xFFFFFFFF
LOCAL_EXPERIMENTAL_ETHERTYPE = 0x88B5

_identifiers = itertools.count(1)


def parse(data):
    """The (stream, number) of a frame, or None."""
    at = data.find(MAGIC)
    return struct.unpack_from("!II", data, at + len(MAGIC)) if at >= 0 else None


@contextlib.contextmanager
def on_cpu(cpu):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {cpu})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@contextlib.contextmanager
def together(streams):
    """Runs several streams in the background."""
    with contextlib.ExitStack() as running:
        yield [running.enter_context(stream) for stream in streams]


class Stream:
    """As a context manager, it sends in the background from entry until exit.

    source       the sender's own address unless given
    vlan         as for frames.ethernet
    size         of the UDP payload
    mac          a destination MAC other than the group's
    build        turns the payload into an IP packet, in place of plain UDP
    unreachable  hosts that not even a broadcast reaches; they are counted all the same
    """

    def __init__(self, sender, group, source=None, vlan=None, size=0, mac=None, build=None,
                 unreachable=(), interval=0.004):
        self.sender, self.sent = sender, 0
        self.identifier = next(_identifiers)
        self._vlan, self._size, self._mac = vlan, size, mac
        self._unreachable, self._interval = unreachable, interval
        source = source or sender.address(family_of(group))
        self._build = build or (lambda payload: frames.udp(source, group, payload))
        self._cpu = random.choice(sorted(os.sched_getaffinity(0)))
        self._repeater = None

    def payload(self, number):
        return (MAGIC + struct.pack("!II", self.identifier, number)).ljust(self._size, b"\0")

    def send(self, count=1):
        with on_cpu(self._cpu):
            for _ in range(count):
                self.sender.send(self._build(self.payload(self.sent)), self._vlan, self._mac)
                self.sent += 1
        return self

    def finish(self):
        """Returns when every packet has arrived where it will."""
        marker = frames.ethernet(self.sender.mac, frames.BROADCAST, LOCAL_EXPERIMENTAL_ETHERTYPE,
                                 MAGIC + struct.pack("!II", self.identifier, MARKER), self._vlan)
        waiting = [host for host in self._others() if host not in self._unreachable]

        def marked():
            with on_cpu(self._cpu):
                self.sender.send_frame(marker)
            waiting[:] = [host for host in waiting if MARKER not in host.numbers(self)]
            return not waiting

        try:
            wait_for(marked, "the marker")
        except AssertionError:
            raise AssertionError(f"no broadcast from {self.sender} reaches {waiting}") from None
        return self

    def __enter__(self):
        self.send()
        self._repeater = Repeater(self.send, self._interval)
        return self

    def __exit__(self, failure, *_):
        self._repeater.stop()
        if not failure:
            self.send().finish()

    def run_for(self, seconds):
        """Lets a background stream go on, in a test whose subject is that time passes."""
        time.sleep(seconds)

    def advance(self, count=10):
        """Returns when a background stream has sent `count` more packets."""
        goal = self.sent + count
        wait_for(lambda: self.sent >= goal, "the stream to go on")

    def _others(self):
        return [host for host in self.sender.lab.hosts if host is not self.sender]

    def received(self, host):
        """The numbers that have arrived, in order and with any repeats."""
        return [number for number in host.numbers(self) if number != MARKER]

    def frames(self, host):
        return [frame for number, frame in host.arrivals(self) if number != MARKER]

    def counts(self):
        """By host name, leaving out hosts that got nothing."""
        return {host.name: count for host in self.sender.lab.hosts
                if (count := len(self.received(host)))}

    def complete_at(self, hosts):
        return {host.name: self.sent for host in hosts}

    def assert_reached(self, hosts):
        """Each of these got every packet once, and no other host got any."""
        __tracebackhide__ = True
        assert self.counts() == self.complete_at(hosts)
        for host in hosts:
            self.assert_complete(host)

    def assert_complete(self, host):
        __tracebackhide__ = True
        assert sorted(self.received(host)) == list(range(self.sent)), f"at {host}"
