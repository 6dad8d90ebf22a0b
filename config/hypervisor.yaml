# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# A hypervisor whose guests are not trusted. The bridge has one uplink, and a tap for each guest.
# No guest can pose as a router, fill the table, or send into another's streams.
# Neighbour discovery, DHCPv6 and VRRP are of link scope, so "deny: any" leaves them alone.

querier:
  mode: auto                  # step in only if the network has no querier

datapath:
  agent-down: hold            # never flood the guests, even while the agent is away

ports:
  - match: [eth0, bond0]
    router: always
    max-groups: unlimited

  # Two guests form a cluster, and may use its groups. Their other keys come from the next entry.
  - match: [tap-db1, tap-db2]
    send:
      - allow: {group: 239.192.10.0/24}
      - allow: {group: "ff15::10:0/112"}
      - deny: any
    receive:
      - allow: {group: 239.192.10.0/24}
      - allow: {group: "ff15::10:0/112"}
      - deny: any

  # Every guest, also those that start later.
  - match: ["tap*", "vnet*"]
    router: never             # its queries are dropped
    leave: tracked
    max-groups: 256
    max-sources: 64
    igmp-rate: 100
    send:
      - deny: {group: 224.0.0.251}    # mDNS is of link scope, and so needs rules of its own
      - deny: {group: "ff02::fb"}
      - deny: any
    receive:
      - allow: {group: 239.1.0.0/16, source: 198.51.100.0/24}
      - allow: {group: "ff3e::/32", source: "2001:db8:100::/48"}
      - deny: any
