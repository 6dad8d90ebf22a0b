# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`remotes: prune` sends a stream to a remote whenever that remote may want it."""

import pytest

from harness import IPV4, ONE_QUERY, messages, wait_equal, wait_for
from harness.cluster import NEEDS_VXLAN_MDB, all_of, cluster

pytestmark = NEEDS_VXLAN_MDB

GROUP, UNJOINED = IPV4.group(1), IPV4.group(2)
NO_QUERIER = {"querier": {"mode": "off"}}
# What a new remote gets where no router is: see docs/vxlan.md.
BRIEF_WAIT = 3


def reason(node):
    return node.remotes()["ipv4"]["reason"] or ""


def with_router_at_b(lab):
    """Node c has joined GROUP, and d nothing."""
    a, b, c, d = nodes = cluster(lab)
    a.start(NO_QUERIER)
    wait_equal(lambda: (a.remotes()["count"], a.remotes()["unheard"]), (3, 0))
    b.guest.querier(IPV4)
    c.guest.join(GROUP)
    a.expect(GROUP, all_of(b, c))
    a.expect(UNJOINED, all_of(b))
    return nodes


def test_nothing_is_pruned_while_the_bridge_floods(lab):
    a, b, c = cluster(lab, "abc")
    a.start(NO_QUERIER)
    wait_equal(lambda: (a.remotes()["count"], a.remotes()["unheard"]), (2, 0))
    b.guest.join(GROUP)
    a.await_members(GROUP, [b.port])
    a.check(GROUP, all_of(b, c))
    assert reason(a)


def test_groups_that_the_policy_floods_pass_the_entry_for_routers(lab):
    a, b, c, d = with_router_at_b(lab)
    a.agent.reload(a.policy({**NO_QUERIER, "always-flood": [GROUP, UNJOINED]}))
    for group in GROUP, UNJOINED:
        a.expect(group, all_of(b, c, d))
    for policy in (a.policy({**NO_QUERIER, "unregistered": "flood"}),
                   a.policy(NO_QUERIER, **{"flood-unregistered": True})):
        a.agent.reload(a.policy(NO_QUERIER))
        a.expect(UNJOINED, all_of(b))
        a.agent.reload(policy)
        a.expect(UNJOINED, all_of(b, c, d))
        a.check(GROUP, all_of(b, c))


def test_beside_a_router_a_new_remote_gets_everything_until_it_can_have_been_asked(lab):
    a, b, c, d = with_router_at_b(lab)
    a.fdb("del", d)
    wait_equal(lambda: a.remotes()["count"], 2)
    a.fdb("append", d)
    a.expect(GROUP, all_of(b, c, d))
    with a.stream(GROUP) as stream:
        stream.run_for(BRIEF_WAIT + 1)
    stream.assert_reached(all_of(b, c, d))
    a.check(UNJOINED, all_of(b, d))


def test_a_new_remote_hears_of_our_listeners(lab):
    a, b, c = cluster(lab, "abc")
    a.fdb("del", c)
    a.start({"timers": ONE_QUERY})
    a.guest.join(GROUP)
    a.await_pruning(1)
    c.guest.forget()
    a.fdb("append", c)
    c.guest.await_heard(IPV4, "report", GROUP)


def test_a_listener_that_moves_gets_its_stream_before_it_answers(lab):
    a, b, c = cluster(lab, "abc", learning=False)
    a.start()
    a.fdb("add", b, b.guest.mac.hex(":"))
    a.await_pruning(2)
    b.guest.report((messages.TO_EX, GROUP))  # and answers no query
    a.expect(GROUP, all_of(b))
    with a.stream(GROUP) as stream:
        a.fdb("replace", c, b.guest.mac.hex(":"))
        wait_for(lambda: stream.received(c.guest), "the stream to follow the listener")
    a.expect(GROUP, all_of(b))


def test_an_immediate_leave_takes_no_packet_from_another_remote(lab):
    a, b, c = cluster(lab, "abc")
    a.start({"timers": {"last-member-query-interval": "1s"}}, leave="immediate")
    memberships = [node.guest.join(GROUP) for node in (b, c)]
    a.await_pruning(2)
    a.await_members(GROUP, [b.port, c.port])
    with a.stream(GROUP) as stream:
        memberships[0].leave()
        a.await_members(GROUP, [c.port])
        stream.advance()
    stream.assert_complete(c.guest)


def test_a_join_that_only_the_remotes_table_has_no_room_for_is_served(lab):
    a, b, c, d = cluster(lab)
    a.start({"datapath": {"max-entries": 40}})
    a.await_pruning()
    groups = [IPV4.group(number) for number in range(1, 21)]
    b.guest.report(*((messages.TO_EX, group) for group in groups))
    a.expect(groups[-1], all_of(b))
    for node in c, d:
        node.guest.report(*((messages.TO_EX, group) for group in groups))
    a.expect(groups[-1], all_of(b, c, d))
    assert "max-entries" in reason(a)


@pytest.mark.parametrize("why", ["hairpin", "router: always", "multicast group"])
def test_a_port_that_cannot_be_pruned_loses_its_entries_and_says_why(lab, why):
    a, b, c = cluster(lab, "abc")
    agent = a.start()
    b.guest.join(GROUP)
    a.expect(GROUP, all_of(b))
    if why == "hairpin":
        a.switch.set_port("vxlan0", "hairpin on")
    elif why == "router: always":
        agent.reload(a.policy(router="always"))
    else:
        a.namespace.run(
            "bridge fdb append 00:00:00:00:00:00 dev vxlan0 dst 233.252.0.1 via underlay")
    wait_for(lambda: why in reason(a), f"status to name {why}")
    wait_equal(a.entries, 0)
    # The underlay also carries the copies to the multicast group, so only the guests are counted.
    stream = a.stream(GROUP).send(8).finish()
    for node in b, c:
        stream.assert_complete(node.guest)
