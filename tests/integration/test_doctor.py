# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`mcsnoop doctor` names what is wrong, and nothing on a healthy host."""

import json

from harness import IPV4, wait_equal
from harness.agent import BINARY, BRIEF_TIMERS
from harness.messages import TO_EX


def examine(agent, *options):
    """The findings, after checking that the exit code agrees with them."""
    result = agent.namespace.run([BINARY, "doctor", "--json", "--run-dir", agent.run_dir,
                                  "--pin-dir", agent.pin_dir, *options], check=False)
    findings = json.loads(result.stdout)
    assert result.returncode == any(row["severity"] == "problem" for row in findings)
    return findings


def problems(agent, *options):
    return {row["finding"]: row for row in examine(agent, *options) if row["severity"] == "problem"}


def await_problems(agent, *names):
    wait_equal(lambda: sorted(problems(agent)), sorted(names))
    return problems(agent)


def test_a_healthy_host_has_no_problem_under_an_empty_policy(switch, family):
    sender, listener = switch.hosts("sender", "listener")
    agent = switch.agent("").start()
    listener.join(family.group(1))
    listener.join("239.255.255.250")
    sender.stream(family.group(1)).send()
    wait_equal(lambda: len(agent.groups(port="listener")), 2)
    await_problems(agent)
    assert "No problem found." in agent.cli("doctor").stdout


def test_a_join_without_a_stream_is_traced_to_the_router_and_then_the_source(switch, family):
    listener, sender = switch.hosts("listener", "sender")
    agent = switch.run()
    listener.join(family.group(1), include=[family.source(1)])
    found = await_problems(agent, "no_router", "no_stream")
    assert f"listener has joined {family.group(1)}" in found["no_stream"]["text"]
    agent.reload({"ports": [{"match": "sender", "router": "always"}]})
    await_problems(agent, "no_stream")
    sender.stream(family.group(1), source=family.source(2)).send()
    assert family.source(2) in await_problems(agent, "wrong_source")["wrong_source"]["text"]
    sender.stream(family.group(1), source=family.source(1)).send()
    await_problems(agent)


def test_a_failed_reload_and_a_misspelt_port_last_until_they_are_corrected(switch):
    switch.host("eth0")
    agent = switch.run({"ports": [{"match": "eht0", "router": "never"},
                                  {"match": "tap*", "router": "never"}]})
    assert "'eht0'" in await_problems(agent, "unused_entry")["unused_entry"]["text"]
    assert agent.reload("querier: {mode: of}", check=False).returncode != 0
    await_problems(agent, "reload_failed", "unused_entry")
    text = agent.cli("doctor", check=False).stdout
    assert "problem: br0: The last reload failed" in text and "\n    Run 'mcsnoop reload'" in text
    agent.reload({"ports": [{"match": "tap*", "router": "never"}]})
    await_problems(agent)


def test_a_host_that_never_answers_is_named_and_one_that_does_is_not(switch, family):
    sender, mute, sound = switch.hosts("sender", "mute", "sound")
    agent = switch.run({"timers": BRIEF_TIMERS})
    sound.join(family.group(1))
    mute.report((TO_EX, family.group(1)))
    sender.stream(family.group(1)).send()
    assert "on mute joined" in await_problems(agent, "silent_host")["silent_host"]["text"]
    assert [row["port"] for row in agent.show("ports") if row["unanswered"]] == ["mute"]
    mute.join(family.group(1))
    await_problems(agent)


def test_an_older_querier_is_a_problem_unless_the_policy_expects_it(switch, family):
    router = switch.host("router")
    agent = switch.agent({"querier": {"mode": "off"}}).start()
    router.querier(family, version=2)
    text = await_problems(agent, "older_querier")["older_querier"]["text"]
    assert ("IGMPv2" if family is IPV4 else "MLDv1") in text
    agent.reload({"querier": {"mode": "off", "version": 2}})
    await_problems(agent)


def test_without_an_agent_it_previews_and_finds_a_datapath_that_was_left(switch):
    switch.hosts("a", "b")
    agent = switch.agent({"ports": [{"match": "c", "router": "never"}]})
    notes = {row["finding"]: row["text"] for row in examine(agent, "-c", agent.policy_path)}
    assert "'mcsnoop run br0' would attach to 2 ports" in notes["preview"]
    assert "'c'" in notes["unused_entry"]
    assert not problems(agent) and not agent.pin_dir.exists()
    assert "bridge_missing" in problems(agent, "-i", "br9")

    agent.start().kill()
    assert await_problems(agent, "no_agent")["no_agent"]["interface"] == "br0"
    agent.detach()
    agent.write_policy("querier: {mode: of}")
    assert list(problems(agent, "-c", agent.policy_path)) == ["policy"]


def test_missing_privileges_are_named(switch):
    agent = switch.agent()
    result = switch.namespace.run(["setpriv", "--bounding-set=-net_raw", BINARY, "doctor",
                                   "--run-dir", agent.run_dir], check=False)
    assert result.returncode == 1 and "missing CAP_NET_RAW" in result.stdout


def test_a_bridge_that_is_waited_for_is_a_problem(switch):
    agent = switch.agent()
    agent.names = ["br0", "br9"]
    agent.start()
    assert await_problems(agent, "bridge_missing")["bridge_missing"]["interface"] == "br9"


def test_a_watched_stream_that_stops_is_a_problem(switch):
    sender, listener = switch.hosts("sender", "listener")
    agent = switch.run({"watch": [{"group": IPV4.group(1), "silence": "200ms"}]})
    listener.join(IPV4.group(1))
    sender.expect(IPV4.group(1), [listener])
    text = await_problems(agent, "stream_health")["stream_health"]["text"]
    assert IPV4.group(1) in text and "upstream" in text


def test_an_absent_stream_is_one_problem(switch):
    listener = switch.host("listener")
    agent = switch.run({"watch": [{"group": IPV4.group(1), "silence": "200ms"}]})
    listener.join(IPV4.group(1))
    await_problems(agent, "no_router", "stream_health")
    listener.join(IPV4.group(2))
    assert IPV4.group(2) in await_problems(agent, "no_router", "no_stream",
                                           "stream_health")["no_stream"]["text"]
