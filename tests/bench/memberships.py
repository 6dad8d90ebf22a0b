# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What a membership costs: the time to join, memory, and both as the table grows."""

from functools import partial
from typing import Any, Callable

from harness import Lab
from rig import (GENERATOR_CPU, Effort, Kernel, Mcsnoop, Rig, WrongResult, agent_bytes, map_bytes,
                 settled_kernel_bytes)
from tables import Comparison, Table, compared, figure, number

# Joins sent without a pause while a table is being filled.
FILL_STEP = 50_000
SMALL_BRIDGES: list[Callable[[Lab], Rig]] = [partial(Kernel, ports=4), partial(Mcsnoop, ports=4)]


def _shapes(effort: Effort) -> list[tuple[str, int, int]]:
    """Each has a label, a number of groups, and a number of sources for each group."""
    many, few = effort.scaled(50_000), effort.scaled(4000)
    return [(f"{many:,} any-source", many, 0), (f"{few:,} of 32 sources", few, 32)]


def _join_rate(make: Callable[[Lab], Rig], groups: int, **options: Any) -> float:
    with Lab() as lab:
        rig = make(lab)
        settled_kernel_bytes()
        nanoseconds = rig.load("join", groups=groups, **options)["ns"]
        rig.send([1], groups=groups, count=groups, **{**options, "sources": 0})
    return groups * 1e6 / nanoseconds


def joins(effort: Effort) -> list[Table]:
    rows = []
    for ipv6 in False, True:
        for shape, groups, sources in _shapes(effort):
            work = f"{'IPv6' if ipv6 else 'IPv4'}, {shape}"
            sides = list(SMALL_BRIDGES)
            if not ipv6:
                sides.append(partial(Mcsnoop, ports=4, agent_cpu=GENERATOR_CPU))
            kernel, ours, *one_cpu = effort.in_turns(
                *(partial(_join_rate, side, groups, sources=sources, ipv6=ipv6) for side in sides))
            rows.append(Comparison(work, kernel, ours))
            rows += [Comparison(f"{work}, all on one CPU", kernel, each) for each in one_cpu]
    return [compared("Joins", "thousands a second", rows, charted=True)]


def _agent_bytes(rig: Rig) -> int:
    return agent_bytes(rig.proc) if isinstance(rig, Mcsnoop) else 0


def _bytes_per_membership(lab: Lab, make: Callable[[Lab], Rig], groups: int, sources: int) -> float:
    rig = make(lab)
    before = settled_kernel_bytes() + _agent_bytes(rig)
    rig.join([1], groups=groups, sources=sources)
    grown = settled_kernel_bytes() + _agent_bytes(rig) - before
    rig.send([1], groups=groups, count=groups)
    if grown <= 0:
        raise WrongResult("the machine's memory shrank meanwhile; measure on a quiet one")
    return grown / groups


def memory(effort: Effort) -> list[Table]:
    rows = []
    # One lab for all: slabs that an earlier sample had freed would hide a later one's growth.
    with Lab() as lab:
        empty = Mcsnoop(lab)
        agent, maps = _agent_bytes(empty), map_bytes(empty.proc)
        sides = [*SMALL_BRIDGES, partial(Mcsnoop, ports=4, kernel_snoops=False)]
        for work, groups, sources in _shapes(effort):
            kernel, ours, alone = effort.fewer().in_turns(
                *(partial(_bytes_per_membership, lab, side, groups, sources) for side in sides))
            rows += [Comparison(work, kernel, ours, less_is_better=True),
                     Comparison(f"{work}, `mcast_snooping 0`", kernel, alone, less_is_better=True),
                     Comparison(f"{work}, with the fixed cost", kernel,
                                [each + (agent + maps) / groups for each in ours],
                                less_is_better=True)]
    return [compared("Memory", "bytes a membership", rows),
            Table(["Fixed cost of an agent with an empty table", "MiB"],
                  [["Maps and ring buffer", number(maps / 2**20)],
                   ["The agent's own memory", number(agent / 2**20)]])]


def fill(rig: Rig, start: int, end: int) -> None:
    for first in range(start, end, FILL_STEP):
        rig.join([1], first=first, groups=min(FILL_STEP, end - first))


def growth(effort: Effort) -> list[Table]:
    levels = [effort.scaled(level) for level in (10_000, 100_000, 1_000_000)]
    step = levels[0] // 10
    rows = []
    with Lab() as lab:
        # The last tenth of the table is kept for other ports.
        rigs = [Kernel(lab), Mcsnoop(lab, policy={"datapath": {"max-entries": 1_250_000}})]
        held = dict.fromkeys(rigs, 0)

        def time_joins(rig: Rig) -> float:
            held[rig] += step
            return rig.load("join", first=held[rig] - step, groups=step)["ns"] / step

        for level in levels:
            for rig in rigs:
                fill(rig, held[rig], level - step * effort.rounds)
                held[rig] = level - step * effort.rounds
            costs = effort.in_turns(*(partial(time_joins, rig) for rig in rigs))
            costs += effort.in_turns(*(partial(rig.send, [1], groups=levels[0],
                                               milliseconds=effort.milliseconds) for rig in rigs))
            rows.append([f"{level:,}", *map(figure, costs)])
    return [Table(["Memberships", "Kernel, ns a join", "mcsnoop, ns a join", "Kernel, ns a packet",
                   "mcsnoop, ns a packet"], rows)]
