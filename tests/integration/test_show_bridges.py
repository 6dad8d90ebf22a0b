# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The commands and the metrics of an agent with several bridges, and of several agents."""

import json
import shlex

import pytest

from harness import BINARY, IPV4, Agent, messages, wait_equal, wait_for
from test_control import connect, many_members
from test_metrics import listening, samples
from test_show import LISTS, Terminal, start_monitor

RED, BLUE = IPV4.group(1), IPV4.group(2)


def states(agent):
    return {row["interface"]: row["state"] for row in agent.show("bridges")}


def start(lab, switch, names, policy=None, served=()):
    agent = Agent(lab, switch.namespace, None, policy, names).start()
    for name in served:
        wait_for(lambda: states(agent).get(name) == "served", f"{name} to be served")
        agent.on(name).await_filtering()
    return agent


@pytest.fixture
def other(lab, switch):
    return lab.switch(name="br1", namespace=switch.namespace)


@pytest.fixture
def pair(lab, switch, other):
    """`red` is on br0 and `blue` on br1, each with a group. The agent also waits for `late`."""
    red, blue = switch.host("red"), other.host("blue")
    policy = {**listening("127.0.0.1:9776"), "joins": [IPV4.group(8)],
              "ports": [{"match": ["red", "blue"], "router": "always"}]}
    agent = start(lab, switch, ["br*", "late"], policy, ["br0", "br1"])
    red.report((messages.TO_EX, RED))
    blue.report((messages.TO_EX, BLUE))
    wait_equal(lambda: len(agent.groups()), 2)
    return agent, red, blue


def refusal(agent, *arguments):
    result = agent.cli(*arguments, check=False)
    assert result.stdout == ""
    return result.returncode, result.stderr


def test_lists_span_the_bridges_unless_one_is_named(pair):
    agent = pair[0]
    for what in LISTS:
        assert {row["interface"] for row in agent.show(what)} == {"br0", "br1"}, what
        assert {row["interface"] for row in agent.on("br1").show(what)} == {"br1"}, what
        first_column = [line.split()[0] for line in agent.cli("show", what).stdout.splitlines()
                        if line]
        assert set(first_column) == {"INTERFACE", "br0", "br1"}, what
        assert "INTERFACE" not in agent.on("br1").cli("show", what).stdout
    assert [(row["interface"], row["group"])
            for row in agent.json("show", "groups", "--port", "blue")] == [("br1", BLUE)]
    assert "br1" in agent.cli("show", "groups", "--port", "blue").stdout
    for asked, port in ((agent, "nowhere"), (agent.on("br0"), "blue")):
        code, text = refusal(asked, "show", "groups", "--port", port)
        assert code == 69 and f"no port '{port}'" in text


def test_what_is_about_one_bridge_needs_its_name(pair):
    agent = pair[0]
    for command in (["show", "status"], ["join", RED], ["leave", RED]):
        code, text = refusal(agent, *command)
        assert code == 64 and "-i among br0, br1, late" in text
    assert agent.json("status", "br1")["interface"] == "br1"
    agent.on("br1").cli("join", RED)
    assert [row["interface"] for row in agent.show("upstream", group=RED)] == ["br1"]
    assert agent.json("explain", IPV4.source(), BLUE, "blue")["interface"] == "br1"
    code, text = refusal(agent.on("late"), "show", "groups")
    assert code == 69 and "waiting for late" in text
    assert agent.json("reload", "br1")["reloaded"]
    assert agent.on("br0").status()["reloads"] == 1


def test_show_bridges_and_the_metrics_have_each_bridge(switch, pair):
    agent = pair[0]
    rows = agent.show("bridges")
    assert [(row["interface"], row["state"], row["ports"], row["groups"], row["filtering"])
            for row in rows] == [("br0", "served", 2, 1, "all"), ("br1", "served", 2, 1, "all"),
                                 ("late", "waiting", None, None, None)]
    assert list(rows[0]) == list(rows[2])
    for option, value in (("--port", "blue"), ("--group", BLUE)):
        assert [row["interface"] for row in agent.json("bridges", option, value)] == ["br1"]
    page = agent.metrics()
    switch.namespace.run("promtool check metrics", stdin=page)
    series = samples(page)
    assert series['mcsnoop_port_groups{interface="br0",port="red"}'] == "1"
    assert series['mcsnoop_port_groups{interface="br1",port="blue"}'] == "1"
    assert series['mcsnoop_bridge_served{interface="br1"}'] == "1"
    assert {name: value for name, value in series.items() if "late" in name} == {
        'mcsnoop_bridge_served{interface="late"}': "0",
        'mcsnoop_bridge_failed{interface="late"}': "0"}


def test_agents_side_by_side_are_told_apart(lab, switch, other):
    first = switch.run()
    second, idle = (Agent(lab, switch.namespace, None, listening(address), names)
                    for address, names in (("127.0.0.1:9776", ["br*"]), ("127.0.0.2:9776", ["x*"])))
    second.run_dir = idle.run_dir = first.run_dir

    def ask(*arguments):
        return switch.namespace.run([BINARY, "--run-dir", first.run_dir, "--json",
                                     *map(str, arguments)], check=False)

    def start_beside(agent):
        agent.spawn()
        wait_for(lambda: ask("bridges", "--pid", agent.process.pid).returncode == 0, "the agent")

    start_beside(idle)
    assert json.loads(ask("status").stdout)["pid"] == first.process.pid
    assert json.loads(ask("groups", "--pid", idle.process.pid).stdout) == []
    assert "has no bridge" in ask("status", "--pid", idle.process.pid).stderr

    start_beside(second)
    wait_equal(lambda: {(row["interface"], row["state"], row["pid"])
                        for row in json.loads(ask("bridges").stdout)},
               {("br0", "served", first.process.pid), ("br0", "failed", second.process.pid),
                ("br1", "served", second.process.pid)})
    assert "2 agents are running; choose with -i among br0, br1" in ask("groups").stderr
    assert "already running" in ask("status", "br0", "--pid", second.process.pid).stderr
    assert "no bridge 'br1'" in ask("status", "br1", "--pid", first.process.pid).stderr
    assert samples(second.metrics())['mcsnoop_bridge_failed{interface="br0"}'] == "1"
    assert ask("reload", "--pid", second.process.pid).returncode == 0
    assert (first.status()["reloads"], second.on("br1").status()["reloads"]) == (0, 1)

    idle.kill()
    second.stop()
    assert first.status()["pid"] == first.process.pid
    first.stop()
    first.start().stop()
    assert list(first.run_dir.iterdir()) == []


def test_monitor_follows_bridges_that_come_and_go(lab, switch):
    red = switch.host("red")
    agent = start(lab, switch, ["br*"], served=["br0"])
    _, everything = start_monitor(lab, agent, "--json", "--group", BLUE)
    _, text = start_monitor(lab, agent, "--group", BLUE)
    _, only_br0 = start_monitor(lab, agent.on("br0"), "--json", "--group", BLUE)

    def events(lines):
        return [(row["interface"], row["event"], row["port"]) for row in map(json.loads, lines())]

    blue = lab.switch(name="br1", namespace=switch.namespace).host("blue")
    wait_for(lambda: agent.show("ports", port="blue", state="forwarding", unguarded=False), "blue")
    blue.report((messages.TO_EX, BLUE))
    wait_equal(lambda: events(everything), [("br1", "join", "blue")])
    switch.ip("link set dev blue nomaster")
    wait_equal(lambda: events(everything)[1:], [("br1", "leave", "blue")])
    switch.ip("link del br1")
    wait_equal(lambda: states(agent), {"br0": "served"})
    assert not (agent.run_dir / "br1.sock").exists()
    red.report((messages.TO_EX, BLUE))
    wait_equal(lambda: events(only_br0), [("br0", "join", "red")])
    wait_equal(lambda: [line.split()[1:4] for line in text()],
               [["join", "br1", "blue"], ["leave", "br1", "blue"], ["join", "br0", "red"]])


def test_top_ranks_the_streams_of_all_bridges(lab, pair):
    agent, red, blue = pair
    lab.hosts.clear()  # A stream would otherwise wait to reach the host on the other bridge.
    with red.stream(RED, size=20), blue.stream(RED, size=1400):
        wait_equal(lambda: [(row["interface"], row["from"]) for row in agent.json("top")
                            if row["byte_rate"] > 0], [("br1", "blue"), ("br0", "red")])
        terminal = Terminal(lab, agent.namespace, shlex.join(agent.client("top")), 120, 24)
        terminal.await_screen(120, 24, "BIT/S PKT/S PACKETS INTERFACE VLAN GROUP SOURCE FROM "
                              "LISTENERS", 4)
        wait_equal(lambda: [row[3] for row in terminal.screen()[2:]], ["br1", "br0"])
    assert [row["interface"] for row in agent.on("br0").json("top")] == ["br0"]


def test_a_list_outlives_the_bridge_that_it_is_at(lab, switch, other):
    switch.taps(5)
    other.taps(1)
    agent = start(lab, switch, ["br*"], many_members(2000), ["br0", "br1"])
    wait_equal(lambda: [row["memberships"] for row in agent.show("bridges")], [10000, 2000])
    slow = connect(lab, agent, b'{"command":"groups"}\n')
    reader = slow.makefile(errors="strict")
    assert '"group"' in [reader.readline() for _ in range(3)][-1]
    switch.ip("link del br0")
    wait_equal(lambda: states(agent), {"br1": "served"})
    *rows, ending = reader
    bridges = [json.loads(line[4:])["interface"] for line in rows]
    assert ending == "end 0 \n" and bridges.count("br1") == 2000 and bridges.count("br0") < 9999


def test_every_log_line_about_a_bridge_names_it(switch, pair):
    agent = pair[0]
    switch.ip("link set dev red nomaster", "link del br1")
    wait_for(lambda: "br1" not in states(agent), "br1 to go")
    agent.stop()
    unnamed = [line for line in agent.log().splitlines()
               if not any(name in line for name in ("br0", "br1", "late"))]
    assert [line for line in unnamed if "policy" not in line] == []
