//! The Prometheus registry, and the name and help text of every metric.
//!
//! Other crates only update the values. Every label takes its values from the configuration or from
//! a fixed list, never from ingested data, so the number of series stays bounded.

use prometheus::core::Collector;
use prometheus::proto::LabelPair;
use prometheus::{
    CounterVec, Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntGauge,
    IntGaugeVec, Opts, Registry, TextEncoder,
};

pub use prometheus::{Error, IntCounterVec};

/// The media type of [`Metrics::render`].
pub const CONTENT_TYPE: &str = prometheus::TEXT_FORMAT;

const FLAVOUR: &[&str] = &["flavour"];
const SOURCE: &[&str] = &["source"];
const PARTITION: &[&str] = &["source", "topic", "partition"];
const SINK: &[&str] = &["sink"];
const JOB: &[&str] = &["job"];

const SHORT_BUCKETS: &[f64] =
    &[0.0005, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0];
const LONG_BUCKETS: &[f64] = &[0.01, 0.05, 0.25, 1.0, 2.5, 10.0, 30.0, 60.0, 180.0, 600.0, 1800.0];

macro_rules! metrics {
    ($($field:ident: $kind:ident($name:literal, $help:literal $(, $labels:expr)?) $(in $buckets:ident)?;)*) => {
        /// Every metric of one store.
        pub struct Metrics {
            registry: Registry,
            $(#[doc = $help] pub $field: $kind,)*
        }

        impl Metrics {
            /// The name and the labels of each metric.
            pub const NAMES: &[(&str, &[&str])] = &[$(($name, metrics!(@labels $($labels)?)),)*];

            /// Makes a registry that also reports the standard process metrics.
            pub fn new() -> Result<Self, Error> {
                let registry = Registry::new();
                #[cfg(target_os = "linux")]
                registry.register(Box::new(
                    prometheus::process_collector::ProcessCollector::for_self(),
                ))?;
                Ok(Self {
                    $($field: {
                        let options = metrics!(@options $name, $help $(, $buckets)?);
                        register(&registry, metrics!(@new $kind, options $(, $labels)?)?)?
                    },)*
                    registry,
                })
            }
        }
    };
    (@labels) => { &[] };
    (@labels $labels:expr) => { $labels };
    (@options $name:literal, $help:literal) => { Opts::new($name, $help) };
    (@options $name:literal, $help:literal, $buckets:ident) => {
        HistogramOpts::new($name, $help).buckets($buckets.to_vec())
    };
    (@new $kind:ident, $options:ident) => { $kind::with_opts($options) };
    (@new $kind:ident, $options:ident, $labels:expr) => { $kind::new($options, $labels) };
}

metrics! {
    problems: IntGauge("quadmill_problems",
        "Problems that the status reports, each with what to do.");
    index_coverage: GaugeVec("quadmill_index_coverage_ratio",
        "Share of all rows that the chunks of a flavour hold.", FLAVOUR);
    index_chunks: IntGaugeVec("quadmill_index_chunks",
        "Chunks that serve a flavour.", FLAVOUR);
    index_bytes: IntGaugeVec("quadmill_index_bytes",
        "Size of the files of a flavour.", FLAVOUR);
    index_job_duration: HistogramVec("quadmill_index_job_duration_seconds",
        "Time that finished index jobs took.", JOB) in LONG_BUCKETS;
    index_job_failures: IntCounterVec("quadmill_index_job_failures_total",
        "Index jobs that failed.", JOB);
    statements: IntGauge("quadmill_statements",
        "Live statements. While many rows are unresolved, each of those is taken to count.");
    unresolved_rows: IntGauge("quadmill_unresolved_rows",
        "Rows that have not been checked against older ones for repeats and deletes.");
    unindexed_rows: IntGauge("quadmill_unindexed_rows",
        "Rows that are durable and queryable but in no chunk yet.");
    unindexed_age: Gauge("quadmill_unindexed_age_seconds",
        "Time that the oldest unindexed commit has waited.");
    freetext_lag_rows: IntGauge("quadmill_freetext_lag_rows",
        "Committed rows that the freetext index has not read yet.");
    disk_free: IntGauge("quadmill_disk_free_bytes",
        "Free space on the disk of the store.");
    written_bytes: IntCounter("quadmill_written_bytes_total",
        "Bytes written to the log, chunks and manifests.");
    commit_duration: Histogram("quadmill_commit_duration_seconds",
        "Time to write and sync one commit.") in SHORT_BUCKETS;
    ingested_statements: IntCounterVec("quadmill_ingested_statements_total",
        "Statements committed, whether added or deleted.", SOURCE);
    backpressure: CounterVec("quadmill_backpressure_seconds_total",
        "Time that a source has waited for the indexer to make room.", SOURCE);
    rejected: IntCounterVec("quadmill_rejected_total",
        "Messages, requests and lines that were refused.", &["source", "reason"]);
    odd_statements: IntCounterVec("quadmill_odd_statements_total",
        "Statements kept although a term breaks its RFC or its datatype.", &["source", "kind"]);
    freshness: Histogram("quadmill_freshness_seconds",
        "Time from the timestamp of a Kafka message until it was queryable.") in SHORT_BUCKETS;
    kafka_lag: IntGaugeVec("quadmill_kafka_lag_messages",
        "Messages in a partition beyond the stored position.", PARTITION);
    kafka_retention_headroom: IntGaugeVec("quadmill_kafka_retention_headroom_messages",
        "Messages that Kafka must expire before it reaches the stored position.", PARTITION);
    kafka_partition_stopped: IntGaugeVec("quadmill_kafka_partition_stopped",
        "1 while a partition is stopped and needs an operator.", PARTITION);
    kafka_partition_stalled: IntGaugeVec("quadmill_kafka_partition_stalled",
        "1 while a partition has no leader, waits for a transaction or makes no progress.",
        PARTITION);
    kafka_uncommitted: IntGaugeVec("quadmill_kafka_uncommitted_messages",
        "Messages in a partition that wait for an open transaction.", PARTITION);
    sink_lag: GaugeVec("quadmill_sink_lag_seconds",
        "How long ago a sink last had sent all commits.", SINK);
    sink_stopped: IntGaugeVec("quadmill_sink_stopped",
        "1 while a sink is stopped and needs an operator.", SINK);
    cluster_nodes: IntGaugeVec("quadmill_cluster_nodes",
        "Nodes of the cluster whose leases hold.", &["role"]);
    manifest_number: IntGauge("quadmill_cluster_manifest",
        "The newest manifest of the cluster that this node has read.");
    manifest_races: IntCounter("quadmill_cluster_lost_races_total",
        "Manifests that another node created first.");
    object_requests: IntCounterVec("quadmill_object_requests_total",
        "Requests to the object store.", &["kind"]);
    http_request_duration: HistogramVec("quadmill_http_request_duration_seconds",
        "Time until an HTTP reply began.", &["route", "status"]) in SHORT_BUCKETS;
}

impl Metrics {
    /// Starts the counters of a source at zero. Prometheus sees no increase in a series whose first
    /// value is 1, so without this a source's first reject would raise no alert.
    pub fn declare_source(&self, source: &str, reasons: &[&str]) {
        self.ingested_statements.with_label_values(&[source]);
        self.backpressure.with_label_values(&[source]);
        for reason in reasons {
            self.rejected.with_label_values(&[source, reason]);
        }
    }

    /// The statements that all sources have committed since the store was opened.
    pub fn ingested_total(&self) -> u64 {
        let families = self.ingested_statements.collect();
        let series = families.iter().flat_map(|family| family.get_metric());
        series.map(|series| series.get_counter().get_value() as u64).sum()
    }

    /// The current values in Prometheus's text format. The metrics of `others` are included, with
    /// the store's name in a `repository` label.
    pub fn render<'a>(
        &self,
        others: impl IntoIterator<Item = (&'a str, &'a Self)>,
    ) -> Result<String, Error> {
        // A request is measured after its reply, which would leave the first scrape without any.
        self.http_request_duration.with_label_values(&["/metrics", "200"]);
        let mut families = self.registry.gather();
        for (repository, other) in others {
            let mut label = LabelPair::default();
            label.set_name("repository".into());
            label.set_value(repository.into());
            let own = other.registry.gather().into_iter();
            for mut family in own.filter(|family| family.name().starts_with("quadmill_")) {
                for series in family.mut_metric() {
                    let mut labels = series.take_label();
                    labels.push(label.clone());
                    series.set_label(labels);
                }
                match families.iter_mut().find(|known| known.name() == family.name()) {
                    Some(known) => known.mut_metric().append(family.mut_metric()),
                    None => families.push(family),
                }
            }
        }
        TextEncoder::new().encode_to_string(&families)
    }
}

fn register<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> Result<M, Error> {
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_value_stays_text() {
        let metrics = Metrics::new().unwrap();
        let counter = metrics.ingested_statements.with_label_values(&["a\"\nb"]);
        counter.inc_by(3);
        let page = metrics.render([]).unwrap();
        assert!(page.contains(r#"quadmill_ingested_statements_total{source="a\"\nb"} 3"#));
    }

    #[test]
    fn the_total_counts_every_source() {
        let metrics = Metrics::new().unwrap();
        metrics.ingested_statements.with_label_values(&["a"]).inc_by(3);
        metrics.ingested_statements.with_label_values(&["b"]).inc_by(4);
        metrics.declare_source("a", &["syntax"]);
        assert_eq!(metrics.ingested_total(), 7);
    }
}
