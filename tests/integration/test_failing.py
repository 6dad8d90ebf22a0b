# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""An agent that cannot do its work fails open, and says so."""

import signal

import pytest

from harness import BINARY, IPV4, wait_for
from harness.messages import TO_EX


@pytest.mark.slow
def test_starts_that_keep_failing_do_not_put_agent_down_off(switch):
    sender, late, _ = switch.hosts("sender", "late", "denied")
    agent = switch.run({"ports": [{"match": "denied", "receive": [{"deny": "any"}]}]})
    agent.stop(signal.SIGUSR2)
    # New pins are made under this name, the last of them after every port has been attached.
    (agent.pins / "fresh").mkdir()
    late.report((TO_EX, IPV4.group()))

    def floods_after_another_failure():
        assert "cannot pin" in switch.namespace.run(agent.command(), check=False).stderr
        return sender.burst(IPV4.group(2)).counts()

    assert set(wait_for(floods_after_another_failure, "agent-down", 40)) == {"late"}
    sender.check(IPV4.group(), [late])


@pytest.mark.slow
def test_a_successor_that_runs_out_of_descriptors_leaves_the_datapath_whole(switch):
    sender, _ = switch.hosts("sender", "idle")
    agent = switch.run({"datapath": {"agent-down": "hold"}})
    agent.stop(signal.SIGUSR2)
    for limit in range(6, 120):
        agent.spawn(prefix=["prlimit", f"--nofile={limit}"])
        if agent.await_outcome():
            break
        sender.check(IPV4.group(), [])
    assert "cannot take over the pinned maps: Too many open files" in agent.log()
    assert limit > 10 and agent.status()["adopted"]
    agent.stop()
    assert switch.settings()["mcast_snooping"] == 1


@pytest.mark.parametrize("name", ["br0", "br.1"])
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGUSR2], ids=lambda n: n.name)
def test_status_tells_of_a_datapath_without_an_agent(lab, name, number):
    switch = lab.switch(name=name)
    agent = switch.agent().start()

    def status(*arguments, namespace=switch.namespace):
        result = namespace.run([BINARY, "show", "status", "--run-dir", agent.run_dir,
                                "--pin-dir", agent.pin_dir, *arguments], check=False)
        return result.returncode, f"'mcsnoop detach {name}'" in result.stderr

    assert status() == (0, False)
    agent.stop(number)
    assert status() == status("-i", name) == status("--json") == (69, True)
    assert status("-i", "other") == status(namespace=lab.namespace()) == (69, False)

    switch.ip("link add name other up type bridge")
    agent.interface = "other"
    agent.start()
    assert status() == (0, True)
    agent.interface = name
    agent.detach()
    assert status() == (0, False)
