# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Without TCX: filters and qdiscs that are in the way of ours."""

import signal

from harness import IPV4, wait_equal
from test_old_kernel import filters, needs_clsact, qdiscs

pytestmark = needs_clsact

GROUP, UNJOINED, DENIED, LATER = (IPV4.group(number) for number in range(1, 5))
MATCH_ALL = "u32 match u32 0 0 flowid 1:1"
RULES = [{"deny": {"group": DENIED}}]


def policy(**more):
    return {"metrics": {"listen": "127.0.0.1:9776"}, "datapath": {"agent-down": "hold"},
            "ports": [{"match": "guest", "send": RULES, "receive": RULES}], **more}


def tc(switch, *commands):
    switch.namespace.run("tc -batch -", stdin="\n".join(commands) + "\n")


def named_in_metrics(agent, metric):
    return {line.split('port="')[1].split('"')[0] for line in agent.metrics().splitlines()
            if line.startswith(metric + "{") and line.endswith(" 1")}


def await_unguarded(agent, *ports):
    wait_equal(lambda: {row["port"] for row in agent.show("ports", unguarded=True)}, set(ports))
    assert {row["port"] for row in agent.status()["ports"] if row["unguarded"]} == set(ports)
    assert named_in_metrics(agent, "mcsnoop_port_unguarded") == set(ports)


def explain(agent, sender, group, receiver):
    answer = agent.json("explain", sender.address(IPV4), group, receiver, "--from", sender)
    return answer["delivered"], answer["cause"]


def test_a_filter_at_priority_1_leaves_the_port_unguarded_until_it_goes(switch):
    guest, listener, _ = switch.hosts("guest", "listener", "idle")
    tc(switch, "qdisc add dev guest clsact", f"filter add dev guest ingress pref 1 {MATCH_ALL}")
    agent = switch.run(policy())
    await_unguarded(agent, "guest")
    assert "guest is unguarded" in agent.cli("show", "status").stdout
    assert "runs before ours" in agent.cli("show", "ports").stdout
    assert "warning: br0: guest: unguarded" in agent.log()
    listener.join(DENIED)
    guest.expect(DENIED, [listener])
    assert explain(agent, guest, DENIED, listener) == (True, "unguarded")
    # Nobody hears this join, and the stream arrives all the same.
    guest.join(GROUP)
    listener.check(GROUP, [guest])
    assert not agent.groups(group=GROUP)
    assert explain(agent, listener, GROUP, guest) == (True, "unguarded")
    listener.check(DENIED, [])
    assert explain(agent, listener, DENIED, guest) == (False, "receive_rule")
    agent.stop(signal.SIGUSR2)
    assert agent.start().routers(IPV4) == set()

    with listener.stream(GROUP, interval=0.02) as stream:
        tc(switch, f"filter add dev guest ingress pref 20 {MATCH_ALL}",
           "filter del dev guest ingress pref 1")
        await_unguarded(agent)
        listener.expect(UNJOINED, [])
    stream.assert_reached([guest])
    guest.check(DENIED, [])
    assert explain(agent, guest, DENIED, listener) == (False, "send_rule")


def test_ours_get_in_front_wherever_priorities_allow(switch):
    guest, sender = switch.hosts("guest", "sender")
    accept = "bpf bytecode '1,6 0 0 4294967295' flowid 1:1"
    tc(switch, "qdisc add dev guest clsact",
       f"filter add dev guest egress pref 1 protocol arp {MATCH_ALL}",
       f"filter add dev guest egress pref 2 protocol ip {MATCH_ALL}",
       f"filter add dev guest ingress pref 1 chain 7 {MATCH_ALL}")
    agent = switch.run(policy())
    await_unguarded(agent, "guest")
    sender.check(DENIED, [guest])
    assert explain(agent, sender, DENIED, guest) == (True, "unguarded")

    tc(switch, "filter del dev guest egress pref 1",
       f"filter add dev sender ingress pref 1 protocol all {accept}",
       f"filter add dev sender egress pref 1 protocol all {accept}")
    wait_equal(lambda: filters(switch, "sender", "egress"), ["mcsnoop_egress", "bpf"])
    assert filters(switch, "sender", "ingress") == ["mcsnoop_ingress", "bpf"]
    await_unguarded(agent)
    assert filters(switch, "guest", "egress").count("mcsnoop_egress") == 1
    sender.check(DENIED, [])
    guest.expect(UNJOINED, [])


def test_a_rate_limited_guest_is_served_through_its_htb_qdisc(switch):
    guest, sender, listener, _ = switch.hosts("guest", "sender", "listener", "idle")
    tc(switch, "qdisc add dev guest root handle 1: htb default 1",
       "class add dev guest parent 1: classid 1:1 htb rate 100mbit quantum 1514",
       "qdisc add dev guest handle ffff: ingress",
       "filter add dev guest parent ffff: prio 50 u32 match ip dst "
       f"{LATER}/32 police rate 100mbit burst 100k mtu 1000 drop")
    before = qdiscs(switch)
    agent = switch.run(policy())
    await_unguarded(agent)
    assert named_in_metrics(agent, "mcsnoop_port_ingress_qdisc") == {"guest"}
    assert "ingress qdisc" in agent.await_port(guest)["hook_note"]
    agent.await_fast_path(True)
    for group in GROUP, DENIED, LATER:
        listener.join(group)
    guest.join(GROUP)
    sender.expect(GROUP, [guest, listener])
    sender.expect(LATER, [listener])
    sender.check(DENIED, [listener])
    guest.check(GROUP, [listener])
    guest.check(DENIED, [])
    guest.check(LATER, [listener])
    guest.check(LATER, [], size=1200)  # The policer's doing.
    assert agent.counter("fast_path", sender) > 0 == agent.counter("fast_path", guest)
    agent.reload(policy(datapath={"fast-path": "off"}))
    sender.check(LATER, [listener])
    agent.stop()
    assert qdiscs(switch) == before
    assert filters(switch, "guest", "parent 1:") == []
    assert set(filters(switch, "guest", "ingress")) == {"u32"}

    agent.start()
    assert filters(switch, "guest", "parent 1:") == ["mcsnoop_egress"]
    tc(switch, "qdisc del dev guest ingress")
    wait_equal(lambda: filters(switch, "guest", "parent 1:"), [])
    assert filters(switch, "guest", "egress") == ["mcsnoop_egress"]


def test_a_port_with_no_egress_hook_costs_only_itself(switch):
    guest, sender, listener, shared = switch.hosts("guest", "sender", "listener", "shared")
    tc(switch, "qdisc add dev guest ingress", "qdisc add dev shared ingress_block 5 clsact")
    agent = switch.run(policy())
    await_unguarded(agent, "guest", "shared")
    assert "replace it with clsact" in agent.await_port(guest)["hook_note"]
    assert "shared block" in agent.await_port(shared)["hook_note"]
    agent.await_fast_path(True)
    listener.join(DENIED)
    sender.expect(DENIED, [listener, guest, shared])
    sender.check(UNJOINED, [guest, shared])
    assert agent.counter("fast_path", sender) > 0
    guest.check(DENIED, [])
    assert explain(agent, sender, DENIED, guest) == (True, "unguarded")

    switch.ip("link set dev shared nomaster")
    switch.lab.hosts.remove(shared)
    switch.host("heir")
    tc(switch, "qdisc add dev guest root handle 1: htb")
    await_unguarded(agent)
    sender.expect(UNJOINED, [])
    sender.check(DENIED, [listener])


def test_an_ingress_qdisc_on_the_bridge_device(switch):
    sender, _ = switch.hosts("sender", "idle")
    local = switch.local()
    tc(switch, "qdisc add dev br0 ingress")
    agent = switch.run(policy())
    await_unguarded(agent, "br0")
    assert "br0 is unguarded" in agent.await_fast_path(False)
    local.join(GROUP)
    sender.check(GROUP, [local])
