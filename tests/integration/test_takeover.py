# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The agent starts on a bridge that was snooping. What the kernel did before is the control."""

import pytest

from harness import IPV4, messages, together, wait_for

EMPTY = ""


def kernel_querier(switch):
    switch.local()
    switch.set_bridge("mcast_querier 1")
    return []


def other_querier(switch):
    return [switch.router()]


def snooping(lab, options=""):
    return lab.switch(f"mcast_query_response_interval 30 {options}")


@pytest.mark.parametrize("querier", [kernel_querier, other_querier])
def test_streams_neither_stop_nor_leak(lab, family, querier):
    switch = snooping(lab)
    sender, member, mute, _ = switch.hosts("sender", "member", "mute", "idle")
    routers = querier(switch)
    group = family.group(1)
    member.join(group)
    mute.report((messages.TO_EX, group))
    sender.expect(group, [member, mute, *routers])
    sender.check(family.group(2), routers)

    with together([sender.stream(group), sender.stream(family.group(2))]) as (joined, unjoined):
        agent = switch.agent(EMPTY).start()
        assert agent.filtering(family)
        joined.advance()
    joined.assert_reached([member, mute, *routers])
    unjoined.assert_reached(routers)
    assert agent.querier(family)["role"] == ("other" if routers else "self")
    assert {row["port"] for row in agent.groups(group=group)} == {"member", "mute"}


def test_source_filters_and_routers_that_do_not_query(lab, family):
    switch = snooping(lab, "mcast_igmp_version 3 mcast_mld_version 2")
    sender, only, but, quiet = switch.hosts("sender", "only", "but", "quiet")
    router = switch.router()
    group, named, other = family.group(), family.source(1), family.source(2)
    quiet.send(messages.advertisement(quiet.on_link(family)))
    only.report((messages.ALLOW, group, [named]))
    but.report((messages.TO_EX, group, [named]))

    def expect():
        sender.expect(group, [only, router, quiet], named)
        sender.expect(group, [but, router, quiet], other)

    expect()
    agent = switch.agent(EMPTY).start()
    assert agent.routers(family) == {"router", "quiet"}
    assert agent.querier(family)["address"] == family.on_link(1)
    expect()


def test_without_a_querier_flooding_goes_on(switch, family):
    sender, member, unheard = switch.hosts("sender", "member", "unheard")
    member.report((messages.TO_EX, family.group()))
    wait_for(lambda: any(entry["grp"] == family.group() for entry in switch.mdb()), "the entry")
    sender.check(family.group(), [member, unheard])
    agent = switch.agent(EMPTY).start()
    assert not agent.filtering(family) and agent.groups(group=family.group(), port="member")
    sender.check(family.group(), [member, unheard])


def test_a_table_that_does_not_fit_is_not_filtered_by(lab):
    switch = snooping(lab)
    sender, member, idle = switch.hosts("sender", "member", "idle")
    router = switch.host("router")
    router.send(messages.query(IPV4.on_link(1)))
    member.report(*[(messages.TO_EX, IPV4.group(number)) for number in range(30)])
    sender.expect(IPV4.group(29), [member, router])
    agent = switch.agent("datapath: {max-entries: 20}").start()
    assert "larger than max-entries" in agent.log()
    sender.expect(IPV4.group(29), [member, idle, router])


def test_hosts_of_an_older_kernel_querier_can_still_join_in_the_ssm_range(lab):
    switch = snooping(lab)
    sender, member, _ = switch.hosts("sender", "member", "idle")
    switch.set_bridge("mcast_querier 1")
    member.await_heard(IPV4, "query", version=2)
    member.join(IPV4.ssm_group(1), include=[IPV4.source()])
    sender.expect(IPV4.ssm_group(1), [member], IPV4.source())
    switch.agent(EMPTY).start()
    member.join(IPV4.ssm_group(2), include=[IPV4.source()])
    sender.expect(IPV4.ssm_group(2), [member], IPV4.source())
