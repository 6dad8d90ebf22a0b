# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Many bridges without TCX, where a device's filters do not tell which bridge they are for."""

import signal

from harness import IPV4, programs, wait_equal

GROUP, OTHER_GROUP = IPV4.group(1), IPV4.group(2)


def test_a_port_moves_a_successor_takes_over_and_a_bridge_goes(site):
    first, second = site.bridge("vmbr0"), site.bridge("vmbr1")
    mover = first.host("mover")
    sender, _ = second.hosts("sender", "idle")
    agent = site.run("vmbr*", serving=[first, second], policy={"bridges": [
        {"match": "vmbr0", "ports": {"match": "*", "receive": {"deny": {"group": GROUP}}}}]})
    mover.join(GROUP)
    with agent.stopped():
        second.add_port(mover)
        site.ip("link del vmbr0")
    wait_equal(lambda: site.states(agent), {"vmbr1": "served"})
    assert not agent.on(first).pins.exists()
    site.expect(sender, GROUP, [mover])
    site.expect(sender, OTHER_GROUP, [])

    agent.stop(signal.SIGUSR2)
    site.await_served(agent.start(), second)
    assert agent.on(second).status()["adopted"]
    site.check(sender, GROUP, [mover])

    agent.stop()
    assert second.settings()["mcast_snooping"] == 1
    assert programs.count_attached(site.namespace, mover.name) == 0
