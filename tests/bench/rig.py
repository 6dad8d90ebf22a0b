# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A bridge under test, with the generator on it and the proof of where its packets went.

Port pN's peer is hN. h0 is the sender and the querier, so the router port costs no copy.
"""

import contextlib
import json
import os
import subprocess
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Callable, Iterator, Sequence

from harness import Agent, Lab, Namespace, wait_for
from harness.agent import BPFTOOL

LOAD = os.environ.get("MCSNOOP_LOAD", "build/bench/load")
AGENT_CPU, GENERATOR_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
UNJOINED_GROUP = 7_000_000
# A stray query or solicitation spoils a count, and such a sample is taken again.
STRAY_PACKETS, ATTEMPTS = 8, 8

Policy = dict[str, Any]
GENERIC_XDP = {"datapath": {"hook": "xdp-generic"}}
UNLIMITED = {"max-groups": "unlimited", "igmp-rate": "unlimited", "leave": "tracked"}


class WrongResult(Exception):
    """A side did not do the work that was timed."""


@dataclass(frozen=True)
class Effort:
    rounds: int
    milliseconds: int
    divisor: int

    def scaled(self, count: int) -> int:
        return max(count // self.divisor, 1)

    def fewer(self) -> "Effort":
        """For samples that are slow to take and hardly vary."""
        return replace(self, rounds=min(self.rounds, 3))

    def finer(self) -> "Effort":
        """As long in all, but the sides meet the machine's slow moments together."""
        return replace(self, rounds=self.rounds * 5, milliseconds=self.milliseconds // 5)

    def in_turns(self, *samplers: Callable[[], float]) -> list[list[float]]:
        """Each round starts with another side, so that none always follows the same one."""
        samples: list[list[float]] = [[] for _ in samplers]
        for turn in range(self.rounds):
            for step in range(len(samplers)):
                side = (turn + step) % len(samplers)
                samples[side].append(samplers[side]())
        return samples


def _command(command: str, options: dict[str, Any]) -> list[str]:
    options = {"sender": "h0", "listener": "h1", **options}
    return ["taskset", "--cpu-list", str(GENERATOR_CPU), LOAD, command,
            *(f"--{name}={int(value) if isinstance(value, bool) else value}"
              for name, value in options.items())]


def load(namespace: Namespace, command: str, inherited: Sequence[int] = (), **options: Any) -> Any:
    result = namespace.run(_command(command, options), check=False, timeout=120, pass_fds=inherited)
    if result.returncode:
        raise WrongResult(result.stderr.strip())
    return json.loads(result.stdout)


class Rig:
    """As it is made, the ports are in no bridge: that is the floor."""

    def __init__(self, lab: Lab, ports: int):
        self.lab, self.ports = lab, ports
        self.switch, self.hosts = lab.namespace(), lab.namespace()
        for namespace in self.switch, self.hosts:
            namespace.sysctl({"ipv6/conf/default/disable_ipv6": 1})
        if Path("/proc/sys/net/bridge").exists():
            self.switch.sysctl({f"bridge/bridge-nf-call-{tool}": 0
                                for tool in ("iptables", "ip6tables", "arptables")})
        # With one index on both ends, the kernel would delay the carrier.
        self.switch.ip(*(f"link add name p{n} index {1000 + n} up type veth "
                         f"peer name h{n} index {3000 + n} netns {self.hosts.path}"
                         for n in range(ports)))
        self.hosts.ip(*(f"link set dev h{n} up" for n in range(ports)))

    def load(self, command: str, **options: Any) -> Any:
        return load(self.hosts, command, **options)

    @contextlib.contextmanager
    def running(self, command: str, nice: int = 0, **options: Any) -> Iterator[Any]:
        """The generator in the background."""
        with self.hosts.spawn(["nice", "-n", nice, *_command(command, options)],
                              stdout=subprocess.PIPE) as process:
            try:
                yield process
            finally:
                process.kill()

    def received(self) -> list[int]:
        with self.hosts.entered():
            lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        packets = {line.split(":")[0].strip(): int(line.split(":")[1].split()[1]) for line in lines}
        return [packets[f"h{n}"] for n in range(self.ports)]

    def surplus(self, listeners: Sequence[int], **options: Any) -> tuple[float, list[int]]:
        """Sends. Returns the nanoseconds a packet, and what each port got beyond its due."""
        before = self.received()
        result = self.load("send", **options)
        return result["ns"] / result["sent"], [
            after - before[port] - (result["sent"] if port in listeners else 0)
            for port, after in enumerate(self.received())]

    def send(self, listeners: Sequence[int], **options: Any) -> float:
        """Nanoseconds a packet, from a run in which exactly the listeners got every packet."""
        for _ in range(ATTEMPTS):
            nanoseconds, surplus = self.surplus(listeners, **options)
            if not any(surplus):
                return nanoseconds
            if min(surplus) < 0 or max(surplus) > STRAY_PACKETS:
                break
        raise WrongResult(f"{type(self).__name__} {options}: each port's surplus is {surplus}")

    def join(self, listeners: Sequence[int], **options: Any) -> None:
        for port in listeners:
            self.load("join", listener=f"h{port}", **options)

    def _bridge(self) -> None:
        self.switch.ip("link add name br0 up type bridge mcast_snooping 1 mcast_igmp_version 3 "
                       f"mcast_mld_version 2 mcast_hash_max {1 << 22}",
                       *(f"link set dev p{n} master br0" for n in range(self.ports)))
        wait_for(lambda: all(port["state"] == "forwarding"
                             for port in self.switch.json("bridge -json link show")),
                 "the ports to forward")

    def _query(self) -> None:
        """Makes it filter for the next four minutes."""
        for ipv6 in False, True:
            self.load("query", ipv6=ipv6, count=1)
        for ipv6 in False, True:
            wait_for(lambda: not any(self.surplus([], ipv6=ipv6, first=UNJOINED_GROUP, count=1)[1]),
                     "the bridge to filter")


class Kernel(Rig):
    def __init__(self, lab: Lab, ports: int = 32, tracked: bool = False):
        super().__init__(lab, ports)
        self._bridge()
        if tracked:
            self.switch.run("bridge link set dev p1 fastleave on")
        self._query()


class Mcsnoop(Rig):
    def __init__(self, lab: Lab, ports: int = 32, policy: Policy | None = None,
                 agent_cpu: int = AGENT_CPU, also: Sequence[str] = (), kernel_snoops: bool = True):
        """`also` names further bridges for the agent."""
        super().__init__(lab, ports)
        self._bridge()
        if not kernel_snoops:
            self.switch.ip("link set dev br0 type bridge mcast_snooping 0")
        self.policy: Policy = {"querier": {"mode": "off"},
                               "timers": {"query-response-interval": "100ms"},
                               "ports": [{"match": "*", **UNLIMITED}], **(policy or {})}
        self.agent = Agent(lab, self.switch, "br0", json.dumps(self.policy))
        self.agent.start(*also, prefix=["taskset", "--cpu-list", agent_cpu])
        self.proc = Path(f"/proc/{self.agent.process.pid}")
        self.agent.await_fast_path(self.policy.get("datapath", {}).get("fast-path") != "off")
        if self.policy["querier"]["mode"] == "off":
            self._query()
        self.agent.await_filtering()


def descriptors(proc: Path) -> list[dict[str, str]]:
    """What the kernel says of each of a process's open files."""
    described = []
    for path in (proc / "fdinfo").iterdir():
        with contextlib.suppress(FileNotFoundError):
            fields = (line.partition(":") for line in path.read_text().splitlines())
            described.append({name: value.strip() for name, _, value in fields})
    return described


def cpu_nanoseconds(proc: Path) -> int:
    return sum(int((task / "schedstat").read_text().split()[0])
               for task in (proc / "task").iterdir())


def agent_bytes(proc: Path) -> int:
    return kilobytes(proc / "status", "RssAnon") * 1024


def map_bytes(proc: Path) -> int:
    """Of the maps that the agent holds open, and of those that share their types with them."""
    held = {int(each["map_id"]) for each in descriptors(proc) if "map_id" in each}
    maps = json.loads(subprocess.check_output([BPFTOOL, "--json", "map", "show"]))
    types = {each["btf_id"] for each in maps if each["id"] in held and "btf_id" in each}
    # Before Linux 6.4, memlock leaves a ring buffer's pages out.
    return sum(max(each["bytes_memlock"], each["max_entries"] if each["type"] == "ringbuf" else 0)
               for each in maps if each["id"] in held or each.get("btf_id") in types)


def kilobytes(path: Path, *names: str) -> int:
    """The sum of these fields of a file like /proc/meminfo."""
    return sum(int(line.split()[1]) for line in path.read_text().splitlines()
               if line.split(":")[0] in names)


def settled_kernel_bytes() -> int:
    """The kernel frees namespaces and table entries late, so this waits for it to finish."""
    readings: list[int] = []
    while len(readings) < 50 and (len(readings) < 4 or max(readings[-4:]) - readings[-1] > 64):
        readings.append(kilobytes(Path("/proc/meminfo"), "SUnreclaim", "VmallocUsed", "Percpu"))
        time.sleep(0.1)
    return readings[-1] * 1024
