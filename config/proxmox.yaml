# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# A Proxmox VE host. A virtual machine's port is tapNiN, a container's is vethNiN, and a guest with
# the firewall turned on is behind fwprNpN. Its own small bridge, fwbrNiN, needs no snooping.

bridges:
  # A bridge without an uplink has no router, so the agent is its querier.
  - match: vmbr1
    querier: {mode: on}

  # The others lead to a network that may have a querier already.
  - match: "vmbr*"

ports:
  - match: ["tap*", "veth*", "fwpr*"]
    router: never             # a guest that routes multicast needs an entry above this one
    leave: tracked
    max-groups: 1024
    igmp-rate: 200
