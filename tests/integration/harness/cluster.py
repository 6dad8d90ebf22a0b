# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Hypervisors whose bridges are joined by VXLAN, each with one guest.

A node's `wire` is a host on its underlay interface, so a stream's counts show where its copies
went, also those that the node then dropped.
"""

import platform
import socket
import struct

import pytest

from .family import IPV4
from .frr import Frr
from .host import Host
from .waiting import wait_equal

HAS_MDB = tuple(map(int, platform.release().split(".")[:2])) >= (6, 4)
NEEDS_VXLAN_MDB = [
    pytest.mark.needs("vxlan"),
    pytest.mark.skipif(not HAS_MDB, reason="VXLAN has an MDB only from Linux 6.4 on")]

EVPN = """
router bgp 64512
 bgp router-id {address}
 no bgp default ipv4-unicast
 coalesce-time 10
 neighbor cluster peer-group
 neighbor cluster remote-as 64512
 neighbor cluster timers connect 1
{neighbours}
 address-family l2vpn evpn
  neighbor cluster activate
  advertise-all-vni
  advertise-svi-ip
"""


def _attribute(kind, payload):
    return struct.pack("HH", 4 + len(payload), kind) + payload + bytes(-len(payload) % 4)


class Node:
    def __init__(self, lab, fabric, name, options, underlay):
        self.name, self.switch = name, lab.switch("mcast_snooping 0")
        self.namespace = self.switch.namespace
        lab.veth(fabric.namespace, name, self.namespace, "underlay", mtu=1600)
        fabric.add_port(name)
        self.wire = Host(lab, f"underlay of {name}", self.namespace, "underlay")
        self.address = self.wire.address(underlay)
        self.port = f"vxlan0@{self.address}"
        self.switch.ip(f"link add name vxlan0 mtu 1500 type vxlan id 7 dstport 4789 "
                       f"local {self.address} {options}")
        self.switch.add_port("vxlan0")
        self.guest = self.switch.host(f"guest-{name}")

    def fdb(self, verb, other, mac="00:00:00:00:00:00", options=""):
        self.namespace.run(f"bridge fdb {verb} {mac} dev vxlan0 dst {other.address} {options}")

    def flood_list(self):
        return {entry["dst"] for entry in self.namespace.json("bridge -json fdb show dev vxlan0")
                if entry["mac"] == "00:00:00:00:00:00"}

    def entries(self):
        """How many the device's MDB has."""
        return self.namespace.run("bridge mdb show").stdout.count("dev vxlan0 port")

    def mdb(self, adding, group, other):
        """Changes the device's MDB as an administrator would. iproute2 6.1 cannot."""
        index = self.namespace.ifindex("vxlan0")
        entry = struct.pack("IBxxx16s4s", index, 1, socket.inet_aton(group), b"\x08")
        body = (struct.pack("BxxxI", socket.AF_BRIDGE, index) + _attribute(1, entry)
                + _attribute(0x8002, _attribute(5, socket.inet_aton(other.address))))
        kind, flags = (84, 0x405) if adding else (85, 5)  # RTM_NEWMDB or RTM_DELMDB, acknowledged
        with self.namespace.socket(socket.AF_NETLINK, socket.SOCK_RAW, 0) as netlink:
            netlink.send(struct.pack("IHH8x", 16 + len(body), kind, flags) + body)
            assert struct.unpack_from("i", netlink.recv(4096), 16) == (0,)

    def start(self, policy=None, **port):
        self.agent = self.switch.agent(self.policy(policy, **port)).start()
        return self.agent

    @staticmethod
    def policy(policy=None, **port):
        return {"ports": [{"match": "vxlan0", "remotes": "prune", **port}], **(policy or {})}

    def remotes(self):
        return next(row["remotes"] for row in self.agent.status()["ports"]
                    if row["port"] == "vxlan0")

    def await_pruning(self, count=3):
        def state():
            now = self.remotes()
            return now["count"], now["unheard"], now["ipv4"]["reason"], now["ipv6"]["reason"]

        wait_equal(state, (count, 0, None, None))

    def await_members(self, group, ports):
        wait_equal(lambda: {row["port"] for row in self.agent.groups(group=group)} - {"vxlan0"},
                   set(ports))

    def expect(self, group, receivers, source=None, **options):
        __tracebackhide__ = True
        self.guest.expect(group, receivers, source, unreachable=[self.wire], **options)

    def check(self, group, receivers, source=None, **options):
        __tracebackhide__ = True
        self.guest.check(group, receivers, source, unreachable=[self.wire], **options)

    def stream(self, group, source=None):
        return self.guest.stream(group, source, unreachable=[self.wire])


def wires(*nodes):
    return [node.wire for node in nodes]


def all_of(*nodes):
    """The stream crosses the underlay to these nodes, and reaches their guests."""
    return [*wires(*nodes), *(node.guest for node in nodes)]


def cluster(lab, names="abcd", learning=True, evpn=False, underlay=IPV4):
    """Nodes in a full mesh."""
    fabric = lab.switch("mcast_snooping 0")
    nodes = [Node(lab, fabric, name, "" if learning and not evpn else "nolearning", underlay)
             for name in names]
    for node in nodes:
        others = [other for other in nodes if other is not node]
        if evpn:
            node.switch.ip(f"address add 192.0.2.{node.wire.number}/24 dev br0")
            node.switch.set_port("vxlan0", "learning off")
            node.frr = Frr(lab, node.namespace, bgpd=EVPN.format(
                address=node.address, neighbours="\n".join(
                    f" neighbor {other.address} peer-group cluster" for other in others)))
        else:
            for other in others:
                node.fdb("append", other)
    wait_equal(lambda: [len(node.flood_list()) for node in nodes], [len(nodes) - 1] * len(nodes),
               timeout=60)
    return nodes
