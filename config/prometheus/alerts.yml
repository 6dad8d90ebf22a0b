# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
# Prometheus alert rules. Name this file under rule_files in prometheus.yml.
groups:
  - name: mcsnoop
    rules:
      - alert: McsnoopBridgeFailed
        expr: mcsnoop_bridge_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} is not served, and its rules may not hold"
          description: Its note in 'mcsnoop show bridges' has the cause and the remedy.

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

      - alert: McsnoopPortUnguarded
        expr: mcsnoop_port_unguarded == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.port }} gets every stream, and its rules may not hold"
          description: Its note in 'mcsnoop show ports' has the cause and the remedy.

      - alert: McsnoopRingLoss
        expr: increase(mcsnoop_discards_total{reason="ring_full"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages from {{ $labels.port }} did not reach the agent"
          description: The agent queries again, so joins are late. Lower igmp-rate on the noisy port.

  - name: mcsnoop-streams
    rules:
      - alert: McsnoopStreamStopped
        expr: mcsnoop_stream_stopped == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.name $labels.group }} from {{ $labels.source }} has stopped"
          description: Nothing arrives any more. Look upstream, at the sender and the routers.

      - alert: McsnoopStreamAbsent
        expr: mcsnoop_stream_absent == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.name $labels.group }} is joined on {{ $labels.interface }}, but does not arrive"
          description: Run 'mcsnoop doctor', and look at the sender and the routers.

      - alert: McsnoopStreamLoss
        expr: delta(mcsnoop_stream_rtp_lost[5m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.group }} loses packets upstream"
          description: They are missing on arrival. 'mcsnoop show streams' has the counts.

      - alert: McsnoopStreamTsErrors
        expr: >-
          increase(mcsnoop_stream_ts_continuity_errors_total[5m])
          + increase(mcsnoop_stream_ts_sync_errors_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.group }} arrives with MPEG-TS errors"
          description: The fault is upstream. 'mcsnoop show streams --json' has them for each PID.

      - alert: McsnoopListenerDrops
        expr: increase(mcsnoop_listener_drops_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.port }} drops packets while it listens to watched streams"
          description: The port is too slow, its queue too short, or its guest does not read.

      - alert: McsnoopWatchFull
        expr: increase(mcsnoop_unwatched_packets_total[10m]) > 0 or mcsnoop_unwatched_joins > 0
        labels: {severity: warning}
        annotations:
          summary: "Some streams of {{ $labels.interface }} are not watched for lack of room"
          description: Narrow the policy's watch list.
