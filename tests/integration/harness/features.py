# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""What a kernel or machine may lack. Mark a test with `@pytest.mark.needs("vxlan")`."""

import contextlib
import functools
import shutil
import unittest

from .namespace import Namespace

_VETH = "ip link add name probe type veth peer name peer"
_PROBES = {
    "vlan-aware bridge": ["ip link add name probe type bridge vlan_filtering 1"],
    "802.1q": [_VETH, "ip link add link probe name tagged type vlan id 2"],
    "bond": ["ip link add name probe type bond"],
    "macvlan": [_VETH, "ip link add link probe name child type macvlan"],
    "vxlan": ["ip link add name probe type vxlan id 1 dstport 4789"],
    "tap": ["ip tuntap add name probe mode tap"],
    "locked ports": [_VETH, "ip link add name switch type bridge",
                     "ip link set dev probe master switch", "bridge link set dev probe locked on"],
    "tc u32": [_VETH, "tc qdisc add dev probe clsact",
               "tc filter add dev probe ingress u32 match u32 0 0 "
               "action mirred egress mirror dev peer"],
    "nftables bridge": ["nft add table bridge probe"],
    "nftables netdev": ["nft add table netdev probe"],
    "ebtables": ["ebtables -A FORWARD -p IPv4 -j DROP"],
    "legacy ebtables": ["ebtables-legacy -L"],
    "legacy iptables": ["iptables-legacy -L -n"],
    "frr": ["test -x /usr/lib/frr/pimd"],
    "igmpproxy": ["which igmpproxy"],
    "wireguard": ["wg --version", "ip link add name probe type wireguard"],
    "pppoe": ["grep -q PPPOE /proc/net/protocols", "test -c /dev/ppp"],
    "br_netfilter": ["test -e /proc/sys/net/bridge/bridge-nf-call-iptables"],
    "multicast routing": ["test -e /proc/net/ip_mr_vif"],
    "tshark": ["which tshark"],
}


@functools.cache
def available(feature):
    with contextlib.closing(Namespace()) as namespace:
        return all(shutil.which(command.split()[0])
                   and namespace.run(command, check=False).returncode == 0
                   for command in _PROBES[feature])


def require(*features):
    for feature in features:
        if not available(feature):
            raise unittest.SkipTest(f"this machine lacks {feature}")
