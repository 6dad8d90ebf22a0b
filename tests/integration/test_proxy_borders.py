# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What the routed proxy must keep out, and the mishaps of a home network that it must survive."""

import signal

import pytest

from harness import IPV4, IPV6, messages, wait_equal, wait_for
from harness.home import BURST, Home, channel
from harness.tap import Tun


@pytest.fixture
def home(lab):
    return Home(lab)


def test_what_another_querier_has_brought_is_not_routed_again(home, family):
    host, = home.switch.hosts("host")
    other, group = home.link("lan1"), channel(family)
    home.namespace.ip(f"address add {IPV6.host(5)}/64 dev lan1 nodad")
    home.run(home.policy({"send": True}, ["br0", "lan1"]))
    host.join(group)
    home.expect(other, group, [host, home.provider], family.source(1))
    other.querier(family)
    home.expect(other, group, [], family.source(1))
    assert home.shown("streams", interface="lan1", to="br0", cause="foreign_source")
    home.expect(other, group, [host])


def test_an_uplink_that_is_cabled_to_the_lan_makes_no_loop(home):
    host, sender = home.switch.hosts("host", "sender")
    home.lab.veth(home.namespace, "wan1", home.namespace, "cable")
    home.switch.add_port("cable")
    home.address("wan1")
    agent, group = home.run(home.policy({"interface": "wan1"})), channel(IPV4)
    host.join(group)
    wait_for(lambda: agent.groups(interface="br0", port="cable", group=group), "our own report")
    burst = home.burst(sender, group)
    agent.on("br0").await_counter("not_routable", BURST)
    assert len(burst.received(host)) == 2 * BURST  # bridged once, and routed once


def test_an_uplink_that_a_restart_has_dropped_lets_nothing_in(home):
    host, = home.switch.hosts("host")
    successor, group = home.link("wan1"), channel(IPV4)
    agent = home.run()
    host.join(group)
    home.expect(home.provider, group, [host])
    agent.stop(signal.SIGUSR2)
    agent.write_policy(home.policy({"interface": "wan1"}))
    home.start()
    home.expect(successor, group, [host])
    home.expect(home.provider, group, [])

    agent.stop(signal.SIGUSR2)
    agent.write_policy({"bridges": [{"match": "br0"}]})
    home.start()
    home.expect(successor, group, [])


def test_no_host_can_take_the_election_with_router_never_on_every_port(home):
    host, = home.switch.hosts("host")
    group = channel(IPV4)
    agent = home.run(home.policy(ports=[{"match": "*", "router": "never"}]))
    host.querier(IPV4)
    wait_for(lambda: agent.on("br0").counter("query_forbidden"), "the query to be refused")
    host.join(group)
    home.provider.await_heard(IPV4, "report", group)
    home.expect(home.provider, group, [host])


def test_ssdp_stays_at_home_in_global_scope_too_unless_it_is_named(home):
    host, = home.switch.hosts("host")
    agent = home.run(home.policy({"groups": ["ff0e::/16"]}))
    for group in "ff0e::c", "ff0e::10c":
        host.join(group)
    home.expect(home.provider, "ff0e::10c", [host])
    assert not home.await_joined("ff0e::c")["reported"]
    home.expect(home.provider, "ff0e::c", [])
    agent.reload(home.policy({"groups": ["ff0e::c"]}))
    home.expect(home.provider, "ff0e::c", [host])


def test_doctor_follows_a_channel_among_the_home_groups(home):
    host, = home.switch.hosts("host")
    group = "239.255.1.1"
    home.run(home.policy({"groups": ["239.255.1.0/24"], "sources": [IPV4.source(1)]}))
    host.join(group)
    home.await_joined(group)
    assert "not_arriving" in home.findings() and "slow_path" not in home.findings()
    home.expect(home.provider, group, [], IPV4.source(2))
    assert "source_refused" in home.findings()
    home.expect(home.provider, group, [host], IPV4.source(1))


def test_frames_that_are_not_for_the_uplink_and_impossible_sources_stay_out(home):
    host, = home.switch.hosts("host")
    provider, group = home.provider, channel(IPV4)
    home.run()
    for joined in group, channel(IPV6):
        host.join(joined)
        home.expect(provider, joined, [host])
    home.expect(provider, group, [host], vlan=0)
    home.expect(provider, group, [], vlan=4)
    home.expect(provider, group, [], mac=host.mac)
    for source in "0.0.0.0", "127.0.0.1", "239.1.1.1":
        home.expect(provider, group, [], source)
    for source in "::", "::1", "ff1e::1":
        home.expect(provider, channel(IPV6), [], source)


def test_a_send_rule_on_the_bridge_device_keeps_another_networks_streams_out(home):
    host, neighbour = home.switch.hosts("host", "neighbour")
    guest, group = home.link("lan1"), "239.255.255.250"
    rule = {"match": "br0", "send": [{"deny": {"source": guest.address(IPV4)}}]}
    home.run(home.policy(downstream=["br0", "lan1"], ports=[rule]))
    host.join(group)
    home.expect(guest, group, [host], IPV4.source(1))
    home.expect(guest, group, [])
    home.expect(neighbour, group, [host])


def test_a_tunnel_that_cannot_be_served_says_why(home, lab):
    tunnel, gre = Tun(lab, home.namespace), Tun(lab, home.namespace)
    gre.pose_as_gre()
    agent = home.run({"unregistered": "routers"}, names=["br0"])
    agent.reload(home.policy(downstream=["br0", tunnel.name, gre.name]))
    agent.await_log(f"{tunnel} is a tunnel, and the agent was started without 'proxy'")
    agent.await_log(f"{gre} is not an Ethernet device")
    wait_equal(lambda: {row["interface"] for row in home.shown("interfaces", state="failed")},
               {tunnel.name, gre.name})


def test_an_upstream_bridge_brings_streams_and_polls_no_new_port(home, lab):
    host, = home.switch.hosts("host")
    outside, group = lab.switch(name="br1", namespace=home.namespace), channel(IPV4)
    router, box = outside.hosts("router", "box")
    outside.ip("link set dev box nomaster")
    home.address("br1")
    agent = home.run(home.policy({"interface": "br1"}, ports=[{"match": "box", "router": "never"}]))
    router.send(messages.query(IPV4.on_link(1)))
    wait_for(lambda: home.shown("interfaces", interface="br1")[0]["ipv4"]["other_querier"],
             "the provider's query")
    outside.add_port("box")
    agent.on("br1").await_port("box")
    host.join(group)
    router.await_heard(IPV4, "report", group, count=2)
    home.burst(router, group).assert_complete(host)
    assert not box.heard(IPV4, "query")
