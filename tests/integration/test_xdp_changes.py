# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Streams in XDP while their ports change, and beside the routed proxy."""

import pytest

from harness import IPV4
from harness.home import Home, channel
from harness.messages import TO_EX
from harness.uplink import await_hindrance, await_xdp, uplink

GROUP = channel(IPV4)


def listening(*guests):
    return [{"match": "uplink", "hook": "xdp"},
            *({"match": str(guest), "static": [{"group": GROUP}]} for guest in guests)]


def test_a_tap_that_is_reopened_gets_frames_in_the_form_that_it_asks_for(switch):
    sender, (guest, other) = uplink(switch), switch.taps(2)
    agent = switch.run({"ports": listening(guest, other)})

    def assert_both_get_the_same():
        burst = sender.check(GROUP, [guest, other])
        assert burst.frames(guest)[0].data == burst.frames(other)[0].data

    with sender.stream(GROUP, interval=0.02) as stream:
        await_xdp(agent, GROUP)
        guest.reopen(packet_information=True)
        await_hindrance(agent, GROUP, "IFF_NO_PI")
        assert_both_get_the_same()
        guest.reopen()
        await_xdp(agent, GROUP)
        sender.expect(GROUP, [guest, other])
        assert_both_get_the_same()
    stream.assert_complete(other)


def test_a_tap_that_returns_from_another_namespace_gets_its_stream(lab, switch):
    """The kernel takes it out of every devmap, and it comes back with the same index."""
    sender, (guest, other) = uplink(switch), switch.taps(2)
    agent, away = switch.run({"ports": listening(guest, other)}), lab.namespace()
    with sender.stream(GROUP, interval=0.02) as stream:
        await_xdp(agent, GROUP)
        with agent.stopped():
            switch.ip(f"link set dev {guest} netns {away.path}")
            away.ip(f"link set dev {guest} netns {switch.namespace.path}")
            switch.add_port(guest)
        sender.expect(GROUP, [guest, other])
        await_xdp(agent, GROUP)
        sender.check(GROUP, [guest, other])
    stream.assert_complete(other)


@pytest.mark.parametrize("setting", ["state 0", "locked on"])
def test_xdp_forwards_nothing_that_the_bridge_would_refuse_at_the_port(switch, setting):
    sender, guests = uplink(switch), switch.taps(1)
    agent = switch.run({"ports": listening(*guests)})
    with sender.stream(GROUP, unreachable=guests):
        await_xdp(agent, GROUP)
        switch.ip("link set dev uplink type bridge_slave learning off fdb_flush")
        switch.set_port(sender, setting)
        await_hindrance(agent, GROUP, "the bridge has to check")
        sender.check(GROUP, [], unreachable=guests)


def test_a_plain_interface_with_native_xdp_routes_and_says_why_xdp_does_not(lab):
    home = Home(lab)
    guest, = home.switch.taps(1)
    agent = home.run(home.policy(ports=[{"match": "wan0", "hook": "xdp"}])).on("wan0")
    assert agent.await_port("wan0")["hook"] == "xdp"
    guest.report((TO_EX, GROUP))
    home.expect(home.provider, GROUP, [guest], IPV4.source(1))
    await_hindrance(agent, GROUP, "bridge ports only")


def test_xdp_gives_up_a_stream_that_the_proxy_begins_to_route(lab):
    home = Home(lab)
    sender, (guest,) = uplink(home.switch), home.switch.taps(1)
    agent = home.run(home.policy(ports=listening(guest))).on("br0")
    with home.stream(sender, GROUP, interval=0.02) as stream:
        await_xdp(agent, GROUP)
        agent.reload(home.policy({"send": True}, ports=listening(guest)))
        home.expect(sender, GROUP, [guest, home.provider])
    stream.assert_complete(guest)
