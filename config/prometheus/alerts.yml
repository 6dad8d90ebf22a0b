# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# Prometheus alert rules. Name this file under rule_files in prometheus.yml.
groups:
  - name: mcsnoop
    rules:
      # With the default timers, querier mode auto listens for 135 s before it queries.
      - alert: McsnoopNoQuerier
        expr: mcsnoop_querier_present == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No {{ $labels.family }} querier in VLAN {{ $labels.vlan }} of {{ $labels.interface }}"
          description: Multicast floods to every port. Start a querier, or set querier.mode to auto.

      # From 90% on, a port that holds more than an even share is refused.
      - alert: McsnoopTableNearlyFull
        expr: mcsnoop_table_entries / mcsnoop_table_max_entries > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The table of {{ $labels.interface }} is {{ $value | humanizePercentage }} full"
          description: Raise datapath.max-entries, or limit the greedy port with max-groups.

      - alert: McsnoopJoinsRefused
        expr: increase(mcsnoop_discards_total{reason="table_full"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Joins on {{ $labels.port }} are refused because the table is full"
          description: Raise datapath.max-entries, or limit the greedy port with max-groups.

      - alert: McsnoopRingLoss
        expr: increase(mcsnoop_discards_total{reason="ring_full"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages from {{ $labels.port }} did not reach the agent"
          description: The agent queries again, so joins are late. Lower igmp-rate on the noisy port.
