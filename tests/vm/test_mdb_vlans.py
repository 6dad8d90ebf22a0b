# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The MDB on a VLAN-aware bridge beside a firewall, on a kernel that cannot replace an entry."""

import pytest

from harness import IPV4, messages, wait_equal
from harness.endpoint import BURST

pytestmark = pytest.mark.needs("vlan-aware bridge", "nftables bridge")


def test_the_bridge_copies_by_its_mdb_in_each_vlan(lab):
    switch, group = lab.switch("vlan_filtering 1"), IPV4.group()
    trunk, first, second, _ = switch.hosts("trunk", "first", "second", "idle")
    switch.namespace.run("bridge -batch -", stdin="vlan add dev trunk vid 20\n"
                         "vlan add dev idle vid 20\n"
                         "vlan del dev second vid 1\nvlan add dev second vid 20 pvid untagged\n")
    switch.firewall()
    agent = switch.agent().start().await_filtering(vlan=1).await_filtering(vlan=20)

    def entries(state):
        return {(entry["port"], entry["vid"]) for entry in switch.mdb()
                if entry["grp"] == group and entry["state"] == state}

    membership = first.join(group)
    agent.await_mdb(IPV4)
    second.join(group)
    wait_equal(lambda: entries("permanent"), {("first", 1), ("second", 20)})
    trunk.expect(group, [second], vlan=20, unreachable=[first])
    before = switch.firewall_copies()
    trunk.check(group, [first], unreachable=[second])
    trunk.check(group, [second], vlan=20, unreachable=[first])
    assert switch.firewall_copies() - before == 2 * BURST

    membership.leave()
    trunk.expect(group, [], unreachable=[second])
    agent.stop()
    assert (entries("permanent"), entries("temp")) == (set(), {("second", 20)})


def test_without_a_pvid_the_kernel_learns_and_decides_nothing(lab):
    switch, group = lab.switch("vlan_filtering 1"), IPV4.group()
    sender, member, fixed = switch.hosts("sender", "member", "fixed")
    switch.namespace.run("bridge vlan del dev br0 vid 1 self")
    sender.send(messages.query(IPV4.on_link(1)))
    sender.expect(group, [])
    switch.firewall()
    switch.agent({"ports": [{"match": "fixed", "static": [group]}]}).start()
    member.join(group)
    sender.expect(group, [member, fixed])
    assert [entry["port"] for entry in switch.mdb() if entry["grp"] == group] == ["member"]
    assert not switch.settings()["mcast_vlan_snooping"]
