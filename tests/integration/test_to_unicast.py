# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""mcast_to_unicast. One host plays all the stations behind an access point."""

import collections

import pytest

from harness import IPV4, frames, messages, wait_equal
from harness.endpoint import BURST
from harness.messages import ALLOW, BLOCK, TO_EX

STATIONS_MAX = 16
MULTICAST = "multicast"


class AccessPoint:
    def __init__(self, switch, family, fast_path="auto"):
        self.sender, self.radio, self.wired = switch.hosts("sender", "radio", "wired")
        switch.set_port("radio", "mcast_to_unicast on")
        self.agent = switch.run({"datapath": {"fast-path": fast_path}})
        self.family, self.group = family, family.group()
        self.wired.join(self.group)

    def send(self, station, packet):
        self.radio.send_frame(frames.around(bytes(packet), b"\x02\0\0\x09\0" + bytes([station]),
                                            None, None))

    def report(self, station, kind, *sources):
        self.send(station, messages.report(self.family.on_link(100 + station),
                                           (kind, self.group, list(sources))))

    def expect(self, stations, source=None):
        """The wired listener's copies stay multicast."""
        def copies():
            burst = self.sender.burst(self.group, source)
            return [collections.Counter(MULTICAST if frame.data[0] & 1 else frame.data[5]
                                        for frame in burst.frames(host))
                    for host in (self.radio, self.wired)]

        wait_equal(copies, [dict.fromkeys(stations, BURST), {MULTICAST: BURST}])


def test_each_station_gets_its_own_sources(switch, family, fast_path):
    point = AccessPoint(switch, family, fast_path)
    first, second, third = (family.host(number) for number in (201, 202, 203))
    point.report(1, ALLOW, first)
    point.report(2, TO_EX, second)
    point.report(3, TO_EX)
    point.expect([1, 2, 3], first)
    point.expect([3], second)
    point.expect([2, 3], third)
    point.report(1, BLOCK, first)
    point.report(2, ALLOW, second)
    point.expect([2, 3], first)
    point.expect([2, 3], second)


def test_past_the_stations_that_are_tracked_it_is_multicast(switch):
    point = AccessPoint(switch, IPV4)
    stations = range(1, STATIONS_MAX + 1)
    for station in stations:
        point.report(station, TO_EX)
    point.expect(stations)
    point.report(STATIONS_MAX + 1, TO_EX)
    point.expect([MULTICAST])


def test_it_is_multicast_while_a_listener_may_be_unknown(switch):
    point = AccessPoint(switch, IPV4)
    point.report(1, TO_EX)
    point.expect([1])
    point.agent.kill()
    point.agent.start()
    point.report(2, TO_EX)
    point.agent.catch_up(point.wired)
    point.expect([MULTICAST])


@pytest.mark.parametrize("hairpin, stations", [("on", [1]), ("off", [MULTICAST])])
def test_an_older_host_may_have_silenced_others_unless_the_port_is_a_hairpin(switch, hairpin,
                                                                             stations):
    point = AccessPoint(switch, IPV4)
    switch.set_port("radio", f"hairpin {hairpin}")
    point.agent.catch_up(point.wired)
    point.send(1, messages.join(IPV4.on_link(101), point.group, version=2))
    point.expect(stations)
