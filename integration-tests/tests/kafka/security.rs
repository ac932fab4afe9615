//! TLS and SASL against Apache Kafka, and secrets.

use super::broker::Kafka;
use super::*;

/// The password that `scripts/kafka` gives its user.
const PASSWORD: &str = "test-password";

/// A source on the listener that lies `step` ports above the plain one.
fn source(topic: &Topic, step: u16, client: &str) -> String {
    let (host, port) = topic.brokers.rsplit_once(':').unwrap();
    let listener = format!("{host}:{}", port.parse::<u16>().unwrap() + step);
    topic.source(client).replace(&topic.brokers, &listener)
}

fn trust() -> String {
    let folder = std::env::var("QUADMILL_KAFKA_DIR");
    let folder = folder.expect("second-tier tests need QUADMILL_KAFKA_DIR to be set; see .ci/run");
    format!("'ssl.ca.location' = '{folder}/ca.pem'")
}

fn sasl(mechanism: &str, password: &str) -> String {
    format!(
        "client = {{ 'security.protocol' = 'SASL_SSL', {}, 'sasl.mechanism' = '{mechanism}', \
         'sasl.username' = 'quadmill', 'sasl.password' = '{password}' }}",
        trust()
    )
}

#[track_caller]
fn assert_kept_secret(here: &Workspace, daemon: Daemon, secret: &str) {
    let mut seen = ["/status", "/metrics"].map(|path| daemon.get(path).body).concat();
    for command in ["status", "source list"] {
        seen += &format!("{:?}", manage(here, command));
    }
    seen += &daemon.terminate().ok().stderr;
    assert!(!seen.contains(secret), "{seen}");
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn tls_plain_and_scram_read_and_write() {
    let kafka = Kafka::apache();
    let (topic, dead) = (kafka.topic(1), kafka.topic(1));
    topic.send(numbered(0..3).chain([note("bad")]));
    let tls = (2, format!("client = {{ 'security.protocol' = 'SSL', {} }}", trust()));
    let logins = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"].map(|name| (3, sasl(name, PASSWORD)));
    for ((step, client), letters) in logins.into_iter().chain([tls]).zip(1..) {
        let here = Workspace::new();
        let more = format!("dead_letter_topic = '{}'\n{client}", dead.name);
        let daemon = here.serve(&source(&topic, step, &more));
        fate(&daemon, &topic, 0, 3);
        assert_eq!(stored_numbers(&here), [0, 1, 2]);
        kafka.read_at_least(&dead, letters);
        assert_kept_secret(&here, daemon, PASSWORD);
    }
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_wrong_password_and_an_untrusted_certificate_are_named() {
    let kafka = Kafka::apache();
    let topic = kafka.topic(1);
    topic.send(numbered(0..1));
    let untrusting = "client = { 'security.protocol' = 'SSL' }".to_owned();
    for (step, client, words) in [
        (3, sasl("SCRAM-SHA-512", "hunter2"), "Authentication failed"),
        (2, untrusting, "certificate verify failed"),
    ] {
        let here = Workspace::new();
        let daemon = here.serve(&source(&topic, step, &client));
        await_problem(&daemon, words);
        assert_eq!(here.count(), 0);
        assert_kept_secret(&here, daemon, "hunter2");
    }
}

#[test]
fn a_secret_shows_nowhere_even_when_its_setting_is_wrong() {
    let kafka = Kafka::mock();
    let (topic, here) = (kafka.topic(1), Workspace::new());
    for client in [
        "'sasl.pasword' = '${SECRET}'",
        "'security.protocol' = '${SECRET}'",
        "'security.protocol' = 'SSL', 'ssl.key.pem' = '${SECRET}'",
        "sasl.password = '${SECRET}'",
    ] {
        here.write("quadmill.toml", topic.source(&format!("client = {{ {client} }}")));
        let serve = here.command(["serve", "--listen", "127.0.0.1:0", "--config", "quadmill.toml"]);
        let refusal = serve.env("SECRET", "hunter2").run();
        assert!(refusal.code != 0 && !refusal.stderr.contains("hunter2"), "{refusal:?}");
    }
    let daemon =
        here.serve(&topic.source("client = { 'sasl.password' = 'hunter2', debug = 'all' }"));
    catch_up(&daemon);
    assert_kept_secret(&here, daemon, "hunter2");
}
