# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What the administrator sets on the bridge counts where the policy is silent. Tests with
`snooper` make the same changes under the kernel's snooping, as a control."""

import os
import socket
import struct

import pytest

from harness import IPV4, messages, wait_equal

EMPTY = ""
QUICK = "mcast_query_response_interval 30 mcast_last_member_interval 20"


@pytest.fixture(params=["kernel", "agent"])
def snooper(request, switch):
    """Call it to have the bridge filter. It returns the agent, or None."""
    def start(options="mcast_querier 1"):
        agent = switch.agent(EMPTY).start() if request.param == "agent" else None
        switch.set_bridge(QUICK)
        if options:
            switch.set_bridge(options)
        return agent
    return start


def test_the_querier_follows_its_settings(switch, snooper):
    host = switch.host("host")
    switch.local()
    snooper("mcast_igmp_version 3 mcast_query_interval 300 mcast_query_response_interval 70 "
            "mcast_startup_query_interval 100")
    switch.set_bridge("mcast_querier 1")
    host.await_heard(IPV4, "query", count=2, source=IPV4.unspecified, interval_code=3,
                     response_code=7)


def test_the_querier_displaces_no_router(switch, snooper):
    switch.local()
    sender, _ = switch.hosts("sender", "idle")
    agent = snooper()
    sender.expect(IPV4.group(), [])
    router = switch.host("router")
    router.querier(IPV4)
    sender.expect(IPV4.group(), [router])
    if agent:
        router.querier(IPV4, source=IPV4.on_link(999))
        assert agent.querier(IPV4)["role"] == "other"


def test_the_querier_with_an_address_takes_part_in_the_election(switch):
    local = switch.local()
    switch.host("router").querier(IPV4, source=IPV4.on_link(999))
    agent = switch.agent(EMPTY).start()
    switch.set_bridge("mcast_querier 1")
    wait_equal(lambda: [agent.querier(IPV4)[key] for key in ("mode", "role")], ["on", "other"])
    switch.set_bridge("mcast_query_use_ifaddr 1")
    wait_equal(lambda: agent.querier(IPV4)["address"], local.address(IPV4))


def test_the_membership_interval(switch, snooper):
    sender, mute, router = switch.hosts("sender", "mute", "router")
    snooper("mcast_membership_interval 200")
    router.querier(IPV4, every=0.5, interval=1, robustness=7)
    sender.expect(IPV4.group(), [router])
    mute.report((messages.TO_EX, IPV4.group()))
    sender.expect(IPV4.group(), [mute, router])
    sender.expect(IPV4.group(), [router], timeout=5)  # The query's own timers give 7.6 s.


def test_a_permanent_router_port(switch, snooper):
    sender, port, _ = switch.hosts("sender", "port", "idle")
    snooper()
    sender.expect(IPV4.group(), [])
    switch.set_port(port, "mcast_router 2")
    sender.expect(IPV4.group(), [port])
    switch.set_port(port, "mcast_router 1")
    sender.expect(IPV4.group(), [])


def test_the_bridge_as_a_router(switch, snooper):
    local = switch.local()
    sender, _ = switch.hosts("sender", "idle")
    snooper()
    sender.expect(IPV4.group(), [])
    switch.set_bridge("mcast_router 2")
    sender.expect(IPV4.group(), [local])


def test_a_router_that_gets_no_streams_still_queries_and_hears_reports(switch, snooper, family):
    sender, member, router = switch.hosts("sender", "member", "router")
    agent = snooper("")
    router.querier(family)
    sender.expect(family.group(), [router])
    switch.set_port(router, "mcast_router 0")
    sender.expect(family.group(), [])
    member.forget()
    member.await_heard(family, "query", source=family.on_link(1))
    member.join(family.group())
    router.await_heard(family, "report", family.group())
    sender.expect(family.group(), [member])
    assert not (agent and agent.routers(family))


def test_fast_leave(switch, snooper):
    sender, member, _ = switch.hosts("sender", "member", "idle")
    agent = snooper("mcast_querier 1 mcast_last_member_interval 2500")
    switch.set_port(member, "fastleave on")
    member.send(messages.join(member.on_link(IPV4), IPV4.group(), 2))
    sender.expect(IPV4.group(), [member])
    member.send(messages.leave(member.on_link(IPV4), IPV4.group(), 2))
    sender.expect(IPV4.group(), [])
    assert not (agent and member.heard(IPV4, "query", IPV4.group()))


def test_fast_leave_waits_for_the_last_version_3_host(switch, snooper):
    sender, members, _ = switch.hosts("sender", "members", "idle")
    switch.set_port(members, "fastleave on")
    snooper("mcast_querier 1 mcast_igmp_version 3 mcast_last_member_interval 2500")
    sender.expect(IPV4.group(1), [])
    first, second = IPV4.on_link(101), IPV4.on_link(102)
    for message in (messages.join(first, IPV4.group(1)), messages.join(second, IPV4.group(1)),
                    messages.leave(first, IPV4.group(1)), messages.join(first, IPV4.group(2))):
        members.send(message)
    sender.expect(IPV4.group(2), [members])
    sender.check(IPV4.group(1), [members])
    members.send(messages.leave(second, IPV4.group(1)))
    sender.expect(IPV4.group(1), [])


def test_the_policy_comes_first(switch):
    sender, port = switch.hosts("sender", "port")
    switch.set_port(port, "mcast_router 2")
    agent = switch.run({"ports": [{"match": "port", "router": "auto"}]})
    sender.check(IPV4.group(), [])
    agent.reload({})
    sender.expect(IPV4.group(), [port])


def set_max_groups(switch, port, limit):
    """By RTM_SETLINK, since iproute2 6.1 does not know IFLA_BRPORT_MCAST_MAX_GROUPS."""
    body = struct.pack("BxHiII", socket.AF_BRIDGE, 0, switch.namespace.ifindex(port.name), 0, 0)
    body += struct.pack("HHHHI", 12, 0x8000 | 12, 8, 42, limit)
    with switch.namespace.socket(socket.AF_NETLINK, socket.SOCK_RAW) as netlink:
        netlink.send(struct.pack("IHHII", 16 + len(body), 19, 5, 0, 0) + body)
        assert struct.unpack_from("i", netlink.recv(4096), 16) == (0,)


has_max_groups = pytest.mark.skipif(
    [int(part) for part in os.uname().release.split(".")[:2]] < [6, 3],
    reason="mcast_max_groups needs Linux 6.3")


@has_max_groups
def test_max_groups(switch, snooper):
    sender = switch.host("sender")
    member, = switch.taps(1)
    snooper()
    set_max_groups(switch, member, 1)
    sender.expect(IPV4.group(1), [])
    member.report((messages.TO_EX, IPV4.group(1)), (messages.TO_EX, IPV4.group(2)))
    sender.expect(IPV4.group(1), [member])
    sender.check(IPV4.group(2), [])
    set_max_groups(switch, member, 0)
    member.repeat(messages.join(member.on_link(IPV4), IPV4.group(2)), 0.1)
    sender.expect(IPV4.group(2), [member])


@has_max_groups
@pytest.mark.parametrize("kernel_queries", [0, 1])
def test_an_exit_cuts_no_stream_that_the_kernel_did_not_hear_of(switch, kernel_queries):
    sender, member, idle = switch.hosts("sender", "member", "idle")
    set_max_groups(switch, idle, 100)
    switch.set_bridge(f"{QUICK} mcast_igmp_version 3")
    switch.set_bridge(f"mcast_querier {kernel_queries}")
    if not kernel_queries:
        sender.send(messages.query(IPV4.on_link(1)))
    sender.expect(IPV4.group(), [])
    switch.set_bridge("mcast_query_response_interval 1000")
    agent = switch.agent(EMPTY).start()
    assert not switch.settings()["mcast_snooping"]
    member.report((messages.TO_EX, IPV4.group()))
    sender.expect(IPV4.group(), [member])
    agent.stop()
    sender.check(IPV4.group(), [member, idle])
    assert [switch.settings()[name] for name in ("mcast_snooping", "mcast_querier")] == [
        1, kernel_queries]


def test_show_policy_tells_where_each_value_comes_from(switch):
    switch.hosts("port", "plain")
    switch.set_port("port", "fastleave on mcast_router 0")
    switch.namespace.run(f"bridge mdb add dev br0 port port grp {IPV4.group(1)} permanent")
    switch.set_bridge("mcast_query_interval 3000 mcast_last_member_interval 50 "
                      "mcast_membership_interval 9000")
    agent = switch.agent(f"""
        timers: {{last-member-query-interval: 1s}}
        vlans: [{{id: 7, unregistered: drop}}]
        ports: [{{match: port, static: [{IPV4.group(2)}], receive: [{{deny: any}}]}}]
        """).start("--querier", "off")

    def shown(key, port=None):
        return [(row["value"], row["origin"], row["setting"])
                for row in agent.show("policy", key=key, port=port, vlan=None)]

    assert shown("timers.query-interval") == [(30, "bridge", "mcast_query_interval")]
    assert shown("timers.last-member-query-interval") == [(1, "policy", None)]
    assert shown("timers.robustness") == [(2, "default", None)]
    assert shown("membership-interval") == [(90, "bridge", "mcast_membership_interval")]
    assert shown("querier.mode") == [("off", "option", "--querier")]
    assert [(row["key"], row["origin"]) for row in agent.show("policy", vlan=7)] == [
        ("unregistered", "policy")]
    assert shown("leave", "port") == [("immediate", "bridge", "fastleave")]
    assert shown("leave", "plain") == [("query", "default", None)]
    assert shown("router", "port") == [("never", "bridge", "mcast_router")]
    assert shown("receive", "port") == [({"deny": "any"}, "policy", None)]
    assert shown("static", "port") == [({"group": IPV4.group(2)}, "policy", None),
                                       ({"group": IPV4.group(1), "vlan": 0}, "bridge", "mdb")]
    lines = [line.split() for line in agent.cli("show", "policy").stdout.splitlines()]
    assert ["-", "-", "timers.query-interval", "bridge", "mcast_query_interval", "30s"] in lines
    assert ["-", "-", "accept-versions", "default", "-", "1,2,3"] in lines
    assert ["-", "port", "receive", "policy", "-", '{"deny":"any"}'] in lines
    assert {row["port"] for row in agent.json("show", "policy", "--port", "plain")} == {"plain"}
    switch.set_bridge("mcast_query_interval 12500")
    wait_equal(lambda: shown("timers.query-interval"), [(125, "default", None)])
