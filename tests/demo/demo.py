# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Sends three streams through a bridge without mcsnoop and one with it, and prints what arrives.

Everything happens in network namespaces that end with this process. Run it by `sudo make demo`.
"""

import sys
import textwrap

from harness import IPV4, IPV6, Agent, Host, Lab, Switch, wait_equal

GROUP, GROUP6 = "239.1.1.1", "ff15::1"
PACKETS = 100
# On veths the default hook is TC.
POLICY = """
querier: {mode: on}
timers: {query-response-interval: 1s}
datapath: {hook: xdp-generic}
"""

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


def print_hooks(agent: Agent, hosts: list[Host]) -> None:
    print("\nIGMP and MLD messages that XDP parsed and copied to the agent:\n")
    print(f"{'PORT':9}{'HOOK':13}MESSAGES")
    for host in hosts:
        hook = agent.await_port(host)["hook"]
        assert hook.startswith("xdp"), f"{host} parses at {hook}"
        print(f"{host.name:9}{hook:13}{agent.counter('messages', host):8}")


def print_tables(agent: Agent) -> None:
    print("\n$ mcsnoop show groups")
    print(agent.cli("show", "groups").stdout)
    print(f"$ bpftool map dump pinned /sys/fs/bpf/mcsnoop/{agent.interface}/flows   (condensed)")
    dump = " ".join(agent.bpftool("map", "dump", "pinned", agent.pins / "flows").split())
    print(textwrap.indent(dump.replace('"value"', '\n  "value"').replace("},{", "},\n{"), "  "))


def populate(switch: Switch) -> tuple[list[Stream], list[Host]]:
    first, second = switch.hosts("A", "B")
    anything, only, without = switch.hosts("any", "include", "exclude")
    older = switch.host("igmpv2", version=2)
    ipv6, idle = switch.hosts("ipv6", "idle")

    anything.join(GROUP)
    only.join(GROUP, include=[first.address(IPV4)])
    without.join(GROUP, exclude=[first.address(IPV4)])
    older.join(GROUP)
    ipv6.join(GROUP6)
    return ([(first, GROUP), (second, GROUP), (first, GROUP6)],
            [anything, only, without, older, ipv6, idle])


def main() -> int:
    print("Two default Linux bridges, each with two senders, six hosts and no router.")
    with Lab() as lab:
        before = measure(*populate(lab.switch()))
    with Lab() as lab:
        joins = {"any": GROUP, "include": f"{GROUP} from A only", "exclude": f"{GROUP} not from A",
                 "igmpv2": f"{GROUP} by IGMPv2", "ipv6": f"{GROUP6} by MLDv2", "idle": "nothing"}
        wanted = {"any": [1, 1, 0], "include": [1, 0, 0], "exclude": [0, 1, 0],
                  "igmpv2": [1, 1, 0], "ipv6": [0, 0, 1], "idle": [0, 0, 0]}
        expected = {host: [PACKETS * flag for flag in flags] for host, flags in wanted.items()}

        switch = lab.switch()
        # First, since what it took over from the kernel would have no sources for a while.
        agent = switch.run(POLICY)
        streams, hosts = populate(switch)
        wait_equal(lambda: measure(streams, hosts), expected)
        after = measure(streams, hosts)
        print_table(streams, joins, before, after)
        print_hooks(agent, hosts)
        print_tables(agent)
        agent.stop()
    return 0 if after == expected else 1


if __name__ == "__main__":
    sys.exit(main())
