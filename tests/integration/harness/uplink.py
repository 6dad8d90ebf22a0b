# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A port that is a NIC to XDP: a veth whose far end leaves nothing to offloads."""

from .host import Host
from .waiting import wait_for

NO_STRIPPING = "rxvlan off rx-vlan-stag-hw-parse off"
NO_OFFLOADS = "tx off txvlan off tx-vlan-stag-hw-insert off"
FAR_END = "wire"


def uplink(switch, name="uplink"):
    """The host at the far end, which is in the switch's namespace so that the agent can see it."""
    namespace = switch.namespace
    switch.lab.veth(namespace, name, namespace, FAR_END)
    namespace.run(f"ethtool -K {name} {NO_STRIPPING}")
    namespace.run(f"ethtool -K {FAR_END} {NO_OFFLOADS}")
    switch.add_port(name)
    host = Host(switch.lab, name, namespace, FAR_END)
    switch.await_state(name)
    return host


def path_of(agent, group):
    """The (path, reason) of the group's one stream, or None before it arrives."""
    rows = [row for row in agent.show("flows", group=group) if row["path"]]
    return (rows[0]["path"], rows[0]["path_reason"]) if rows else None


def await_xdp(agent, group):
    wait_for(lambda: path_of(agent, group) == ("xdp", None), f"XDP to take {group}")


def await_hindrance(agent, group, text):
    wait_for(lambda: (found := path_of(agent, group)) and found[0] != "xdp" and text in found[1],
             f"{group} to leave XDP because {text!r}")
