# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""A reload validates, then switches over without a gap."""

import signal

import pytest

from harness import IPV4, IPV6, ONE_QUERY, messages, wait_for

OFTEN = 0.0005


def filler(family, first):
    """Enough rules that writing them takes long beside the gap between two packets."""
    return [{"deny": {"group": family.group(number), "source": family.source(number)}}
            for number in range(first, first + 200)]


def test_reloads_lose_nothing_and_leak_nothing(switch, family, fast_path):
    sender, member, _ = switch.hosts("sender", "member", "idle")
    group, good, bad = family.group(1), family.source(1), family.source(2)
    deny, allow = {"deny": {"source": bad}}, {"allow": {"group": group, "source": good}}
    steps = [
        [{"match": "sender", "send": [*filler(family, 1000), deny]}],
        [{"match": "member", "receive": [*filler(family, 2000), deny]}],
        [{"match": "*", "receive": [allow, *filler(family, 3000), {"deny": "any"}]}],
        [{"match": "sender", "send": [allow, {"deny": "any"}]},
         {"match": "member", "static": group, "max-groups": 1}],
    ]
    policies = [{"datapath": {"fast-path": fast_path}, "ports": ports} for ports in steps]
    agent = switch.run(policies[0])
    # No socket stands behind this report, so a lost membership would not come back.
    member.report((messages.TO_EX, group))
    sender.expect(group, [member], good)
    with sender.stream(group, good, interval=OFTEN) as allowed, \
            sender.stream(group, bad, interval=OFTEN) as denied:
        for step in 1, 0, 2, 3, 1, 3, 0, 1, 2, 0:
            agent.reload(policies[step])
    allowed.assert_reached([member])
    denied.assert_reached([])


@pytest.mark.parametrize("port, direction", [("sender", "send"), ("member", "receive")])
def test_a_new_deny_holds_at_once_and_can_be_lifted(switch, family, port, direction):
    sender, member = switch.hosts("sender", "member")
    agent = switch.run()
    group = family.group(1)
    member.join(group)
    sender.expect(group, [member])
    agent.reload({"ports": {"match": port, direction: {"deny": {"group": group}}}})
    sender.check(group, [])
    agent.reload({})
    sender.expect(group, [member])


def test_a_refused_join_is_asked_for_again_once_allowed(switch, family):
    sender, member = switch.hosts("sender", "member")
    agent = switch.run({"ports": {"match": "member", "receive": {"deny": "any"}},
                        "timers": {"startup-query-count": 1}})
    member.join(family.group(1))
    wait_for(lambda: agent.counter("join_denied", "member") >= 2, "the host to finish reporting")
    agent.reload({"timers": {"startup-query-count": 1}})
    sender.expect(family.group(1), [member])


def test_a_reload_asks_only_the_ports_that_may_gain_by_it(switch, family):
    mapped, limited, content = switch.hosts("mapped", "limited", "content")
    group = family.ssm_group()

    def policy(source, rate):
        return {"timers": ONE_QUERY, "ssm": {"map": [{"group": group, "sources": [source]}]},
                "ports": [{"match": "limited", "igmp-rate": rate},
                          {"match": "content", "receive": {"deny": {"group": family.group(9)}}}]}

    agent = switch.run(policy(family.source(1), 10))
    mapped.report((messages.TO_EX, group))
    content.report((messages.TO_EX, family.group(1)))
    wait_for(lambda: len(agent.groups(port="mapped") + agent.groups(group=family.group(1))) >= 2,
             "the joins")
    for host in mapped, limited, content:
        host.forget()
    agent.reload(policy(family.source(2), 20))
    for host in mapped, limited:
        host.await_heard(family, "query", group=None)
    assert not content.heard(family, "query")


def test_sighup_applies_static_members_and_router_ports(switch, family):
    sender, first, second = switch.hosts("sender", "first", "second")
    agent = switch.run({"ports": {"match": "first", "static": family.group(1)}})
    sender.check(family.group(1), [first])
    for policy, hosts in ({"ports": {"match": "second", "router": "always"}}, [second]), ({}, []):
        agent.write_policy(policy)
        agent.send_signal(signal.SIGHUP)
        sender.expect(family.group(1), hosts)


def test_a_bad_file_changes_nothing(switch):
    sender, member, _ = switch.hosts("sender", "member", "idle")
    agent = switch.run({"ports": {"match": "member", "static": [IPV4.group(1), IPV6.group(1)],
                                  "receive": {"deny": {"source": IPV4.source(2)}}}})
    result = agent.reload("unregistered: flood\nports:\n- {match: idle, routr: always}\n", False)
    error = f"{agent.policy_path}:3:17: unknown key 'routr' in ports, did you mean 'router'?"
    assert result.returncode == 78
    assert error in result.stderr
    agent.await_log(error)

    agent.policy_path.unlink()
    result = agent.cli("reload", check=False)
    assert result.returncode != 0
    assert "No such file" in result.stderr

    agent.write_policy("unregistered: flood\n\tbroken\n")
    agent.send_signal(signal.SIGHUP)
    agent.await_log(f"{agent.policy_path}:2:1: a tab")
    for family in IPV4, IPV6:
        sender.check(family.group(1), [member])
        sender.check(family.group(2), [])
    sender.check(IPV4.group(1), [], IPV4.source(2))


def test_a_key_that_needs_a_restart_is_named(switch):
    sender, idle = switch.hosts("sender", "idle")
    agent = switch.run()
    before = agent.status()
    for _ in range(2):
        remarks = agent.reload({"datapath": {"max-entries": 1000}, "unregistered": "flood"}).stderr
        assert "datapath.max-entries" in remarks and "restart" in remarks
    sender.check(IPV4.group(1), [idle])
    after = agent.status()
    assert after["table"]["max_entries"] == before["table"]["max_entries"]
    assert "restart" not in agent.reload({}).stderr
