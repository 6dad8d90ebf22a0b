# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""VLAN-aware bridges, and VLAN devices on the bridge and on its ports."""

import signal
import struct
from select import select
from socket import IPPROTO_IGMP, SOCK_DGRAM, SOCK_NONBLOCK
from types import SimpleNamespace

import pytest

from harness import IPV4, IPV6, Host, wait_equal, wait_for
from harness.family import packed
from harness.frames import DOT1AD, DOT1Q, UDP_PORT, checksum
from harness.host import Membership
from harness.release import needs_release, released

pytestmark = pytest.mark.needs("vlan-aware bridge", "802.1q")

GROUP = IPV4.group(1)
UNTAGGED = ()
PRIORITY = 5 << 13


def tag(control, protocol=DOT1Q):
    return ((protocol, control),)


class Vlans:
    """A VLAN-aware bridge that knows which ports carry which VLAN, and so who hears a marker."""

    def __init__(self, lab, options=""):
        self.switch = lab.switch(f"vlan_filtering 1 vlan_default_pvid 0 {options}")
        self.lab, self.carried = lab, set()

    def _bridge(self, verb, host, vlan, options=""):
        own = "self" if host.name == self.switch.name and verb != "set" else ""
        self.switch.namespace.run(f"bridge vlan {verb} dev {host} vid {vlan} {options} {own}")

    def add(self, host, vlan, options=""):
        self._bridge("add", host, vlan, options)
        self.carried.add((host, vlan))
        return host

    def remove(self, host, vlan):
        self._bridge("del", host, vlan)
        self.carried.remove((host, vlan))

    def set_forwarding(self, host, vlan, forwarding):
        self._bridge("set", host, vlan, f"state {'forwarding' if forwarding else 'blocking'}")
        (self.carried.add if forwarding else self.carried.remove)((host, vlan))

    def access(self, name, vlan):
        return self.add(self.switch.host(name), vlan, "pvid untagged")

    def trunk(self, name, *vlans):
        host = self.switch.host(name)
        for vlan in vlans:
            self.add(host, vlan)
        return host

    def run(self, policy=None):
        agent = self.switch.agent(policy).start()
        for vlan in {vlan for _, vlan in self.carried}:
            agent.await_filtering(vlan=vlan)
        return agent

    def expect(self, sender, vlan, group, tags_at, sent_with=UNTAGGED):
        """Awaits that the flow reaches exactly the hosts in `tags_at`, each with these tags."""
        __tracebackhide__ = True
        outside = [host for host in self.lab.hosts
                   if not {(host, vlan), (sender, vlan)} <= self.carried]

        def arrivals():
            burst = sender.burst(group, count=3, vlan=list(sent_with), unreachable=outside)
            return {host: tags for host in self.lab.hosts
                    if (tags := [tuple(frame.tags) for frame in burst.frames(host)])}

        wait_equal(arrivals, {host: [tags] * 3 for host, tags in tags_at.items()})


def vlan_device(host, vlan, protocol="802.1Q"):
    """Returns a function that joins a group on it."""
    name = f"vlan{vlan}"
    host.namespace.ip(f"link add link {host.interface} name {name} up type vlan "
                      f"protocol {protocol} id {vlan}")
    host.namespace.sysctl({f"ipv6/conf/{name}/disable_ipv6": 0})
    host.namespace.ip(f"address add 198.19.{vlan}.{host.number}/24 dev {name}",
                      f"address add {host.on_link(IPV6)}/64 dev {name} nodad")
    device = SimpleNamespace(lab=host.lab, namespace=host.namespace, interface=name)
    return lambda group: Membership(device, group, (), ())


@pytest.fixture
def vlans(lab):
    return Vlans(lab)


@pytest.mark.parametrize("hook, fast_path", [("auto", "auto"), ("tc", "auto"), ("xdp", "off")])
def test_tagging_and_separation(vlans, hook, fast_path):
    uplink, trunk = vlans.trunk("uplink", 10, 20), vlans.trunk("trunk", 10, 20)
    ten, twenty = vlans.access("ten", 10), vlans.access("twenty", 20)
    idle = vlans.access("idle", 10)
    # Untagged in both, but its reports belong to 10 alone.
    both = vlans.add(vlans.access("both", 10), 20, "untagged")
    agent = vlans.run({"datapath": {"hook": hook, "fast-path": fast_path}})
    join_in_ten = vlan_device(trunk, 10)
    for family in IPV4, IPV6:
        group = family.group(1)
        for join in ten.join, twenty.join, both.join, join_in_ten:
            join(group)
        in_ten = {ten: UNTAGGED, both: UNTAGGED, trunk: tag(10)}
        vlans.expect(uplink, 10, group, in_ten, tag(10))
        vlans.expect(idle, 10, group, in_ten)
        vlans.expect(uplink, 20, group, {twenty: UNTAGGED}, tag(20))
        vlans.expect(uplink, 10, group, {**in_ten, trunk: tag(PRIORITY | 10)}, tag(PRIORITY | 10))
        vlans.expect(idle, 10, group, {**in_ten, trunk: tag(PRIORITY | 10)}, tag(PRIORITY))
        # What the ingress port does not admit.
        vlans.expect(idle, 20, group, {}, tag(20))
        vlans.expect(uplink, None, group, {})
        assert {(row["port"], row["vlan"]) for row in agent.groups(group=group)} == {
            ("ten", 10), ("both", 10), ("trunk", 10), ("twenty", 20)}
    assert (agent.counter("fast_path") > 0) == (fast_path != "off")


def test_membership_and_state_changes(vlans, fast_path):
    uplink, trunk = vlans.trunk("uplink", 10, 20), vlans.trunk("trunk", 10)
    mover = vlans.access("mover", 10)
    agent = vlans.run({"datapath": {"fast-path": fast_path}})
    mover.join(GROUP)
    for vlan in 10, 20:
        vlan_device(trunk, vlan)(GROUP)
    vlans.expect(uplink, 10, GROUP, {mover: UNTAGGED, trunk: tag(10)}, tag(10))
    vlans.expect(uplink, 20, GROUP, {}, tag(20))
    assert not agent.groups(vlan=20)

    # Neither host reports of its own accord: the agent has to ask.
    vlans.add(trunk, 20)
    vlans.add(mover, 20, "pvid untagged")
    vlans.remove(mover, 10)
    vlans.expect(uplink, 20, GROUP, {mover: UNTAGGED, trunk: tag(20)}, tag(20))
    vlans.expect(uplink, 10, GROUP, {trunk: tag(10)}, tag(10))
    wait_for(lambda: not agent.groups(port="mover", vlan=10), "the old VLAN's group to go")

    vlans.set_forwarding(trunk, 20, False)
    vlans.expect(uplink, 20, GROUP, {mover: UNTAGGED}, tag(20))
    vlans.expect(trunk, 20, GROUP, {}, tag(20))
    vlans.expect(uplink, 10, GROUP, {trunk: tag(10)}, tag(10))
    vlans.set_forwarding(trunk, 20, True)
    vlans.add(mover, 20, "pvid")
    vlans.expect(uplink, 20, GROUP, {mover: tag(20), trunk: tag(20)}, tag(20))


def test_filtering_is_switched_off_and_on(vlans):
    sender, listener, _ = (vlans.access(name, 10) for name in ("sender", "listener", "idle"))
    agent = vlans.run()
    listener.join(GROUP)
    for aware, vlan in (0, 0), (1, 10):
        vlans.switch.set_bridge(f"vlan_filtering {aware}")
        wait_equal(lambda: [row["vlan"] for row in agent.groups(group=GROUP)], [vlan])
        sender.expect(GROUP, [listener])


def general_query(source):
    """IGMPv3, to be answered within 0.3 s."""
    body = bytes([0, 0, 0, 0, 2, 60, 0, 0])
    query = b"\x11\x03" + checksum(b"\x11\x03" + body) + body
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(query), 0, 1, IPPROTO_IGMP)
    addresses = packed(source) + packed(IPV4.all_systems)
    return start + checksum(start + addresses) + addresses + query


def test_querier_and_router_ports_are_per_vlan(vlans):
    uplink, router = vlans.trunk("uplink", 10, 20), vlans.trunk("router", 10, 20)
    ten = vlans.access("ten", 10)
    agent = vlans.run({"vlans": [{"id": 10, "querier": {"address": IPV4.on_link(5)}},
                                 {"id": 20, "querier": {"address": IPV4.on_link(6)}}]})
    ten.await_heard(IPV4, "query", source=IPV4.on_link(5), vlan=0)
    uplink.await_heard(IPV4, "query", source=IPV4.on_link(6), vlan=20)

    router.repeat(general_query(IPV4.on_link(1)), every=5, vlan=20)
    wait_equal(lambda: agent.querier(IPV4, 20)["role"], "other")
    assert agent.querier(IPV4, 10)["role"] == "self"
    assert (agent.routers(IPV4, 10), agent.routers(IPV4, 20)) == (set(), {"router"})
    vlans.expect(uplink, 20, GROUP, {router: tag(20)}, tag(20))
    vlans.expect(uplink, 10, GROUP, {}, tag(10))
    assert {query.source for query in ten.heard(IPV4, "query")} <= {IPV4.on_link(5), "0.0.0.0"}


def test_the_bridge_device_and_a_vlan_device_on_it(vlans):
    uplink = vlans.trunk("uplink", 10, 20)
    ten, twenty = vlans.access("ten", 10), vlans.access("twenty", 20)
    local = vlans.add(vlans.add(vlans.switch.local(), 10, "pvid untagged"), 20)
    join_in_twenty = vlan_device(local, 20)
    local.join(GROUP)
    join_in_twenty(IPV4.group(2))
    agent = vlans.run()
    ten.await_heard(IPV4, "query", source=local.address(IPV4))
    twenty.await_heard(IPV4, "query", source=f"198.19.20.{local.number}")
    wait_equal(lambda: {(row["vlan"], row["group"]) for row in agent.groups(port="br0")
                        if row["group"].startswith("239.")}, {(10, GROUP), (20, IPV4.group(2))})

    # A capture on the bridge device comes before the verdict there, so sockets do the counting.
    vlans.lab.hosts.remove(local)
    receiver = vlans.lab.own(local.namespace.socket(IPV4.af, SOCK_DGRAM | SOCK_NONBLOCK))
    receiver.bind(("", UDP_PORT))
    for vlan, group in (10, GROUP), (20, IPV4.group(2)):
        vlans.expect(uplink, vlan, group, {}, tag(vlan))
        wait_for(lambda: select([receiver], [], [], 0)[0], f"the stream in VLAN {vlan}")
        while select([receiver], [], [], 0)[0]:
            receiver.recv(100)

    for host in ten, twenty:
        host.join(IPV4.group(3))
    vlans.expect(local, 10, IPV4.group(3), {ten: UNTAGGED})
    vlans.expect(local, 20, IPV4.group(3), {twenty: UNTAGGED}, tag(20))
    vlans.expect(local, 20, IPV4.group(4), {}, tag(20))


def test_an_802_1ad_bridge_goes_by_the_service_tag(lab):
    vlans = Vlans(lab, "vlan_protocol 802.1ad")
    uplink, trunk = vlans.trunk("uplink", 10), vlans.trunk("trunk", 10)
    customer, idle = vlans.access("customer", 10), vlans.access("idle", 10)
    vlans.run()
    vlan_device(trunk, 10, "802.1ad")(GROUP)
    vlan_device(customer, 7)(GROUP)
    service = tag(10, DOT1AD)
    vlans.expect(uplink, 10, GROUP, {customer: UNTAGGED, trunk: service}, service)
    vlans.expect(uplink, 10, GROUP, {customer: tag(7), trunk: service + tag(7)}, service + tag(7))
    vlans.expect(idle, 10, GROUP, {customer: tag(7), trunk: service + tag(7)}, tag(7))


def test_a_vlan_device_on_a_port_keeps_its_frames(lab, switch):
    uplink, listener = switch.hosts("uplink", "listener")
    denied = {"deny": {"group": IPV4.group(2)}}
    agent = switch.run({"ports": [{"match": "uplink", "send": [denied],
                                   "receive": [denied]}]})
    join = vlan_device(listener, 10)
    join(GROUP)
    join(IPV4.group(2))
    agent.await_filtering(IPV4, vlan=10)
    uplink.expect(GROUP, [listener], vlan=10)

    switch.ip("link add link uplink name own up type vlan id 10")
    own = Host(lab, "own", switch.namespace, "own")
    uplink.expect(GROUP, [own], vlan=10, unreachable=[listener])
    # The device takes one protocol's tag only. The other's crosses the bridge, under the rules.
    uplink.check(IPV4.group(2), [], vlan=list(tag(10, DOT1AD)), unreachable=[own])
    # So does what the bridge sends out with the device's own tag.
    listener.check(IPV4.group(2), [], vlan=10, unreachable=[own])

    lab.hosts.remove(own)
    switch.ip("link del dev own")
    agent.await_filtering(IPV4, vlan=10)
    uplink.expect(GROUP, [listener], vlan=10)


def test_the_vlan_survives_another_ingress_filter(vlans):
    """Its class id takes the place of our mark, and no PVID tells the VLAN."""
    sender, member = vlans.access("sender", 10), vlans.access("member", 10)
    static = vlans.add(vlans.access("static", 20), 10, "untagged")
    vlans.add(vlans.switch.host("idle"), 10, "untagged")
    agent = vlans.run({"ports": [{"match": "static", "static": [{"group": GROUP, "vlan": 10}]}]})
    vlans.switch.namespace.run("tc qdisc replace dev sender clsact")
    vlans.switch.namespace.run("tc filter add dev sender ingress pref 60000 protocol all u32 "
                               "match u32 0 0 flowid :1")
    agent.await_fast_path(False)
    member.join(GROUP)
    vlans.expect(sender, 10, GROUP, {member: UNTAGGED, static: UNTAGGED})


@needs_release
@pytest.mark.parametrize("fast_path", ["auto", "off"])
def test_an_upgrade_from_the_release_crosses_no_vlan_and_loses_nothing(vlans, fast_path):
    uplink, listener = vlans.trunk("uplink", 10, 300), vlans.access("listener", 300)
    vlans.access("idle", 300)
    other = vlans.access("other", 10)
    agent = vlans.switch.agent({"datapath": {"fast-path": fast_path, "agent-down": "hold"}})
    with released(agent):
        agent.start().await_filtering(vlan=300).await_filtering(vlan=10)
        listener.join(GROUP)
        other.join(GROUP)
        vlans.expect(uplink, 300, GROUP, {listener: UNTAGGED}, tag(300))
    with uplink.stream(GROUP, vlan=list(tag(300)), unreachable=[other], interval=0.02) as stream:
        agent.stop(signal.SIGUSR2)
        assert agent.start().status()["adopted"]
        stream.advance()
    stream.assert_reached([listener])
