# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
rule_files: [../../config/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'mcsnoop_querier_present{interface="silent"}', values: 0x20}
      - {series: 'mcsnoop_querier_present{interface="starting"}', values: 0x3 1x16}
      - {series: 'mcsnoop_table_entries{interface="full"}', values: 85x20}
      - {series: 'mcsnoop_table_max_entries{interface="full"}', values: 100x20}
      - {series: 'mcsnoop_table_entries{interface="roomy"}', values: 50x20}
      - {series: 'mcsnoop_table_max_entries{interface="roomy"}', values: 100x20}
      - {series: 'mcsnoop_discards_total{interface="lossy",reason="ring_full"}', values: 0x12 5x7}
      - {series: 'mcsnoop_discards_total{interface="calm",reason="ring_full"}', values: 5x20}
      - {series: 'mcsnoop_discards_total{interface="full",reason="table_full"}', values: 0+1x20}
      - {series: 'mcsnoop_discards_total{interface="calm",reason="not_member"}', values: 0+9x20}
      - {series: 'mcsnoop_port_unguarded{interface="open"}', values: 1x20}
      - {series: 'mcsnoop_port_unguarded{interface="attaching"}', values: 0x13 1x6}
      - {series: 'mcsnoop_bridge_failed{interface="broken"}', values: 1x20}
      - {series: 'mcsnoop_bridge_failed{interface="retried"}', values: 0x13 1x6}
      - {series: 'mcsnoop_stream_stopped{interface="dead"}', values: 1x20}
      - {series: 'mcsnoop_stream_stopped{interface="hiccup"}', values: 0x14 1 0x4}
      - {series: 'mcsnoop_stream_absent{interface="dead"}', values: 1x20}
      - {series: 'mcsnoop_stream_rtp_lost{interface="lossy"}', values: 0+2x20}
      - {series: 'mcsnoop_stream_rtp_lost{interface="late"}', values: 3x14 4 3x4}
      - {series: 'mcsnoop_stream_ts_continuity_errors_total{interface="lossy"}', values: 0+1x20}
      - {series: 'mcsnoop_stream_ts_sync_errors_total{interface="lossy"}', values: 0x20}
      - {series: 'mcsnoop_stream_ts_continuity_errors_total{interface="calm"}', values: 7x20}
      - {series: 'mcsnoop_stream_ts_sync_errors_total{interface="calm"}', values: 7x20}
      - {series: 'mcsnoop_listener_drops_total{interface="slow"}', values: 0+1x20}
      - {series: 'mcsnoop_listener_drops_total{interface="calm"}', values: 4x20}
      - {series: 'mcsnoop_unwatched_packets_total{interface="full"}', values: 0+1x20}
      - {series: 'mcsnoop_unwatched_joins{interface="popular"}', values: 3x20}
      - {series: 'mcsnoop_unwatched_joins{interface="calm"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname, interface) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="McsnoopBridgeFailed",interface="broken"}', value: 1}
          - {labels: '{alertname="McsnoopNoQuerier",interface="silent"}', value: 1}
          - {labels: '{alertname="McsnoopTableNearlyFull",interface="full"}', value: 1}
          - {labels: '{alertname="McsnoopJoinsRefused",interface="full"}', value: 1}
          - {labels: '{alertname="McsnoopPortUnguarded",interface="open"}', value: 1}
          - {labels: '{alertname="McsnoopRingLoss",interface="lossy"}', value: 1}
          - {labels: '{alertname="McsnoopStreamStopped",interface="dead"}', value: 1}
          - {labels: '{alertname="McsnoopStreamAbsent",interface="dead"}', value: 1}
          - {labels: '{alertname="McsnoopStreamLoss",interface="lossy"}', value: 1}
          - {labels: '{alertname="McsnoopStreamTsErrors",interface="lossy"}', value: 1}
          - {labels: '{alertname="McsnoopListenerDrops",interface="slow"}', value: 1}
          - {labels: '{alertname="McsnoopWatchFull",interface="full"}', value: 1}
          - {labels: '{alertname="McsnoopWatchFull",interface="popular"}', value: 1}
