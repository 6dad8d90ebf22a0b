# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Messages that a VLAN-aware bridge or legacy ebtables refuses, or takes and sends nowhere."""

import pytest

from harness.refusals import (EVERYTHING, NOTHING, STRANGER, add_chain, check_agent,
                              check_kernel, silenced)
from test_vlans import Vlans

pytestmark = pytest.mark.needs("vlan-aware bridge", "locked ports")


def test_only_a_vlan_that_the_port_forwards_in_counts(lab):
    vlans = Vlans(lab)
    guest = silenced(vlans.trunk("guest", 10, 20, 30))
    vlans.trunk("other", 10, 20, 40)
    vlans.set_forwarding(guest, 20, False)
    refused = ({"vlan": 20}, {"vlan": 40}, {"vlan": None})
    for options in refused:
        check_kernel(vlans.switch, guest, NOTHING, **options)
    # Nobody else is in VLAN 30, not even the bridge device.
    check_kernel(vlans.switch, guest, EVERYTHING, vlan=30)
    agent = vlans.run()
    for options in refused:
        check_agent(agent, guest, NOTHING, **options)
    for vlan in (10, 30):
        check_agent(agent, guest, EVERYTHING, vlan=vlan)


@pytest.mark.parametrize("closed", [False, True], ids=["open", "no way out"])
def test_a_locked_port_admits_a_sender_in_one_vlan(lab, closed):
    vlans = Vlans(lab)
    guest = silenced(vlans.trunk("guest", 10, 20))
    vlans.trunk("other", 10, 20)
    vlans.switch.set_port("guest", "locked on learning off")
    vlans.switch.namespace.run(
        f"bridge fdb add {STRANGER.hex(':')} dev guest vlan 10 master static")
    if closed:
        add_chain(vlans.switch, "bridge", "forward", "drop")
    check_kernel(vlans.switch, guest, NOTHING, vlan=20)
    check_kernel(vlans.switch, guest, EVERYTHING, vlan=10)
    # Or the agent would take over that querier, which the kernel knows for all VLANs.
    vlans.switch.set_bridge("mcast_snooping 0")
    agent = vlans.run()
    check_agent(agent, guest, NOTHING, vlan=20)
    check_agent(agent, guest, EVERYTHING, vlan=10)


@pytest.mark.needs("legacy ebtables")
@pytest.mark.parametrize("chains, expected", [
    (["broute BROUTING"], NOTHING),
    (["nat PREROUTING", "filter INPUT", "filter FORWARD"], NOTHING),
    (["filter INPUT", "filter FORWARD"], EVERYTHING),
], ids=["broute", "prerouting", "no way out"])
def test_legacy_ebtables(switch, chains, expected):
    guest, _ = silenced(switch.host("guest")), switch.host("other")
    for table, chain in map(str.split, chains):
        switch.namespace.run(f"ebtables-legacy -t {table} -A {chain} -i guest -j DROP")
    check_kernel(switch, guest, expected)
    check_agent(switch.run(), guest, expected)
