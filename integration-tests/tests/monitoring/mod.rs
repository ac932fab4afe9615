//! The metrics, and the files in `configs` that rely on them.

mod prometheus;

use std::collections::BTreeSet;
use std::fs;

use quadmill_ingest::kafka::EmbeddedBroker;

use crate::support::{Daemon, Workspace, wait_until};

const ALERTS: &str = "configs/prometheus/alerts.yml";
const MANUAL: &str = "docs/monitoring.md";

/// Scripts and dashboards rely on these names and labels.
const PROMISED: [(&str, &[&str]); 22] = [
    ("index_coverage_ratio", &["flavour"]),
    ("index_chunks", &["flavour"]),
    ("index_bytes", &["flavour"]),
    ("unindexed_rows", &[]),
    ("unindexed_age_seconds", &[]),
    ("freetext_lag_rows", &[]),
    ("disk_free_bytes", &[]),
    ("ingested_statements_total", &["source"]),
    ("backpressure_seconds_total", &["source"]),
    ("rejected_total", &["reason", "source"]),
    ("kafka_lag_messages", &["partition", "source", "topic"]),
    ("kafka_retention_headroom_messages", &["partition", "source", "topic"]),
    ("kafka_partition_stopped", &["partition", "source", "topic"]),
    ("kafka_partition_stalled", &["partition", "source", "topic"]),
    ("kafka_uncommitted_messages", &["partition", "source", "topic"]),
    ("sink_lag_seconds", &["sink"]),
    ("sink_stopped", &["sink"]),
    ("commit_duration_seconds_count", &[]),
    ("freshness_seconds_count", &[]),
    ("index_job_duration_seconds_count", &["job"]),
    ("index_job_failures_total", &["job"]),
    ("http_request_duration_seconds_count", &["route", "status"]),
];

/// A daemon whose source `feed` has found its partitions. The topic of its sink is missing.
fn serve(here: &Workspace, broker: &EmbeddedBroker, has_sink: bool) -> Daemon {
    let brokers = broker.address();
    let source = format!("[[kafka]]\nname = 'feed'\nbrokers = '{brokers}'\ntopics = ['rdf']\n");
    let sink = format!("[[sink]]\nname = 'out'\nbrokers = '{brokers}'\ntopic = 'changes'\n");
    let daemon = here.serve(&(source + if has_sink { &sink } else { "" }));
    wait_until("the source", || daemon.get("/readyz?max_lag=0").status == 200);
    daemon
}

/// Each series, without its value.
fn series(daemon: &Daemon) -> BTreeSet<String> {
    let page = daemon.get("/metrics").is(200).body;
    let samples = page.lines().filter(|line| !line.starts_with('#'));
    samples.map(|line| line.rsplit_once(' ').unwrap().0.to_owned()).collect()
}

fn name_and_labels(series: &str) -> (&str, Vec<&str>) {
    let (name, labels) = series.split_once('{').unwrap_or((series, ""));
    (name, labels.split(',').filter_map(|label| Some(label.split_once('=')?.0)).collect())
}

#[test]
fn every_metric_is_in_the_first_scrape_and_in_the_manual() {
    let (here, broker) = (Workspace::new(), EmbeddedBroker::start("rdf", 2).unwrap());
    let daemon = serve(&here, &broker, true);
    let series = series(&daemon);
    let found = BTreeSet::from_iter(series.iter().map(|each| name_and_labels(each)));
    for (name, labels) in PROMISED {
        let name = format!("quadmill_{name}");
        assert!(found.contains(&(&name, labels.to_vec())), "{name} {labels:?} is not in {found:?}");
    }
    for source in ["feed", "http", "replay"] {
        let labels = [("source", source), ("reason", "syntax")];
        assert_eq!(daemon.metric("quadmill_rejected_total", &labels), Some(0.0), "{source}");
    }
    let manual = fs::read_to_string(MANUAL).unwrap();
    let page = daemon.get("/metrics").body;
    for line in page.lines().filter_map(|line| line.strip_prefix("# TYPE quadmill_")) {
        let name = line.split_once(' ').unwrap().0;
        assert!(manual.contains(&format!("`{name}`")), "{MANUAL} lacks {name}");
    }
}

#[test]
fn clients_and_data_cannot_make_up_series() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let use_names = |number: u32| {
        let statement = format!("<http://e/s{number}> <http://e/p{number}> {number} .");
        daemon.post(&format!("/store?graph=http://e/g{number}"), "text/turtle", statement);
        daemon.post("/store", "text/turtle", format!("<http://e/bad {number}> a a .")).is(400);
        daemon.get(&format!("/page/made-up-{number}")).is(404);
        daemon.get(&format!("/page/statements?subject=http://e/s{number}")).is(200);
        let file = here.write(&format!("{number}.nt"), "<http://e/a> <http://e/p> \"x\" .\noops\n");
        here.command(["replay", "--force"]).arg(file).run().exits(3);
        series(&daemon)
    };
    let before = use_names(1);
    assert_eq!(Vec::from_iter(use_names(2).difference(&before)), Vec::<&String>::new());
}

#[test]
fn the_problems_gauge_follows_the_status() {
    let (here, broker) = (Workspace::new(), EmbeddedBroker::start("rdf", 1).unwrap());
    let daemon = serve(&here, &broker, false);
    assert_eq!(daemon.metric("quadmill_problems", &[]), Some(0.0));
    drop(broker);
    wait_until("a problem", || daemon.metric("quadmill_problems", &[]) >= Some(1.0));
}

#[test]
fn each_alert_has_a_test_and_links_to_what_to_do() {
    let [alerts, cases, manual] = [ALERTS, "configs/prometheus/alerts.test.yml", MANUAL]
        .map(|path| fs::read_to_string(path).unwrap());
    let rules = Vec::from_iter(alerts.split("- alert: ").skip(1));
    assert!(rules.len() >= 7);
    for rule in rules {
        let name = rule.lines().next().unwrap();
        assert!(rule.contains(&format!("/monitoring.md#{}'", name.to_lowercase())), "{name}");
        assert!(manual.contains(&format!("\n### {name}\n")), "{MANUAL} lacks {name}");
        assert!(cases.contains(&format!("alertname: {name}\n")), "{name} has no test");
    }
}

#[test]
#[ignore = "second tier: needs systemd-analyze"]
fn systemd_accepts_the_unit_and_its_commands_run() {
    let here = Workspace::new();
    let config = here.write("quadmill.toml", "store = \"store\"");
    let unit = fs::read_to_string("configs/systemd/quadmill.service").unwrap();
    let unit = unit.replace("/etc/quadmill/quadmill.toml", config.to_str().unwrap());
    let program = std::env::current_exe().unwrap();
    let path = here.write(
        "quadmill.service",
        unit.replace("/usr/local/bin/quadmill", program.to_str().unwrap()),
    );
    // A misspelt setting is only a warning.
    let said = here.program("systemd-analyze").arg("verify").arg(path).run().ok().stderr;
    assert!(!said.contains("quadmill.service"), "{said}");

    let command = |key: &str| {
        let line = unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();
        here.command(line.split(' ').skip(1))
    };
    command("ExecStartPre=").run().ok();
    Daemon::start(command("ExecStart=")).terminate().ok();
}
