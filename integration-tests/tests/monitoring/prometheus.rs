//! A real Prometheus, with the shipped configuration, against a real daemon.

use std::fs;

use quadmill_ingest::kafka::{EmbeddedBroker, Publisher};
use serde_json::Value;

use super::{ALERTS, serve};
use crate::support::{Running, Workspace, wait_for, wait_until};

const CONFIG: &str = "configs/prometheus/prometheus.yml";

struct Prometheus {
    url: String,
    _process: Running,
}

impl Prometheus {
    /// Only the target and the pace differ from what is shipped.
    fn start(here: &Workspace, target: &str) -> Self {
        let config = fs::read_to_string(CONFIG).unwrap();
        here.write("prometheus.yml", config.replace("127.0.0.1:7464", target).replace("15s", "1s"));
        here.write("alerts.yml", fs::read(ALERTS).unwrap());
        let flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=samples"];
        let process =
            here.program("prometheus").args(flags).arg("--web.listen-address=127.0.0.1:0").spawn();
        let url = wait_for("Prometheus to be ready", || {
            let log = process.stderr();
            let address = log.split_once("\"Listening on\" address=")?.1.split_once('\n')?.0;
            log.contains("Server is ready").then(|| format!("http://{address}/api/v1"))
        });
        Self { url, _process: process }
    }

    fn get(&self, path: &str, parameters: &[(&str, &str)]) -> Value {
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let request = config.build().new_agent().get(format!("{}/{path}", self.url));
        let mut reply = request.query_pairs(parameters.iter().copied()).call().unwrap();
        let mut answer: Value = reply.body_mut().read_json().unwrap();
        assert!(answer["status"] == "success", "{parameters:?}: {answer}");
        answer["data"].take()
    }

    /// The labels of the series in which an expression has a number.
    fn query(&self, expression: &str) -> Vec<Value> {
        let found = self.get("query", &[("query", expression)]);
        let series = found["result"].as_array().unwrap().iter();
        series.filter(|each| each["value"][1] != "NaN").map(|each| each["metric"].clone()).collect()
    }
}

#[test]
#[ignore = "second tier: needs promtool"]
fn the_alerts_pass_their_cases() {
    let here = Workspace::new();
    for (command, path) in
        [(["check", "config"], CONFIG), (["test", "rules"], "configs/prometheus/alerts.test.yml")]
    {
        let path = fs::canonicalize(path).unwrap();
        here.program("promtool").args(command).arg(path).run().ok().prints("SUCCESS");
    }
}

#[test]
#[ignore = "second tier: needs Prometheus"]
fn every_expression_of_the_dashboard_returns_data_and_a_reject_alerts() {
    let (here, broker) = (Workspace::new(), EmbeddedBroker::start("rdf", 2).unwrap());
    let daemon = serve(&here, &broker, true);
    let prometheus = Prometheus::start(&here, daemon.url.strip_prefix("http://").unwrap());
    wait_until("the first scrape", || !prometheus.query("up == 1").is_empty());
    assert_eq!(prometheus.query("ALERTS{alertname='QuadmillRejects'}"), [Value::Null; 0]);

    let mut publisher =
        Publisher::connect(broker.address(), "rdf", None, &Default::default()).unwrap();
    publisher.send_message(b"<http://e/a> <http://e/p> \"x\" .\n").unwrap();
    publisher.send_message(b"oops\n").unwrap();
    publisher.finish().unwrap();
    wait_until("the statement", || here.count() == 1);
    here.run(["index", "all"]).ok();

    let dashboard = fs::read_to_string("configs/grafana/quadmill.json").unwrap();
    let dashboard: Value = serde_json::from_str(&dashboard).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();
    let drawn = Vec::from_iter(panels.iter().filter(|panel| panel["type"] != "row"));
    assert!(drawn.len() > 20);
    for target in drawn.iter().flat_map(|panel| panel["targets"].as_array().unwrap()) {
        let expression = target["expr"].as_str().unwrap();
        let expression = expression.replace("$instance", ".*").replace("$__rate_interval", "10m");
        let series = wait_for(&expression, || prometheus.query(&expression).pop());
        for part in target["legendFormat"].as_str().unwrap().split("{{").skip(1) {
            let label = part.split_once("}}").unwrap().0;
            assert!(series[label].is_string(), "{expression} has no {label} for its legend");
        }
    }

    let rules = prometheus.get("rules", &[]);
    for rule in rules["groups"][0]["rules"].as_array().unwrap() {
        let query = rule["query"].as_str().unwrap();
        let words = query.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        for metric in words.filter(|word| word.starts_with("quadmill_")) {
            assert!(!prometheus.query(metric).is_empty(), "{} needs {metric}", rule["name"]);
        }
    }
    let alert = wait_for("the alert", || {
        let alerts = prometheus.get("alerts", &[])["alerts"].as_array().unwrap().clone();
        alerts.into_iter().find(|alert| alert["labels"]["alertname"] == "QuadmillRejects")
    });
    assert_eq!(alert["state"], "firing");
    assert_eq!(alert["annotations"]["summary"], "Input from feed was refused (syntax).");
    assert_eq!(alert["annotations"]["runbook_url"], "docs/monitoring.md#quadmillrejects");
}
