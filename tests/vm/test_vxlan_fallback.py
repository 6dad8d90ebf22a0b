# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""`remotes: prune` on a kernel whose VXLAN has no MDB."""

import platform

import pytest

from harness import IPV4


@pytest.mark.skipif(tuple(map(int, platform.release().split(".")[:2])) >= (6, 4),
                    reason="this kernel's VXLAN has an MDB")
def test_an_old_kernel_floods_to_the_remotes_and_status_says_why(lab, switch):
    beyond = lab.switch("mcast_snooping 0")
    lab.tunnel(switch, "tunnel", beyond, "tunnel")
    sender, listener = switch.host("sender"), beyond.host("listener")
    agent = switch.run({"ports": [{"match": "tunnel", "remotes": "prune"}]})
    listener.join(IPV4.group(1))
    sender.expect(IPV4.group(1), [listener])
    remotes, = (row["remotes"] for row in agent.status()["ports"] if row["port"] == "tunnel")
    assert remotes["ipv4"] == {"active": False,
                               "reason": "VXLAN has an MDB only from Linux 6.4 on"}
