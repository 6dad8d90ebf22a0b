# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Storms, a full ring, a netlink overrun, a full table and failing map writes."""

import itertools
import random

import pytest

from harness import FAMILIES, IPV4, ONE_QUERY, Repeater, frames, messages, programs
from harness import wait_equal, wait_for
from harness.messages import ALLOW, IS_EX, TO_EX, TO_IN

STORM_FRAMES = 150_000
UNLIMITED = {"match": "*", "igmp-rate": "unlimited"}


def storm_packets(kind, family, source):
    chance = random.Random(1)
    for number in range(200):
        group = family.group(1000 + number // 2)
        if kind == "valid":
            yield messages.report(source, (TO_IN if number % 2 else TO_EX, group))
        elif kind == "malformed":
            yield messages.report(source, (TO_EX, group), count=number + 2)
        else:
            types = [0x11, 0x12, 0x16, 0x17, 0x22, 0x55] if family is IPV4 else [130, 131, 132, 143]
            body = bytes([chance.choice(types)]) + chance.randbytes(chance.choice([7, 11, 23, 63]))
            yield messages.raw(source, family.report_routers, body)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["valid", "random", "malformed"])
def test_a_storm_on_one_port_leaves_the_others_alone(lab, switch, kind):
    sender, listener, newcomer, stormer = switch.hosts("sender", "listener", "newcomer", "stormer")
    agent = switch.run()
    lab.hosts.remove(stormer)
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    packets = [frames.around(bytes(packet), stormer.mac) for family in FAMILIES
               for packet in storm_packets(kind, family, stormer.on_link(family))]
    storm = itertools.islice(itertools.cycle(packets), 100 * STORM_FRAMES)
    memory, log = int(agent.process_status("RssAnon")), len(agent.log())

    def blow():
        for frame in itertools.islice(storm, 1000):
            stormer.send_frame(frame)

    with sender.stream(IPV4.group()) as stream, Repeater(blow, 0):
        wait_for(lambda: agent.counter("rate_limit", stormer) > 0, "the rate limit", 60)
        for family in FAMILIES:
            newcomer.join(family.group(2))
            sender.expect(family.group(2), [newcomer])
        wait_for(lambda: agent.counter("rate_limit", stormer) > STORM_FRAMES, "the storm", 120)
    stream.assert_reached([listener])
    assert agent.counter("rate_limit") == agent.counter("rate_limit", stormer)
    assert int(agent.process_status("RssAnon")) - memory < 8192  # kB
    assert len(agent.log()[log:].splitlines()) < 200


def test_a_full_ring_is_counted_and_repaired_by_a_query(switch, family):
    sender, host, other = switch.hosts("sender", "host", "other", mtu=9000)
    agent = switch.run({"ports": [UNLIMITED], "timers": ONE_QUERY,
                        "datapath": {"agent-down": "hold"}})
    bulky = bytes(messages.report(host.on_link(family), (IS_EX, family.group(9)),
                                  trailer=bytes(8000)))
    host.forget()
    with agent.stopped():
        for _ in range(5000):
            host.send(bulky)
        host.join(family.group(1))
        other.report((TO_EX, family.group(2)))
    host.await_heard(family, "query", group=None)
    assert agent.counter("ring_full", host) > 0
    sender.expect(family.group(1), [host])
    sender.expect(family.group(2), [other])


def test_a_netlink_overrun_is_counted_and_repaired(switch):
    sender, leaving = switch.hosts("sender", "leaving")
    agent = switch.run({"datapath": {"agent-down": "hold"}})
    leaving.join(IPV4.group())
    sender.expect(IPV4.group(), [leaving])

    def overrun():
        switch.ip(*[f"link set dev sender alias {number}" for number in range(500)])
        sockets = switch.namespace.run("cat /proc/net/netlink").stdout.splitlines()
        drops = sockets[0].split().index("Drops")
        return any(int(line.split()[drops]) for line in sockets[1:])

    with agent.stopped():
        wait_for(overrun, "the kernel to drop notifications", timeout=200)
        switch.ip("link set dev leaving nomaster")
        newcomer = switch.host("newcomer")
        newcomer.join(IPV4.group(2))
    sender.expect(IPV4.group(), [], unreachable=[leaving])
    sender.expect(IPV4.group(2), [newcomer], unreachable=[leaving])
    assert agent.status()["netlink_overruns"] > 0
    assert not agent.show("ports", port="leaving")


def test_a_full_table_evicts_nothing_and_keeps_room_for_modest_ports(switch, family):
    sender, greedy, modest, _ = switch.hosts("sender", "greedy", "modest", "idle")
    agent = switch.run({"datapath": {"max-entries": 1000}})
    greedy.join(family.group())
    sender.expect(family.group(), [greedy])

    def join_many(host, first, count):
        for start in range(first, first + count, 50):
            host.report(*[(TO_EX, family.group(number)) for number in range(start, start + 50)])
        agent.catch_up(host)

    with sender.stream(family.group()) as stream:
        join_many(greedy, 1000, 1200)
        assert agent.status()["table"]["entries"] == 900
        assert agent.counter("table_full", greedy) >= 300
        join_many(modest, 3000, 150)
        assert agent.status()["table"]["entries"] == 1000
    stream.assert_reached([greedy])
    assert agent.filtering(family)
    sender.check(family.group(1000), [greedy])
    sender.check(family.group(2199), [])
    sender.check(family.group(3000), [modest])
    assert 1 <= agent.log().count("max-entries") <= 10

    greedy.report((TO_IN, family.group(1000)))
    sender.expect(family.group(1000), [])
    modest.join(family.group(5000))
    sender.expect(family.group(5000), [modest])


def test_swapping_sources_in_a_nearly_full_table_fails_no_write(switch, family):
    sender, host, _ = switch.hosts("sender", "host", "idle")
    agent = switch.run({"datapath": {"max-entries": 100}})
    old, new = ([family.source(number) for number in range(first, first + 60)] for first in (1, 61))
    host.report((ALLOW, family.group(), old))
    host.report((TO_EX, family.group(), new))
    sender.expect(family.group(), [host], family.source(200))
    assert agent.status()["map_write_failures"] == 0 and agent.counter("table_full", host) == 1
    host.report((IS_EX, family.group(), new))
    wait_equal(lambda: agent.status()["table"]["entries"], 61)


def test_a_failed_map_write_is_reported_and_retried(lab, switch, family):
    sender, first, second, _ = switch.hosts("sender", "first", "second", "idle")
    agent = switch.run({"datapath": {"max-entries": 1000}})
    first.join(family.group(1))
    sender.expect(family.group(1), [first])
    table = "flows" if family is IPV4 else "flows6"
    events = agent.directory / "events"
    with open(events, "wb") as output:
        monitor = switch.namespace.spawn(agent.client("monitor"), stdout=output, stderr=output)
    lab.defer(monitor.wait)
    lab.defer(monitor.terminate)
    wait_for(lambda: "br0" in events.read_text(), "the monitor")

    with sender.stream(family.group(1)) as stream:
        programs.fill(agent.pins / table)
        second.report((TO_EX, family.group(2)))
        agent.await_log("cannot write to the flow table")
        wait_for(lambda: "a write to the flow table failed" in events.read_text(), "the event")
        sender.expect(family.group(2), [second])
    stream.assert_complete(first)
    assert agent.status()["map_write_failures"] > 0 and agent.filtering(family)
    assert len(agent.dump(table)) == len(agent.groups()) == 2
