# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""From a NIC-like uplink to guests on taps. feed.c has the method."""

import json
from functools import partial
from pathlib import Path
from typing import Any, Sequence

from forwarding import RATE, listeners_label, long_rule_list
from harness import Lab, features, wait_for
from harness.tap import Tap
from harness.uplink import FAR_END, uplink
from programs import REPEATS, XDP_DROP, Programs
from rig import AGENT_CPU, ATTEMPTS, UNJOINED_GROUP, UNLIMITED, Effort, WrongResult, load
from tables import Comparison, Table, compared, figure

GUESTS = 31
LISTENERS = (0, 1, 4, 16, 31)

FIREWALL = """table bridge guard { chain forward {
    type filter hook forward priority 0; udp dport 9 drop; }; }"""
# As Docker has it: br_netfilter shows bridged packets to the IP forward chain.
DOCKER = """table ip filter { chain FORWARD {
    type filter hook forward priority 0; policy drop;
    oifname br0 ct state related,established accept; iifname br0 oifname br0 accept; }; }"""


class Hypervisor:
    """The uplink is the querier. With no `policy` the kernel snoops."""

    def __init__(self, lab: Lab, policy: dict[str, Any] | None, firewall: str = ""):
        bridge = lab.switch("mcast_igmp_version 3 mcast_mld_version 2")
        self.switch = bridge.namespace
        if features.available("br_netfilter"):
            self.switch.sysctl({f"bridge/bridge-nf-call-{tool}":
                                int(firewall == DOCKER and tool == "iptables")
                                for tool in ("iptables", "ip6tables", "arptables")})
        if firewall:
            self.switch.run("nft -f -", stdin=firewall + "\n")
        uplink(bridge)
        # Without XDP, only this gives a veth a receive ring.
        self.switch.run("ethtool -K uplink gro on")
        self.guests, self.feed = bridge.taps(GUESTS), Tap(lab, self.switch)
        self.switch.ip(f"link set dev {self.feed} up")
        self._load("feeder", [], listener=self.feed.name)
        if policy is not None:
            self.agent = bridge.agent(json.dumps({
                "querier": {"mode": "off"}, "timers": {"query-response-interval": "100ms"},
                "ports": [{"match": "uplink", "hook": "xdp", **policy.get("uplink", {})},
                          {"match": "*", **UNLIMITED, **policy.get("guests", {})}]}))
            self.agent.start(prefix=["taskset", "--cpu-list", AGENT_CPU])
            self.proc = Path(f"/proc/{self.agent.process.pid}")
        for ipv6 in False, True:
            self._load("query", [], ipv6=ipv6, count=1)
        if policy is not None:
            self.agent.await_filtering()
        for ipv6 in False, True:
            self.await_reach(0, first=UNJOINED_GROUP, ipv6=ipv6)

    def _load(self, command: str, taps: Sequence[Tap], **options: Any) -> Any:
        descriptors = [tap.fileno() for tap in taps]
        return load(self.switch, command, descriptors, sender=FAR_END,
                    taps=",".join(map(str, descriptors)), **options)

    def _feed(self, listeners: int, **options: Any) -> float | None:
        """Nanoseconds a frame, if exactly the listeners got every one."""
        result = self._load("feed", [self.feed, *self.guests], **options)
        wanted = [result["sent"]] * listeners + [0] * (GUESTS - listeners)
        return float(result["ns"]) if result["received"] == wanted else None

    def await_reach(self, listeners: int, **options: Any) -> None:
        wait_for(lambda: self._feed(listeners, milliseconds=20, **options),
                 f"{options} to reach {listeners} guests")

    def join(self, listeners: int, **options: Any) -> None:
        if listeners:
            self._load("report", self.guests[:listeners], **options)
        self.await_reach(listeners, **options)

    def await_slots(self, listeners: int, **options: Any) -> None:
        """The agent makes room for many streams over some seconds."""
        def all_counted() -> bool:
            before = self.agent.counter("untracked")
            self.await_reach(listeners, **options)
            return bool(self.agent.counter("untracked") == before)

        wait_for(all_counted, "every stream to have a slot")

    def rate(self, listeners: int, effort: Effort, **options: Any) -> float:
        for _ in range(ATTEMPTS):
            nanoseconds = self._feed(listeners, milliseconds=effort.milliseconds // 5, **options)
            if nanoseconds:
                return 1e6 / nanoseconds
        raise WrongResult(f"{options} did not reach exactly {listeners} guests")


def _row(sides: Sequence[Hypervisor], work: str, listeners: int, effort: Effort,
         **options: Any) -> Comparison:
    for side in sides:
        side.join(listeners, **options)
    sides[1].await_slots(listeners, **options)
    kernel, ours = effort.in_turns(*(partial(side.rate, listeners, effort, **options)
                                     for side in sides))
    return Comparison(work, kernel, ours)


def _by_listeners(sides: Sequence[Hypervisor], subject: str, effort: Effort, first: int = 0,
                  charted: bool = False, **options: Any) -> Table:
    """Each row has a group of its own, from `first` on."""
    return compared(subject, RATE, [
        _row(sides, listeners_label(count), count, effort, first=first + count, **options)
        for count in LISTENERS], charted)


def _drop_time(ours: Hypervisor, effort: Effort) -> Table:
    loaded = Programs(ours)
    samples = effort.in_turns(*(
        partial(loaded.time, "xdp", "uplink", XDP_DROP, REPEATS, first=UNJOINED_GROUP, ipv6=ipv6)
        for ipv6 in (False, True)))
    return Table(["In the XDP program", "IPv4, ns", "IPv6, ns"],
                 [["A packet that nobody wants", *map(figure, samples)]])


def hypervisor(effort: Effort) -> list[Table]:
    streams, rules = effort.scaled(1000), long_rule_list(1000, "239.0.0.99")
    with Lab() as lab:
        sides = [Hypervisor(lab, None), Hypervisor(lab, {})]
        ruled = Hypervisor(lab, {"uplink": {"send": rules}, "guests": {"receive": rules}})
        return [
            _by_listeners(sides, "NIC to taps, 64-byte frames", effort, charted=True),
            _by_listeners(sides, "NIC to taps, 1358-byte frames", effort, 50, charted=True,
                          size=1358),
            _by_listeners(sides, "NIC to taps, IPv6", effort, ipv6=True),
            compared("NIC to taps, 4 listeners", RATE, [
                _row(sides, f"{streams:,} streams", 4, effort, first=100, groups=streams),
                _row([sides[0], ruled], "1,000 rules on every port", 4, effort, first=99)]),
            _drop_time(sides[1], effort)]


def hypervisor_with_firewall(effort: Effort) -> list[Table]:
    with Lab() as lab:
        sides = [Hypervisor(lab, policy, FIREWALL) for policy in (None, dict[str, Any]())]
        tables = [_by_listeners(sides, "Beside a bridge firewall", effort, charted=True),
                  _by_listeners(sides, "Beside a bridge firewall, IPv6", effort, ipv6=True)]
        if not features.available("br_netfilter"):
            return tables
        sides = [Hypervisor(lab, policy, DOCKER) for policy in (None, dict[str, Any]())]
        return [*tables, _by_listeners(sides, "Beside br_netfilter rules", effort)]
