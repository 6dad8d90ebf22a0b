# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# A Docker host. The default network is docker0, and every other is br- and twelve digits of its id.

bridges:
  - match: [docker0, "br-????????????"]
    querier: {mode: on}       # these networks have no multicast router
    ports:
      - match: "veth*"
        router: never
        leave: immediate      # each port has one container
        max-groups: 1024
        igmp-rate: 200
