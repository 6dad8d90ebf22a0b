# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""How soon a join or leave takes effect, also while the agent is busy; and its CPU while idle."""

import itertools
import json
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Callable, Sequence

from forwarding import long_rule_list
from harness import Lab, wait_for
from memberships import fill
from programs import STORM_POLICY
from rig import Effort, Kernel, Mcsnoop, Rig, WrongResult, cpu_nanoseconds
from tables import Table, number

# Each run of the prober takes groups that no earlier one has used.
PROBE_GROUPS = range(8_000_000, 16_000_000, 50_000)


def _microseconds(nanoseconds: list[int]) -> list[str]:
    ordered = sorted(nanoseconds)
    return [number(value / 1000) for value in
            (statistics.median(ordered), ordered[len(ordered) * 99 // 100], ordered[-1])]


def latency(effort: Effort) -> list[Table]:
    rows = []
    firsts = iter(PROBE_GROUPS)
    with Lab() as lab:
        rigs = {"kernel": Kernel(lab, tracked=True), "mcsnoop": Mcsnoop(lab, policy=STORM_POLICY)}

        def idle(rig: Rig) -> list[list[int]]:
            return rig.load("latency", first=next(firsts), count=effort.scaled(200))["rounds"]

        def in_storm(rig: Rig) -> list[list[int]]:
            before = rig.received()[0]
            with rig.running("storm", nice=19, listener="h2") as generator:
                wait_for(lambda: rig.received()[0] > before + 100, "the storm")
                rounds = idle(rig)
                if generator.poll() is not None:
                    raise WrongResult("the storm ended before the measurement")
            return rounds

        for condition, measure in ("idle", idle), ("in a storm", in_storm):
            taken: dict[str, list[list[int]]] = {side: [] for side in rigs}
            for _, side in itertools.product(range(effort.rounds), rigs):
                taken[side] += measure(rigs[side])
            for (column, work), side in itertools.product(enumerate(("Join", "Leave")), rigs):
                rows.append([f"{work}, {condition}", side,
                             *_microseconds([each[column] for each in taken[side]])])
    return [Table(["Until it takes effect", "Side", "Median, µs", "99th percentile, µs",
                   "Longest, µs"], rows)]


def _probe_during(rig: Mcsnoop, first: int, seconds: float,
                  work: Callable[[], object]) -> list[str]:
    """Does the work again and again while the prober joins and leaves."""
    with rig.running("latency", first=first, milliseconds=int(seconds * 1000)) as prober, \
            ThreadPoolExecutor(1) as reader:
        output = reader.submit(prober.stdout.read)
        while not output.done():
            work()
        if prober.wait():
            raise WrongResult("a join or a leave was lost")
    return _microseconds(list(itertools.chain(*json.loads(output.result())["rounds"])))


def _rest() -> None:
    time.sleep(0.05)


def _during_expiry(held: int) -> list[str]:
    # Memberships last 2 * 2 s + 2 * 0.1 s, and nobody answers the queries.
    policy = {"querier": {"mode": "on"},
              "timers": {"query-interval": "2s", "query-response-interval": "100ms"}}
    with Lab() as lab:
        rig = Mcsnoop(lab, policy=policy)
        rig.join([1], groups=held)
        if rig.agent.status()["table"]["memberships"] < held:
            raise WrongResult("the memberships expired before the measurement")
        cells = _probe_during(rig, PROBE_GROUPS[0], 6, _rest)
        if rig.agent.status()["table"]["memberships"]:
            raise WrongResult("the memberships did not expire during the measurement")
    return cells


def stalls(effort: Effort) -> list[Table]:
    held = effort.scaled(100_000)
    with Lab() as lab:
        rig = Mcsnoop(lab)
        fill(rig, 0, held)
        denied = itertools.cycle(("239.255.0.0/24", "239.255.1.0/24"))

        def reload(port: str, more_rules: Sequence[object] = ()) -> None:
            changed = {"match": port, "receive": [{"deny": {"group": next(denied)}}, *more_rules]}
            rig.agent.reload(json.dumps({**rig.policy, "ports": [changed, *rig.policy["ports"]]}))

        def show(table: str) -> Callable[[], object]:
            return lambda: subprocess.run(rig.agent.client("show", table, "--json"), check=True,
                                          stdout=subprocess.DEVNULL, timeout=120)

        works: dict[str, Callable[[], object]] = {
            "nothing else": _rest, "`show groups`": show("groups"), "`show flows`": show("flows"),
            "reloads that change a rule": partial(reload, "p1"),
            f"reloads of {held:,} rules":
                partial(reload, "p2", long_rule_list(held - 1, "239.0.0.0"))}
        rows = [[name, *_probe_during(rig, first, effort.milliseconds / 50, work)]
                for first, (name, work) in zip(PROBE_GROUPS, works.items())]
        rig.send([1], groups=held, count=held)
    rows.append(["the expiry of them all", *_during_expiry(held)])
    return [Table([f"A join or leave, with {held:,} memberships, during", "Median, µs",
                   "99th percentile, µs", "Longest, µs"], rows)]


def idle_cpu(effort: Effort) -> list[Table]:
    seconds, held = max(effort.milliseconds / 25, 2), effort.scaled(100_000)
    with Lab() as lab:
        rigs = {"32 ports, no memberships": Mcsnoop(lab), "256 ports": Mcsnoop(lab, 256),
                f"32 ports, {held:,} memberships": (full := Mcsnoop(lab))}
        fill(full, 0, held)
        before = {name: cpu_nanoseconds(rig.proc) for name, rig in rigs.items()}
        time.sleep(seconds)
        rows = [[name, number((cpu_nanoseconds(rig.proc) - before[name]) / seconds / 1e7)]
                for name, rig in rigs.items()]
    return [Table(["An idle agent", "Per cent of one CPU"], rows)]
