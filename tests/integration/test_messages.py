# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What real hosts send is accepted. What is broken changes nothing, and is counted."""

import pytest

from harness import IPV4, IPV6, messages, wait_equal
from harness.messages import ALLOW, IS_EX, TO_EX


def odd_joins(family, source):
    """By name, a function from a group to a message that joins it."""
    return {
        "no router alert": lambda group: messages.join(source, group, router_alert=False),
        "v2 without router alert": lambda group: messages.join(source, group, 2, False),
        "no source address": lambda group: messages.join(family.unspecified, group),
        "auxiliary data": lambda group: messages.report(
            source, (TO_EX, family.group(900), (), b"12345678"), (TO_EX, group)),
        "unknown record": lambda group: messages.report(
            source, (TO_EX, family.group(901)), (77, family.group(902), [family.source()]),
            (TO_EX, group)),
        "trailing bytes": lambda group: messages.report(source, (TO_EX, group), trailer=b"odd"),
        "sent to all systems": lambda group: messages.report(
            source, (TO_EX, group), destination=family.all_systems),
        "padded frame": lambda group: bytes(messages.join(source, group, 2)) + b"\xa5" * 18,
    }


def test_odd_reports_are_accepted(switch, family, hook):
    sender, host = switch.hosts("sender", "host", mtu=9000)
    agent = switch.run({"datapath": {"hook": hook}})
    for number, (name, build) in enumerate(odd_joins(family, host.on_link(family)).items()):
        print(name)
        host.send(build(family.group(number)))
        sender.expect(family.group(number), [host])
    sender.check(family.group(901), [host])
    sender.check(family.group(902), [], family.source())
    assert agent.counter("unknown_record", host) == 1

    record_size, headers = (8, 32) if family is IPV4 else (20, 56)
    for first, count in ((1000, 183), (2000, (9000 - headers) // record_size)):
        groups = {family.group(first + number) for number in range(count)}
        host.report(*[(IS_EX, group) for group in groups])
        wait_equal(lambda: groups - {row["group"] for row in agent.groups(port="host")}, set())
        sender.check(family.group(first + count - 1), [host])

    sources = [family.source(number) for number in range(1, 501)]
    host.report((ALLOW, family.ssm_group(), sources))
    sender.expect(family.ssm_group(), [host], sources[-1])
    sender.check(family.ssm_group(), [host], sources[0])
    sender.check(family.ssm_group(), [], family.source(501))


def flipped(packet, offset):
    data = bytearray(bytes(packet))
    data[offset] ^= 0x40
    return bytes(data)


def changed(packet, **fields):
    for name, value in fields.items():
        setattr(packet, name, value)
    return packet


def broken_messages(family, source, group):
    """(reason, message); each would join the group, or make a router port, if it were taken."""
    from scapy.layers.inet6 import IPv6ExtHdrFragment

    def join():
        return messages.join(source, group)

    headers = 24 if family is IPV4 else 48
    query = bytes(messages.query(source))[headers:]
    yield "bad_checksum", flipped(join(), headers + 2)
    yield "truncated", bytes(join())[:-2]
    yield "truncated", messages.report(source, (TO_EX, group), count=2)
    yield "truncated", messages.report(
        source, (TO_EX, group), messages.record(ALLOW, group, [family.source()])[:-1])
    yield "truncated", messages.raw(source, group, bytes(messages.join(source, group, 2))
                                    [headers:-1])
    yield "bad_length", messages.raw(source, family.all_systems, query[:-2])
    if family is IPV4:
        yield "bad_ip_checksum", flipped(join(), 10)
        yield "bad_ip_header", changed(join(), version=5)
        yield "fragment", changed(join(), flags="MF")
    else:
        yield "bad_hop_limit", changed(join(), hlim=2)
        yield "bad_source", messages.join(family.source(), group)
        yield "bad_source", messages.query("::")
        yield "fragment", (messages.ip(source, family.report_routers, 44)
                           / IPv6ExtHdrFragment(nh=58, m=1) / bytes(join())[headers:])


def test_broken_messages_change_nothing_and_are_counted(switch, family, hook):
    sender, host, router = switch.hosts("sender", "host", "router")
    agent = switch.run({"datapath": {"hook": hook},
                        "ports": [{"match": "router", "router": "always"}]})
    expected = {}
    for reason, message in broken_messages(family, host.on_link(family), family.group()):
        host.send(message)
        expected[reason] = expected.get(reason, 0) + 1
        wait_equal(lambda: {name: agent.counter(name, host) for name in [reason]},
                   {reason: expected[reason]})
    agent.catch_up(host)
    sender.check(family.group(), [router])
    host.check(family.group(), [router])
    assert not router.heard(family, "report", family.group())
    assert agent.routers(family) == {"router"}


def test_a_record_for_a_unicast_address_is_counted_and_the_rest_applies(switch, family):
    sender, host = switch.hosts("sender", "host")
    agent = switch.run()
    host.report((TO_EX, family.source()), (TO_EX, family.group()))
    sender.expect(family.group(), [host])
    assert agent.counter("bad_group", host) == 1
    assert not agent.groups(group=family.source())


@pytest.mark.parametrize("family, policy, reason, refused", [
    *[(family, {"accept-versions": [3]}, "version_refused", {"version": 2})
      for family in (IPV4, IPV6)],
    *[(family, {"require-router-alert": True}, "no_router_alert", {"router_alert": False})
      for family in (IPV4, IPV6)],
    (IPV4, {"require-local-source": True}, "foreign_source", {"source": "203.0.113.9"}),
], ids=lambda value: "" if isinstance(value, dict) else str(value))
def test_the_security_switches_refuse(switch, family, policy, reason, refused):
    sender, host = switch.hosts("sender", "host")
    switch.local()
    agent = switch.run(policy)
    host.send(messages.join(**{"source": host.on_link(family), "group": family.group(1),
                               **refused}))
    host.join(family.group(2))
    sender.expect(family.group(2), [host])
    sender.check(family.group(1), [])
    assert agent.counter(reason, host) == 1
