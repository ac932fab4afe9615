//! `expire_after`.

use super::broker::Kafka;
use super::*;
use crate::history::listed;

fn row(number: i64) -> String {
    format!("<http://e/s> <http://e/number> \"{number}\" .\n")
}

#[test]
fn a_statement_goes_unless_it_is_asserted_again_or_by_a_writer_without_expiry() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let (topic, lasting) = (kafka.topic(1), kafka.topic(1));
    let others = lasting.source("").replace("feed", "lasting");
    here.command(["replay", "-"]).stdin(row(1)).run().ok();
    // The times outlive the history, and a restart.
    let daemon = here.serve(&format!("history = '0s'\n{}{others}", topic.source("")));
    topic.send((1..=5).map(|number| note(row(number))));
    fate(&daemon, &topic, 0, 4);
    lasting.send([note(row(2))]);
    fate(&daemon, &lasting, 0, 0);
    daemon.post("/store", "application/n-quads", row(3)).is(200);
    here.run(["index", "all"]).ok();
    daemon.kill();

    let source = topic.source("expire_after = '2s'");
    let daemon = here.serve(&format!("history = '1h'\n{source}{others}"));
    wait_until("4 to expire while 5 is repeated", || {
        topic.send([note(row(5))]);
        stored_numbers(&here) == [1, 2, 3, 5]
    });
    wait_until("5 to expire", || stored_numbers(&here) == [1, 2, 3]);
    let expiries = listed(&here, &["--source", "expiry", "-o", "'4'"]);
    assert_eq!((expiries.len(), &expiries[0]["change"]), (1, &"delete".into()));
    daemon.terminate().ok();
    here.run(["undo", &expiries[0]["write"].to_string()]).ok();
    assert_eq!(stored_numbers(&here)[..4], [1, 2, 3, 4]);
}

#[test]
fn a_document_that_is_sent_again_unchanged_does_not_expire() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let document = |number| note(row(number)).key(format!("http://e/d{number}"));
    let daemon = here.serve(&topic.source("mode = 'replace-graph'\nexpire_after = '4s'"));
    topic.send([document(1), document(2)]);
    fate(&daemon, &topic, 0, 1);
    wait_until("the silent document to expire", || {
        topic.send([document(1)]);
        !stored_numbers(&here).contains(&2)
    });
    let changes = listed(&here, &["-g", "http://e/d1"]);
    assert!(changes.iter().all(|change| change["change"] == "add"), "{changes:?}");
    wait_until("the other to expire", || here.count() == 0);
}
