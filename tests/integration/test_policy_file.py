# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Which policy the agent reads, and the time before its bridge exists."""

import signal

import pytest

from harness import Agent, IPV4, wait_for

DENY = {"ports": [{"match": "denied", "receive": [{"deny": "any"}]}]}


def with_optional_policy(agent):
    words = ["--optional-config" if word == "-c" else word for word in agent.command()]
    agent.command = lambda *arguments: [*words, *arguments]
    return agent


def test_a_reload_without_a_file_fails(switch):
    agent = switch.agent()
    with_file = agent.command()
    agent.command = lambda: [word for word in with_file if word not in ("-c", agent.policy_path)]
    result = agent.start().cli("reload", check=False)
    assert result.returncode == 78 and "restart it with -c FILE" in result.stderr
    assert "using the default policy" in agent.log()


@pytest.mark.parametrize("ending", [".yaml", ".yml"])
def test_an_optional_policy_is_read_once_it_exists_and_outlives_its_file(switch, ending):
    sender, other, denied = switch.hosts("sender", "other", "denied")
    agent = with_optional_policy(switch.agent())
    agent.policy_path.unlink()
    assert agent.start().status()["policy"] is None
    assert f"default policy, because there is no {agent.policy_path}" in agent.log()
    assert agent.cli("reload", check=False).returncode == 78
    for host in (other, denied):
        host.join(IPV4.group())
    sender.expect(IPV4.group(), [other, denied])

    path = agent.policy_path = agent.policy_path.with_suffix(ending)
    agent.reload(DENY)
    sender.expect(IPV4.group(), [other])
    assert agent.status()["policy"] == str(path)
    assert str(path) in agent.cli("explain", IPV4.source(), IPV4.group(), denied).stdout
    agent.stop(signal.SIGUSR2)
    assert f"using the policy in {path}" in agent.start().log()

    path.unlink()
    result = agent.cli("reload", check=False)
    assert result.returncode == 78 and "no such file" in result.stderr
    sender.check(IPV4.group(), [other])


def test_a_second_spelling_is_warned_of(switch):
    agent = with_optional_policy(switch.agent())
    agent.policy_path.with_suffix(".yml").write_text("not: read")
    assert agent.start().status()["policy"] == str(agent.policy_path)
    for text in (agent.log(), agent.cli("reload").stderr):
        assert "policy.yml: warning: this file is not read" in text


def test_an_optional_policy_that_is_there_must_be_good(switch):
    agent = with_optional_policy(switch.agent("querier: {mode: maybe}"))
    assert switch.namespace.run(agent.command(), check=False).returncode == 78
    assert switch.namespace.run(agent.command("-c", "other"), check=False).returncode == 64
    agent.policy_path.unlink()
    agent.policy_path.symlink_to("gone")
    assert switch.namespace.run(agent.command(), check=False).returncode == 66


def waiting_agent(lab, switch):
    switch.ip("link del br0")
    agent = Agent(lab, switch.namespace, "br0")
    agent.spawn("--wait")
    agent.await_log("waiting")
    return agent


def test_a_waiting_agent_says_so_once_takes_a_reload_and_then_serves(lab, switch):
    agent = waiting_agent(lab, switch)
    for command in ("show status", "show groups --port a", "monitor", "join 239.1.1.1"):
        result = agent.cli(*command.split(), check=False)
        assert result.returncode == 69 and "waiting for br0" in result.stderr
    assert switch.namespace.run(agent.command("--wait"), check=False).returncode == 75
    assert agent.reload("querier: {mode: maybe}", check=False).returncode == 78
    agent.reload(DENY)

    switch.ip("link add name br0 up type bridge")
    wait_for(lambda: agent.cli("show", "status", check=False).returncode == 0, "the bridge")
    sender, listener, denied = switch.hosts("sender", "listener", "denied")
    for host in (listener, denied):
        host.join(IPV4.group())
    sender.expect(IPV4.group(), [listener])
    assert agent.log().count("waiting") == 1
    switch.ip("link del br0")
    assert agent.await_exit() == 75


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR2], ids=lambda n: n.name)
def test_a_waiting_agent_stops_cleanly(lab, switch, number):
    agent = waiting_agent(lab, switch)
    agent.stop(number)
    assert len(agent.log().splitlines()) == 1 and not list(agent.run_dir.iterdir())
