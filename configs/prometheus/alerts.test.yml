# Each case has a series that must raise the alert, beside those that must not.

rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that stays away, not one that restarts
    interval: 1m
    external_labels: { quadmill_docs: "https://wiki.example.org/quadmill" }
    input_series:
      - series: 'up{job="quadmill",instance="a"}'
        values: 1 0x9
      - series: 'up{job="quadmill",instance="b"}'
        values: 1 1 1 1 0 1x5
      - series: 'up{job="other",instance="c"}'
        values: 0x10
    alert_rule_test:
      - { eval_time: 2m, alertname: QuadmillDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: QuadmillDown
        exp_alerts:
          - exp_labels: { severity: critical, job: quadmill, instance: a }
            exp_annotations:
              summary: a gives no metrics.
              runbook_url: https://wiki.example.org/quadmill/monitoring.md#quadmilldown

  - name: a problem that lasts
    interval: 1m
    input_series:
      - series: 'quadmill_problems{instance="a"}'
        values: 0 1x9
      - series: 'quadmill_problems{instance="b"}'
        values: 0x4 1 1 1 0
    alert_rule_test:
      - { eval_time: 5m, alertname: QuadmillProblem, exp_alerts: [] }
      - eval_time: 7m
        alertname: QuadmillProblem
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a reports a problem; its status says what to do.
              runbook_url: docs/monitoring.md#quadmillproblem

  - name: rows that no build takes
    interval: 1m
    input_series:
      - series: 'quadmill_unindexed_age_seconds{instance="a"}'
        values: 0+60x30
      - series: 'quadmill_unindexed_age_seconds{instance="b"}'
        values: 30x30
    alert_rule_test:
      - { eval_time: 15m, alertname: QuadmillUnindexedRowsOld, exp_alerts: [] }
      - eval_time: 17m
        alertname: QuadmillUnindexedRowsOld
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: Rows on a have waited over 10 minutes for a chunk.
              runbook_url: docs/monitoring.md#quadmillunindexedrowsold

  - name: lag that grows, not a backlog that shrinks or a small one
    interval: 1m
    input_series:
      - series: 'quadmill_kafka_lag_messages{instance="a",source="feed",topic="rdf",partition="0"}'
        values: 6000+500x30
      - series: 'quadmill_kafka_lag_messages{instance="a",source="feed",topic="rdf",partition="1"}'
        values: 6000+500x30
      - series: 'quadmill_kafka_lag_messages{instance="b",source="feed",topic="rdf",partition="0"}'
        values: 900000-1000x30
      - series: 'quadmill_kafka_lag_messages{instance="c",source="feed",topic="rdf",partition="0"}'
        values: 0+10x30
    alert_rule_test:
      - { eval_time: 10m, alertname: QuadmillLagGrowing, exp_alerts: [] }
      - eval_time: 20m
        alertname: QuadmillLagGrowing
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, source: feed }
            exp_annotations:
              summary: Source feed keeps falling behind.
              runbook_url: docs/monitoring.md#quadmilllaggrowing

  - name: a stopped partition
    interval: 1m
    input_series:
      - series: 'quadmill_kafka_partition_stopped{instance="a",source="feed",topic="rdf",partition="0"}'
        values: 0 0 1x5
      - series: 'quadmill_kafka_partition_stopped{instance="a",source="feed",topic="rdf",partition="1"}'
        values: 0x7
    alert_rule_test:
      - { eval_time: 1m, alertname: QuadmillPartitionStopped, exp_alerts: [] }
      - eval_time: 4m
        alertname: QuadmillPartitionStopped
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, source: feed, topic: rdf, partition: "0" }
            exp_annotations:
              summary: Source feed has stopped reading rdf:0.
              runbook_url: docs/monitoring.md#quadmillpartitionstopped

  - name: a sink that is behind, one that has stopped, and one that keeps up
    interval: 1m
    input_series:
      - series: 'quadmill_sink_lag_seconds{instance="a",sink="slow"}'
        values: 0+60x15
      - series: 'quadmill_sink_stopped{instance="a",sink="slow"}'
        values: 0x15
      - series: 'quadmill_sink_lag_seconds{instance="a",sink="stuck"}'
        values: 0+60x15
      - series: 'quadmill_sink_stopped{instance="a",sink="stuck"}'
        values: 0 0 1x13
      - series: 'quadmill_sink_lag_seconds{instance="a",sink="busy"}'
        values: 2x15
    alert_rule_test:
      - { eval_time: 1m, alertname: QuadmillSinkStopped, exp_alerts: [] }
      - { eval_time: 8m, alertname: QuadmillSinkBehind, exp_alerts: [] }
      - eval_time: 4m
        alertname: QuadmillSinkStopped
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, sink: stuck }
            exp_annotations:
              summary: Sink stuck has stopped.
              runbook_url: docs/monitoring.md#quadmillsinkstopped
      - eval_time: 12m
        alertname: QuadmillSinkBehind
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, sink: slow }
            exp_annotations:
              summary: Sink slow is more than 5 minutes behind.
              runbook_url: docs/monitoring.md#quadmillsinkbehind

  - name: a stalled partition, not a change of leader
    interval: 1m
    input_series:
      - series: 'quadmill_kafka_partition_stalled{instance="a",source="feed",topic="rdf",partition="0"}'
        values: 0 0 1x5
      - series: 'quadmill_kafka_partition_stalled{instance="a",source="feed",topic="rdf",partition="1"}'
        values: 0x4 1 0 0
    alert_rule_test:
      - { eval_time: 3m, alertname: QuadmillPartitionStalled, exp_alerts: [] }
      - eval_time: 5m
        alertname: QuadmillPartitionStalled
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, source: feed, topic: rdf, partition: "0" }
            exp_annotations:
              summary: Source feed gets no messages from rdf:0.
              runbook_url: docs/monitoring.md#quadmillpartitionstalled

  - name: retention that closes in, not a first load or an emptied topic
    interval: 1m
    input_series:
      - series: 'quadmill_kafka_retention_headroom_messages{instance="a",source="feed",topic="rdf",partition="0"}'
        values: 40000-1000x35
      - series: 'quadmill_kafka_lag_messages{instance="a",source="feed",topic="rdf",partition="0"}'
        values: 100000x35
      - series: 'quadmill_kafka_retention_headroom_messages{instance="a",source="feed",topic="rdf",partition="1"}'
        values: 0+500x35
      - series: 'quadmill_kafka_lag_messages{instance="a",source="feed",topic="rdf",partition="1"}'
        values: 900000-500x35
      - series: 'quadmill_kafka_retention_headroom_messages{instance="a",source="feed",topic="rdf",partition="2"}'
        values: 0x35
      - series: 'quadmill_kafka_lag_messages{instance="a",source="feed",topic="rdf",partition="2"}'
        values: 0x35
    alert_rule_test:
      - { eval_time: 15m, alertname: QuadmillRetentionHeadroomLow, exp_alerts: [] }
      - eval_time: 30m
        alertname: QuadmillRetentionHeadroomLow
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, source: feed, topic: rdf, partition: "0" }
            exp_annotations:
              summary: Kafka may soon expire unread messages of rdf:0.
              runbook_url: docs/monitoring.md#quadmillretentionheadroomlow

  - name: a single reject, until a quarter of an hour has passed
    interval: 1m
    input_series:
      - series: 'quadmill_rejected_total{instance="a",source="feed",reason="syntax"}'
        values: 0x4 1x30
      - series: 'quadmill_rejected_total{instance="a",source="feed",reason="iri"}'
        values: 7x35
    alert_rule_test:
      - { eval_time: 4m, alertname: QuadmillRejects, exp_alerts: [] }
      - { eval_time: 25m, alertname: QuadmillRejects, exp_alerts: [] }
      - eval_time: 6m
        alertname: QuadmillRejects
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, source: feed, reason: syntax }
            exp_annotations:
              summary: Input from feed was refused (syntax).
              runbook_url: docs/monitoring.md#quadmillrejects

  - name: a failed job, not a counter that a restart resets
    interval: 1m
    input_series:
      - series: 'quadmill_index_job_failures_total{instance="a",exported_job="merge"}'
        values: 0x4 1x30
      - series: 'quadmill_index_job_failures_total{instance="a",exported_job="build"}'
        values: 3x4 0x30
    alert_rule_test:
      - { eval_time: 4m, alertname: QuadmillIndexJobsFailing, exp_alerts: [] }
      - { eval_time: 25m, alertname: QuadmillIndexJobsFailing, exp_alerts: [] }
      - eval_time: 6m
        alertname: QuadmillIndexJobsFailing
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, exported_job: merge }
            exp_annotations:
              summary: A merge job failed on a.
              runbook_url: docs/monitoring.md#quadmillindexjobsfailing

  - name: a freetext index that stands still, not one that fills
    interval: 1m
    input_series:
      - series: 'quadmill_freetext_lag_rows{instance="a"}'
        values: 200000+10x30
      - series: 'quadmill_freetext_lag_rows{instance="b"}'
        values: 9000000-100000x30
    alert_rule_test:
      - { eval_time: 10m, alertname: QuadmillFreetextBehind, exp_alerts: [] }
      - eval_time: 20m
        alertname: QuadmillFreetextBehind
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: Searches on a miss recent statements.
              runbook_url: docs/monitoring.md#quadmillfreetextbehind

  - name: a disk that fills in hours, not in weeks
    interval: 1m
    input_series:
      - series: 'quadmill_disk_free_bytes{instance="a"}'
        values: 100000000000-500000000x60
      - series: 'quadmill_disk_free_bytes{instance="b"}'
        values: 100000000000-5000000x60
    alert_rule_test:
      - { eval_time: 20m, alertname: QuadmillDiskFilling, exp_alerts: [] }
      - eval_time: 40m
        alertname: QuadmillDiskFilling
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: At this rate the disk of a is full within 6 hours.
              runbook_url: docs/monitoring.md#quadmilldiskfilling

  - name: a disk that is nearly full
    interval: 1m
    input_series:
      - series: 'quadmill_disk_free_bytes{instance="a"}'
        values: 3000000000 2000000000x9
      - series: 'quadmill_disk_free_bytes{instance="b"}'
        values: 3000000000x10
    alert_rule_test:
      - { eval_time: 2m, alertname: QuadmillDiskLow, exp_alerts: [] }
      - eval_time: 4m
        alertname: QuadmillDiskLow
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: The disk of a has less than 2 GiB free.
              runbook_url: docs/monitoring.md#quadmilldisklow
