# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Crashes, upgrades, and the time without an agent."""

import random
import signal
import struct
import time

import pytest

from harness import FAMILIES, IPV4, ONE_QUERY, Repeater, messages, programs, together
from harness import wait_equal, wait_for
from harness.messages import ALLOW, TO_EX, TO_IN


@pytest.mark.slow
def test_100_kills_lose_and_leak_nothing(switch):
    sender, listener, picky, _, churner = switch.hosts("sender", "listener", "picky", "idle",
                                                       "churner")
    # With `hold`, a machine so loaded that a start takes ten seconds does not fail the test.
    agent = switch.agent({"datapath": {"agent-down": "hold"},
                          "ports": [{"match": "churner", "leave": "immediate"}]})
    started = time.monotonic()
    agent.start()
    start_time = min(time.monotonic() - started, 0.4)
    agent.await_filtering()
    churn = []
    for family in FAMILIES:
        group, source = family.group(), family.source()
        listener.join(group)
        picky.join(group, exclude=[source])
        sender.expect(group, [listener, picky], family.source(2))
        sender.expect(group, [listener], source)
        churn += [bytes(messages.report(churner.on_link(family), (kind, each, sources)))
                  for each in (group, family.group(2)) for kind in (TO_EX, TO_IN, ALLOW)
                  for sources in ([], [source], [family.source(2)])]

    chance = random.Random(1)
    moments = [chance.uniform(0, 1.3 * start_time) for _ in range(100)]
    with Repeater(lambda: churner.send(chance.choice(churn)), 0.005), \
            together(sender.stream(family.group(), family.source(), interval=0.01)
                     for family in FAMILIES) as streams:
        for number, moment in enumerate(moments):
            agent.kill()
            if number % 5 == 0:
                assert agent.start().status()["adopted"]
                moment /= 4
            else:
                agent.spawn()
            time.sleep(moment)
    for stream in streams:
        stream.assert_complete(listener)
        assert set(stream.counts()) <= {"listener", "churner"}

    agent.kill()
    agent.start()
    for family in FAMILIES:
        churner.report((TO_IN, family.group()))
        sender.expect(family.group(), [listener], family.source())
    assert programs.count_attached(switch.namespace, "listener") == 2


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGUSR2], ids=lambda n: n.name)
def test_a_successor_adopts_the_state_and_reads_what_queued(switch, family, number):
    sender, silent, late, router, _ = switch.hosts("sender", "silent", "late", "router", "idle")
    agent = switch.agent({"querier": {"mode": "off"},
                          "datapath": {"agent-down": "hold", "hook": "xdp-generic"}}).start()
    router.send(messages.query(family.on_link(1), robustness=3, interval=100))
    agent.await_filtering(family)
    group, source = family.group(), family.source()
    silent.report((TO_EX, group, [family.source(2)]), (ALLOW, family.ssm_group(), [source]))
    sender.expect(family.ssm_group(), [silent, router], source)

    def state():
        querier = agent.querier(family)
        return ([querier[key] for key in ("role", "address", "port", "version", "robustness",
                                          "query_interval")], agent.routers(family),
                sorted((row["group"], row["mode"], row["forward"], row["block"])
                       for row in agent.groups(port="silent")
                       if row["group"] in (group, family.ssm_group())))

    before, program = state(), programs.xdp_program(switch.namespace, "sender")
    with sender.stream(group, source) as stream:
        agent.stop(number)
        silent.forget()
        late.report((TO_EX, family.group(2)))
        stream.advance()
        agent.start()
        sender.expect(family.group(2), [late, router])
        silent.await_heard(family, "query", group=None)
    stream.assert_reached([silent, router])
    assert agent.status()["adopted"] and state() == before
    assert programs.xdp_program(switch.namespace, "sender") not in (program, None)
    agent.stop()
    assert switch.settings()["mcast_snooping"] == 1


def test_a_successor_may_use_another_hook_and_table_size(switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    agent = switch.run()
    listener.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    with sender.stream(IPV4.group()) as stream:
        for number, datapath in enumerate([{"hook": "tc"}, {"hook": "xdp-generic"},
                                           {"hook": "tc", "max-entries": 5000}], 2):
            agent.stop(signal.SIGUSR2)
            agent.write_policy({"datapath": datapath})
            assert agent.start().await_port(listener)["hook"] == datapath["hook"]
            listener.join(IPV4.group(number))
            sender.expect(IPV4.group(number), [listener])
    stream.assert_complete(listener)


def test_ports_that_changed_while_no_agent_ran(switch):
    sender, gone = switch.hosts("sender", "gone")
    agent = switch.run()
    gone.join(IPV4.group())
    sender.expect(IPV4.group(), [gone])
    number = agent.await_port(gone)["number"]
    agent.kill()
    switch.ip("link set dev gone nomaster")
    heir = switch.host("heir")
    heir.join(IPV4.group(2))
    agent.start()
    assert agent.await_port(heir)["number"] == number
    sender.expect(IPV4.group(2), [heir], unreachable=[gone])
    sender.expect(IPV4.group(), [], unreachable=[gone])
    assert programs.count_attached(switch.namespace, "gone") == 0


def test_a_port_that_came_while_no_agent_ran_loses_nothing(switch, family):
    sender, _ = switch.hosts("sender", "idle")
    agent = switch.run({"datapath": {"agent-down": "hold"}})
    agent.stop(signal.SIGUSR2)
    late = switch.host("late")
    sender.expect(family.group(), [late])
    with sender.stream(family.group()) as stream:
        agent.start()
        stream.advance()
        late.report((TO_EX, family.group()))
        agent.await_fast_path(True)
        stream.advance()
    stream.assert_reached([late])
    sender.check(family.group(2), [])


def test_a_table_that_was_behind_its_agent_is_not_trusted(switch):
    sender, listener = switch.hosts("sender", "listener")
    agent = switch.run()
    agent.kill()
    # The 24 bytes of the header, then is_bridge, vlan_aware, hold and flood_all.
    programs.overwrite_start(agent.pins / "state", b"\1", offset=27)
    with sender.stream(IPV4.group()) as stream:
        assert agent.start().status()["adopted"]
        stream.advance()
        listener.report((TO_EX, IPV4.group()))
        agent.await_fast_path(True)
        stream.advance()
    stream.assert_complete(listener)
    sender.check(IPV4.group(2), [])


@pytest.mark.parametrize("then", ["run br9", "detach br9", "detach br0"])
def test_a_renamed_bridge_is_taken_over_or_restored(switch, then):
    switch.host("port")
    agent = switch.run()
    switch.ip("link set dev br0 down", "link set dev br0 name br9", "link set dev br9 up")
    agent.await_log("br0 is now called br9")
    agent.interface = "br9"
    assert agent.detach(check=False).returncode == 75
    agent.stop(signal.SIGUSR2)

    command, agent.interface = then.split()
    if command == "run":
        assert agent.start().status()["adopted"]
        agent.stop()
    else:
        agent.detach()
    assert switch.namespace.link("br9")["linkinfo"]["info_data"]["mcast_snooping"] == 1
    assert not list(agent.pin_dir.iterdir())
    for device in ("br9", "port"):
        wait_equal(lambda: programs.count_attached(switch.namespace, device), 0)


@pytest.mark.slow
def test_agent_down_applies_after_ten_seconds_and_denials_hold(lab):
    """Dead and stopped agents, set to flood and to hold, wait side by side."""
    cases = []
    for mode in ("hold", "flood"):
        for number in (signal.SIGKILL, signal.SIGSTOP):
            switch, lab.hosts = lab.switch(), []
            sender, listener, idle, _ = switch.hosts("sender", "listener", "idle", "denied")
            agent = switch.run({"datapath": {"agent-down": mode},
                                "ports": [{"match": "denied", "receive": [{"deny": "any"}]}]})
            for family in FAMILIES:
                listener.join(family.group())
                sender.expect(family.group(), [listener])
            stream = sender.stream(IPV4.group())
            agent.kill() if number == signal.SIGKILL else agent.send_signal(number)
            cases.append((agent, lab.hosts, stream.send(), time.monotonic(),
                          [listener, idle] if mode == "flood" else [listener]))

    for agent, lab.hosts, stream, since, receivers in reversed(cases):
        sender, listener = lab.hosts[:2]
        for family in FAMILIES:
            sender.expect(family.group(), receivers, timeout=40)
        assert time.monotonic() - since > 5
        stream.finish().assert_reached([listener])
        agent.send_signal(signal.SIGCONT) if agent.process else agent.start()
        sender.expect(IPV4.group(), [listener])


def test_another_layout_is_replaced_and_floods_until_learned(switch):
    sender, listener, idle = switch.hosts("sender", "listener", "idle")
    agent = switch.run({"timers": {**ONE_QUERY, "query-response-interval": "2s"}})
    listener.join(IPV4.group())
    idle.report((TO_EX, IPV4.group(2)))
    sender.expect(IPV4.group(), [listener])
    agent.stop(signal.SIGUSR2)
    programs.overwrite_start(agent.pins / "state", struct.pack("=I", 0xFFFF))

    with sender.stream(IPV4.group()) as stream:
        assert not agent.start().status()["adopted"]
        assert "layout" in agent.log()
        wait_for(lambda: stream.received(idle), "the flood")
        agent.await_filtering()
    stream.assert_complete(listener)
    sender.check(IPV4.group(), [listener])
    sender.check(IPV4.group(2), [])
    agent.stop()
    assert switch.settings()["mcast_snooping"] == 1


def test_detach_cleans_up_after_a_dead_agent(switch, hook):
    sender, idle = switch.hosts("sender", "idle")
    agent = switch.run({"datapath": {"hook": hook}})
    agent.kill()
    assert agent.pins.exists()
    agent.detach()
    assert switch.settings()["mcast_snooping"] == 1 and not agent.pins.exists()
    for device in ("br0", "sender", "idle"):
        wait_equal(lambda: programs.count_attached(switch.namespace, device), 0)
    sender.check(IPV4.group(), [idle])
    agent.detach()
    assert not agent.start().status()["adopted"]
