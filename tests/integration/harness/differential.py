# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A random bridge, policy and traffic. Each path must put the same frames on every wire."""

import collections
import itertools
import os
import random
import struct
from dataclasses import dataclass

from . import frames
from .family import FAMILIES, IPV4
from .stream import on_cpu
from .waiting import wait_for

MAGIC = b"differential"
VLANS = (10, 20)
PRIORITY = 5 << 13
TAPS = 5
PACKETS = 10  # in a row, which makes a stream busy enough for XDP
BATCH = 100  # frames on their way at once, which a receive ring must hold
FIXED_LISTENERS = ([0], [0], [1], [1], [0], [0], [0, 2])
FIXED_RULES = {4: "receive", 5: "send"}
FEWEST_ROUNDS = 2
PATHS = {"bridge": {"fast-path": "off"}, "tc": {"hook": "tc"}, "xdp": {}}


@dataclass
class Flow:
    source: str
    group: str
    tag: int
    sizes: list
    odd_mac: bool  # on every third packet

    def frame(self, mac, number):
        payload = (MAGIC + struct.pack("!I", number)).ljust(
            self.sizes[number % len(self.sizes)], b"\0")
        return frames.around(frames.udp(self.source, self.group, payload), mac, self.tag,
                             frames.BROADCAST if self.odd_mac and number % 3 == 0 else None)


class Scenario:
    """`sender` is the host behind the port with native XDP."""

    def __init__(self, switch, sender, seed, vlan_aware=False, groups=13):
        self.switch, self.sender, self.random = switch, sender, random.Random(seed)
        self.cpu = min(os.sched_getaffinity(0))
        self.listeners = [*switch.taps(TAPS), switch.host("veth")]
        self.vlans = (1, *VLANS) if vlan_aware else (0, *VLANS)
        self.isolated = [self.listeners[2], *(tap for tap in self.listeners[3:TAPS]
                                              if self.random.random() < 0.3)]
        for port in sender, *self.isolated:
            switch.set_port(port, "isolated on")
        if vlan_aware:
            self._add_vlans()
        self.ports = {str(host): {"static": []} for host in self.listeners}
        self.ports[str(sender)] = {"send": []}
        self.flows = [flow for number in range(groups) for flow in self._add_group(number)]
        self.traffic = [flow.frame(sender.mac, number)
                        for flow in self.flows for number in range(PACKETS)]
        self.counts = collections.Counter()

    def _add_vlans(self):
        """The first tap is untagged everywhere and the second tagged, so both occur."""
        commands = [f"vlan add dev {self.sender} vid {vlan}" for vlan in VLANS]
        commands += [f"vlan add dev {self.listeners[1]} vid 1 pvid"]
        for number, host in enumerate(self.listeners):
            for vlan in VLANS:
                kind = number if number < 2 else self.random.randrange(3)
                if kind < 2:
                    commands.append(f"vlan add dev {host} vid {vlan} {'' if kind else 'untagged'}")
        self.switch.namespace.run("bridge -batch -", stdin="\n".join(commands) + "\n")

    def _add_group(self, number):
        """The first groups are alike under every seed: XDP must have something to forward in each
        VLAN, and each kind of rule and isolation must have something to stop."""
        choose, fixed = self.random, number < len(FIXED_LISTENERS)
        family, vlan = FAMILIES[number % 2], self.vlans[number % len(self.vlans)]
        group, sources = family.group(number + 1), [family.source(1), family.source(2)]
        hosts = ([self.listeners[index] for index in FIXED_LISTENERS[number]] if fixed
                 else choose.sample(self.listeners, choose.choice((0, 1, 2, 2, 3, 4))))
        for host in hosts:
            entry = {"group": group, **({"vlan": vlan} if vlan else {})}
            if not fixed and choose.random() < 0.3:
                entry["sources"] = [choose.choice(sources)]
            self.ports[str(host)]["static"].append(entry)
        denial = {"deny": {"group": group, "source": choose.choice(sources)}}
        rule = FIXED_RULES.get(number) if fixed else choose.choice((None, None, "send", "receive"))
        if rule == "send" or (rule and hosts):
            port = self.sender if rule == "send" else hosts[0]
            self.ports[str(port)].setdefault(rule, []).append(denial)
        tag = None if vlan not in VLANS else vlan | choose.choice((0, PRIORITY))
        largest = 1500 - 8 - (20 if family is IPV4 else 40)
        return [Flow(source, group, tag, choose.sample((20, 200, 1316, largest), 2),
                     not fixed and choose.random() < 0.15) for source in sources]

    def policy(self, path):
        """An agent queries in the VLANs that the policy names."""
        ports = [{"match": name, **{key: value for key, value in keys.items() if value}}
                 for name, keys in self.ports.items()]
        return {"datapath": {"hook": "xdp", **PATHS[path]},
                "vlans": [{"id": vlan} for vlan in VLANS],
                "ports": [{"match": "veth", "hook": "tc"}, *ports]}

    def _send(self):
        with on_cpu(self.cpu):
            for start in range(0, len(self.traffic), BATCH):
                for frame in self.traffic[start:start + BATCH]:
                    self.sender.send_frame(frame)
                self.sender.stream(IPV4.group(0), unreachable=self.isolated).finish()

    def observe(self, agent):
        """Sends all traffic twice in a row, so that even a slow machine uses the permits that the
        first pass asks for. Returns what arrived and was counted, and the streams' rows.
        The frames are sorted, because a stream may change its path on the way."""
        self._send()
        self._send()
        groups = {flow.group for flow in self.flows}
        streams = [row for row in agent.show("flows") if row["path"] and row["group"] in groups]
        counts = collections.Counter({(row["source"], row["group"], unit): row[unit]
                                      for row in streams for unit in ("packets", "bytes")})
        counts["denied"] = agent.counter("send_denied")
        outcome, self.counts = dict(counts - self.counts), counts
        for host in self.sender, *self.listeners:
            outcome[host] = sorted(frame.data for frame in host.frames() if MAGIC in frame.data)
            host.forget()
        return outcome, streams

    def _await_path(self, agent, path, expected):
        """Every round must come out right, until the path has forwarded in each VLAN."""
        vlans, rounds = set(), itertools.count(1)

        def has_forwarded():
            outcome, streams = self.observe(agent)
            assert outcome == expected, f"by {path}"
            vlans.update(row["vlan"] for row in streams
                         if row["path"] == path and row["delivered_to"])
            return next(rounds) >= FEWEST_ROUNDS and vlans == set(self.vlans)

        wait_for(has_forwarded, f"{path} to forward in each VLAN")

    def compare_paths(self):
        agent = self.switch.agent(self.policy("bridge")).start()
        wait_for(lambda: sum(domain["filtering"] for domain in agent.status()["domains"]
                             if domain["vlan"] in self.vlans) == len(FAMILIES) * len(self.vlans),
                 "filtering in every VLAN")
        expected, streams = self.observe(agent)
        assert {row["path"] for row in streams} == {"bridge"}
        for path in "tc", "xdp":
            agent.reload(self.policy(path))
            wait_for(lambda: agent.await_port(self.sender)["hook"] == path, f"the hook {path}")
            agent.await_fast_path(True)
            self._await_path(agent, path, expected)
        agent.stop()
