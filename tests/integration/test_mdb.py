# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The bridge copies by its own table, which must never be narrower than ours."""

import signal

import pytest

from harness import FAMILIES, IPV4, IPV6, messages, wait_equal, wait_for
from harness.endpoint import BURST
from harness.messages import TO_EX, TO_IN

pytestmark = pytest.mark.needs("nftables bridge")

GROUP, OTHER = IPV4.group(1), IPV4.group(2)
LEASE = 10


def permanent(switch):
    return {(entry["port"], entry["grp"]) for entry in switch.mdb()
            if entry["state"] == "permanent"}


def multicast_settings(switch, *ports):
    return ({name: value for name, value in switch.settings().items() if "mcast" in name},
            [switch.namespace.link(str(port))["linkinfo"]["info_slave_data"]["multicast_router"]
             for port in ports])


class Network:
    """Beside a firewall, with a member of GROUP."""

    def __init__(self, switch, policy=None, routers=()):
        self.switch = switch
        self.sender, self.member, self.idle = switch.hosts("sender", "member", "idle")
        switch.firewall()
        self.agent = switch.run(policy)
        self.membership = self.member.join(GROUP)
        self.agent.await_mdb(IPV4)
        self.sender.expect(GROUP, [self.member, *routers])

    def check_exactly(self, group, hosts, **options):
        """They get it, and the bridge makes no other copy."""
        before = self.switch.firewall_copies()
        self.sender.check(group, hosts, **options)
        assert self.switch.firewall_copies() - before == BURST * len(hosts)


@pytest.fixture
def network(switch):
    return Network(switch)


def test_the_firewall_sees_each_wanted_copy_once(network):
    network.check_exactly(GROUP, [network.member])
    assert permanent(network.switch) == {("member", GROUP)}
    network.check_exactly(OTHER, [])
    assert network.agent.counter("no_listener") >= BURST - 2
    network.membership.leave()
    wait_equal(lambda: permanent(network.switch), set())
    network.check_exactly(GROUP, [])


def test_the_lease_is_renewed_before_it_runs_out(network):
    before = network.switch.firewall_copies()
    with network.sender.stream(GROUP, interval=0.05) as stream:
        stream.run_for(LEASE + 2)
    stream.assert_reached([network.member])
    assert network.switch.firewall_copies() - before == stream.sent


def test_an_unwanted_stream_reaches_a_chain_that_could_see_it(network):
    network.switch.namespace.run("nft -f -", stdin="""table bridge early {
        chain entry { type filter hook prerouting priority 0; udp dport 5004 counter; }
    }""")

    def seen():
        chain = network.switch.namespace.json("nft --json list chain bridge early entry")
        return chain["nftables"][-1]["rule"]["expr"][-1]["counter"]["packets"]

    def seen_of_a_burst():
        before = seen()
        network.check_exactly(OTHER, [])
        return seen() - before

    wait_equal(seen_of_a_burst, BURST)


def test_egress_still_filters_by_source(network):
    wanted, unwanted = IPV4.host(201), IPV4.host(202)
    network.idle.join(GROUP, include=[wanted])
    network.sender.expect(GROUP, [network.member, network.idle], source=wanted)
    network.sender.check(GROUP, [network.member], source=unwanted)


def test_real_queriers_leave_link_scope_flooding_and_get_every_stream(network):
    switch, everyone = network.switch, [network.member, network.idle]
    router = switch.router(every=0.1, response=0.1)
    for family in FAMILIES:
        network.idle.await_heard(family, "query", count=5, source=family.on_link(1))
    network.sender.expect(OTHER, [router])
    network.agent.await_mdb(IPV4)
    network.check_exactly(GROUP, [network.member, router])
    for group in ("224.0.0.251", "ff02::fb"):
        network.sender.check(group, [*everyone, router])
    network.member.join(IPV6.group())
    wait_for(lambda: "link-scope" in network.agent.await_mdb(IPV6, False), "the reason")
    assert not [frame for frame in network.idle.frames() if frame.data[12:14] == b"\x90\0"]


def test_the_kernels_timers_and_fast_leave_end_no_membership(switch):
    switch.set_bridge("mcast_membership_interval 10 mcast_igmp_version 3")
    network = Network(switch)
    assert switch.settings()["mcast_igmp_version"] == 2
    network.agent.reload({"ports": [{"match": "idle", "static": [{"group": GROUP}]}]})
    switch.set_port("idle", "fastleave on")
    with network.sender.stream(GROUP) as stream:
        network.idle.report((TO_EX, GROUP, [network.sender.address(IPV4)]))
        network.idle.report((TO_IN, GROUP))
        network.idle.report((TO_EX, OTHER))
        network.agent.catch_up(network.idle)
        network.idle.report((TO_IN, OTHER))
        wait_for(lambda: not network.agent.groups(group=OTHER), "a leave to take effect")
    stream.assert_reached([network.member, network.idle])


def test_an_entry_that_is_deleted_comes_back(network):
    network.switch.namespace.run(f"bridge mdb del dev br0 port member grp {GROUP}")
    wait_equal(lambda: permanent(network.switch), {("member", GROUP)})
    network.check_exactly(GROUP, [network.member])


def test_groups_that_flood_get_entries_or_end_the_lease(network):
    everyone = [network.member, network.idle]
    network.agent.reload({"always-flood": [OTHER]})
    network.sender.check(OTHER, everyone)
    network.check_exactly(GROUP, [network.member])
    network.agent.reload({"always-flood": ["239.128.0.0/9"]})
    network.sender.check("239.200.0.1", everyone)
    assert "always-flood" in network.agent.await_mdb(IPV4, False)
    network.agent.reload({"unregistered": "flood"})
    network.sender.check(OTHER, everyone)
    network.sender.check(GROUP, [network.member])
    assert "not joined" in network.agent.await_mdb(IPV4, False)


def test_a_leave_keeps_the_entry_of_a_group_that_floods(switch):
    network = Network(switch, {"always-flood": [OTHER]})
    network.idle.report((TO_EX, OTHER))
    wait_for(lambda: network.agent.groups(group=OTHER), "the join")
    network.idle.report((TO_IN, OTHER))
    wait_for(lambda: not network.agent.groups(group=OTHER), "the leave")
    network.check_exactly(OTHER, [network.member, network.idle])


def test_a_vlan_that_floods_ends_the_lease(network):
    network.agent.reload({"vlans": [{"id": 30, "querier": {"mode": "off"}}]})
    assert "flooding" in network.agent.await_mdb(IPV4, False)
    network.sender.check(OTHER, [network.member, network.idle], vlan=30)


def test_the_lease_outlives_a_query_from_the_unspecified_address(network):
    network.sender.send(messages.query(IPV4.unspecified))
    network.agent.catch_up(network.idle)

    def copies():
        before = network.switch.firewall_copies()
        network.sender.check(GROUP, [network.member])
        return network.switch.firewall_copies() - before

    wait_equal(copies, BURST, 2)  # The next renewal would repair it too.


def test_the_bridge_device_gets_what_it_joins(switch):
    switch.set_bridge("mcast_membership_interval 1")
    network = Network(switch)
    local = switch.local()
    local.join(OTHER)
    wait_for(lambda: network.agent.groups(group=OTHER)
             and OTHER not in [entry["grp"] for entry in switch.mdb()], "the kernel to forget it")
    network.sender.expect(OTHER, [local])
    network.sender.check(GROUP, [network.member])
    network.sender.check(OTHER, [local])


def test_a_stream_in_a_vlan_without_a_querier_ends_the_lease(network):
    network.sender.expect(OTHER, [network.member, network.idle], vlan=30)
    assert "no querier" in network.agent.await_mdb(IPV4, False)


def test_a_link_scope_group_in_a_vlan_without_a_querier_ends_the_lease(switch):
    network = Network(switch, {"link-scope": "filter"})
    network.member.join(IPV6.group())
    network.agent.await_mdb(IPV6)
    network.sender.expect("ff02::cc", [network.member, network.idle], vlan=30)


def test_unicast_to_a_multicast_mac_ends_the_lease(network):
    """A cluster shares its address that way, and its members join nothing."""
    cluster = IPV4.host(200)
    network.sender.check(cluster, [network.member, network.idle], mac=b"\xff" * 6)
    network.check_exactly(GROUP, [network.member])
    network.sender.expect(cluster, [network.member, network.idle], mac=b"\x03\xbf\xc6\x12\0\xc8")
    assert "multicast MAC" in network.agent.await_mdb(IPV4, False)


def test_ipv6_is_copied_by_the_mdb_when_link_scope_is_filtered(switch):
    network = Network(switch, {"link-scope": "filter"})
    network.member.join(IPV6.group())
    network.agent.await_mdb(IPV6)
    network.sender.expect(IPV6.group(), [network.member])
    network.check_exactly(IPV6.group(), [network.member])


def test_a_storm_of_joins_floods_and_then_fills_the_table(switch):
    network = Network(switch, {"ports": [{"match": "*", "max-groups": 10000}]})
    groups = [IPV4.group(number) for number in range(10, 5010)]
    with network.sender.stream(GROUP) as stream:
        for first in range(0, len(groups), 125):
            network.idle.report(*((TO_EX, group) for group in groups[first:first + 125]))
        wait_equal(lambda: len(permanent(switch)), len(groups) + 1, 20)
        network.agent.await_mdb(IPV4)
    stream.assert_reached([network.member])
    network.check_exactly(groups[-1], [network.idle])


def test_a_restart_loses_nothing_and_keeps_our_entries_ours(network):
    with network.sender.stream(GROUP) as stream:
        network.agent.kill()
        network.agent.start().await_mdb(IPV4)
    stream.assert_reached([network.member])
    network.membership.leave()
    wait_equal(lambda: permanent(network.switch), set())


def test_a_port_that_no_agent_has_asked_gets_everything_under_the_lease(switch):
    network = Network(switch)
    network.agent.kill()
    late = switch.host("late")
    with network.sender.stream(OTHER) as stream:
        network.agent.start()
        wait_for(lambda: stream.received(late), "the stream")


@pytest.mark.slow
def test_with_the_agent_dead_the_bridge_floods_again(network):
    network.agent.kill()
    network.sender.expect(OTHER, [network.member, network.idle], timeout=15)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["exit", "detach"])
def test_only_what_we_added_is_removed(switch, ending):
    switch.set_bridge("mcast_querier 1 mcast_igmp_version 3 mcast_hash_max 512")
    uplink, fixed = switch.hosts("uplink", "fixed")
    switch.namespace.run(f"bridge mdb add dev br0 port fixed grp {OTHER} permanent")
    before = multicast_settings(switch, uplink, fixed)
    network = Network(switch, {"ports": [{"match": "uplink", "router": "always"}]}, [uplink])
    fixed.join(OTHER)
    network.sender.expect(OTHER, [uplink, fixed])
    with network.sender.stream(GROUP) as stream:
        network.agent.stop(ending)
        network.agent.detach()
    stream.assert_complete(network.member)
    stream.assert_complete(uplink)
    assert multicast_settings(switch, uplink, fixed) == before
    assert permanent(switch) == {("fixed", OTHER)}
    assert ("member", GROUP) in {(entry["port"], entry["grp"]) for entry in switch.mdb()}


def test_the_administrator_can_turn_the_kernels_snooping_off_and_on(network):
    network.switch.set_bridge("mcast_snooping 0")
    assert "mcast_snooping" in network.agent.await_mdb(IPV4, False)
    network.sender.check(GROUP, [network.member])
    wait_equal(lambda: permanent(network.switch), set())
    network.switch.set_bridge("mcast_snooping 1")
    network.agent.await_mdb(IPV4)
    network.check_exactly(GROUP, [network.member])


def test_without_a_firewall_the_bridge_copies_for_many_listeners_only(switch):
    sender, *listeners = switch.hosts("sender", "first", "second", "third")
    agent = switch.run()
    agent.await_fast_path(True)
    for listener in listeners:
        listener.join(GROUP)
    listeners[0].join(OTHER)
    sender.expect(OTHER, listeners[:1])
    assert ("first", OTHER) in {(entry["port"], entry["grp"]) for entry in switch.mdb()}
    wait_for(lambda: sender.burst(GROUP) and agent.status()["mdb"]["ipv4"]["active"], "the MDB")
    for group, hosts, path in ((GROUP, listeners, "slow_path"),
                               (OTHER, listeners[:1], "fast_path")):
        before = agent.counter(path)
        sender.check(group, hosts)
        assert agent.counter(path) - before >= BURST - 2


@pytest.mark.parametrize("flag", ["mcast_flood off", "proxy_arp on"])
def test_a_port_that_is_not_flooded_to_gets_what_it_joins(switch, fast_path, flag):
    sender, quiet, idle = switch.hosts("sender", "quiet", "idle")
    switch.ip(f"link set dev quiet type bridge_slave {flag}")
    switch.run({"unregistered": "flood", "datapath": {"fast-path": fast_path}})
    for family in FAMILIES:
        quiet.join(family.group(1))
        sender.expect(family.group(1), [quiet], unreachable=[quiet] * ("arp" in flag))
        sender.check(family.group(2), [idle], unreachable=[quiet] * ("arp" in flag))
    sender.check("ff02::fb", [idle], unreachable=[quiet] * ("arp" in flag))


@pytest.mark.slow
def test_a_port_that_is_not_flooded_to_is_served_without_the_agent(switch):
    sender, quiet, idle = switch.hosts("sender", "quiet", "idle")
    switch.set_port(quiet, "mcast_flood off")
    agent = switch.run()
    quiet.join(GROUP)
    sender.expect(GROUP, [quiet])
    sender.check("ff02::fb", [idle])
    with sender.stream(GROUP) as stream:
        agent.kill()
        sender.expect(OTHER, [idle], timeout=15)
        quiet.join(OTHER)
        sender.expect(OTHER, [quiet, idle])
        stream.run_for(1)
    stream.assert_complete(quiet)
    # The kernel heeds a real querier, which prolongs the lease and makes its port a router port.
    sender.check(IPV4.group(3), [idle])
    quiet.send(messages.query(IPV4.on_link(1)))
    sender.expect(IPV4.group(3), [quiet, idle])


@pytest.mark.parametrize("with_agent", [False, True], ids=["kernel", "agent"])
def test_a_port_that_is_not_flooded_to_is_served_beside_an_access_point(switch, with_agent):
    sender, quiet, radio, _ = switch.hosts("sender", "quiet", "radio", "idle")
    switch.set_port(quiet, "mcast_flood off")
    switch.set_port(radio, "mcast_to_unicast on")
    switch.firewall()
    if with_agent:
        switch.agent("").start()
    sender.querier(IPV4)
    for host in (quiet, radio):
        host.join(GROUP)
    sender.expect(GROUP, [quiet, radio])


@pytest.mark.parametrize("setting", ["br0 type bridge mcast_querier 1",
                                     "member type bridge_slave mcast_to_unicast on"])
def test_the_bridge_command_lists_and_adds_entries(switch, setting):
    sender, member, fixed, _ = switch.hosts("sender", "member", "fixed", "idle")
    switch.ip(f"link set dev {setting}")
    switch.run()
    member.join(GROUP)
    wait_for(lambda: ("member", GROUP) in {(entry["port"], entry["grp"]) for entry in switch.mdb()},
             "the learned entry")
    switch.namespace.run(f"bridge mdb add dev br0 port fixed grp {GROUP} permanent")
    sender.expect(GROUP, [member, fixed])


def test_stations_get_one_copy_each_beside_a_firewall(network):
    network.switch.set_port(network.member, "mcast_to_unicast on")
    assert "mcast_to_unicast" in network.agent.await_mdb(IPV4, False)
    network.member.report((TO_EX, GROUP))
    network.agent.catch_up(network.member)
    network.sender.check(GROUP, [network.member])
    wait_equal(lambda: permanent(network.switch), set())


def test_a_bridge_without_a_carrier_takes_entries(switch):
    sender, fixed = switch.hosts("sender", "fixed")
    switch.set_port(fixed, "mcast_flood off")
    switch.ip("link set dev sender down", "link set dev fixed down")
    switch.run()
    switch.namespace.run(f"bridge mdb add dev br0 port fixed grp {GROUP} permanent")
    switch.ip("link set dev sender up", "link set dev fixed up")
    sender.expect(GROUP, [fixed])
