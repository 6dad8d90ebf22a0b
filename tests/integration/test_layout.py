# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Each bridge's own maps: their growth, and their way from one agent to the next."""

import json
import signal
from pathlib import Path

import pytest

from harness import IPV4, Site, programs, together, wait_equal, wait_for
from harness.messages import TO_EX

GROUP = IPV4.group()
HOLD = {"datapath": {"agent-down": "hold"}}
PERCPU_ARRAY = 6


@pytest.fixture
def site(lab):
    return Site(lab)


def size(agent, name):
    return json.loads(agent.bpftool("--json", "map", "show", "pinned", agent.pins / name))[
        "max_entries"]


def second_bridge(site, policy=None):
    """Returns it and its agent. Unlike the first, it starts with the smallest tables."""
    first = site.bridge("br0")
    agent = site.run("br*", serving=[first], policy=policy)
    bridge = site.trio("br1")
    site.await_served(agent, first, bridge)
    bridge.member.report((TO_EX, GROUP))
    site.expect(bridge.sender, GROUP, [bridge.member])
    return bridge, agent.on(bridge)


def test_each_folder_shows_its_own_bridge_under_the_released_names(site):
    bridges = [site.trio("br0"), site.trio("br1")]
    agent = site.run("br*", serving=bridges)
    for number, bridge in enumerate(bridges, 1):
        bridge.member.report((TO_EX, f"239.1.1.{number}"))
        site.expect(bridge.sender, f"239.1.1.{number}", [bridge.member])
    for number, bridge in enumerate(bridges, 1):
        own = agent.on(bridge)
        assert {pin.name for pin in own.pins.iterdir()} == {
            "flows", "flows6", "rules", "ports", "port_numbers", "vlans", "counters", "traffic",
            "events", "state", "ledger", "links"}
        assert own.dump("flows") == [{
            "key": {"source": [0, 0, 0, 0], "group": [239, 1, 1, number], "vlan": 0, "bank": 0},
            "value": {"lock": {"val": 0}, "has_sources": 0, "ports": [4, 0, 0, 0]}}]
        assert [(row["value"]["name"], row["value"]["kind"]) for row in own.dump("ports")[:2]] == [
            (bridge.name, "PORT_KIND_LOCAL"), (bridge.sender.name, "PORT_KIND_DEVICE")]


def test_the_flow_table_grows_under_a_running_stream(site, family):
    bridge, agent = second_bridge(site)
    table, sizes = "flows" if family is IPV4 else "flows6", set()
    bridge.member.report((TO_EX, family.group()))
    site.expect(bridge.sender, family.group(), [bridge.member])
    with site.stream(bridge.sender, family.group()) as stream:
        for first in range(1000, 5400, 50):
            if first in (1000, 2000):
                agent.catch_up(bridge.idle)
                sizes.add(size(agent, table))
            bridge.idle.report(*[(TO_EX, family.group(first + each)) for each in range(50)])
        site.expect(bridge.sender, family.group(5399), [bridge.idle])
    stream.assert_reached([bridge.member])
    assert sizes | {size(agent, table)} == {256, 4096, 262144}
    assert len(agent.dump(table)) == 4401 and agent.status()["map_write_failures"] == 0


def test_more_ports_and_a_high_vlan_cost_no_packet_and_no_count(lab, switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    agent = switch.run()
    listener.report((TO_EX, GROUP))
    sender.expect(GROUP, [listener])
    counted = agent.counter("fast_path", sender) + agent.counter("slow_path", sender)
    tables = "ports", "counters", "vlans"
    assert counted > 0 and [size(agent, name) for name in tables] == [32, 32, 2]

    hosts = list(lab.hosts)
    with sender.stream(GROUP) as stream:
        last = switch.taps(32)[-1]
        lab.hosts = hosts
        agent.await_fast_path(True)
        agent.await_port(last)
        listener.report((TO_EX, GROUP), vlan=3000)
        agent.await_filtering(IPV4, vlan=3000)
    stream.assert_reached([listener])
    assert [size(agent, name) for name in tables] == [64, 1024, 4096]
    assert agent.counter("fast_path", sender) + agent.counter("slow_path", sender) > counted
    assert agent.counter("messages", listener) >= 2

    lab.hosts = [*hosts, last]
    last.report((TO_EX, GROUP))
    sender.expect(GROUP, [listener, last])
    assert agent.counter("messages", last) == 1
    agent.stop(signal.SIGUSR2)
    assert agent.start().counter("messages", last) == 1
    sender.check(GROUP, [listener, last])
    sender.check(GROUP, [listener], vlan=3000)


def test_streams_that_find_no_slot_get_more_slots(site):
    bridge, agent = second_bridge(site)
    streams = [site.stream(bridge.sender, IPV4.group(1000 + number)) for number in range(400)]
    assert size(agent, "traffic") == 256

    def listed():
        for stream in streams:
            stream.send()
        return len([row for row in agent.dump("traffic") if row["value"]["second"]])

    wait_equal(listed, len(streams) + 1)
    assert agent.counter("untracked") > 0 and size(agent, "traffic") > 256


@pytest.mark.parametrize("before, after", [([["br*"]], [["br2"], ["br0"]]),
                                           ([["br0"], ["br1", "br2"]], [["br2", "br0"]])],
                         ids=["split", "merged"])
def test_agents_may_share_out_the_bridges_anew(site, before, after):
    """br1 is left without an agent, and is then detached alone."""
    bridges = [site.trio(f"br{number}") for number in range(3)]
    policy = {**HOLD, "ports": [{"match": "*-idle", "router": "always",
                                 "receive": [{"deny": {"group": f"{GROUP}/32"}}]}]}
    home = site.agent()
    agents = [site.agent(*names, policy=policy, beside=home) for names in before]
    for agent, names in zip(agents, before):
        agent.interface = names[-1].replace("*", "2")
        agent.start()
    for bridge in bridges:
        asked = home.on(bridge)
        wait_for(lambda: asked.cli("show", "status", check=False).returncode == 0, "the bridge")
        asked.await_filtering()
        bridge.member.report((TO_EX, GROUP))
        site.expect(bridge.sender, GROUP, [bridge.member])

    with together(site.stream(bridge.sender, GROUP) for bridge in bridges) as streams:
        for agent in agents:
            agent.stop(signal.SIGUSR2)
        for number, bridge in enumerate(bridges):
            bridge.member.report((TO_EX, IPV4.group(10 + number)))
        for names in after:
            site.run(*names, serving=names, policy=policy, beside=home)
        streams[0].advance()
    for stream, bridge in zip(streams, bridges):
        stream.assert_reached([bridge.member])
    for number in 0, 2:
        assert {row["group"] for row in home.on(bridges[number]).groups()} == {
            GROUP, IPV4.group(10 + number)}

    home.on("br1").detach()
    assert bridges[1].settings()["mcast_snooping"] == 1
    assert {folder.name for folder in home.pin_dir.iterdir()} == {"br0", "br2"}
    wait_equal(lambda: programs.count_attached(site.namespace, "br1-idle"), 0)
    site.check(bridges[0].sender, GROUP, [bridges[0].member])


def test_bridges_share_one_copy_of_a_list_and_a_reload_leaves_no_old_one(site):
    bridges = [site.trio("br0"), site.trio("br1")]

    def denying(group):
        return {"ports": [{"match": "*", "receive": [{"deny": {"group": f"{group}/32"}}]}]}

    def denied():
        return [row["key"]["address"][:4] for row in agent.on("br1").dump("rules")
                if row["value"]["deny"]]

    agent = site.run("br*", serving=bridges, policy=denying("239.1.1.1"))
    assert denied() == [[239, 1, 1, 1]]
    agent.reload(denying("239.1.1.2"))
    wait_equal(denied, [[239, 1, 1, 2]])
    for bridge in bridges:
        bridge.member.report((TO_EX, "239.1.1.1"), (TO_EX, "239.1.1.2"))
        site.expect(bridge.sender, "239.1.1.1", [bridge.member])
        site.check(bridge.sender, "239.1.1.2", [])


def test_an_idle_bridge_takes_little_map_memory(site):
    def map_bytes():
        maps = {}
        for path in Path(f"/proc/{agent.process.pid}/fdinfo").iterdir():
            try:
                fields = dict(line.split(":", 1) for line in path.read_text().splitlines())
            except FileNotFoundError:  # A client's connection has ended.
                continue
            # What is kept for each CPU depends on the machine.
            if "map_id" in fields and int(fields["map_type"]) != PERCPU_ARRAY:
                maps[fields["map_id"]] = int(fields["memlock"])
        return sum(maps.values())

    bridges = [site.bridge("br0")]
    agent = site.run("br*", serving=bridges)
    one = map_bytes()
    bridges += [site.bridge(f"br{number}") for number in range(1, 5)]
    site.await_served(agent, *bridges)
    assert one < 6.5 * 2**20 and 0 < (map_bytes() - one) / 4 < 128 * 2**10
