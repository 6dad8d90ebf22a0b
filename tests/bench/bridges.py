# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What one agent costs with one bridge and with many."""

import json
import statistics
import time
from functools import partial
from pathlib import Path

from harness import BINARY, Agent, Lab, Namespace, wait_for
from rig import AGENT_CPU, Effort, Mcsnoop, WrongResult, agent_bytes, cpu_nanoseconds, map_bytes
from tables import Table, figure, number

MANY = 200
PATTERN = "idle*"
MIB = 2**20


def _add_bridges(lab: Lab, switch: Namespace, count: int) -> None:
    hosts = lab.namespace()
    hosts.sysctl({"ipv6/conf/default/disable_ipv6": 1})
    ports = range(2 * count)
    switch.ip(*(f"link add name idle{n} index {20_000 + n} up type bridge" for n in range(count)),
              *(f"link add name q{n} index {30_000 + n} up master idle{n // 2} type veth "
                f"peer name g{n} index {40_000 + n} netns {hosts.path}" for n in ports))
    hosts.ip(*(f"link set dev g{n} up" for n in ports))


def _served(agent: Agent) -> int:
    agent.assert_alive()
    answer = agent.namespace.run([BINARY, "show", "bridges", "--json", "--run-dir", agent.run_dir],
                                 check=False)
    return sum(row["state"] == "served" for row in json.loads(answer.stdout or "[]"))


def _idle_costs(count: int, seconds: float) -> tuple[float, float, float, float]:
    """Seconds to start, MiB of maps, MiB of the agent's own, and per cent of a CPU."""
    with Lab() as lab:
        switch = lab.namespace()
        _add_bridges(lab, switch, count)
        agent = Agent(lab, switch, PATTERN, "")
        start = time.monotonic()
        agent.spawn(prefix=["taskset", "--cpu-list", AGENT_CPU])
        wait_for(lambda: _served(agent) == count, "all bridges to be served", 120)
        started = time.monotonic() - start
        proc = Path(f"/proc/{agent.process.pid}")
        # The first queries and their answers are not idleness.
        time.sleep(seconds / 2)
        before = cpu_nanoseconds(proc)
        time.sleep(seconds)
        busy = (cpu_nanoseconds(proc) - before) / seconds / 1e7
        if _served(agent) != count:
            raise WrongResult("a bridge is no longer served")
        return started, map_bytes(proc) / MIB, agent_bytes(proc) / MIB, busy


def _rate(rig: Mcsnoop, effort: Effort) -> float:
    return 1e6 / rig.send([1], milliseconds=effort.milliseconds)


def _forwarding(count: int, effort: Effort) -> Table:
    with Lab() as lab:
        rigs = [Mcsnoop(lab, also=[PATTERN]), Mcsnoop(lab, also=[PATTERN])]
        _add_bridges(lab, rigs[1].switch, count - 1)
        wait_for(lambda: _served(rigs[1].agent) == count, "all bridges to be served", 120)
        for rig in rigs:
            rig.join([1])
        alone, among = effort.in_turns(*(partial(_rate, rig, effort) for rig in rigs))
    ratio = statistics.median(many / one for one, many in zip(alone, among))
    return Table(["Forwarding, thousand packets a second", "Alone", f"Among {count}", "Ratio"],
                 [["1 listener", figure(alone), figure(among), f"{ratio:.2f}"]])


def bridges(effort: Effort) -> list[Table]:
    count, seconds = effort.scaled(MANY), max(effort.milliseconds / 10, 2)
    return [Table(["Idle bridges", "Seconds until served", "Maps, MiB", "The agent, MiB",
                   "Per cent of one CPU"],
                  [[str(each), *map(number, _idle_costs(each, seconds))] for each in (1, count)]),
            _forwarding(count, effort.finer())]
