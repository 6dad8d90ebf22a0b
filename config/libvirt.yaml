# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# A libvirt host. Each virtual network has a bridge virbrN, and each guest's port is vnetN.

bridges:
  # NAT and isolated networks have no multicast router, so the agent is their querier.
  - match: "virbr*"
    querier: {mode: on}

  # A bridge of your own to the LAN, whose router may be the querier.
  - match: br0

ports:
  - match: "vnet*"
    router: never             # a guest that routes multicast needs an entry above this one
    leave: tracked
    max-groups: 1024
    igmp-rate: 200
