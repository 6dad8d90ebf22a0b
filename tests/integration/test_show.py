# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Every `show` with its filters, `monitor`, `top`, and `join` and `leave`."""

import json
import re
import shlex
import subprocess
import time

import pytest

from harness import IPV4, IPV6, messages, wait_equal, wait_for
from harness.agent import BRIEF_TIMERS, ROOT

LISTS = ("ports", "groups", "flows", "routers", "querier", "counters", "upstream")
WANTED, SPECIFIC, UNWANTED = IPV4.group(1), IPV6.ssm_group(2), IPV4.group(3)


def values(agent, key, *arguments):
    return sorted(row[key] for row in agent.json("show", *arguments))


def lines(agent, *arguments):
    return [line.split() for line in agent.cli(*arguments).stdout.splitlines()]


@pytest.fixture
def scene(switch):
    """`tv` wants one group of each family, and `radio` a group in VLAN 7."""
    sender, tv, radio = switch.hosts("sender", "tv", "radio")
    switch.host("uplink")
    agent = switch.run({"ports": [{"match": "uplink", "router": "always"}]})
    tv.join(WANTED)
    tv.join(SPECIFIC, include=[IPV6.source(1)])
    radio.report((messages.TO_EX, WANTED, [IPV4.source(9)]), vlan=7)
    wait_equal(lambda: len(agent.groups()), 3)
    return agent, sender, tv


def test_every_list_is_an_aligned_table_with_documented_fields(scene):
    agent, sender, _ = scene
    agent.cli("join", IPV4.group(8))
    sender.burst(WANTED)
    page = (ROOT / "docs/json.md").read_text()
    for what in ("bridges", *LISTS):
        rows = agent.json("show", what)
        heading, *body = agent.cli("show", what).stdout.split("\n\n")[0].splitlines()
        assert len(body) == len(rows) > 0, what
        for line in body:
            for title in re.finditer(r"\S+", heading):
                assert any(title.start() == cell.start() or title.end() == cell.end()
                           for cell in re.finditer(r"\S+", line)), f"{heading}\n{line}"
        section = page.split(f"## show {what}\n")[1].split("\n## ")[0]
        assert {row["interface"] for row in rows} == {"br0"}
        assert {key for key in rows[0] if f"`{key}`" not in section} <= {"interface"}
    status = agent.status()
    causes = re.findall(r'\[CAUSE_\w+\] = "(\w+)"', (ROOT / "agent/control/explain.c").read_text())
    for keys in (status, status["domains"][0], status["ports"][0], causes,
                 agent.json("explain", IPV4.source(1), WANTED, "tv")):
        assert keys and [key for key in keys if f"`{key}`" not in page] == []


def test_filters_narrow_every_list(scene):
    agent = scene[0]
    agent.cli("join", IPV4.group(8))
    assert values(agent, "port", "groups", "--group", WANTED) == ["radio", "tv"]
    assert values(agent, "group", "groups", "--port", "tv") == [WANTED, SPECIFIC]
    assert values(agent, "port", "groups", "--vlan", 7) == ["radio"]
    assert values(agent, "port", "groups", "--vlan", 7, "--port", "tv") == []
    assert values(agent, "source", "flows", "--vlan", 7) == ["*", IPV4.source(9)]
    assert values(agent, "source", "flows", "--group", SPECIFIC) == [IPV6.source(1)]
    assert values(agent, "vlan", "flows", "--port", "radio") == [7]
    for what in ("ports", "counters"):
        assert values(agent, "port", what, "--port", "br0") == ["br0"]
        assert values(agent, "port", what, "--group", WANTED) == ["radio", "tv"]
        assert values(agent, "port", what, "--group", WANTED, "--vlan", 0) == ["tv"]
    assert values(agent, "port", "routers", "--vlan", 0, "--group", WANTED) == ["uplink"]
    assert values(agent, "port", "routers", "--port", "tv") == []
    assert values(agent, "family", "querier", "--vlan", 0) == ["ipv4", "ipv6"]
    assert values(agent, "family", "querier", "--vlan", 7, "--group", WANTED) == ["ipv4"]
    assert values(agent, "family", "querier", "--port", "tv") == []
    assert values(agent, "group", "upstream", "--port", "uplink") == [IPV4.group(8)]
    assert values(agent, "group", "upstream", "--group", WANTED) == []
    status = agent.json("show", "status", "--port", "tv", "--vlan", 9)
    assert [port["port"] for port in status["ports"]] == ["tv"]
    assert {(domain["vlan"], domain["cause"]) for domain in status["domains"]} == {(9, "no_state")}
    for what in ("status", *LISTS):
        result = agent.cli("show", what, "--json", "--port", "nowhere", check=False)
        assert (result.returncode, result.stdout) == (69, "")
        assert "no port 'nowhere'" in result.stderr


def test_flows_count_each_stream_once_wanted_or_not(scene):
    agent, sender, _ = scene
    sender.burst(WANTED, count=5, size=100)
    sender.burst(SPECIFIC, IPV6.source(1), count=6)
    sender.burst(UNWANTED, count=7)
    rows = agent.json("show", "flows", "--vlan", 0)
    own = sender.address(IPV4)
    assert sorted((row["group"], row["source"], row["from"], row["packets"], row["ports"],
                   row["delivered_to"]) for row in rows) == [
        (WANTED, "*", None, 0, ["tv"], []),
        (WANTED, own, "sender", 5, ["tv"], ["tv", "uplink"]),
        (UNWANTED, own, "sender", 7, [], ["uplink"]),
        (SPECIFIC, IPV6.source(1), "sender", 6, ["tv"], ["tv", "uplink"])]
    assert agent.show("flows", source=own, group=WANTED)[0]["bytes"] == 5 * (14 + 20 + 8 + 100)


def test_a_group_too_large_for_one_step_is_listed_whole(switch):
    taps = switch.taps(40)
    sources = [IPV4.source(number) for number in range(1, 101)]
    agent = switch.run({"ports": [{"match": "tap*",
                                   "static": [{"group": WANTED, "sources": sources}]}]})
    names = sorted(tap.name for tap in taps)
    assert values(agent, "port", "groups") == names
    assert values(agent, "source", "flows") == sorted(sources)
    assert all(sorted(row["ports"]) == names for row in agent.show("flows"))
    assert all(row["expires"] is None and row["forward"] == sources for row in agent.groups())


def test_status_and_counters_speak_plainly(switch):
    host = switch.host("host")
    agent = switch.agent({"querier": {"mode": "off"}, "datapath": {"fast-path": "off"}}).start()
    text = agent.cli("show", "status").stdout
    assert re.search(r"^ +0 +ipv4 +flooding +no querier", text, re.M)
    assert re.search(r"^Fast path: +off: \w", text, re.M)
    assert re.search(r"^host +tc", text, re.M)
    host.report((messages.TO_EX, IPV4.ssm_group()))
    wait_equal(lambda: agent.counter("ssm_any_source", "host"), 1)
    assert re.search(r"^host +ssm_any_source +1 +an any-source join",
                     agent.cli("show", "counters").stdout, re.M)
    reasons = re.findall(r"X\([A-Z_]+, (\w+),", (ROOT / "include/discard.h").read_text())
    assert list(agent.show("counters")[0]["discards"]) == reasons


def test_explain_speaks_plainly(scene):
    agent, sender, _ = scene
    source = sender.address(IPV4)
    assert "Add --from" in agent.cli("explain", source, WANTED, "tv").stdout
    sender.burst(WANTED)
    for port, words in (("tv", f"is delivered to tv\n  because tv has joined {WANTED}"),
                        ("uplink", "router port, which gets every group; learned by: policy"),
                        ("radio", "is not delivered to radio\n  because no host behind radio"),
                        ("br0", "no local socket has joined"),
                        ("sender", "arrives by sender itself")):
        text = agent.cli("explain", source, WANTED, port).stdout
        assert words in text and "arriving by sender" in text


def test_explain_finds_the_sources_that_arrive(scene):
    agent, sender, _ = scene
    assert agent.json("explain", "any", SPECIFIC, "tv") == []
    for group, words in ((WANTED, "would be delivered to tv\n  because tv has joined"),
                         (SPECIFIC, "would not be delivered to tv\n  because tv wants")):
        text = agent.cli("explain", "any", group, "tv").stdout
        assert words in text and "from any source" in text
    named, other, guessed = (IPV6.source(number) for number in (1, 2, 3))
    sender.burst(SPECIFIC, named)
    sender.burst(SPECIFIC, other)
    sender.burst(UNWANTED)
    assert sorted((row["source"], row["from"], row["delivered"])
                  for row in agent.json("explain", "any", SPECIFIC, "tv")) == [
        (named, "sender", True), (other, "sender", False)]
    assert agent.json("explain", named, SPECIFIC, "tv")["senders"] == []
    senders = agent.json("explain", guessed, SPECIFIC, "tv")["senders"]
    assert sorted(row["source"] for row in senders) == [named, other]
    assert f"{other} by sender" in agent.cli("explain", guessed, SPECIFIC, "tv").stdout
    elsewhere = agent.cli("explain", "any", SPECIFIC, "tv", "--vlan", 7).stdout
    assert f"{named} in VLAN 0 by sender" in elsewhere
    for number in range(1, 21):
        sender.burst(WANTED, IPV4.source(number), count=1)
    assert len(agent.json("explain", "any", WANTED, "tv")) == 20
    assert len(agent.json("explain", IPV4.source(99), WANTED, "tv")["senders"]) == 16


def test_an_expired_membership_leaves_a_trace(switch):
    silent, polite = switch.hosts("silent", "polite")
    agent = switch.run({"timers": BRIEF_TIMERS, "metrics": {"listen": "127.0.0.1:9776"}})
    began = int(time.time())
    silent.report((messages.TO_EX, WANTED))
    polite.report((messages.TO_EX, WANTED))
    polite.report((messages.TO_IN, WANTED))
    agent.await_counter("expired", 1, "silent")
    answer = agent.json("explain", IPV4.source(), WANTED, "silent")
    assert not answer["delivered"] and began < answer["expired_at"] <= time.time()
    assert re.fullmatch(rf"silent was a member of {WANTED} until \d\d:\d\d:\d\d; its host stopped "
                        "answering queries", answer["reason"])
    assert 'mcsnoop_memberships_expired_total{interface="br0",port="silent"} 1\n' in agent.metrics()
    assert agent.counter("expired", "polite") == 0
    assert agent.json("explain", IPV4.source(), WANTED, "polite")["expired_at"] is None


def test_join_and_leave_say_what_they_did(switch):
    agent = switch.run()
    group, sources = IPV4.ssm_group(), [IPV4.source(1), IPV4.source(2)]
    refused = agent.cli("join", group, check=False)
    assert refused.returncode == 65 and "--include" in refused.stderr
    wish = {"group": group, "mode": "include", "sources": sources}
    assert agent.json("join", group, "--include", ",".join(sources[::-1]), "--vlan", 5) == wish
    assert agent.show("upstream") == [{"interface": "br0", "vlan": 5, "family": "ipv4", **wish}]
    assert agent.cli("leave", group, check=False).returncode == 65
    assert agent.cli("leave", group, "--vlan", 5).stdout == ""
    assert agent.show("upstream") == []


def start_monitor(lab, agent, *arguments):
    """Returns the process and a function that gives its whole lines so far."""
    output = lab.directory / f"monitor{lab.next_number()}"
    with open(output, "w") as file:
        process = agent.namespace.spawn(agent.client("monitor", *arguments), stdout=file,
                                        stderr=subprocess.PIPE)
    lab.defer(process.communicate)
    lab.defer(process.kill)
    assert b"monitoring br0" in process.stderr.readline()
    return process, lambda: output.read_text().split("\n")[:-1]


def test_monitor_follows_events_as_text_and_json(lab, switch):
    tv, other = switch.hosts("tv", "other")
    agent = switch.run({"ports": [{"match": "tv", "receive": [{"deny": {"group": UNWANTED}}]}]})
    process, json_lines = start_monitor(lab, agent, "--json", "--port", "tv")
    _, text_lines = start_monitor(lab, agent, "--group", WANTED)

    def events():
        rows = map(json.loads, json_lines())
        return [(row["event"], row["group"], row["reason"]) for row in rows]

    other.report((messages.TO_EX, IPV4.group(9)))
    tv.report((messages.ALLOW, WANTED, [IPV4.source(1)]), (messages.TO_EX, UNWANTED))
    tv.send(messages.pim_hello(tv.on_link(IPV4)))
    expected = [("join", WANTED, None), ("discard", UNWANTED, "join_denied"),
                ("router_added", None, None)]
    wait_equal(events, expected)
    switch.ip("link set dev tv nomaster")
    wait_equal(lambda: set(events()[3:]), {("leave", WANTED, None), ("router_removed", None, None)})
    wait_equal(lambda: [line.split()[1:3] for line in text_lines()],
               [["join", "tv"], ["leave", "tv"]])
    assert re.match(rf"\d\d:\d\d:\d\d\.\d\d\d .*{WANTED}", text_lines()[0])
    agent.stop()
    assert process.wait(60) == 69


def test_monitor_shows_denied_packets_at_a_limited_rate(lab, switch):
    noisy, sender, tv = switch.hosts("noisy", "sender", "tv")
    agent = switch.run({"unregistered": "flood", "ports": [
        {"match": "noisy", "send": [{"deny": "any"}]},
        {"match": "tv", "receive": [{"deny": {"group": UNWANTED}}]}]})
    rule_lines = [number for number, line in enumerate(agent.policy_path.read_text().split("\n"), 1)
                  if "deny:" in line]
    _, json_lines = start_monitor(lab, agent, "--json")
    _, text_lines = start_monitor(lab, agent, "--group", IPV4.group(30))

    def denials(port):
        return [row for row in map(json.loads, json_lines())
                if (row["event"], row["port"]) == ("denied", port)]

    sender.burst(WANTED)
    sender.burst(UNWANTED, count=1)
    denial, = wait_for(lambda: denials("tv"), "the denial")
    assert [denial[key] for key in ("interface", "reason", "address", "group", "rule_line")] == [
        "br0", "receive_denied", sender.address(IPV4), UNWANTED, rule_lines[1]]

    with agent.stopped():
        for number in range(10, 31):
            noisy.burst(IPV4.group(number), count=2)
    wait_for(lambda: any(f"send rule at line {rule_lines[0]} denies" in line
                         for line in text_lines()), "the filtered monitor to find its group")
    wait_for(lambda: denials("noisy"), "the next look")
    tv.report((messages.TO_EX, WANTED))
    wait_for(lambda: '"join"' in json_lines()[-1], "an event after that look")
    assert [row["reason"] for row in denials("noisy")] == ["send_denied"] * 4
    assert denials("noisy")[0]["time"] - denial["time"] > 4
    assert denials("tv") == [denial] and not denials("sender")


class Terminal:
    """One command in tmux."""

    def __init__(self, lab, namespace, command, width, height):
        self._tmux = ["tmux", "-u", "-f", "/dev/null", "-S", lab.directory / "tmux"]
        self._namespace = namespace
        lab.defer(namespace.run, [*self._tmux, "kill-server"], check=False)
        self.tmux("new-session", "-d", "-x", width, "-y", height, "sh", "-c", command)

    def tmux(self, *arguments):
        return self._namespace.run([*self._tmux, *arguments]).stdout

    def screen(self):
        lines = self.tmux("capture-pane", "-p").splitlines()
        return [line.split() for line in lines if line.strip()]

    def await_screen(self, width, height, titles, count):
        self.tmux("resize-window", "-x", width, "-y", height)
        wait_for(lambda: len(rows := self.screen()) == count and rows[1] == titles.split(),
                 f"{count} lines under {titles}")


def test_idle_link_local_rows_do_not_crowd_top(lab, scene):
    agent, sender, _ = scene
    sender.burst("ff02::1:ff12:3456", "fe80::1234:5678:9abc:def0", count=20)
    sender.burst(UNWANTED, count=1)
    sender.burst(WANTED, count=2)
    wait_equal(lambda: [(row["group"], row["byte_rate"]) for row in agent.json("top")],
               [(WANTED, 0), (UNWANTED, 0), ("ff02::1:ff12:3456", 0)])
    terminal = Terminal(lab, agent.namespace, shlex.join(agent.client("top")), 80, 24)

    def streams():
        return [" ".join(row[-7:]) for row in terminal.screen()[2:4]]

    own = sender.address(IPV4)
    terminal.await_screen(80, 24, "BIT/S PKT/S VLAN GROUP SOURCE FROM LISTENERS", 5)
    wait_equal(streams, [f"{WANTED} {own} sender tv (sent to tv,uplink)",
                         f"{UNWANTED} {own} sender nobody (sent to uplink)"])
    assert re.search(r"ff02:\S*~ fe80:\S*~", " ".join(terminal.screen()[4]))


def test_top_ranks_streams_and_fits_any_terminal(lab, scene):
    agent, sender, _ = scene
    exit_code = lab.directory / "exit"
    with sender.stream(WANTED, size=20), sender.stream(UNWANTED, size=1400):
        wait_for(lambda: [row["group"] for row in agent.json("top") if row["byte_rate"] > 0]
                 == [UNWANTED, WANTED], "the streams to have rates")
        wait_equal(lambda: [line[1] for line in lines(agent, "top")], ["GROUP", UNWANTED, WANTED])
        terminal = Terminal(lab, agent.namespace,
                            f"{shlex.join(agent.client('top'))}; echo $? > {exit_code}", 120, 10)
        tmux, screen, await_screen = terminal.tmux, terminal.screen, terminal.await_screen
        everything = "BIT/S PKT/S PACKETS VLAN GROUP SOURCE FROM LISTENERS"
        await_screen(120, 10, everything, 4)
        wait_equal(lambda: [[row[4], *row[6:8]] for row in screen()[2:]],
                   [[UNWANTED, "sender", "nobody"], [WANTED, "sender", "tv"]])
        await_screen(30, 3, "BIT/S GROUP LISTENERS", 3)
        tmux("send-keys", "Down")
        wait_for(lambda: WANTED in screen()[-1], "the list to scroll")
    tmux("resize-window", "-x", 2, "-y", 1)
    wait_equal(screen, [["br"]])
    await_screen(120, 10, everything, 4)
    agent.stop()
    wait_for(lambda: "no agent is running" in " ".join(screen()[0]), "top to miss the agent")
    agent.start()
    wait_for(lambda: "streams:" in screen()[0], "top to find the new agent")
    tmux("send-keys", "q")
    wait_equal(lambda: exit_code.exists() and exit_code.read_text(), "0\n")
