# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
#
# Every default, written out: this file means the same as an empty one. See mcsnoop.yaml(5).

querier:
  mode: auto                  # auto | on | off
  version: 3
  # address: [192.0.2.1, "fe80::1"]

timers:
  robustness: 2
  query-interval: 125s
  query-response-interval: 10s
  last-member-query-interval: 1s
  unsolicited-report-interval: 1s

unregistered: routers         # routers | flood | drop
proxy-reporting: false
accept-versions: [1, 2, 3]
require-router-alert: false
require-local-source: false

ssm:
  ranges: [232.0.0.0/8, "ff3x::/32"]

datapath:
  hook: auto                  # auto | xdp | xdp-generic | tc
  fast-path: auto             # auto | on | off
  agent-down: flood           # flood | hold
  max-entries: 262144

metrics:
  # listen: 127.0.0.1:9776

ports:
  # Put your own entries above this one: the first that sets a key wins.
  - match: "*"
    router: auto              # auto | always | never
    leave: query              # query | tracked | immediate
    flood-unregistered: false
    max-groups: 16384
    max-sources: 1024
    igmp-rate: 2000
