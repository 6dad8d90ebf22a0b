# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Packet rates, and unicast TCP."""

import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from ipaddress import ip_address
from typing import Any, Sequence

from harness import Lab
from rig import (AGENT_CPU, GENERATOR_CPU, GENERIC_XDP, UNLIMITED, Effort, Kernel, Mcsnoop, Rig,
                 WrongResult)
from tables import Comparison, Table, compared, figure

RATE = "thousand packets a second"
LISTENERS = (0, 1, 4, 16)


def _rate(rig: Rig, listeners: Sequence[int], effort: Effort, **options: Any) -> float:
    return 1e6 / rig.send(listeners, milliseconds=effort.milliseconds, **options)


def _rates(rigs: Sequence[Rig], count: int, effort: Effort, **options: Any) -> list[list[float]]:
    listeners = range(1, 1 + count)
    for rig in rigs:
        rig.join(listeners, **options)
    # A brief sample would not get round all of many flows.
    effort = effort if "groups" in options else effort.finer()
    return effort.in_turns(*(partial(_rate, rig, listeners, effort, **options) for rig in rigs))


def listeners_label(listeners: int) -> str:
    return "1 listener" if listeners == 1 else f"{listeners} listeners"


def _by_listeners(effort: Effort, ipv6: bool) -> list[Table]:
    subjects = ["`hook: xdp-generic`", "default hook", "fast path off"]
    rows: list[list[Comparison]] = [[] for _ in subjects]
    with Lab() as lab:
        rigs = [Kernel(lab), Mcsnoop(lab, policy=GENERIC_XDP), Mcsnoop(lab),
                Mcsnoop(lab, policy={"datapath": {"fast-path": "off"}})]
        for count in LISTENERS:
            kernel, *ours = _rates(rigs, count, effort, first=count, ipv6=ipv6)
            for table, samples in zip(rows, ours):
                table.append(Comparison(listeners_label(count), kernel, samples))
        floor = _rates([Rig(lab, 1)], 0, effort, ipv6=ipv6)[0]
    return [*(compared(f"{'IPv6' if ipv6 else 'IPv4'}, {subject}", RATE, table,
                       charted=not ipv6 and subject == "default hook")
              for subject, table in zip(subjects, rows)),
            Table(["Floor", RATE.capitalize(), "Nanoseconds a packet"],
                  [["The generator into a veth with no bridge", figure(floor),
                    figure([1e6 / rate for rate in floor])]])]


def forwarding(effort: Effort) -> list[Table]:
    return _by_listeners(effort, ipv6=False)


def forwarding_ipv6(effort: Effort) -> list[Table]:
    return _by_listeners(effort, ipv6=True)


def shapes(effort: Effort) -> list[Table]:
    flows = effort.scaled(100_000)
    cases: list[tuple[str, int, int, dict[str, int]]] = [
        ("1358-byte frames, 1 listener", 32, 1, {"size": 1358}),
        ("1358-byte frames, 4 listeners", 32, 4, {"size": 1358}),
        ("8 ports, 4 listeners", 8, 4, {}),
        ("32 ports, 4 listeners", 32, 4, {}),
        ("256 ports, 4 listeners", 256, 4, {}),
        ("1 flow, 1 listener", 32, 1, {}),
        (f"{flows:,} flows, 1 listener", 32, 1, {"groups": flows}),
    ]
    rows = []
    for work, ports, listeners, options in cases:
        with Lab() as lab:
            kernel, ours = _rates([Kernel(lab, ports), Mcsnoop(lab, ports)], listeners, effort,
                                  **options)
        rows.append(Comparison(work, kernel, ours))
    return [compared("IPv4, default hook", RATE, rows)]


def long_rule_list(count: int, group: str) -> list[dict[str, Any]]:
    """Only the last rule but one matches the flow to `group`. Every other group is denied."""
    denied = [{"deny": {"group": f"{ip_address('239.0.1.0') + 256 * (n % 60_000)}/24",
                        "source": f"198.19.{n % 256}.0/24"}} for n in range(count - 2)]
    return [*denied, {"allow": {"group": group, "source": "198.19.0.0/24"}}, {"deny": "any"}]


def _ruled(lab: Lab, count: int) -> Mcsnoop:
    rule_list = long_rule_list(count, "239.0.0.0")
    rig = Mcsnoop(lab, policy={"ports": [
        {"match": "p0", "send": rule_list}, {"match": "p1", "receive": rule_list},
        {"match": "*", **UNLIMITED}]})
    rig.send([], first=1, count=1)
    if not rig.agent.counter("send_denied"):
        raise WrongResult("the rules are not in force")
    return rig


def rules(effort: Effort) -> list[Table]:
    with Lab() as lab:
        samples = _rates([Mcsnoop(lab), _ruled(lab, 10), _ruled(lab, 1000)], 1, effort)
    return [Table(["Rules on the sender's and on the listener's port", RATE.capitalize()],
                  [[count, figure(rates)] for count, rates in zip(("0", "10", "1,000"), samples)])]


class Connection:
    """TCP from behind p0 to behind p1."""

    def __init__(self, rig: Rig):
        self.ends = [rig.lab.namespace(), rig.lab.namespace()]
        for n, end in enumerate(self.ends):
            rig.hosts.ip(f"link set dev h{n} netns {end.path}")
            end.ip(f"address add 198.18.0.{n + 1}/24 dev h{n}", f"link set dev h{n} up")

    @staticmethod
    def _write(stream: socket.socket, seconds: float) -> int:
        os.sched_setaffinity(0, {GENERATOR_CPU})
        block, sent, end = bytes(1 << 20), 0, time.monotonic() + seconds
        while time.monotonic() < end:
            sent += stream.send(block)
        stream.shutdown(socket.SHUT_WR)
        return sent

    @staticmethod
    def _read(stream: socket.socket) -> int:
        os.sched_setaffinity(0, {AGENT_CPU})
        block, received = bytearray(1 << 20), 0
        while count := stream.recv_into(block):
            received += count
        return received

    def gigabits(self, seconds: float) -> float:
        with self.ends[1].socket() as server, self.ends[0].socket() as client:
            server.bind(("198.18.0.2", 0))
            server.listen()
            client.settimeout(20)
            client.connect(server.getsockname())
            with server.accept()[0] as accepted, ThreadPoolExecutor(2) as threads:
                accepted.settimeout(20)
                start = time.monotonic_ns()
                received = threads.submit(self._read, accepted)
                sent = threads.submit(self._write, client, seconds)
                if received.result() != sent.result():
                    raise WrongResult("TCP delivered fewer bytes than were sent")
                return received.result() * 8 / (time.monotonic_ns() - start)


def tcp(effort: Effort) -> list[Table]:
    effort = effort.finer()
    with Lab() as lab:
        rigs = [Kernel(lab), Mcsnoop(lab, policy=GENERIC_XDP), Mcsnoop(lab)]
        kernel, generic, default = effort.in_turns(
            *(partial(Connection(rig).gigabits, effort.milliseconds / 400) for rig in rigs))
    return [compared("Unicast TCP", "Gbit/s", [Comparison("default hook", kernel, default),
                                               Comparison("`hook: xdp-generic`", kernel, generic)])]
