# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""With no querier on the network, mode auto breaks nothing that works on a default kernel bridge.
The timers are the only part of the policy that is not the default."""

import pytest

from harness import FAMILIES, IPV4, IPV6, together, wait_equal, wait_for
from harness.messages import TO_EX, TO_IN

AUTO = """
timers: {robustness: 3, query-interval: 1s, query-response-interval: 500ms,
         last-member-query-interval: 200ms}
"""
MEMBERSHIP = 3 * 1 + 2 * 0.5
SSDP = {IPV4: "239.255.255.250", IPV6: "ff05::c"}
PTP = {IPV4: "224.0.1.129", IPV6: "ff0e::181"}


def standing_in(switch, policy=""):
    agent = switch.run(AUTO + policy)
    assert all(domain["standing_in"] for domain in agent.status()["domains"])
    return agent


@pytest.fixture(params=["mcsnoop", "kernel"])
def start(request, switch):
    """Starts the agent, or as the control leaves the bridge as it is."""
    return lambda: request.param == "mcsnoop" and standing_in(switch)


@pytest.mark.slow
def test_it_filters_for_good_and_forgets_a_host_that_falls_silent(switch):
    sender, early, late, _ = switch.hosts("sender", "early", "late", "idle")
    older = switch.host("older", version=2)
    groups = [family.group() for family in FAMILIES]
    for group in groups:
        early.join(group)
    standing_in(switch)
    for group in groups:
        late.join(group), older.join(group)
        sender.expect(group, [early, late, older])
    with together(sender.stream(group, interval=0.02) for group in groups) as streams:
        streams[0].run_for(2 * MEMBERSHIP)
    for stream in streams:
        stream.assert_reached([early, late, older])
    late.namespace.run("nft -f -", stdin=(
        "add table inet test\nadd chain inet test out { type filter hook output priority 0; "
        "policy drop; }\n"))
    for group in groups:
        sender.expect(group, [early, older])


def test_a_linux_bridge_that_is_plugged_in_later_gets_to_query(lab, switch, start):
    listener = switch.host("listener")
    switch.local()
    agent = start()
    router = lab.switch()
    router.local()
    behind = router.host("behind")
    lab.connect(switch, "uplink", router, "down")
    # Had it taken what we send on a new port for a querier's, it would be silent for 255 s.
    for family in FAMILIES if agent else ():
        behind.await_heard(family, "query", count=3)
    router.set_bridge("mcast_igmp_version 3 mcast_mld_version 2 mcast_query_use_ifaddr 1")
    router.set_bridge("mcast_querier 1")
    for family in FAMILIES:
        listener.await_heard(family, "query", mac=router.mac)
        listener.join(family.group())
        wait_for(lambda: any(entry["grp"] == family.group() for entry in router.mdb()), "the join")
        if agent:
            wait_equal(lambda: agent.routers(family), {"uplink"})


def test_a_provider_that_starts_querying_without_an_address_becomes_the_querier(switch, family):
    sender, provider = switch.hosts("sender", "provider")
    switch.local()
    agent = standing_in(switch)
    sender.check(family.group(), [])
    source = family.unspecified if family is IPV4 else "fe80::ffff:ffff:ffff:ffff"
    provider.querier(family, source=source)
    wait_equal(lambda: agent.querier(family)["role"], "other")
    sender.expect(family.group(), [provider])


@pytest.mark.parametrize("mode", ["auto", "on"])
@pytest.mark.parametrize("version", [2, 3])
def test_an_uplink_that_never_queries_goes_on_getting_joins(switch, family, mode, version):
    sender, uplink, guest = switch.hosts("sender", "uplink", "guest")
    listeners = switch.hosts("first", "second", version=version)
    switch.run(AUTO + f"querier: {{mode: {mode}}}\nports: [{{match: guest, router: never}}]")
    group = family.group()
    for listener in listeners:
        listener.join(group)
    sender.expect(group, listeners)
    for listener in listeners:
        uplink.forget()
        uplink.await_heard(family, "report", group, count=2, version=version,
                           source=listener.on_link(family))
    assert not guest.heard(family, "report", group)
    for listener in listeners:
        assert not listener.heard(family, "report", group, version=2)
    sender.check(group, listeners)


@pytest.mark.slow
def test_a_device_that_never_answers_keeps_its_stream_until_it_leaves(switch, start):
    sender, device = switch.hosts("sender", "device")
    agent = start()
    for family in FAMILIES:
        device.report((TO_EX, family.group()))
        sender.expect(family.group(), [device])
    with together(sender.stream(family.group(), interval=0.02) for family in FAMILIES) as streams:
        streams[0].run_for(MEMBERSHIP * 1.5 if agent else 0)
    for stream, family in zip(streams, FAMILIES):
        stream.assert_reached([device])
        device.report((TO_IN, family.group()))
        sender.expect(family.group(), [] if agent else [device])


def test_discovery_groups_flood_until_there_is_a_querier(switch, family):
    sender, camera, router = switch.hosts("sender", "camera", "router")
    agent = standing_in(switch)
    for group in (SSDP[family], PTP[family]):
        sender.check(group, [camera, router])
    assert agent.json("explain", sender.address(family), SSDP[family], "camera")[
        "cause"] == "well_known"
    router.querier(family)
    sender.expect(SSDP[family], [router])


def test_always_flood_holds_under_any_querier_but_not_past_a_rule(switch, family, fast_path):
    sender, camera, guest = switch.hosts("sender", "camera", "guest")
    policy = {"datapath": {"fast-path": fast_path},
              "ports": [{"match": "guest", "receive": [{"deny": "any"}]}]}
    wider = "239.255.0.0/16" if family is IPV4 else "ff05::/16"
    agent = switch.run({**policy, "always-flood": [family.group(1), wider]})
    for group in (family.group(1), SSDP[family]):
        sender.check(group, [camera])
    sender.check(family.group(2), [])
    assert agent.json("explain", sender.address(family), family.group(1), "camera")[
        "cause"] == "always_flood"
    agent.reload({**policy, "always-flood": [family.group(2)]})
    sender.check(family.group(1), [])
    sender.check(family.group(2), [camera])


def test_own_older_reports_silence_no_host(switch, family):
    sender, host = switch.host("sender"), switch.host("host", version=2)
    groups = [family.group(number) for number in range(15)]
    for group in groups:
        host.join(group)
        sender.expect(group, [host])
    switch.run({"querier": {"version": 2}, "timers": {"query-response-interval": "1s"},
                "joins": [{"group": group} for group in groups]})
    for group in groups:
        sender.check(group, [host])
