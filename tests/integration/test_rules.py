# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A denied flow arrives by no route. Each route is also tried with an allowed source, which shows
that the route is open and that only the rule stops the other."""

import socket
import struct

import pytest

from harness import FAMILIES, IPV4, IPV6, frames, messages, programs, wait_equal, wait_for
from harness.frames import BROADCAST, DOT1AD, DOT1Q

ALLOWED, DENIED = 1, 2
DENY = [{"deny": {"source": family.source(DENIED)}} for family in FAMILIES]
UNKNOWN_MAC = b"\x02\x99\0\0\0\x01"
PRIORITY_5 = 5 << 13


def ipv4(options=b"", fragment=0):
    def rewrite(packet):
        header = (bytes([0x45 + len(options) // 4, 0])
                  + struct.pack("!HHH", len(packet) + len(options), 1, fragment) + packet[8:10])
        rest = packet[12:20] + options
        return header + frames.checksum(header + rest) + rest + packet[20:]
    return rewrite


def ipv6(*extensions):
    """An extension is its type, and the six bytes that follow its length."""
    def rewrite(packet):
        types = [kind for kind, _ in extensions] + [socket.IPPROTO_UDP]
        chain = b"".join(bytes([following, 0]) + body
                         for following, (_, body) in zip(types[1:], extensions))
        return (packet[:4] + struct.pack("!HB", len(packet) - 40 + len(chain), types[0])
                + packet[7:40] + chain + packet[40:])
    return rewrite


PADDING = b"\x01\x04\0\0\0\0"
HOP_BY_HOP, DESTINATION_OPTIONS, ROUTING = (0, PADDING), (60, PADDING), (43, bytes(6))
FIRST_FRAGMENT, LATER_FRAGMENT = (44, b"\0\x01\0\0\0\x07"), (44, b"\x01\0\0\0\0\x07")
HEADERS = {
    IPV4: {"router alert": ipv4(b"\x94\x04\0\0"), "40 bytes of options": ipv4(b"\x01" * 40),
           "first fragment": ipv4(fragment=0x2000), "later fragment": ipv4(fragment=32),
           "options and a fragment": ipv4(b"\x01" * 4, 0x2020)},
    IPV6: {"hop-by-hop": ipv6(HOP_BY_HOP), "routing": ipv6(ROUTING),
           "nine headers": ipv6(HOP_BY_HOP, *[DESTINATION_OPTIONS] * 8),
           "first fragment": ipv6(FIRST_FRAGMENT), "later fragment": ipv6(LATER_FRAGMENT),
           "options and a fragment": ipv6(HOP_BY_HOP, DESTINATION_OPTIONS, LATER_FRAGMENT)},
}
FRAMINGS = {
    "plain": {}, "priority tag": {"vlan": PRIORITY_5}, "tag": {"vlan": 10},
    "two tags": {"vlan": [(DOT1AD, 10), (DOT1Q, 20)]},
    "three priority tags": {"vlan": [(DOT1Q, 0)] * 3},
    "broadcast MAC": {"mac": BROADCAST}, "unicast MAC": {"mac": UNKNOWN_MAC},
}


def routes(family, source, group):
    yield from FRAMINGS.items()
    for name, rewrite in HEADERS[family].items():
        yield name, {"build": lambda payload: rewrite(frames.udp(source, group, payload))}


def rules_for(direction):
    """For a host named sender and all the others."""
    return {"match": "sender" if direction == "send" else "*", direction: DENY}


def assert_no_route(sender, family, hosts, closed=()):
    """`closed` are the routes by which these hosts get nothing, whatever the rules."""
    group = family.group(1)
    for number, expected in (ALLOWED, hosts), (DENIED, []):
        source = family.source(number)
        for name, options in routes(family, source, group):
            if name in closed:
                continue
            burst = sender.burst(group, source, count=2, **options)
            assert burst.counts() == burst.complete_at(expected), f"{family}, {name}, {source}"
        # The bridge has learned this address, and so does not flood.
        hosts[0].burst(family.mdns, count=1)
        sender.check(group, expected[:1], source, mac=hosts[0].mac)


@pytest.mark.parametrize("direction", ["send", "receive"])
def test_a_deny_holds_for_members_and_routers(switch, datapath, direction):
    sender, member, router = switch.hosts("sender", "member", "router")
    agent = switch.run({"datapath": datapath,
                        "ports": [{"match": "router", "router": "always"}, rules_for(direction)]})
    agent.await_fast_path(datapath["fast-path"] == "auto")
    for family in FAMILIES:
        member.join(family.group(1))
        sender.expect(family.group(1), [member, router], family.source(ALLOWED))
        assert_no_route(sender, family, [member, router])
    assert (agent.counter("fast_path") > 0) == (datapath["fast-path"] == "auto")
    assert agent.counter(f"{direction}_denied", "sender" if direction == "send" else "member") > 0


@pytest.mark.parametrize("direction", ["send", "receive"])
def test_a_deny_holds_while_flooding(switch, family, direction):
    sender, idle = switch.hosts("sender", "idle")
    agent = switch.agent({"querier": {"mode": "off"}, "ports": rules_for(direction)}).start()
    assert not agent.filtering(family)
    assert_no_route(sender, family, [idle])


@pytest.mark.slow
def test_a_deny_holds_with_the_agent_dead(switch):
    sender, other, guarded, free = switch.hosts("sender", "other", "guarded", "free")
    agent = switch.run({"ports": [rules_for("send"), {"match": "guarded", "receive": DENY}]})
    for family in FAMILIES:
        guarded.join(family.group(1))
        other.expect(family.group(1), [guarded], family.source(ALLOWED))
    with other.stream(IPV4.group(1), IPV4.source(DENIED)) as received, \
            sender.stream(IPV6.group(1), IPV6.source(DENIED)) as sent:
        agent.kill()
        wait_for(lambda: received.received(free), "flooding", timeout=40)
    assert not received.received(guarded)
    sent.assert_reached([])
    for family in FAMILIES:
        assert_no_route(sender, family, [other, guarded, free])
        other.check(family.group(1), [sender, free], family.source(DENIED))


@pytest.mark.parametrize("direction", ["send", "receive"])
def test_no_stack_of_tags_hides_a_flow(switch, family, direction):
    sender, guarded = switch.hosts("sender", "guarded")
    agent = switch.agent({"querier": {"mode": "off"}, "ports": rules_for(direction)}).start()
    streams = [sender.stream(family.group(1), family.source(DENIED), vlan=[(DOT1Q, 0)] * depth)
               .send(2) for depth in range(1, 21)]
    sender.check(family.group(1), [guarded], family.source(ALLOWED))
    port = sender if direction == "send" else guarded
    wait_equal(lambda: agent.counter("too_many_tags", port)
               + agent.counter(f"{direction}_denied", port), 40)
    assert [stream.counts() for stream in streams] == [{}] * 20


def test_the_bridge_device_has_rules_like_any_port(switch, family):
    member, local = switch.host("member"), switch.local()
    switch.run({"ports": {"match": "br0", "send": DENY, "receive": DENY}})
    local.join(family.group(1))
    member.expect(family.group(1), [local], family.source(ALLOWED))
    assert_no_route(member, family, [local], closed=("tag", "two tags", "unicast MAC"))
    member.join(family.group(1))
    local.expect(family.group(1), [member], family.source(ALLOWED))
    local.check(family.group(1), [], family.source(DENIED))


def test_the_first_of_a_thousand_rules_to_match_decides(switch, family, fast_path):
    sender, router = switch.hosts("sender", "router")
    four, sixteen = family.bits - 2, family.bits - 4
    filler = [{"deny": {"group": family.group(number), "source": family.source(number)}}
              for number in range(1000, 2000)]
    switch.run({"datapath": {"fast-path": fast_path}, "ports": {
        "match": "router", "router": "always", "receive": [
            {"allow": {"source": family.source(9)}},
            *filler,
            {"deny": {"group": f"{family.group(0)}/{sixteen}", "source": family.source(5)}},
            {"allow": {"group": family.group(1), "source": f"{family.source(4)}/{four}"}},
            {"deny": {"group": f"{family.group(0)}/{four}"}},
        ]}})
    for group, source, arrives in [(1, 4, True), (1, 5, False), (1, 8, False), (1, 9, True),
                                   (2, 4, False), (8, 4, True), (8, 5, False), (16, 5, True),
                                   (1500, 1500, False), (1500, 1501, True)]:
        sender.check(family.group(group), [router] if arrives else [], family.source(source))


def test_joins_are_judged_by_the_receive_rules(switch, family):
    sender, guest, free = switch.hosts("sender", "guest", "free")
    good, bad = family.source(ALLOWED), family.source(DENIED)
    open_group, named_group, shut_group = family.group(1), family.group(2), family.group(3)
    agent = switch.run({"ports": {"match": "guest", "receive": [
        {"deny": {"group": shut_group}}, {"allow": {"source": good}}, {"deny": "any"}]}})
    for host in guest, free:
        host.report((messages.TO_EX, shut_group), (messages.TO_EX, open_group),
                    (messages.ALLOW, named_group, [good, bad]))
    for group in open_group, named_group:
        sender.expect(group, [guest, free], good)
        sender.check(group, [free], bad)
    sender.check(shut_group, [free], good)
    assert not agent.groups(port="guest", group=shut_group)
    assert agent.groups(port="guest", group=named_group)[0]["forward"] == [good]
    assert agent.counter("join_denied", "guest") == 2
    assert agent.counter("join_denied", "free") == 0


@pytest.mark.parametrize("direction", ["send", "receive"])
def test_link_scope_needs_a_rule_of_its_own(switch, family, direction):
    sender, guest = switch.hosts("sender", "guest")
    agent = switch.run({"unregistered": "flood",
                        "ports": {"match": "*", direction: [{"deny": "any"}]}})
    sender.check(family.group(1), [])
    sender.check(family.mdns, [guest])
    agent.reload({"ports": {"match": "*",
                            direction: [{"deny": "any"}, {"deny": {"group": family.mdns}}]}})
    sender.check(family.mdns, [])
    sender.check(family.all_systems, [guest])


def test_a_port_that_may_send_nothing_can_still_join(switch, family):
    sender, guest = switch.host("sender"), switch.host("guest", version=2)
    switch.run({"ports": {"match": "guest", "send": {"deny": "any"}}})
    for host in sender, guest:
        host.join(family.group(1))
    sender.expect(family.group(1), [guest])
    guest.check(family.group(1), [])


# Where the EtherType would be, the later IPv6 ones have the bytes of one.
DISGUISED = {IPV4: ["198.51.100.2"],
             IPV6: ["2001:db8:700::1", "2001:db8:800::1", "2001:db8:86dd::1", "2001:db8:8100::1"]}


def test_rules_and_joins_hold_behind_a_foreign_multi_buffer_xdp_program(lab, switch, family):
    """After one of these, some kernels hide the Ethernet header from TC ingress."""
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    for port in ("sender", "listener"):
        programs.attach_xdp(lab, switch.namespace, port, programs.XDP_FLAGS_SKB_MODE,
                            programs.XDP_HAS_FRAGS)
    rules = [{"allow": {"source": family.source(ALLOWED)}}, {"deny": "any"}]
    switch.run({"ports": [{"match": "sender", "send": rules}]})
    listener.join(family.group())
    sender.expect(family.group(), [listener], family.source(ALLOWED))
    for source in DISGUISED[family]:
        for tags in ([], [(DOT1Q, 10)], [(DOT1AD, 10), (DOT1Q, 20)]):
            sender.check(family.group(), [], source, vlan=tags)


@pytest.mark.needs("tc u32")
@pytest.mark.parametrize("class_id", ["1:1", "1:a000", "1:a001", "1:b000"])
@pytest.mark.parametrize("fast_path", ["auto", "on"])
def test_another_filters_class_is_not_taken_for_our_mark(switch, family, class_id, fast_path):
    sender, listener, *_ = switch.hosts("sender", "listener", "denied", "idle")
    switch.namespace.run("tc qdisc replace dev sender clsact")
    switch.namespace.run("tc filter add dev sender ingress pref 60000 protocol all u32 "
                         f"match u32 0 0 flowid {class_id}")
    switch.run({"datapath": {"fast-path": fast_path},
                "ports": [{"match": "denied", "router": "always", "receive": [{"deny": "any"}]}]})
    listener.join(family.group())
    sender.expect(family.group(), [listener])
    # To this MAC it goes through the bridge, and the filter, in either mode.
    sender.check(family.group(), [listener], mac=BROADCAST)
