# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""One sender, 32 VXLAN remotes and one listener.

The remotes are addresses behind the sender's underlay, h1. Only the first is a real VXLAN device,
which is the listener; the copies for the others end at h1, under a MAC that is not its own.
"""

import itertools
import json
from functools import partial

from forwarding import RATE
from harness import Agent, Lab, wait_for
from rig import (AGENT_CPU, ATTEMPTS, STRAY_PACKETS, UNJOINED_GROUP, UNLIMITED, Effort, Rig,
                 WrongResult)
from tables import Comparison, Table, compared

REMOTES = 32
LISTENER, NOBODY = "198.18.1.1", "02:00:00:00:00:ff"
VXLAN = "type vxlan id 7 dstport 4789"


class Cluster(Rig):
    def __init__(self, lab: Lab, prunes: bool):
        super().__init__(lab, 2)
        self.copies = 1 if prunes else REMOTES
        self.groups = itertools.count(1000, 1000)
        addresses = [f"198.18.1.{n + 1}" for n in range(REMOTES)]
        self.hosts.ip(f"address add {LISTENER}/16 dev h1",
                      f"link add name far up {VXLAN} local {LISTENER} remote 198.18.0.1")
        self.switch.ip(
            "address add 198.18.0.1/16 dev p1",
            *(f"neighbour add {address} lladdr {NOBODY} dev p1" for address in addresses[1:]),
            "link add name br0 up type bridge mcast_snooping 1 mcast_igmp_version 3",
            f"link add name vxlan0 up master br0 {VXLAN} local 198.18.0.1",
            "link set dev p0 master br0")
        self.switch.run("bridge -batch -", stdin="".join(
            f"fdb append 00:00:00:00:00:00 dev vxlan0 dst {address}\n" for address in addresses))
        if prunes:
            self.agent = Agent(lab, self.switch, "br0", json.dumps({
                "querier": {"mode": "off"}, "timers": {"query-response-interval": "100ms"},
                "ports": [{"match": "vxlan0", "remotes": "prune"}, {"match": "*", **UNLIMITED}]}))
            self.agent.start(prefix=["taskset", "--cpu-list", AGENT_CPU])
        else:
            self.switch.run("bridge link set dev vxlan0 fastleave on")
        self.load("query", count=1)
        wait_for(lambda: self._send(first=UNJOINED_GROUP, count=1)[1] == 0, "the bridge to filter")
        self.load("join", listener="far")
        wait_for(lambda: self._send(count=1)[1] == self.copies, f"{self.copies} copies")

    def _delivered(self) -> int:
        link, = self.hosts.json("ip -json -statistics link show dev far")
        return int(link["stats64"]["rx"]["packets"])

    def _send(self, **options: int) -> tuple[dict[str, int], int, int]:
        """What the generator says, the packets on the underlay, and those at the listener."""
        carried, delivered = self.received()[1], self._delivered()
        result = self.load("send", **options)
        return result, self.received()[1] - carried, self._delivered() - delivered

    def carried(self) -> float:
        result, carried, _ = self._send(count=1000)
        return carried / result["sent"]

    def rate(self, effort: Effort, size: int) -> float:
        for _ in range(ATTEMPTS):
            result, carried, delivered = self._send(milliseconds=effort.milliseconds, size=size)
            if (delivered == result["sent"]
                    and 0 <= carried - self.copies * result["sent"] <= STRAY_PACKETS):
                return 1e6 * result["sent"] / result["ns"]
        raise WrongResult(f"of {result['sent']} packets, the underlay carried {carried} copies "
                          f"and the listener got {delivered}")

    def join_time(self, effort: Effort) -> float:
        rounds = self.load("latency", listener="far", first=next(self.groups),
                           count=effort.scaled(50))["rounds"]
        return float(sorted(join for join, _ in rounds)[len(rounds) // 2] / 1000)


def vxlan(effort: Effort) -> list[Table]:
    with Lab() as lab:
        sides = [Cluster(lab, prunes) for prunes in (False, True)]

        def row(work: str, measure: partial[float], less_is_better: bool = False) -> Comparison:
            kernel, ours = effort.in_turns(*(partial(measure, side) for side in sides))
            return Comparison(work, kernel, ours, less_is_better)

        subject = f"{REMOTES} VXLAN remotes, one listener"
        return [
            compared(subject, RATE, [
                row(f"{size}-byte frames", partial(Cluster.rate, effort=effort, size=size))
                for size in (64, 1358)]),
            compared(subject, "cost", [
                row("Copies of a packet on the underlay", partial(Cluster.carried), True),
                row("Join, µs", partial(Cluster.join_time, effort=effort), True)])]
