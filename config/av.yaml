# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# An audio and video network with no multicast router, so this switch is the querier.

querier:
  mode: on
  address: 192.0.2.1          # some devices ignore queries from 0.0.0.0

timers:
  query-interval: 30s         # a device that was switched off loses its streams sooner
  query-response-interval: 5s
  last-member-query-interval: 100ms

unregistered: drop            # one stream that nobody watches could fill a 100 Mbit/s port

vlans:
  - id: 20                    # control devices that never join what they listen to
    querier: {address: 203.0.113.1, version: 2}
    unregistered: flood

ports:
  - match: "trunk*"           # to other switches, whose listeners need our senders
    router: always
    flood-unregistered: true

  - match: "display*"         # one decoder each, so a leave needs no second opinion
    leave: immediate

  - match: "*"
    static:                   # the PTP clock must not wait for a join
      - {group: 224.0.1.129}
      - {group: "ff0e::181"}
