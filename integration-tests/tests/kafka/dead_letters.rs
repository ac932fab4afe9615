//! The dead-letter topic.

use rdkafka::Message as _;
use rdkafka::message::{Headers, OwnedMessage};
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::broker::Kafka;
use super::*;

fn header<'a>(letter: &'a OwnedMessage, name: &str) -> &'a str {
    let found = letter.headers().unwrap().iter().find(|header| header.key == name);
    str::from_utf8(found.unwrap_or_else(|| panic!("no header {name}")).value.unwrap()).unwrap()
}

fn source(topic: &Topic, dead: &Topic) -> String {
    topic.source(&format!("dead_letter_topic = '{}'", dead.name))
}

on_both_brokers!(a_letter_has_the_original_and_both_header_families);
fn a_letter_has_the_original_and_both_header_families(kafka: &Kafka) {
    let (topic, dead, here) = (kafka.topic(2), kafka.topic(1), Workspace::new());
    let bad = note(b"bad \xff").key("k").header("Trace", "7").garbled_header();
    topic.send(numbered(0..2).chain([bad]).map(|note| note.to(1)));
    let daemon = here.serve(&source(&topic, &dead));
    let letter = &kafka.read_at_least(&dead, 1)[0];
    assert_eq!((letter.key(), letter.payload()), (Some(&b"k"[..]), Some(&b"bad \xff"[..])));
    assert_eq!(header(letter, "Trace"), "7");
    for name in ["Reason", "Exception-Class", "Root-Cause", "Root-Cause-Class"] {
        assert!(!header(letter, &format!("Dead-Letter-{name}")).is_empty());
    }
    let connect = |name: &str| header(letter, &format!("__connect.errors.{name}"));
    let place = ["topic", "partition", "offset", "connector.name", "task.id"].map(connect);
    assert_eq!(place, [&topic.name, "1", "2", "feed", "0"]);
    for name in
        ["stage", "class.name", "exception.class.name", "exception.message", "exception.stacktrace"]
    {
        assert!(!connect(name).is_empty());
    }
    daemon.terminate().ok();

    topic.send([note("second")]);
    let _daemon = here.serve(&source(&topic, &dead));
    assert_eq!(kafka.read_at_least(&dead, 2)[1].payload(), Some(&b"second"[..]));
}

#[test]
fn an_outage_of_the_topic_neither_stalls_ingestion_nor_loses_a_letter() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let (topic, dead) = (kafka.topic(1), kafka.topic(1));
    kafka.controls().partition_leader(&dead.name, 0, None).unwrap();
    let bad = |number| note(format!("bad {number}"));
    topic.send((0..300).map(bad).chain(numbered(0..1)));
    let daemon = here.serve(&source(&topic, &dead));
    assert_eq!(fate(&daemon, &topic, 0, 300), "stored");
    await_problem(&daemon, "dead letters wait");
    here.run(["rejects", "clear"]).ok();
    daemon.kill();

    let daemon = here.serve(&source(&topic, &dead));
    kafka.controls().partition_leader(&dead.name, 0, Some(1)).unwrap();
    let letters = kafka.read_at_least(&dead, 300);
    let values = letters.iter().map(|letter| letter.payload().map(<[u8]>::to_vec));
    assert!(values.eq((0..300).map(|number| bad(number).value)));
    await_no_problem(&daemon);
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_letter_too_large_for_the_topic_goes_without_its_value() {
    let (kafka, here) = (Kafka::apache(), Workspace::new());
    let topic = kafka.topic(1);
    let dead = kafka.create(&Kafka::unique_name(), 1, &[("max.message.bytes", "5000")]);
    let noise = String::from_iter(std::iter::repeat_with(fastrand::alphanumeric).take(50_000));
    topic.send([note("before"), note(noise), note("after")]);
    let daemon = here.serve(&source(&topic, &dead));
    let mut letters = kafka.read_at_least(&dead, 3);
    letters.sort_by_key(|letter| header(letter, "__connect.errors.offset").to_owned());
    let values = Vec::from_iter(letters.iter().map(|letter| letter.payload().unwrap_or_default()));
    assert_eq!(values, [&b"before"[..], b"", b"after"]);
    assert_eq!(header(&letters[1], "Dead-Letter-Original-Size"), "50000");
    await_no_problem(&daemon);
}

#[test]
fn a_letter_that_is_invalid_for_the_topic_goes_with_its_place_as_key() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let (topic, dead) = (kafka.topic(1), kafka.topic(1));
    topic.send([note("no key")]);
    // It is refused in its batch, and then alone.
    let errors = [RDKafkaRespErr::RD_KAFKA_RESP_ERR_INVALID_RECORD; 2];
    kafka.controls().request_errors(RDKafkaApiKey::Produce, &errors);
    let _daemon = here.serve(&source(&topic, &dead));
    let letter = &kafka.read_at_least(&dead, 1)[0];
    assert_eq!(letter.key(), Some(format!("{}:0:0", topic.name).as_bytes()));
    assert_eq!(header(letter, "Dead-Letter-Original-Size"), "6");
}

#[test]
fn a_letter_that_fails_is_tried_again_without_those_behind_it() {
    use RDKafkaRespErr::{
        RD_KAFKA_RESP_ERR_NO_ERROR as TAKEN, RD_KAFKA_RESP_ERR_POLICY_VIOLATION as REFUSED,
    };
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let (topic, dead) = (kafka.topic(1), kafka.topic(1));
    topic.send([note("first"), note("second")]);
    kafka.controls().request_errors(RDKafkaApiKey::Produce, &[REFUSED, TAKEN, REFUSED]);
    // The mock refuses whole requests, so each letter needs one of its own.
    let client = "[kafka.client]\n'batch.num.messages' = '1'\n'enable.idempotence' = 'false'";
    let _daemon = here.serve(&(source(&topic, &dead) + client));
    let place = wait_for("the first letter", || {
        kafka.read(&dead).iter().position(|letter| letter.payload() == Some(b"first"))
    });
    assert!(place <= 1, "the second letter came {place} times before the first");
}
