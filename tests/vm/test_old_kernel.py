# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The verifier and clsact of the oldest kernel, and modules that not every kernel has.

No test in this directory uses Scapy, and each covers much, since emulation is slow.
"""

import os
import platform
import signal

import pytest

from harness import IPV4, IPV6, ONE_QUERY, Host, wait_equal

GROUP, UNJOINED = IPV4.group(1), IPV4.group(2)
BROUTE_MODULE = "/sys/module/ebtable_broute"
HAS_TCX = tuple(map(int, platform.release().split(".")[:2])) >= (6, 6)
needs_clsact = pytest.mark.skipif(HAS_TCX, reason="this kernel has TCX, so clsact is not used")


def filters(switch, port, direction):
    """The names of BPF programs and the kinds of other filters, in the order they run."""
    rows = switch.namespace.json(f"tc -json filter show dev {port} {direction}")
    return [row["options"].get("prog", {}).get("name", row["kind"])
            for row in rows if "options" in row]


def qdiscs(switch):
    return {(row["dev"], row["kind"]) for row in switch.namespace.json("tc -json qdisc show")}


def test_forwarding_under_each_hook(switch, hook):
    sender, any_source, one_source, _ = switch.hosts("sender", "any", "one", "idle")
    before = qdiscs(switch)
    agent = switch.run({"datapath": {"hook": hook}, "ports": [
        {"match": "any", "receive": [{"deny": {"source": f"{family.source(3)}/{family.bits}"}}
                                     for family in (IPV4, IPV6)]}]})
    assert agent.status()["tc"] == ("tcx" if HAS_TCX else "clsact")
    for family in IPV4, IPV6:
        group = family.group(1)
        membership = any_source.join(group)
        one_source.join(group, include=[family.source(1)])
        sender.expect(group, [any_source, one_source], family.source(1))
        sender.check(group, [any_source], family.source(2))
        sender.check(group, [], family.source(3))
        membership.leave()
        sender.expect(group, [one_source], family.source(1))
    assert agent.counter("fast_path") > 0
    agent.stop()
    assert qdiscs(switch) == before
    assert switch.settings()["mcast_snooping"] == 1


@needs_clsact
def test_a_restart_replaces_the_filters_and_loses_nothing(switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    agent = switch.run({"datapath": {"agent-down": "hold"}})
    listener.join(GROUP)
    sender.expect(GROUP, [listener])
    with sender.stream(GROUP, interval=0.02) as stream:
        for number in signal.SIGKILL, signal.SIGUSR2:
            agent.stop(number)
            assert agent.start().status()["adopted"]
    stream.assert_reached([listener])
    assert filters(switch, "sender", "ingress") == ["mcsnoop_ingress"]
    assert filters(switch, "sender", "egress") == ["mcsnoop_egress"]
    agent.kill()
    agent.detach()
    assert filters(switch, "sender", "ingress") == filters(switch, "sender", "egress") == []


@needs_clsact
def test_foreign_filters_still_run_and_are_kept(switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    drop_all = "bpf bytecode '1,6 0 0 4294967295' action drop"
    switch.namespace.run("tc qdisc add dev listener clsact")
    switch.namespace.run(f"tc filter add dev listener egress pref 1 protocol arp {drop_all}")
    agent = switch.run()
    listener.join(GROUP)
    sender.expect(GROUP, [listener])
    agent.await_fast_path(True)

    switch.namespace.run(f"tc filter add dev sender ingress pref 50000 protocol ip {drop_all}")
    assert "sender" in agent.await_fast_path(False)
    sender.check(GROUP, [])
    agent.stop()
    assert filters(switch, "listener", "egress") == ["bpf"]
    assert filters(switch, "sender", "ingress") == ["bpf"]
    assert filters(switch, "sender", "egress") == []


@needs_clsact
def test_filters_that_someone_removes_come_back(switch):
    sender, listener, _ = switch.hosts("sender", "listener", "idle")
    switch.run({"datapath": {"fast-path": "off"}})
    listener.join(GROUP)
    switch.namespace.run("tc qdisc del dev idle clsact")
    wait_equal(lambda: filters(switch, "idle", "egress"), ["mcsnoop_egress"])
    sender.expect(GROUP, [listener])


@pytest.mark.needs("bond")
def test_a_bond_is_a_port_through_a_failover(lab, switch):
    other, _ = switch.hosts("other", "idle")
    far = lab.namespace()
    for namespace in switch.namespace, far:
        namespace.ip("link add name bond0 type bond mode active-backup miimon 50")
    for leg in "leg0", "leg1":
        lab.veth(switch.namespace, leg, far, leg)
        for namespace in switch.namespace, far:
            namespace.ip(f"link set dev {leg} master bond0")
    switch.add_port("bond0")
    bonded = Host(lab, "bond0", far, "bond0")
    switch.await_state("bond0")
    switch.run({"timers": ONE_QUERY})
    bonded.join(GROUP)
    other.join(IPV6.group(1))

    def both_ways():
        other.expect(GROUP, [bonded])
        other.check(UNJOINED, [])
        bonded.expect(IPV6.group(1), [other])

    both_ways()
    bonded.forget()
    switch.ip("link set dev leg0 down")
    bonded.await_heard(IPV6, "report", IPV6.group(1), mac=other.mac)
    both_ways()
    bonded.join(IPV6.group(2))
    other.expect(IPV6.group(2), [bonded])


@pytest.mark.needs("legacy ebtables")
def test_legacy_ebtables_switch_the_fast_path_off(switch):
    run = switch.namespace.run
    had_broute = os.path.exists(BROUTE_MODULE)
    sender, listener, other = switch.hosts("sender", "listener", "other")
    agent = switch.run()
    for host in listener, other:
        host.join(GROUP)
    sender.expect(GROUP, [listener, other])
    agent.await_fast_path(True)

    run("ebtables-legacy -A FORWARD -o other -p IPv4 -j DROP")
    assert "ebtables table filter" in agent.await_fast_path(False)
    sender.check(GROUP, [listener])
    run("ebtables-legacy -F")
    agent.await_fast_path(True)
    run("ebtables-legacy -t nat -P POSTROUTING DROP")
    assert "ebtables table nat" in agent.await_fast_path(False)
    run("ebtables-legacy -t nat -P POSTROUTING ACCEPT")
    agent.await_fast_path(True)
    sender.check(GROUP, [listener, other])
    assert os.path.exists(BROUTE_MODULE) == had_broute, "the agent loaded a module"


@pytest.mark.needs("br_netfilter", "legacy iptables")
def test_legacy_iptables_see_bridged_streams(switch):
    sender, listener = switch.hosts("sender", "listener")
    agent = switch.run()
    listener.join(GROUP)
    sender.expect(GROUP, [listener])
    agent.await_fast_path(True)
    switch.namespace.run(f"iptables-legacy -A FORWARD -d {GROUP} -j DROP")
    assert "legacy iptables table filter" in agent.await_fast_path(False)
    sender.check(GROUP, [])
