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
    promql_expr_test:
      - expr: count by (alertname, interface) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="McsnoopNoQuerier",interface="silent"}', value: 1}
          - {labels: '{alertname="McsnoopTableNearlyFull",interface="full"}', value: 1}
          - {labels: '{alertname="McsnoopJoinsRefused",interface="full"}', value: 1}
          - {labels: '{alertname="McsnoopRingLoss",interface="lossy"}', value: 1}
