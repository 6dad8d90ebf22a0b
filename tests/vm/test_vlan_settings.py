# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Taking over from the kernel's snooping on a VLAN-aware bridge, and the settings of its VLANs."""

import pytest

from harness import IPV4, messages, wait_equal

pytestmark = pytest.mark.needs("vlan-aware bridge")


@pytest.mark.parametrize("per_vlan", [0, 1])
def test_each_vlan_is_taken_over(lab, per_vlan):
    switch = lab.switch(f"vlan_filtering 1 mcast_vlan_snooping {per_vlan}")
    sender, member, router = switch.hosts("sender", "member", "router")
    run, group = switch.namespace.run, IPV4.group()
    for host in (sender, member, router):
        run(f"bridge vlan add dev {host} vid 10")
    run("bridge vlan add dev br0 vid 10 self")
    run(f"bridge mdb add dev br0 port member grp {IPV4.group(2)} permanent vid 10")
    router.send(messages.query(IPV4.on_link(1)), 10)
    member.report((messages.TO_EX, group), vlan=10)

    def check(method):
        method(group, [member, router], vlan=10)
        method(IPV4.group(2), [member, router], vlan=10)
        method(IPV4.group(3), [router], vlan=10)
        method(group, [member, router] if per_vlan else [router])

    check(sender.expect)
    agent = switch.agent("").start()
    check(sender.check)
    if per_vlan:
        run("bridge vlan global set dev br0 vid 1 mcast_querier 1 mcast_query_interval 3000")
        wait_equal(lambda: [(row["vlan"], row["value"]) for row in
                            agent.show("policy", origin="bridge", port=None)], [(1, "on"), (1, 30)])
    # Under mcast_vlan_snooping the kernel hears of no join, and still believes in its querier.
    member.report((messages.TO_EX, IPV4.group(4)), vlan=10)
    sender.expect(IPV4.group(4), [member, router], vlan=10)
    agent.stop()
    for vlan in (None, 10):
        sender.check(IPV4.group(4), [member, router], vlan=vlan)
    assert switch.settings()["mcast_vlan_snooping"] == per_vlan
