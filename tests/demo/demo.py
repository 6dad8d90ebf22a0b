# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Sends three streams through a bridge, without mcsnoop and with it, and prints what arrives.

Everything happens in network namespaces that end with this process. Run it by `sudo make demo`.
"""

import sys
import textwrap

from harness import IPV4, IPV6, Agent, Host, Lab, wait_equal

GROUP, GROUP6 = "239.1.1.1", "ff15::1"
PACKETS = 100
POLICY = "querier: {mode: on}\ntimers: {query-response-interval: 1s}\n"

Stream = tuple[Host, str]
Counts = dict[str, list[int]]


def measure(streams: list[Stream], hosts: list[Host]) -> Counts:
    """Counts on each host's wire, before its own stack filters anything."""
    bursts = [sender.burst(group, count=PACKETS) for sender, group in streams]
    return {host.name: [len(burst.received(host)) for burst in bursts] for host in hosts}


def print_table(streams: list[Stream], joins: dict[str, str], before: Counts,
                after: Counts) -> None:
    def row(host: str, joined: str, left: str, right: str) -> None:
        print(f"{host:9}{joined:26}{left:21}{right}".rstrip())

    def cells(values: list[int] | list[str]) -> str:
        return "".join(f"{value:>5}" for value in values)

    names = [f"{sender.name}{6 if group == GROUP6 else 4}" for sender, group in streams]
    print(f"Packets on each host's wire, of {PACKETS} per stream:\n")
    row("", "", "without mcsnoop", "   with mcsnoop")
    row("HOST", "JOINED", cells(names), cells(names))
    for host, joined in joins.items():
        row(host, joined, cells(before[host]), cells(after[host]))
    print()
    for name, (sender, group) in zip(names, streams):
        print(f"{name}: {sender.address(IPV6 if group == GROUP6 else IPV4)} to {group}")


def print_tables(agent: Agent) -> None:
    print("\n$ mcsnoop show groups")
    print(agent.cli("show", "groups").stdout)
    print(f"$ bpftool map dump pinned /sys/fs/bpf/mcsnoop/{agent.interface}/flows   (condensed)")
    dump = " ".join(agent.bpftool("map", "dump", "pinned", agent.pins / "flows").split())
    print(textwrap.indent(dump.replace('"value"', '\n  "value"').replace("},{", "},\n{"), "  "))


def main() -> int:
    with Lab() as lab:
        switch = lab.switch()
        first, second = switch.hosts("A", "B")
        anything, only, without = switch.hosts("any", "include", "exclude")
        older = switch.host("igmpv2", version=2)
        ipv6, idle = switch.hosts("ipv6", "idle")
        hosts = [anything, only, without, older, ipv6, idle]
        streams = [(first, GROUP), (second, GROUP), (first, GROUP6)]

        anything.join(GROUP)
        only.join(GROUP, include=[first.address(IPV4)])
        without.join(GROUP, exclude=[first.address(IPV4)])
        older.join(GROUP)
        ipv6.join(GROUP6)
        joins = {"any": GROUP, "include": f"{GROUP} from A only", "exclude": f"{GROUP} not from A",
                 "igmpv2": f"{GROUP} by IGMPv2", "ipv6": f"{GROUP6} by MLDv2", "idle": "nothing"}
        wanted = {"any": [1, 1, 0], "include": [1, 0, 0], "exclude": [0, 1, 0],
                  "igmpv2": [1, 1, 0], "ipv6": [0, 0, 1], "idle": [0, 0, 0]}
        expected = {host: [PACKETS * flag for flag in flags] for host, flags in wanted.items()}

        print("A Linux bridge with its default settings, two senders, six hosts and no router.")
        before = measure(streams, hosts)
        agent = switch.run(POLICY)
        wait_equal(lambda: measure(streams, hosts), expected)
        after = measure(streams, hosts)
        print_table(streams, joins, before, after)
        print_tables(agent)
        agent.stop()
    return 0 if after == expected else 1


if __name__ == "__main__":
    sys.exit(main())
