# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Which hook a port gets. Devices with a driver of their own are in tests/vm/test_nics.py."""

import platform
import signal

import pytest

from harness import IPV4, programs, wait_equal

GROUP = IPV4.group()
XDP_MODES = {1: "xdp", 2: "xdp-generic"}


def await_hooks(switch, agent, **wanted):
    """Both the agent and the kernel must say so."""
    def attached(port):
        return XDP_MODES.get(switch.namespace.link(port).get("xdp", {}).get("mode"), "tc")

    wait_equal(lambda: {row["port"]: row["hook"] for row in agent.show("ports")
                        if row["port"] in wanted}, wanted)
    assert {port: attached(port) for port in wanted} == wanted


@pytest.mark.needs("tap")
def test_auto_leaves_xdp_on_veths_and_taps_to_others(lab, switch):
    sender, listener = switch.hosts("sender", "listener")
    tap, = switch.taps(1)
    agent = switch.agent("").start()
    await_hooks(switch, agent, sender="tc", listener="tc", **{str(tap): "tc"})
    assert {row["hook_note"] for row in agent.show("ports")} == {""}
    programs.attach_xdp(lab, switch.namespace, "listener", programs.XDP_FLAGS_DRV_MODE)
    listener.join(GROUP)
    wait_equal(lambda: len(agent.groups(port="listener", group=GROUP)), 1)


def test_a_successor_takes_off_the_xdp_that_auto_does_not_want(switch):
    switch.host("guest")
    agent = switch.run({"datapath": {"hook": "xdp-generic"}})
    agent.stop(signal.SIGUSR2)
    agent.write_policy({})
    await_hooks(switch, agent.start(), guest="tc")


def test_each_port_has_its_own_hook_and_a_reload_changes_it(switch):
    sender, first, second = switch.hosts("sender", "first", "second")
    agent = switch.run({"ports": [{"match": "first", "hook": "xdp"}]})
    await_hooks(switch, agent, sender="tc", first="xdp", second="tc")
    first.join(GROUP)
    sender.expect(GROUP, [first])
    steps = [("xdp-generic", "auto"), ("tc", "xdp"), ("xdp", "xdp-generic"), ("auto", "tc")]
    with sender.stream(GROUP) as stream:
        for number, (general, own) in enumerate(steps, 2):
            assert not agent.reload({"datapath": {"hook": general}, "ports": [
                {"match": "sender", "hook": "tc"}, {"match": "second", "hook": own}]}).stderr
            await_hooks(switch, agent, sender="tc", first=general.replace("auto", "tc"),
                        second=own.replace("auto", "tc"))
            for host in first, second:
                host.join(IPV4.group(number))
            sender.expect(IPV4.group(number), [first, second])
    stream.assert_reached([first])


def test_a_new_or_renamed_port_gets_the_hook_of_its_name(switch):
    sender = switch.host("sender")
    agent = switch.run({"ports": [{"match": "fast*", "hook": "xdp-generic"}]})
    guest = switch.host("fast0")
    await_hooks(switch, agent, fast0="xdp-generic")
    for old, new, hook in ("fast0", "plain", "tc"), ("plain", "fast1", "xdp-generic"):
        switch.ip(f"link set dev {old} down", f"link set dev {old} name {new} up")
        await_hooks(switch, agent, **{new: hook})
    agent.await_port("fast1")
    guest.join(GROUP)
    sender.expect(GROUP, [guest])


@pytest.mark.skipif(tuple(map(int, platform.release().split(".")[:2])) < (6, 3),
                    reason="drivers declare multi-buffer XDP from Linux 6.3")
def test_native_xdp_stays_at_a_jumbo_mtu_only_with_multi_buffer(lab, switch):
    """A veth declares it, and a tap does not."""
    sender, listener = switch.hosts("sender", "listener", mtu=9000)
    tap = str(switch.taps(1)[0])
    agent = switch.run({"datapath": {"hook": "xdp"}})
    await_hooks(switch, agent, sender="xdp", **{tap: "xdp"})
    switch.ip(f"link set dev {tap} mtu 9000")
    await_hooks(switch, agent, sender="xdp", **{tap: "tc"})
    assert "multi-buffer" in agent.await_port(tap)["hook_note"]
    listener.join(GROUP)
    sender.expect(GROUP, [listener], size=8000)
    switch.ip(f"link set dev {tap} mtu 1500")
    await_hooks(switch, agent, **{tap: "xdp"})
    assert agent.await_port(tap)["hook_note"] == ""
