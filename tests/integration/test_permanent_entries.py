# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The administrator's permanent MDB entries, with the kernel's snooping as a control."""

import signal

import pytest

from harness import IPV4


@pytest.fixture(params=["kernel", "agent"])
def snooper(request, switch):
    """Call it to have the bridge filter."""
    def start(options=""):
        switch.set_bridge(f"mcast_query_response_interval 30 {options}")
        if request.param == "agent":
            switch.agent("").start()
    return start


def mdb(switch, verb, port, group, more=""):
    switch.namespace.run(f"bridge mdb {verb} dev {switch} port {port} grp {group} {more}")


def test_permanent_entries(switch, snooper, family):
    sender, early, late, router = switch.hosts("sender", "early", "late", "router")
    group, ssm = family.group(), family.ssm_group()
    mdb(switch, "add", early, group, "permanent")
    snooper()
    router.querier(family)
    sender.expect(group, [early, router])
    mdb(switch, "add", late, group, "permanent")
    mdb(switch, "add", late, ssm, "permanent")
    sender.expect(group, [early, late, router])
    sender.expect(ssm, [late, router])
    mdb(switch, "del", early, group)
    sender.expect(group, [late, router])

    switch.ip(f"link set dev {late} nomaster", f"link set dev {late} master {switch}")
    switch.await_state(late.name)
    sender.expect(group, [router])


def test_a_permanent_entry_for_one_source(switch, snooper):
    sender, port, _ = switch.hosts("sender", "port", "idle")
    snooper("mcast_igmp_version 3")
    sender.querier(IPV4)
    mdb(switch, "add", port, IPV4.group(), f"src {IPV4.source(1)} permanent")
    sender.expect(IPV4.group(), [port], IPV4.source(1))
    sender.expect(IPV4.group(), [], IPV4.source(2))


def test_a_permanent_entry_obeys_rules_and_survives_a_restart(switch):
    sender, port, denied = switch.hosts("sender", "port", "denied")
    for host in (port, denied):
        mdb(switch, "add", host, IPV4.group(), "permanent")
    agent = switch.run({"ports": [{"match": "denied", "receive": [{"deny": "any"}]}]})
    with sender.stream(IPV4.group()) as stream:
        agent.stop(signal.SIGUSR2)
        agent.start()
    stream.assert_reached([port])
    mdb(switch, "del", port, IPV4.group())
    sender.expect(IPV4.group(), [])
