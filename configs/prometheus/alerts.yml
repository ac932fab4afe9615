# docs/monitoring.md says what to do about each. Test them with `promtool test rules alerts.test.yml`.

groups:
  - name: quadmill
    rules:
      - alert: QuadmillDown
        expr: up{job="quadmill"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} gives no metrics."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmilldown'

      - alert: QuadmillProblem
        expr: quadmill_problems > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} reports a problem; its status says what to do."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillproblem'

      - alert: QuadmillUnindexedRowsOld
        expr: quadmill_unindexed_age_seconds > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Rows on {{ $labels.instance }} have waited over 10 minutes for a chunk."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillunindexedrowsold'

      - alert: QuadmillLagGrowing
        expr: >-
          sum by (instance, source) (quadmill_kafka_lag_messages) > 10000
          and sum by (instance, source) (deriv(quadmill_kafka_lag_messages[10m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Source {{ $labels.source }} keeps falling behind."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmilllaggrowing'

      - alert: QuadmillPartitionStopped
        expr: quadmill_kafka_partition_stopped == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Source {{ $labels.source }} has stopped reading {{ $labels.topic }}:{{ $labels.partition }}."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillpartitionstopped'

      - alert: QuadmillPartitionStalled
        expr: quadmill_kafka_partition_stalled == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Source {{ $labels.source }} gets no messages from {{ $labels.topic }}:{{ $labels.partition }}."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillpartitionstalled'

      - alert: QuadmillSinkBehind
        expr: quadmill_sink_lag_seconds > 300 unless quadmill_sink_stopped == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Sink {{ $labels.sink }} is more than 5 minutes behind."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillsinkbehind'

      - alert: QuadmillSinkStopped
        expr: quadmill_sink_stopped == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Sink {{ $labels.sink }} has stopped."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillsinkstopped'

      # The position is in the oldest fifth of the partition, and is not moving away from its start.
      # A first load also begins there, but its headroom grows.
      - alert: QuadmillRetentionHeadroomLow
        expr: >-
          quadmill_kafka_retention_headroom_messages < quadmill_kafka_lag_messages / 4
          and deriv(quadmill_kafka_retention_headroom_messages[10m]) <= 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Kafka may soon expire unread messages of {{ $labels.topic }}:{{ $labels.partition }}."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillretentionheadroomlow'

      - alert: QuadmillRejects
        expr: sum by (instance, source, reason) (increase(quadmill_rejected_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Input from {{ $labels.source }} was refused ({{ $labels.reason }})."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillrejects'

      - alert: QuadmillIndexJobsFailing
        expr: increase(quadmill_index_job_failures_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A {{ $labels.exported_job }} job failed on {{ $labels.instance }}."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillindexjobsfailing'

      - alert: QuadmillFreetextBehind
        expr: quadmill_freetext_lag_rows > 100000 and deriv(quadmill_freetext_lag_rows[10m]) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Searches on {{ $labels.instance }} miss recent statements."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmillfreetextbehind'

      - alert: QuadmillDiskFilling
        expr: predict_linear(quadmill_disk_free_bytes[1h], 6 * 3600) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "At this rate the disk of {{ $labels.instance }} is full within 6 hours."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmilldiskfilling'

      - alert: QuadmillDiskLow
        expr: quadmill_disk_free_bytes < 2 * 1024 ^ 3
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The disk of {{ $labels.instance }} has less than 2 GiB free."
          runbook_url: '{{ or $externalLabels.quadmill_docs "docs" }}/monitoring.md#quadmilldisklow'
