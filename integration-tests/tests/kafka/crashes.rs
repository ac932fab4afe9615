//! Each message takes effect once, whatever happens to the daemon or the broker.

use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use super::broker::Kafka;
use super::*;

on_both_brokers!(killed_again_and_again_it_stores_and_rejects_each_message_once);
fn killed_again_and_again_it_stores_and_rejects_each_message_once(kafka: &Kafka) {
    const ROUNDS: i64 = 10;
    const EACH: i64 = 2000;
    let (topic, here) = (kafka.topic(4), Workspace::new());
    let settings =
        "[index]\nunindexed_threshold = 1500\nmax_chunks = 3\n".to_owned() + &topic.source("");
    let is_bad = |number: i64| number % 37 == 0;
    let message = |number| {
        let value = if is_bad(number) { statement(number) + "bad" } else { statement(number) };
        note(value).to((number % 4) as i32)
    };
    let mut random = fastrand::Rng::with_seed(2);
    let mut acknowledged = None;
    for round in 0..ROUNDS {
        let first = round * EACH;
        topic.send((first..first + EACH / 2).map(message));
        let daemon = here.serve(&settings);
        if let Some((partition, offset)) = acknowledged {
            daemon.get(&wait_path(&topic, partition, offset, "1s")).is(200);
        }
        // It dies somewhere in a backlog, or in the live traffic behind it.
        thread::scope(|scope| {
            scope.spawn(|| {
                for start in (first + EACH / 2..first + EACH).step_by(40) {
                    topic.send((start..start + 40).map(message));
                }
            });
            let (partition, offset) = (random.i32(0..4), random.i64(first / 4..(first + EACH) / 4));
            fate(&daemon, &topic, partition, offset);
            acknowledged = Some((partition, offset));
            thread::sleep(Duration::from_micros(random.u64(0..3000)));
            daemon.kill();
        });
    }
    let daemon = here.serve(&settings);
    catch_up(&daemon);
    let (bad, good): (Vec<_>, Vec<_>) = (0..ROUNDS * EACH).partition(|number| is_bad(*number));
    assert!(stored_numbers(&here) == good, "a message was lost or doubled");
    assert_eq!(daemon.status()["rejected"], bad.len());
    for number in bad {
        assert_eq!(fate(&daemon, &topic, (number % 4) as i32, number / 4), "rejected");
    }
}

#[test]
fn a_broker_that_is_down_shows_in_the_status_and_is_retried() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..3));
    kafka.set_down(true);
    let daemon = here.serve(&topic.source(""));
    assert!(await_problem(&daemon, "cannot reach Kafka").contains(&kafka.address));
    daemon.get("/readyz?max_lag=100").is(503);
    kafka.set_down(false);
    fate(&daemon, &topic, 0, 2);
    await_no_problem(&daemon);

    kafka.set_down(true);
    await_problem(&daemon, "cannot reach Kafka");
    kafka.set_down(false);
    topic.send(numbered(3..6));
    fate(&daemon, &topic, 0, 5);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..6));
    kafka.set_down(true);
    daemon.terminate().ok();
}

#[test]
fn the_cause_of_a_failed_connection_is_named() {
    // Bound but not listening, so the port is this test's and refuses connections.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let brokers = socket.local_addr().unwrap();
    let here = Workspace::new();
    let daemon =
        here.serve(&format!("[[kafka]]\nname = 'a'\nbrokers = '{brokers}'\ntopics = ['t']"));
    await_problem(&daemon, "Connection refused");
}

#[test]
fn an_error_in_a_fetch_is_shown_and_skips_nothing() {
    use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..5));
    let errors = [RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED];
    kafka.controls().request_errors(RDKafkaApiKey::Fetch, &errors);
    let daemon = here.serve(&topic.source(""));
    fate(&daemon, &topic, 0, 4);
    await_no_problem(&daemon);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..5));
    daemon.terminate().ok().says("authorization failed");
}

on_both_brokers!(a_stall_beyond_the_poll_interval_only_slows_the_source);
fn a_stall_beyond_the_poll_interval_only_slows_the_source(kafka: &Kafka) {
    let (topic, here) = (kafka.topic(2), Workspace::new());
    let client = "client = { 'max.poll.interval.ms' = 500, 'session.timeout.ms' = 500 }";
    let mut daemon = here.serve(&topic.source(client));
    topic.send(numbered(0..2000));
    fate(&daemon, &topic, 0, 0);
    daemon.process.signal(Signal::STOP);
    topic.send(numbered(2000..4000).map(|note| note.to(1)));
    // The stall is the input of this test.
    thread::sleep(Duration::from_millis(1500));
    daemon.process.signal(Signal::CONT);
    fate(&daemon, &topic, 0, 1999);
    fate(&daemon, &topic, 1, 1999);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..4000));
    daemon.terminate().ok();
}
