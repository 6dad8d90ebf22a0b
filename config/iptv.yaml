# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# An IPTV access switch. The provider's router is behind wan0 and serves source-specific
# channels. The set-top boxes behind lan* may speak only IGMPv2 or MLDv1, which name no source.

proxy-reporting: true         # the router sees one host, however many boxes there are
unregistered: drop

timers:
  last-member-query-interval: 200ms   # the old channel stops soon after a change

ssm:
  map:                        # the first entry that covers the group applies
    - {group: 232.1.9.0/24, sources: [198.51.100.9]}
    - {group: 232.1.0.0/16, sources: [198.51.100.7, 198.51.100.8]}
    - {group: "ff3e::8000:0/112", sources: ["2001:db8:100::7"]}

joins:                        # keep the most watched channel here, so that it starts at once
  - {group: 232.1.0.1, sources: [198.51.100.7]}

metrics:
  listen: 127.0.0.1:9776

ports:
  - match: wan0
    router: always

  - match: "lan*"
    router: never
    leave: tracked            # at once for IGMPv3 boxes, after a query for older ones
    max-groups: 32
    igmp-rate: 50
    static:                   # the programme guide
      - {group: 232.1.255.1, sources: [198.51.100.7]}
    receive:
      - allow: {group: 232.1.0.0/16, source: 198.51.100.0/24}
      - allow: {group: "ff3e::8000:0/112", source: "2001:db8:100::/64"}
      - deny: any
    send:
      - deny: any
