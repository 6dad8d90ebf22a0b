# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Bridges, hosts and agents in network namespaces, judged by the frames that arrive.

    def test_a_listener_gets_its_stream(lab, switch, family):   # runs for IPv4 and IPv6
        sender, listener, idle = switch.hosts("sender", "listener", "idle")
        agent = switch.run({"unregistered": "drop"})            # returns once it filters
        group = family.group(1)
        membership = listener.join(group)                       # an ordinary socket
        sender.expect(group, [listener])                        # awaits exactly these hosts
        with sender.stream(group) as stream:                    # sends in the background
            agent.reload({"unregistered": "flood"})
        stream.assert_reached([listener])                       # none lost, none leaked
        membership.leave()
        wait_for(lambda: not agent.groups(group=group), "the group to go")

A host's port on the switch has the host's name. Versions are given as for IGMP: 3 also means
MLDv2, and 2 means MLDv1. Crafted packets come from `messages` and leave by `Host.send`, and
`Host.heard` decodes the ones that arrived. `Namespace.run` and `Namespace.ip` run commands.

Run as root: `/usr/bin/python3 -m pytest tests/integration -n 4 -k NAME`. The binary is
$MCSNOOP, or build/mcsnoop.
"""

from . import features, messages
from .agent import BINARY, BRIEF_MEMBERSHIP, BRIEF_TIMERS, ONE_QUERY, Agent
from .family import FAMILIES, IPV4, IPV6, family_of
from .host import Host
from .lab import Lab, Switch
from .namespace import Namespace
from .site import Site
from .stream import together
from .waiting import Repeater, wait_equal, wait_for

__all__ = [
    "Agent", "BINARY", "BRIEF_MEMBERSHIP", "BRIEF_TIMERS", "FAMILIES", "Host", "IPV4", "IPV6",
    "Lab", "Namespace", "ONE_QUERY", "Repeater", "Site", "Switch", "family_of", "features",
    "messages", "together", "wait_equal", "wait_for",
]
