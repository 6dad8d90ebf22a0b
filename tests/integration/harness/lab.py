# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The network of one test."""

import contextlib
import itertools
import tempfile
from pathlib import Path

from .agent import Agent
from .family import FAMILIES
from .host import AT_THE_STACK, Host
from .namespace import Namespace
from .tap import Tap
from .waiting import wait_for

TAP_GROUP = 7


class Lab:
    def __init__(self):
        self.hosts, self.agents = [], []
        self._cleanup = contextlib.ExitStack()
        self._numbers = itertools.count(10)
        self._last_logs = None
        # Not pytest's own directory, whose path is too long for a socket.
        self.directory = Path(self.enter(tempfile.TemporaryDirectory(prefix="mcsnoop-")))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._last_logs = self.logs()
        self._cleanup.close()

    def enter(self, context):
        return self._cleanup.enter_context(context)

    def own(self, thing):
        """Closes it at the end of the test."""
        self._cleanup.callback(thing.close)
        return thing

    def defer(self, function, *arguments, **options):
        self._cleanup.callback(function, *arguments, **options)

    def next_number(self):
        return next(self._numbers)

    def namespace(self):
        return self.own(Namespace())

    def switch(self, options="", name="br0", namespace=None):
        """`options` follow `ip link add type bridge`."""
        return Switch(self, name, options, namespace or self.namespace())

    def veth(self, namespace, name, peer_namespace, peer_name, mtu=1500):
        # The kernel delays the carrier of a veth by up to a second if both ends have one index.
        index = 2000 * self.next_number()
        namespace.ip(f"link add name {name} index {index} mtu {mtu} type veth peer name "
                     f"{peer_name} index {index + 1000} mtu {mtu} netns {peer_namespace.path}")

    def connect(self, switch, port, other, other_port):
        """A cable between two switches."""
        self.veth(switch.namespace, port, other.namespace, other_port)
        switch.add_port(port)
        other.add_port(other_port)
        switch.await_state(port)
        other.await_state(other_port)

    def tunnel(self, switch, port, other, other_port):
        """As `connect`, through VXLAN."""
        self.veth(switch.namespace, "underlay", other.namespace, "underlay", mtu=1600)
        for end, name, here, there in ((switch, port, 1, 2), (other, other_port, 2, 1)):
            end.ip(f"address add 192.0.2.{here}/24 dev underlay", "link set dev underlay up",
                   f"link add name {name} mtu 1500 type vxlan id 7 dstport 4789 "
                   f"local 192.0.2.{here} remote 192.0.2.{there}")
            end.add_port(name)

    def assert_agents_behaved(self):
        for agent in self.agents:
            agent.assert_alive()

    def logs(self):
        """(title, text) for each agent."""
        if self._last_logs is not None:
            return self._last_logs
        return [(f"log of {agent.directory.name} on {agent.interface}", agent.log()[-6000:])
                for agent in self.agents]


class Switch:
    """A bridge, by default alone in a namespace. Its devices send nothing before `local`."""

    def __init__(self, lab, name, options, namespace):
        self.lab, self.name, self.namespace = lab, name, namespace
        self.namespace.sysctl({"ipv6/conf/default/disable_ipv6": 1})
        self.ip = self.namespace.ip
        self.mac = b"\x02\0\0\x01" + lab.next_number().to_bytes(2, "big")
        self.ip(f"link add name {name} address {self.mac.hex(':')} type bridge {options}",
                f"link set dev {name} up", "link set dev lo up")

    def __repr__(self):
        return self.name

    def add_port(self, port):
        self.ip(f"link set dev {port} master {self.name} up")

    def set_port(self, port, options):
        """`options` are those of `bridge link set`, such as "isolated on"."""
        self.namespace.run(f"bridge link set dev {port} {options}")

    def set_bridge(self, options):
        self.ip(f"link set dev {self.name} type bridge {options}")

    def settings(self):
        return self.namespace.link(self.name)["linkinfo"]["info_data"]

    def await_state(self, port, state="forwarding"):
        wait_for(lambda: self.namespace.link(port)["linkinfo"]["info_slave_data"]["state"] == state,
                 f"port {port} to be {state}")

    def host(self, name, version=3, mtu=1500):
        """A host behind a new veth port of the same name."""
        namespace = self.lab.namespace()
        self.lab.veth(self.namespace, name, namespace, "eth0", mtu)
        self.add_port(name)
        host = Host(self.lab, name, namespace, version=version)
        self.await_state(name)
        return host

    def hosts(self, *names, **options):
        return [self.host(name, **options) for name in names]

    def local(self, version=3):
        """The bridge device as a host. It records what gets past TC ingress."""
        host = Host(self.lab, self.name, self.namespace, self.name, version, AT_THE_STACK)
        self.mac = host.mac
        return host

    def taps(self, count):
        """Tap ports, which cost far less than hosts."""
        taps = [Tap(self.lab, self.namespace) for _ in range(count)]
        self.ip(*[f"link set dev {tap} group {TAP_GROUP} master {self.name} up" for tap in taps])
        # Closing them one by one would wait for the kernel each time.
        self.lab.defer(self.namespace.run, f"ip link del group {TAP_GROUP}", check=False)
        return taps

    def agent(self, policy=None):
        """Not yet started."""
        return Agent(self.lab, self.namespace, self.name, policy)

    def run(self, policy=None):
        """An agent that filters both families. The policy must leave it a querier."""
        return self.agent(policy).start().await_filtering()

    def snoop_in_kernel(self, querier=True, query_interval=2):
        """The kernel's own snooping, in IGMPv3 and MLDv2. Times here are in 1/100 s."""
        self.set_bridge(
            f"mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2 "
            f"mcast_query_interval {query_interval * 100} mcast_query_response_interval 30 "
            f"mcast_startup_query_interval 50 mcast_last_member_interval 20 "
            f"mcast_membership_interval {query_interval * 200 + 60} "
            f"mcast_querier_interval {query_interval * 200 + 15}")
        self.set_bridge(f"mcast_querier {int(querier)}")

    def router(self, name="router", **options):
        """A host that is the querier of both families. `options` are those of Host.querier."""
        host = self.host(name)
        for family in FAMILIES:
            host.querier(family, **options)
        return host

    def firewall(self):
        """A forward chain that drops nothing. It counts the test streams' copies. At priority 0,
        br_netfilter would make the untagged ones skip it."""
        self.namespace.run("nft -f -", stdin="""table bridge watch {
            chain forward { type filter hook forward priority -200; @th,16,16 5004 counter; }
        }""")

    def firewall_copies(self):
        listing = self.namespace.json("nft --json list chain bridge watch forward")
        return listing["nftables"][-1]["rule"]["expr"][-1]["counter"]["packets"]

    def mdb(self):
        """The kernel's own table."""
        tables = self.namespace.json("bridge -json -details mdb show")
        return [entry for table in tables for entry in table["mdb"]]
