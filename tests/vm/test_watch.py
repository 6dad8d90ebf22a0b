# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Watched streams on Linux 6.1, where XDP changes a frame's tag before the meter reads it."""

from harness import IPV4, media, messages, wait_equal
from harness.uplink import await_xdp, uplink


def test_a_stream_that_loses_its_tag_is_counted(lab):
    switch = lab.switch("vlan_filtering 1")
    sender, guests = uplink(switch), switch.taps(2)
    switch.namespace.run("bridge vlan add dev uplink vid 5")
    for guest in guests:
        switch.namespace.run(f"bridge vlan add dev {guest} vid 5 pvid untagged")
    group = IPV4.group()
    agent = switch.agent({"watch": [{"group": group, "silence": "1h"}],
                          "ports": [{"match": "uplink", "hook": "xdp"}]}).start()
    agent.await_filtering(IPV4, vlan=5)
    for guest in guests:
        guest.report((messages.TO_EX, group))
    with sender.stream(group, vlan=5):
        await_xdp(agent, group)
        for packet in media.packets("ts in rtp", sender.address(IPV4), group):
            sender.send(media.to_port(packet, 7000), vlan=5)
    wait_equal(lambda: [(row["vlan"], media.counted(row)) for row in agent.show("streams")
                        if row["udp_port"] == 7000], [(5, media.expected("ts in rtp"))])
