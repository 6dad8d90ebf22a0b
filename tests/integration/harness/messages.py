# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""IGMP, MLD and routing messages, encoded by Scapy, which is not the encoder under test.

Each function returns a Scapy IP or IPv6 packet, whose fields a test may still change. Scapy is
imported on first use, because that takes long on an emulated machine.
"""

import struct

from .family import IPV4, family_of
from .frames import checksum

IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = range(1, 7)


def ip(source, destination, protocol=None, router_alert=True):
    """The headers in front of IGMP or MLD, or in front of another `protocol`."""
    if family_of(destination) is IPV4:
        from scapy.layers.inet import IP, IPOption_Router_Alert
        return IP(src=source, dst=destination, ttl=1, tos=0xC0, proto=protocol or 2,
                  options=[IPOption_Router_Alert()] if router_alert else [])
    from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop, RouterAlert
    if not router_alert:
        return IPv6(src=source, dst=destination, hlim=1, nh=protocol or 58)
    return (IPv6(src=source, dst=destination, hlim=1)
            / IPv6ExtHdrHopByHop(nh=protocol or 58, options=[RouterAlert(value=0)]))


def raw(source, destination, body, protocol=None, router_alert=True):
    """Any message, with the right checksum put into its third and fourth byte."""
    headers = ip(source, destination, protocol, router_alert)
    body = body[:2] + b"\0\0" + body[4:]
    if family_of(destination) is IPV4:
        return headers / (body[:2] + checksum(body) + body[4:])
    from scapy.layers.inet6 import in6_chksum
    total = in6_chksum(protocol or 58, headers.lastlayer(), body)
    return headers / (body[:2] + struct.pack("!H", total) + body[4:])


def record(kind, group, sources=(), aux=b""):
    if family_of(group) is IPV4:
        from scapy.contrib.igmpv3 import IGMPv3gr
        encoded = IGMPv3gr(rtype=kind, maddr=group, srcaddrs=list(sources))
    else:
        from scapy.layers.inet6 import ICMPv6MLDMultAddrRec
        encoded = ICMPv6MLDMultAddrRec(rtype=kind, dst=group, sources=list(sources))
    encoded = bytes(encoded)
    return encoded[:1] + bytes([len(aux) // 4]) + encoded[2:] + aux


def report(source, *records, destination=None, count=None, trailer=b"", router_alert=True):
    """An IGMPv3 or MLDv2 report. A record is the arguments of `record`, or bytes."""
    family = family_of(source)
    count = len(records) if count is None else count
    if family is IPV4:
        from scapy.contrib.igmpv3 import IGMPv3, IGMPv3mr
        header = IGMPv3(type=0x22, mrcode=0) / IGMPv3mr(numgrp=count)
    else:
        from scapy.layers.inet6 import ICMPv6MLReport2
        header = ICMPv6MLReport2(records_number=count, cksum=0)
    body = b"".join(each if isinstance(each, bytes) else record(*each) for each in records)
    return raw(source, destination or family.report_routers, bytes(header) + body + trailer,
               router_alert=router_alert)


def _older(source, destination, igmp_type, mld_type, group, milliseconds=0, router_alert=True):
    if family_of(source) is IPV4:
        from scapy.contrib.igmp import IGMP
        body = IGMP(type=igmp_type, mrcode=milliseconds // 100, gaddr=group)
    else:
        from scapy.layers.inet6 import ICMPv6MLQuery
        body = ICMPv6MLQuery(type=mld_type, mrd=milliseconds, mladdr=group, cksum=0)
    return raw(source, destination, bytes(body), router_alert=router_alert)


def join(source, group, version=3, router_alert=True):
    """An any-source join."""
    if version == 3:
        return report(source, (TO_EX, group), router_alert=router_alert)
    return _older(source, group, 0x16 if version == 2 else 0x12, 131, group, 0, router_alert)


def leave(source, group, version=3):
    if version == 3:
        return report(source, (TO_IN, group))
    return _older(source, family_of(source).all_routers, 0x17, 132, group)


def query(source, group=None, sources=(), version=3, response=0.3, interval=60, robustness=2,
          suppress=False):
    """Times are in seconds, and small enough to be sent without an exponent."""
    family = family_of(source)
    destination, group = group or family.all_systems, group or family.unspecified
    milliseconds = 0 if version == 1 else round(response * 1000)
    if version < 3:
        return _older(source, destination, 0x11, 130, group, milliseconds)
    if family is IPV4:
        from scapy.contrib.igmpv3 import IGMPv3, IGMPv3mq
        body = IGMPv3(type=0x11, mrcode=milliseconds // 100) / IGMPv3mq(
            gaddr=group, s=suppress, qrv=robustness, qqic=interval, srcaddrs=list(sources))
    else:
        from scapy.layers.inet6 import ICMPv6MLQuery2
        body = ICMPv6MLQuery2(mrd=milliseconds, mladdr=group, S=suppress, QRV=robustness,
                              QQIC=interval, sources=list(sources), cksum=0)
    return raw(source, destination, bytes(body))


def pim_hello(source, holdtime=105):
    return raw(source, family_of(source).pim_routers,
               struct.pack("!BBHHHH", 0x20, 0, 0, 1, 2, holdtime), 103, router_alert=False)


def dvmrp_probe(source):
    return raw(source, "224.0.0.4", struct.pack("!BBHBBBBI", 0x13, 1, 0, 0, 0x0E, 0xFF, 3, 1))


def advertisement(source, interval=20):
    """RFC 4286."""
    family = family_of(source)
    body = struct.pack("!BBHHH", 0x30 if family is IPV4 else 151, interval, 0, 125, 2)
    return raw(source, family.all_snoopers, body)


def termination(source):
    family = family_of(source)
    return raw(source, family.all_snoopers, bytes([0x32 if family is IPV4 else 153, 0, 0, 0]))
