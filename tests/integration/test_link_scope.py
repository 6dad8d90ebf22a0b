# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`link-scope: filter`, with the kernel's snooping as a control."""

import signal
import socket

import pytest

from harness import IPV4, IPV6, messages
from harness.messages import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN

FILTER = {"link-scope": "filter"}
GROUP = "ff02::cc"


@pytest.fixture(params=["kernel", "agent"])
def hosts(request, switch):
    """A sender, a member and an idle host on a bridge that filters."""
    made = switch.hosts("sender", "member", "idle")
    switch.local()
    if request.param == "kernel":
        switch.snoop_in_kernel(query_interval=60)
    else:
        switch.run(FILTER)
    made[0].expect(GROUP, [])
    return made


def test_only_listeners_get_a_group_and_everybody_gets_all_nodes(lab, hosts):
    sender, member, _ = hosts
    membership = member.join(GROUP)
    sender.expect(GROUP, [member])
    for group in (IPV6.all_systems, IPV4.mdns):
        sender.check(group, [host for host in lab.hosts if host is not sender])
    membership.leave()
    sender.expect(GROUP, [])


def test_each_kind_of_record_changes_the_sources(hosts):
    sender, member, _ = hosts
    for kind, named, wanted in ((IS_IN, [1], {1}), (ALLOW, [2], {1, 2}), (BLOCK, [1], {2}),
                                (IS_EX, [2, 3], {1, 2, 4}), (ALLOW, [3], {1, 2, 3, 4}),
                                (TO_EX, [4], {1, 2, 3}), (TO_IN, [3], {3})):
        member.report((kind, GROUP, [IPV6.source(number) for number in named]))
        for number in range(1, 5):
            sender.expect(GROUP, [member] if number in wanted else [], IPV6.source(number))


def test_neighbours_resolve(hosts):
    first, second, _ = hosts
    with second.namespace.socket(socket.AF_INET6, socket.SOCK_DGRAM) as server, \
            first.namespace.socket(socket.AF_INET6, socket.SOCK_DGRAM) as client:
        server.bind(("::", 7000))
        server.settimeout(20)
        client.sendto(b"resolved", (second.address(IPV6), 7000))
        assert server.recv(100) == b"resolved"


def test_an_older_report_silences_no_other_host(hosts):
    sender, member, idle = hosts
    member.send(messages.join(member.on_link(IPV6), GROUP, 2))
    sender.expect(GROUP, [member])
    assert not idle.heard(IPV6, "report", GROUP, source=member.on_link(IPV6), destination=GROUP)


def test_switching_it_on_and_restarting_cut_no_stream(switch):
    sender, member, idle = switch.hosts("sender", "member", "idle")
    agent = switch.run()
    with sender.stream(GROUP) as stream:
        agent.reload(FILTER)
        stream.advance()
        member.join(GROUP)  # As the answer of a host that had joined before.
        sender.expect(GROUP, [member])
    stream.assert_complete(member)
    with sender.stream(GROUP) as stream:
        agent.stop(signal.SIGUSR2)
        agent.start()
    stream.assert_reached([member])
    assert not agent.json("explain", sender.address(IPV6), GROUP, idle)["delivered"]
    agent.reload({})
    sender.check(GROUP, [member, idle])
