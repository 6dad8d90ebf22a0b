# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The BPF programs' own time, and what a storm of reports costs."""

import json
import statistics
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from harness import Agent, Lab, Namespace
from rig import (GENERIC_XDP, UNJOINED_GROUP, UNLIMITED, Effort, Kernel, Mcsnoop, Policy, Rig,
                 WrongResult, descriptors, load)
from tables import Comparison, Table, compared, figure

XDP_DROP, XDP_PASS, TC_CONTINUE, TC_DROP, TC_REDIRECT = 1, 2, -1, 2, 7
REPEATS = 200_000
# Few enough that the ring buffer holds them all, whether or not the agent keeps up.
RING_REPEATS = 2000
# Every port but p2 is unlimited.
STORM_POLICY: Policy = {**GENERIC_XDP,
                        "ports": [{"match": "p2", "igmp-rate": 2000}, {"match": "*", **UNLIMITED}]}
FULL_REPORT = 183


class Served(Protocol):
    agent: Agent
    proc: Path
    switch: Namespace


class Programs:
    """Those of a running agent."""

    def __init__(self, rig: Served):
        self.rig = rig
        numbers = {each["prog_id"] for each in descriptors(rig.proc) if "prog_id" in each}
        self.ids = {json.loads(rig.agent.bpftool("--json", "prog", "show", "id", number))["name"]:
                    number for number in numbers}

    def time(self, name: str, port: str, verdict: int, count: int, **options: Any) -> float:
        """The verdict is that of the last run, which now and then is a periodic exception."""
        for _ in range(3):
            result = load(self.rig.switch, "test-run", program=self.ids[f"mcsnoop_{name}"],
                          sender=port, count=count, **options)
            if result["verdict"] == verdict:
                return float(result["ns"])
        raise WrongResult(f"{name} returned {result['verdict']} for {options} on {port}")


def programs(effort: Effort) -> list[Table]:
    report: dict[str, Any] = {"packet": "report", "first": 1}
    cases: list[tuple[str, str, str, int, int, dict[str, Any]]] = [
        ("xdp", "unicast", "p0", XDP_PASS, REPEATS, {"packet": "unicast"}),
        ("xdp", "multicast data", "p0", XDP_PASS, REPEATS, {}),
        ("xdp", "a report, copied to the ring", "p1", XDP_PASS, RING_REPEATS, report),
        ("ingress", "unicast", "p0", TC_CONTINUE, REPEATS, {"packet": "unicast"}),
        ("ingress", "data that nobody wants", "p0", TC_DROP, REPEATS, {"first": UNJOINED_GROUP}),
        ("ingress", "data for one listener", "p0", TC_REDIRECT, REPEATS, {}),
        ("ingress", "a report that XDP has copied", "p1", TC_CONTINUE, RING_REPEATS, report),
        ("egress", "unicast", "p1", TC_CONTINUE, REPEATS, {"packet": "unicast"}),
        ("egress", "data from the bridge, wanted", "p1", TC_CONTINUE, REPEATS, {}),
        ("egress", "data from the bridge, unwanted", "p2", TC_DROP, REPEATS, {}),
        ("egress", "a report, withheld", "p2", TC_DROP, REPEATS, report),
    ]
    rows = []
    with Lab() as lab:
        rig = Mcsnoop(lab, policy=GENERIC_XDP)
        loaded = Programs(rig)
        for ipv6 in False, True:
            rig.join([1], ipv6=ipv6)
        for name, work, port, verdict, count, options in cases:
            samples = effort.in_turns(*(partial(loaded.time, name, port, verdict, count, ipv6=ipv6,
                                                **options) for ipv6 in (False, True)))
            rows.append([f"`mcsnoop_{name}`", work, *map(figure, samples)])
        if rig.agent.counter("ring_full"):
            raise WrongResult("the ring buffer overflowed, so the reports were not copied")
    rows.append(["", "a minimum frame on the wire at 10 Gbit/s", "67", "67"])
    return [Table(["Program", "Packet", "IPv4, ns", "IPv6, ns"], rows)]


def _storm(rig: Rig, effort: Effort, records: int) -> float:
    result = rig.load("storm", listener="h2", groups=records, milliseconds=effort.milliseconds)
    return result["ns"] / result["sent"]


def storm(effort: Effort) -> list[Table]:
    rows = []
    with Lab() as lab:
        kernel, ours, bare = Kernel(lab), Mcsnoop(lab, policy=STORM_POLICY), Rig(lab, 3)
        loaded = Programs(ours)
        ours.load("storm", listener="h2", count=20_000)
        for records, work in (1, "1 record"), (FULL_REPORT, f"{FULL_REPORT} records"):
            discarded = ours.agent.counter("rate_limit")
            in_kernel, whole, floor, in_xdp = effort.in_turns(
                *(partial(_storm, rig, effort, records) for rig in (kernel, ours, bare)),
                partial(loaded.time, "xdp", "p2", XDP_DROP, REPEATS, packet="report",
                        groups=records))
            if ours.agent.counter("rate_limit") - discarded < REPEATS * effort.rounds:
                raise WrongResult("the storm was not discarded")
            in_kernel, whole = ([each - statistics.median(floor) for each in samples]
                                for samples in (in_kernel, whole))
            rows += [Comparison(f"{work}, in the XDP program", in_kernel, in_xdp,
                                less_is_better=True),
                     Comparison(f"{work}, with generic XDP's own cost", in_kernel, whole,
                                less_is_better=True)]
        kernel.send([2], groups=FULL_REPORT, count=FULL_REPORT)
    return [compared("Storm", "ns of CPU a report", rows)]
