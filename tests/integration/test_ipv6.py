# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What IPv6 itself needs of multicast goes on working while the agent filters."""

import socket

from harness import IPV6, wait_for


def test_neighbours_resolve_and_duplicates_are_detected(switch, datapath):
    first, second, _ = switch.hosts("first", "second", "idle")
    switch.run({"datapath": datapath, "unregistered": "drop",
                "ports": [{"match": "*", "receive": [{"deny": "any"}]}]})
    first.check(IPV6.group(), [])

    with second.namespace.socket(socket.AF_INET6, socket.SOCK_DGRAM) as server, \
            first.namespace.socket(socket.AF_INET6, socket.SOCK_DGRAM) as client:
        server.bind(("::", 7000))
        server.settimeout(20)
        client.sendto(b"resolved", (second.address(IPV6), 7000))
        assert server.recv(100) == b"resolved"

    first.namespace.sysctl({"ipv6/conf/eth0/accept_dad": 1,
                            "ipv6/conf/eth0/router_solicitation_delay": 0})
    first.namespace.ip(f"address add {second.address(IPV6)}/64 dev eth0")
    wait_for(lambda: first.namespace.run("ip -6 address show dadfailed").stdout,
             "the duplicate to be noticed")


def test_every_link_scope_group_floods(switch, fast_path):
    sender, member, idle = switch.hosts("sender", "member", "idle")
    switch.run({"datapath": {"fast-path": fast_path}, "unregistered": "drop"})
    for group in ("ff02::1", "ff02::2", "ff02::1:2", "ff02::fb", "ff02::1:ff00:99", "ff12::99"):
        member.join(group)
        sender.check(group, [member, idle])
    sender.check("ff05::1:3", [])
