# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The harness, proved against the kernel's own snooping, which needs no agent."""

import pytest

from harness import messages


@pytest.fixture
def network(switch):
    switch.local()
    switch.lab.hosts.clear()  # The bridge only lends the querier its addresses.
    hosts = switch.hosts("sender", "listener", "idle")
    switch.snoop_in_kernel()
    return hosts


def test_socket_joins_steer_the_kernel_bridge(network, family):
    sender, listener, _ = network
    group, wanted, other = family.ssm_group(), family.source(1), family.source(2)
    membership = listener.join(group, include=[wanted])
    sender.expect(group, [listener], wanted)
    with sender.stream(group, wanted) as stream:
        sender.check(group, [], other)
    stream.assert_reached([listener])
    membership.leave()
    sender.expect(group, [], wanted)


@pytest.mark.parametrize("version", [2, 3])
def test_crafted_messages_steer_the_kernel_bridge(network, family, version):
    sender, listener, idle = network
    group = family.group()
    listener.repeat(messages.join(listener.on_link(family), group, version), every=0.5)
    sender.expect(group, [listener])
    idle.querier(family, version=version)
    sender.expect(group, [listener, idle])
    idle.await_heard(family, "report", group, version=version, source=listener.on_link(family))
    sender.await_heard(family, "query", version=version, source=family.on_link(1), group=None)


def test_a_leak_and_a_loss_are_noticed(switch, family):
    sender, first, second = switch.hosts("sender", "first", "second")
    burst = sender.check(family.group(), [first, second], vlan=7)
    assert burst.frames(first)[0].tags == [(0x8100, 7)]
    with pytest.raises(AssertionError):
        burst.assert_reached([first])
    switch.set_port(second, "mcast_flood off")
    with pytest.raises(AssertionError):
        sender.check(family.group(), [first, second])
