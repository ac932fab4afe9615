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

#[test]
fn config_check_refuses_a_client_that_cannot_work() {
    let here = Workspace::new();
    let check = |client: &str| {
        let source = "[[kafka]]\nname = 'feed'\nbrokers = '127.0.0.1:1'\ntopics = ['rdf']";
        here.write("quadmill.toml", format!("{source}\nclient = {{ {client} }}"));
        manage(&here, "config check")
    };
    let sasl = |more: &str| format!("'security.protocol' = 'sasl_ssl', {more}");
    let login = "'sasl.username' = 'u', 'sasl.password' = 'hunter2'";
    for (client, words) in [
        (sasl("'sasl.mechanism' = 'GSSAPI'"), "GSSAPI"),
        (sasl("'sasl.mechanisms' = 'OAUTHBEARER'"), "OAUTHBEARER"),
        (sasl("'sasl.mechanism' = 'PLAIN', 'sasl.mechanisms' = 'OAUTHBEARER'"), "is OAUTHBEARER"),
        (sasl("'sasl.mechanism' = 'AWS_MSK_IAM'"), "SCRAM-SHA-512"),
        (sasl(&format!("'sasl.mechanism' = 'plain', {login}")), "PLAIN"),
        (sasl(login), "\"sasl.mechanism\" is missing"),
        (sasl("'sasl.mechanism' = 'PLAIN'"), "sasl.username"),
        ("'security.protocol' = 'SSL', 'ssl.ca.location' = 'none.pem'".into(), "ssl.ca.location"),
        ("'security.protocol' = 'SSL', 'ssl.key.pem' = 'hunter2'".into(), "ssl.key.pem"),
    ] {
        assert!(!check(&client).exits(1).says(words).stderr.contains("hunter2"));
    }
    check(&sasl(&format!("'sasl.mechanism' = 'PLAIN', {login}"))).ok();
}

#[test]
#[ignore = "second tier: needs Apache Kafka, and root to hide the system's authorities"]
fn the_authorities_of_the_system_are_trusted_unless_others_are_named() {
    let kafka = Kafka::apache();
    let topic = kafka.topic(1);
    topic.send(numbered(0..3));
    let authority = crate::support::from_environment("QUADMILL_KAFKA_DIR").join("ca.pem");
    // Only the command sees the broker's certificate in the place of the system's.
    let script = "mount -t tmpfs tmpfs /etc/ssl/certs && cp \"$0\" /etc/ssl/certs/ca-certificates.crt && \
                  exec \"$@\" replay --source feed --config quadmill.toml --store /etc/ssl/certs/store";
    let here = Workspace::new();
    here.write("quadmill.toml", source(&topic, 2, "client = { 'security.protocol' = 'SSL' }"));
    let replay = |variables: &[&str]| {
        let shell =
            crate::maintenance::as_root(&here, "unshare").args(["--mount", "sh", "-c", script]);
        let clean =
            shell.arg(&authority).args(["env", "-u", "SSL_CERT_FILE", "-u", "SSL_CERT_DIR"]);
        clean.args(variables).arg(crate::support::binary()).run()
    };
    replay(&[]).ok().says("loaded 3 statements");
    let other = rcgen::generate_simple_self_signed(["other".to_owned()]).unwrap();
    here.write("other.pem", other.cert.pem());
    replay(&["SSL_CERT_FILE=other.pem"]).exits(1).says("certificate verify failed");
}
