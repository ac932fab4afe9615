//! A backup holds the positions that go with its statements.

use std::thread;

use super::broker::Kafka;
use super::*;

on_both_brokers!(after_a_restore_nothing_is_lost_or_doubled);
fn after_a_restore_nothing_is_lost_or_doubled(kafka: &Kafka) {
    let (topic, here) = (kafka.topic(2), Workspace::new());
    let settings =
        "[index]\nunindexed_threshold = 300\nmax_chunks = 2\n".to_owned() + &topic.source("");
    let is_bad = |number: i64| number % 37 == 0;
    let message = |number| {
        let value = if is_bad(number) { statement(number) + "bad" } else { statement(number) };
        note(value).to((number % 2) as i32)
    };
    let daemon = here.serve(&settings);
    thread::scope(|scope| {
        scope.spawn(|| (0..100).for_each(|at| topic.send((at * 20..at * 20 + 20).map(message))));
        fate(&daemon, &topic, 0, 100);
        here.run(["backup", "copy"]).ok().says("source feed continues from");
    });
    topic.send((2000..3000).map(message));
    // The consumer group moves past the backup, and must not be believed.
    wait_until("the group's offset", || kafka.committed("quadmill-feed", &topic) == Some(1500));
    daemon.kill();

    manage(&here, "restore copy --replace").ok();
    assert!((100..2000).contains(&here.count()));
    let daemon = here.serve(&settings);
    catch_up(&daemon);
    let (bad, good): (Vec<_>, Vec<_>) = (0..3000).partition(|number| is_bad(*number));
    assert!(stored_numbers(&here) == good, "a message was lost or doubled");
    assert_eq!(daemon.status()["rejected"], bad.len());
    here.run(["delete", "--all", "--purge"]).ok().says(&topic.name);
    daemon.terminate().ok();
}
