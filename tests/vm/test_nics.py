# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The NICs that tests/vm/boot gives the guest: virtio-net and e1000, joined by a cable."""

import os
import subprocess
from pathlib import Path

import pytest

from harness import IPV4, Host, wait_equal, wait_for
from harness.differential import Scenario

GROUP = IPV4.group()
JUMBO = 9000
VIRTIO, E1000 = "02:00:00:ff:00:01", "02:00:00:ff:00:02"

pytestmark = pytest.mark.skipif("mcsnoop.nics" not in Path("/proc/cmdline").read_text(),
                                reason="only the QEMU guest has NICs that tests may take")


def borrow(lab, mac, namespace, name):
    """A namespace gives its NICs back only some time after its end, so this does it at once."""
    device, = [path.parent.name for path in Path("/sys/class/net").glob("*/address")
               if path.read_text().strip() == mac]
    subprocess.run(["ip", "link", "set", "dev", device, "netns", namespace.path, "name", name],
                   check=True)
    lab.defer(namespace.ip, f"link set dev {name} down",
              f"link set dev {name} address {mac} mtu 1500 name {device} netns {os.getpid()}")


def connect(lab, switch, port_mac, host_mac):
    """The host at the far end of the port `nic`."""
    far = lab.namespace()
    borrow(lab, port_mac, switch.namespace, "nic")
    borrow(lab, host_mac, far, "far")
    far.ip(f"link set dev far mtu {JUMBO}")
    switch.add_port("nic")
    host = Host(lab, "nic", far, "far")
    switch.await_state("nic")
    wait_for(lambda: far.link("far")["operstate"] in ("UP", "UNKNOWN"), "the carrier")
    return host


def hook(agent):
    row = agent.await_port("nic")
    return row["hook"], row["hook_note"]


def test_virtio_net_gets_xdp_only_on_request_and_keeps_its_jumbo_frames(lab, switch):
    remote = connect(lab, switch, VIRTIO, E1000)
    listener = switch.host("listener", mtu=JUMBO)
    agent = switch.run()
    assert hook(agent) == ("tc", "native XDP would slow down a virtual NIC")
    assert "xdp" not in switch.namespace.link("nic")
    listener.join(GROUP)
    switch.ip(f"link set dev nic mtu {JUMBO}")
    remote.expect(GROUP, [listener], size=8000)

    switch.ip("link set dev nic mtu 1500")
    agent.reload({"ports": [{"match": "nic", "hook": "xdp"}]})
    wait_equal(lambda: hook(agent), ("xdp", ""))
    remote.join(IPV4.group(2))
    listener.expect(IPV4.group(2), [remote])
    switch.ip(f"link set dev nic mtu {JUMBO}")
    remote.expect(GROUP, [listener], size=8000)
    assert hook(agent)[0] == "tc" and "multi-buffer" in hook(agent)[1]
    assert switch.namespace.link("nic")["mtu"] == JUMBO
    switch.ip("link set dev nic mtu 1500")
    wait_equal(lambda: hook(agent), ("xdp", ""))
    agent.stop()


def test_a_physical_nic_is_offered_native_xdp_and_does_without_generic(lab, switch):
    remote = connect(lab, switch, E1000, VIRTIO)
    sender, _ = switch.hosts("sender", "idle")
    agent = switch.run()
    assert hook(agent) == ("tc", "its driver does not offer native XDP")
    assert "xdp" not in switch.namespace.link("nic")
    remote.join(GROUP)
    sender.expect(GROUP, [remote])
    agent.stop()


def test_xdp_on_virtio_net_puts_the_same_frames_on_every_wire(lab):
    switch = lab.switch("vlan_filtering 1")
    sender = connect(lab, switch, VIRTIO, E1000)
    Scenario(switch, sender, seed=1, vlan_aware=True, groups=9).compare_paths()
