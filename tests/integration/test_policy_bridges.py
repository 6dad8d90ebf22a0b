# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The agent, `check` and `replay` take the entries of `bridges` that match their bridge."""

import json
import subprocess

from harness import BINARY, IPV4

from test_replay import Capture, queries


def test_the_agent_follows_its_bridges_entry_at_the_start_and_on_reload(switch, family):
    sender, one, two = switch.hosts("sender", "one", "two")
    group = family.group(1)

    def policy(match):
        return {"ports": {"match": "one", "receive": {"deny": "any"}},
                "bridges": {"match": match, "ports": {"match": "two", "receive": {"deny": "any"}}}}

    agent = switch.run(policy("br*"))
    one.join(group)
    two.join(group)
    sender.expect(group, [one])
    agent.reload(policy("vmbr*"))
    sender.expect(group, [two])


def test_check_prints_the_policy_of_one_bridge(tmp_path):
    path = tmp_path / "policy.yaml"
    path.write_text("vlans: {id: 5}\nbridges:\n- {match: 'a*', timers: {query-interval: 20}}\n"
                    "- {match: '*b', timers: {query-response-interval: 30}}\n")

    def check(*options):
        done = subprocess.run([BINARY, "check", "--json", *options, path], capture_output=True)
        return done.returncode, json.loads(done.stdout)["policy"]

    _, whole = check()
    assert whole["vlans"] == [{"id": 5}]
    assert whole["bridges"][0] == {"match": ["a*"], "timers": {"query-interval": 20}}
    _, one = check("-i", "aa")
    assert one["timers"]["query-interval"] == one["vlans"][0]["timers"]["query-interval"] == 20
    assert one["bridges"] == []
    assert check("-i", "ab") == (78, None)


def test_replay_follows_the_bridge_that_it_is_given(tmp_path):
    capture = Capture(tmp_path).write(*queries(IPV4, 1, [0]))
    capture.policy.write_text("bridges: {match: br0, ports: {match: '*', router: never}}")
    for options, queriers in ((), 1), (("-i", "br1"), 1), (("-i", "br0"), 0):
        result = json.loads(capture.run("--json", "-c", capture.policy, *options).stdout)
        assert len(result["queriers"]) == queriers
