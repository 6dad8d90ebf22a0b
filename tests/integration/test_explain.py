# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`mcsnoop explain` says what really happens to a packet."""

import itertools
import os
import random

import pytest

from harness import IPV4, wait_equal, wait_for
from harness.messages import ALLOW, TO_EX

SEED = os.environ.get("MCSNOOP_TEST_SEED", "1")
GROUPS, SOURCES = range(1, 5), range(1, 4)


def explain(agent, source, group, host, *options):
    return agent.json("explain", source, group, host.name, *options)


def random_rules(chance, family):
    def prefix(address, numbers):
        spare = chance.randrange(3)
        return f"{address(chance.choice(numbers) >> spare << spare)}/{family.bits - spare}"

    def flow():
        group = family.mdns if chance.random() < 0.1 else prefix(family.group, GROUPS)
        source = prefix(family.source, SOURCES)
        return chance.choice([{"group": group}, {"source": source},
                              *[{"group": group, "source": source}] * 3])

    return [{chance.choice(["allow", "deny"]): flow()} for _ in range(chance.randrange(4))]


def random_policy(chance, family, hosts):
    return {"unregistered": chance.choice(["routers", "flood", "drop"]), "ports": [
        {"match": host.name, "router": chance.choice(["always", "never", "auto", "auto"]),
         "flood-unregistered": chance.random() < 0.2,
         "static": [family.group(chance.choice(GROUPS))] if chance.random() < 0.2 else [],
         "send": random_rules(chance, family), "receive": random_rules(chance, family)}
        for host in hosts]}


def join_at_random(chance, family, host):
    for number in chance.sample(GROUPS[:-1], 2):
        sources = [family.source(each) for each in chance.sample(SOURCES, chance.randrange(3))]
        host.report((chance.choice([TO_EX, ALLOW]), family.group(number), sources))


@pytest.mark.slow
def test_explain_agrees_with_the_packets(switch, family, fast_path):
    chance = random.Random(f"{SEED} {family} {fast_path}")
    hosts = [*switch.hosts("a", "b", "c", "d"), switch.local()]
    agent = switch.run({"datapath": {"fast-path": fast_path}})
    flows = list(itertools.product(map(family.source, SOURCES),
                                   [family.mdns, *map(family.group, GROUPS)]))
    causes = set()

    def disagreements(sender, source, group, unreachable):
        arrived = sender.burst(group, source, count=2, unreachable=unreachable).counts()
        answers = {host.name: explain(agent, source, group, host, "--from", sender.name)
                   for host in hosts}
        causes.update(answer["cause"] for answer in answers.values())
        return {name: answer for name, answer in answers.items()
                if arrived.get(name, 0) != 2 * answer["delivered"]}

    for _ in range(3):
        agent.reload({**random_policy(chance, family, hosts), "datapath": {"fast-path": fast_path}})
        isolated = chance.sample(hosts[:4], chance.choice([0, 2]))
        for host in hosts[:4]:
            switch.set_port(host.name, f"isolated {'on' if host in isolated else 'off'} "
                                       f"mcast_flood {'on' if chance.random() < 0.9 else 'off'}")
        for host in hosts:
            join_at_random(chance, family, host)
        for source, group in chance.sample(flows, 10):
            sender = chance.choice(hosts)
            # The agent may still be taking in the changes above.
            wait_equal(lambda: disagreements(sender, source, group,
                                             isolated if sender in isolated else ()), {})
    assert len(causes) >= 6


def test_explain_names_the_cause_and_the_line(switch, family):
    sender, member, picky, router, idle = switch.hosts("sender", "member", "picky", "up", "idle")
    group, (one, two, three, four) = family.group(1), map(family.source, range(1, 5))
    policy = f"""\
        timers: {{query-response-interval: 300ms}}
        ports:
          - {{match: up, router: always}}
          - match: sender
            send:
              - deny: {{source: "{four}"}}
          - match: member
            receive:
              - allow: {{source: "{one}"}}
              - deny: {{source: "{three}"}}
        """
    agent = switch.agent(policy + "querier: {mode: off}").start()
    sender.check(group, [member, picky, router, idle], one)
    assert explain(agent, one, group, idle)["cause"] == "flooding"

    agent.reload(policy + "querier: {mode: on}")
    agent.await_filtering(family)
    member.join(group, exclude=[two])
    picky.join(group, include=[two])
    sender.expect(group, [picky, router], two)
    wait_for(lambda: agent.groups(port="member", group=group, block=[two]), "the exclusion")
    for source, to, host, expected in [
        (one, group, member, (True, "member", 9)),
        (two, group, member, (False, "source_excluded", None)),
        (three, group, member, (False, "receive_rule", 10)),
        (four, group, member, (False, "send_rule", 6)),
        (two, group, picky, (True, "source_member", None)),
        (one, group, picky, (False, "not_member", None)),
        (one, group, router, (True, "router_port", None)),
        (one, group, sender, (False, "same_port", None)),
        (one, family.group(2), idle, (False, "unregistered", None)),
        (one, family.mdns, idle, (True, "link_scope", None)),
    ]:
        answer = explain(agent, source, to, host, "--from", "sender")
        assert (answer["delivered"], answer["cause"], answer["rule_line"]) == expected
        assert bool(sender.burst(to, source).received(host)) == answer["delivered"]
    assert "10" in agent.cli("explain", three, group, "member").stdout.replace(group, "")


def test_explain_mentions_refused_joins_and_a_locked_port(switch):
    sender, host = switch.hosts("sender", "host")
    agent = switch.run({"ports": [{"match": "host", "max-groups": 1}]})
    host.report((TO_EX, IPV4.group(1)), (TO_EX, IPV4.group(2)))
    agent.await_counter("group_limit", 1, host)
    assert "refused: group_limit" in explain(agent, IPV4.source(), IPV4.group(2), host)["reason"]

    def reason():
        return explain(agent, IPV4.source(), IPV4.group(1), host, "--from", sender.name)["reason"]

    assert "locked" not in reason()
    switch.namespace.run("bridge link set dev sender locked on")
    wait_for(lambda: "sender is locked" in reason(), "the caveat")
