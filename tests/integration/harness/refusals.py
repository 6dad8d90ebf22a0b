# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Makes a bridge drop messages, and shows what the kernel's snooping and ours make of them."""

import itertools
import socket
import struct

from . import frames, messages
from .family import FAMILIES
from .waiting import wait_equal

STRANGER = bytes.fromhex("0200000000ee")
EVERYTHING = {"member": set(FAMILIES), "router": set(FAMILIES)}
JOINS = {"member": set(FAMILIES), "router": set()}
NOTHING = {"member": set(), "router": set()}

_numbers = itertools.count(100)


def add_chain(switch, family, hook, rule=""):
    chain = f"{family} test chain{next(_numbers)}"
    switch.namespace.run("nft -f -", stdin=(
        f"add table {family} test\n"
        f"add chain {chain} {{ type filter hook {hook} priority 0; }}\n"
        + (f"add rule {chain} {rule}\n" if rule else "")))


def drop_messages(switch, *hooks):
    for hook in hooks:
        add_chain(switch, "bridge", hook, "meta l4proto { igmp, icmpv6, pim } drop")


def turn_on_mab(switch, port):
    """False if the kernel lacks it. Over netlink, because the iproute2 of Debian 12 lacks it."""
    setlink, getlink, request, protinfo, nested = 19, 18, 1, 12, 0x8000
    flag = struct.pack("HHB3x", 5, 40, 1)  # IFLA_BRPORT_MAB
    index = switch.namespace.ifindex(port)
    with switch.namespace.socket(socket.AF_NETLINK, socket.SOCK_RAW) as netlink:
        for kind, family, attributes in (
                (setlink, socket.AF_BRIDGE, struct.pack("HH", 12, protinfo | nested) + flag),
                (getlink, socket.AF_UNSPEC, b"")):
            netlink.send(struct.pack("IHH8xB3xi8x", 32 + len(attributes), kind, request, family,
                                     index) + attributes)
        return flag in netlink.recv(1 << 16)


def silenced(host):
    """Its own stack reports nothing, so that messages can be counted."""
    host.namespace.sysctl({f"ipv6/conf/{host.interface}/disable_ipv6": 1})
    return host


def introduce(host, source=STRANGER, destination=None, vlan=None):
    """Sends a join, a winning query and a router advertisement in each family. Returns the groups
    and the number of messages."""
    number = next(_numbers)
    packets = [packet for family in FAMILIES for packet in (
        messages.join(host.on_link(family), family.group(number)),
        messages.query(family.on_link(1)), messages.advertisement(host.on_link(family)))]
    for frame in [frames.around(bytes(packet), source, vlan, destination) for packet in packets]:
        host.send_frame(frame)
    return {family: family.group(number) for family in FAMILIES}, len(packets)


def check_kernel(switch, host, expected, **options):
    """Before any agent runs. A veth hands the frame to the bridge within the sender's call."""
    switch.snoop_in_kernel(querier=False)
    groups, _ = introduce(host, **options)
    table, = switch.namespace.json("bridge -json -details mdb show")
    joined = {entry["grp"] for entry in table["mdb"] if entry["port"] == host.name}
    assert {family for family in FAMILIES if groups[family] in joined} == expected["member"]
    assert bool(table["router"]) == bool(expected["router"])


def check_agent(agent, host, expected, **options):
    """What does not count must be counted as refused."""
    in_vlan = options.get("vlan") or 0
    refused = agent.counter("port_blocked", host)
    groups, sent = introduce(host, **options)
    counting = len(expected["member"]) + 2 * len(expected["router"])
    agent.await_counter("port_blocked", refused + sent - counting, host)
    wait_equal(lambda: {
        "member": {family for family in FAMILIES
                   if agent.groups(group=groups[family], vlan=in_vlan)},
        "router": {family for family in FAMILIES if agent.routers(family, in_vlan)}}, expected)
    # A query to one station asks nobody else, so its sender is no querier.
    to_all = options.get("destination", frames.BROADCAST)[0] & 1
    assert (expected["router"] if to_all else set()) == {
        family for family in FAMILIES
        if agent.show("querier", family=family.name, vlan=in_vlan, role="other")}
