# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# yaml-language-server: $schema=mcsnoop.schema.json
# Written by `make keys` from agent/policy/keys.c.
#
# Every default, written out: this file means the same as an empty one. A key in a
# comment is not set by default. See mcsnoop.yaml(5).

querier:
  mode: auto                  # auto | on | off
  # address:
  version: 3

timers:
  robustness: 2
  query-interval: 125s
  query-response-interval: 10s
  last-member-query-interval: 1s
  # last-member-query-count:
  # startup-query-interval:
  # startup-query-count:
  unsolicited-report-interval: 1s

unregistered: routers         # routers | flood | drop
proxy-reporting: false
accept-versions: [1, 2, 3]
require-router-alert: false
require-local-source: false
# always-flood:
link-scope: flood             # flood | filter

ssm:
  ranges: ["232.0.0.0/8", "ff3x::/32"]
  # map:

# joins:
# watch:

datapath:
  hook: auto                  # auto | xdp | xdp-generic | tc
  fast-path: auto             # auto | on | off
  agent-down: flood           # flood | hold
  max-entries: 262144

metrics:
  # listen:

proxy:
  # upstream:
  # downstream:

# vlans:

ports:
  # Put your own entries above this one: the first that sets a key wins.
  - match: "*"
    router: auto              # auto | always | never
    leave: query              # query | tracked | immediate
    # hook:                   # auto | xdp | xdp-generic | tc
    remotes: flood            # flood | prune
    flood-unregistered: false
    max-groups: 16384
    max-sources: 1024
    igmp-rate: 2000
    # static:
    # receive:
    # send:

# bridges:
