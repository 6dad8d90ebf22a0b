# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Routers come, go and change, and no stream waits for the next General Query: none comes."""

import pytest

from harness import IPV4, ONE_QUERY, messages, wait_equal, wait_for
from harness.messages import IS_EX, TO_EX, TO_IN

PROXY = {"proxy-reporting": True, "querier": {"mode": "off"}}


def under_a_querier(switch, family, policy, version=3):
    router, host = switch.hosts("router", "host")
    agent = switch.agent(policy).start()
    router.send(messages.query(family.on_link(1), interval=125, version=version))
    return agent.await_filtering(family), router, host


def await_record(router, family, kind, group, **fields):
    wait_for(lambda: any(record[:2] == (kind, group) for report
                         in router.heard(family, "report", **fields) for record in report.records),
             f"a record of type {kind}")


def test_a_router_port_is_one_again_after_its_link_flapped(switch, family):
    policy = {"querier": {"address": "198.18.0.200"}, "timers": ONE_QUERY}
    agent, router, host = under_a_querier(switch, family, policy)
    wait_equal(lambda: agent.routers(family), {"router"})
    switch.ip("link set dev router down")
    wait_equal(lambda: agent.routers(family), set())
    switch.ip("link set dev router up")
    wait_equal(lambda: agent.routers(family), {"router"})
    agent.await_filtering(family)
    host.expect(family.group(), [router])

    switch.ip("link set dev router down", "link set dev router nomaster")
    wait_for(lambda: not agent.show("ports", port="router"), "the port to go")
    switch.ip("link set dev router master br0 up")
    agent.await_port(router)
    assert agent.routers(family) == set()


def test_a_former_router_port_is_asked(switch, family):
    """Older hosts behind it have been hearing the other ports' reports, and keeping quiet."""
    policy = {"querier": {"mode": "off"}}
    agent, _, host = under_a_querier(switch, family,
                                     {**policy, "ports": [{"match": "host", "router": "always"}]})
    assert not host.heard(family, "query", mac=switch.mac)
    agent.reload(policy)
    host.await_heard(family, "query", mac=switch.mac)


def test_the_proxy_speaks_for_a_new_router_port_until_its_hosts_do(switch, family):
    agent, router, host = under_a_querier(switch, family, PROXY)
    group = family.group()
    host.report((TO_EX, group))
    await_record(router, family, TO_EX, group)
    host.send(messages.pim_hello(host.on_link(family)))
    wait_equal(lambda: agent.routers(family), {"router", "host"})
    agent.catch_up(host)
    assert agent.show("upstream", group=group)

    host.report((IS_EX, group))
    await_record(router, family, TO_IN, group)
    told = [(record[0], report.source == host.on_link(family))
            for report in router.heard(family, "report") for record in report.records
            if record[1] == group]
    assert told.index((IS_EX, True)) < told.index((TO_IN, False))


def test_hosts_report_for_themselves_once_proxy_reporting_ends(switch, family):
    agent, router, host = under_a_querier(switch, family, PROXY)
    host.join(family.group())
    await_record(router, family, TO_EX, family.group())
    agent.reload({**PROXY, "proxy-reporting": False})
    await_record(router, family, IS_EX, family.group(), mac=host.mac)


def test_the_proxy_stays_in_version_2_for_the_whole_interval(switch, family):
    agent, router, host = under_a_querier(switch, family, PROXY, version=2)
    router.send(messages.query(family.on_link(1), interval=125))
    wait_equal(lambda: agent.querier(family)["version"], 3)
    host.report((TO_EX, family.group()))
    router.await_heard(family, "report", family.group(), version=2)
    assert not router.heard(family, "report", family.group(), version=3)


@pytest.mark.parametrize("reaches_members", [True, False])
def test_a_specific_query_lowers_timers_only_if_members_get_it(switch, family, reaches_members):
    agent, router, host = under_a_querier(switch, family, {"querier": {"mode": "off"}})
    group = family.group()
    host.report((TO_EX, group))
    wait_for(lambda: agent.groups(group=group), "the join")
    query = bytes(messages.query(family.on_link(1), group))[24 if family is IPV4 else 48:]
    router.send(messages.raw(family.on_link(1), group if reaches_members else family.group(9),
                             query))
    agent.catch_up(router)
    assert any(row["expires"] > 100 for row in agent.groups(group=group)) != reaches_members
