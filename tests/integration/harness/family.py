# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Addresses by number, so that one test describes both families."""

import socket
from dataclasses import dataclass
from ipaddress import ip_address


@dataclass(frozen=True, repr=False)
class Family:
    name: str
    af: int
    ethertype: int
    bits: int
    unspecified: str
    all_systems: str
    all_routers: str
    report_routers: str
    pim_routers: str
    all_snoopers: str
    mdns: str
    first_group: str
    first_ssm_group: str
    first_source: str
    first_host: str
    first_on_link: str

    def __repr__(self):
        return self.name

    def group(self, number=1):
        return str(ip_address(self.first_group) + number)

    def ssm_group(self, number=1):
        return str(ip_address(self.first_ssm_group) + number)

    def source(self, number=1):
        """A sender beyond the link."""
        return str(ip_address(self.first_source) + number)

    def host(self, number):
        return str(ip_address(self.first_host) + number)

    def on_link(self, number):
        """What IGMP or MLD is sent from. Hosts are numbered from 10, so 1 to 9 win elections."""
        return str(ip_address(self.first_on_link) + number)

    def wire_version(self, version):
        """The protocol's own number for what IGMP calls `version`."""
        return version if self.af == socket.AF_INET else max(version - 1, 1)


IPV4 = Family("ipv4", socket.AF_INET, 0x0800, 32, "0.0.0.0", "224.0.0.1", "224.0.0.2",
              "224.0.0.22", "224.0.0.13", "224.0.0.106", "224.0.0.251", "239.1.0.0", "232.1.0.0",
              "198.19.0.0", "198.18.0.0", "198.18.0.0")
IPV6 = Family("ipv6", socket.AF_INET6, 0x86DD, 128, "::", "ff02::1", "ff02::2",
              "ff02::16", "ff02::d", "ff02::6a", "ff02::fb", "ff15::1:0", "ff35::8000:0",
              "2001:db8:1::", "2001:db8::", "fe80::")
FAMILIES = (IPV4, IPV6)


def family_of(address):
    return IPV6 if ":" in address else IPV4


def packed(address):
    return socket.inet_pton(family_of(address).af, address)
