# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A router between a provider on wan0 and a bridge, with streams that cross it."""

import json
import socket
from ipaddress import ip_address

from .agent import Agent
from .family import IPV4
from .host import Host
from .stream import Stream, on_cpu
from .waiting import PATIENCE, TIMEOUT, wait_equal, wait_for

BURST = 4
HOPS = 3


def channel(family, number=1):
    """A group that is routed by default."""
    return str(ip_address("239.1.0.0" if family is IPV4 else "ff1e::1:0") + number)


def ssm_channel(family, number=1):
    return str(ip_address("232.1.0.0" if family is IPV4 else "ff3e::8000:0") + number)


class RoutedStream(Stream):
    """No broadcast crosses a router. Instead, a datagram over the loopback device follows the
    stream through this CPU's queue, once for each hop."""

    def __init__(self, namespace, *arguments, **options):
        super().__init__(*arguments, **options)
        self._namespace = namespace

    def finish(self):
        with self._namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as echo, on_cpu(self._cpu):
            echo.bind(("127.0.0.1", 0))
            echo.settimeout(TIMEOUT * PATIENCE)
            for _ in range(HOPS):
                echo.sendto(b"x", echo.getsockname())
                echo.recv(1)
        return self


class Home:
    """The router has the address numbered 5 on each interface."""

    def __init__(self, lab, options=""):
        self.lab, self.switch = lab, lab.switch(options)
        self.namespace = self.switch.namespace
        self.address("br0")
        self.provider = self.link("wan0")
        self.agent = None

    def address(self, name, number=5):
        self.namespace.sysctl({f"ipv6/conf/{name}/disable_ipv6": 0})
        self.namespace.ip(f"address add {IPV4.host(number)}/16 dev {name}",
                          f"address add fe80::{number}/64 dev {name} nodad",
                          f"link set dev {name} up")

    def link(self, name, mtu=1500):
        """A plain interface, and the host behind it."""
        far = self.lab.namespace()
        self.lab.veth(self.namespace, name, far, "eth0", mtu)
        host = Host(self.lab, name, far)
        self.address(name)
        return host

    @staticmethod
    def policy(upstream=None, downstream=("br0",), **rest):
        entries = upstream if isinstance(upstream, list) else [
            {"interface": "wan0", **(upstream or {})}]
        return {"proxy": {"upstream": entries, "downstream": list(downstream)}, **rest}

    def run(self, policy=None, names=(), vlan=0):
        self.agent = Agent(self.lab, self.namespace, None, policy or self.policy(), list(names))
        return self.start(vlan)

    def start(self, vlan=0):
        self.agent.start()
        wait_for(lambda: "using the policy" in self.agent.log(), "the agent to be ready")
        self.agent.on("br0").await_filtering(vlan=vlan)
        return self.agent

    def shown(self, what, **fields):
        """The rows of one list of `show proxy` that have these values."""
        return [row for row in self.agent.json("show", "proxy")[what]
                if all(row[name] == value for name, value in fields.items())]

    def await_joined(self, group, interface="br0"):
        return wait_for(lambda: self.shown("groups", group=group, interface=interface),
                        f"{group} to be joined on {interface}")[0]

    def stream(self, sender, group, source=None, **options):
        return RoutedStream(self.namespace, sender, group, source, **options)

    def burst(self, sender, group, source=None, **options):
        return self.stream(sender, group, source, **options).send(BURST).finish()

    def expect(self, sender, group, hosts, source=None, **options):
        """Awaits that the flow reaches exactly `hosts`."""
        __tracebackhide__ = True
        wait_equal(lambda: self.burst(sender, group, source, **options).counts(),
                   {host.name: BURST for host in hosts})

    def findings(self):
        """Those of `doctor`, by name."""
        result = self.agent.cli("doctor", "--json", "--pin-dir", self.agent.pin_dir, check=False)
        return {finding["finding"]: finding for finding in json.loads(result.stdout)}
