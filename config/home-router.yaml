# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# A home router with IPTV. The provider is behind wan0, and the set-top boxes are in br0. Start it
# with `mcsnoop run -c FILE`. The streams bypass the firewall's forward chain.

proxy:
  upstream:
    - interface: wan0         # or the provider's VLAN device, or ppp0
      groups: [232.0.0.0/8, 239.0.0.0/8]   # SSDP and the rest of 239.255.0.0/16 stay at home
      sources:                # `mcsnoop doctor` names any sender that is missing here
        - 198.51.100.0/24
  downstream: [br0]

# If the boxes join channels in 232.0.0.0/8 without naming a source, as IGMPv2 ones do:
# ssm: {ranges: ["ff3x::/32"]}

bridges:
  - match: br0
    timers:
      last-member-query-interval: 200ms   # the old channel stops soon after a change
    ports:
      - match: "*"
        leave: tracked        # at once for IGMPv3 boxes, after a query for older ones
        max-groups: 256
