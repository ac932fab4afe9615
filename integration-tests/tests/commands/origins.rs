//! Each statement knows the write that it came from, by every way in.

use std::collections::BTreeMap;

use quadmill_storage::{Memory, Sender, StatementId, Store, Trace};

use super::{N_QUADS, numbered};
use crate::kafka::broker::{Kafka, note};
use crate::kafka::wait_path;
use crate::support::Workspace;

fn statement(subject: &str) -> String {
    format!("<http://e/{subject}> <http://e/p> \"1\" .\n")
}

/// The origin of each subject's statement in a closed store. Indexing must not change any.
fn origins(here: &Workspace) -> BTreeMap<String, Trace> {
    let read = || {
        let statements = here.run(["get", "--ids"]).ok().stdout;
        let snapshot = Store::open(&here.store(), Memory::default()).unwrap().snapshot();
        BTreeMap::from_iter(statements.lines().map(|line| {
            let subject = line["<http://e/".len()..].split('>').next().unwrap();
            let id = StatementId(line.rsplit(' ').next().unwrap().parse().unwrap());
            (subject.to_owned(), snapshot.origin_of(id).unwrap().unwrap())
        }))
    };
    let origins = read();
    for command in [["index", "new"], ["index", "all"]] {
        here.run(command).ok();
        assert!(read() == origins, "{command:?} changed an origin");
    }
    here.run(["verify"]).ok();
    origins
}

#[test]
fn each_message_is_a_write_with_its_place_and_a_repeat_keeps_the_first() {
    let (here, kafka) = (Workspace::new(), Kafka::mock());
    let topic = kafka.topic(2);
    let two = statement("b") + &statement("c");
    topic.send(
        [note(statement("a")), note("broken"), note(two), note(statement("a"))].map(|it| it.to(0)),
    );
    topic.send([note(statement("d")).to(1)]);
    let daemon = here.serve(&topic.source(""));
    daemon.get(&wait_path(&topic, 0, 3, "100s")).is(200);
    daemon.get(&wait_path(&topic, 1, 0, "100s")).is(200);
    daemon.terminate().ok();

    let origins = origins(&here);
    let places = origins.values().map(|it| it.message.map(|at| (at.partition, at.offset)).unwrap());
    assert_eq!(Vec::from_iter(places), [(0, 0), (0, 2), (0, 2), (1, 0)]);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|subject| origins[subject].write);
    assert!(a < b && b == c && ![a, b].contains(&d));
    let Trace { sender, message, time, .. } = &origins["a"];
    assert_eq!(
        (sender.source.as_deref(), sender.topic.as_ref()),
        (Some("feed"), Some(&topic.name))
    );
    assert!((1_600_000_000_000..=*time).contains(&message.unwrap().timestamp.unwrap()));
}

#[test]
fn a_document_keeps_the_origins_of_what_its_next_version_leaves_alone() {
    let (here, kafka) = (Workspace::new(), Kafka::mock());
    let topic = kafka.topic(1);
    let daemon = here.serve(&topic.source("mode = 'replace-graph'"));
    let document = |key: &str, subjects: &[&str]| {
        note(String::from_iter(subjects.iter().copied().map(statement))).key(key)
    };
    topic.send([document("http://e/g", &["kept", "gone"]), document("http://e/h", &["other"])]);
    daemon.get(&wait_path(&topic, 0, 1, "100s")).is(200);
    topic.send([document("http://e/g", &["kept", "new"])]);
    daemon.get(&wait_path(&topic, 0, 2, "100s")).is(200);
    daemon.terminate().ok();

    let origins = origins(&here);
    let offsets =
        origins.iter().map(|(subject, it)| (subject.as_str(), it.message.unwrap().offset));
    assert_eq!(Vec::from_iter(offsets), [("kept", 0), ("new", 2), ("other", 1)]);
    let graphs = |subject: &str| &origins[subject].replaced.graphs;
    assert!(graphs("kept").len() == 1 && graphs("kept") == graphs("new"));
    assert_ne!(graphs("kept"), graphs("other"));
}

#[test]
fn a_file_is_one_write_in_however_many_commits() {
    let here = Workspace::new();
    let filler = "x".repeat(2000);
    let line = |n| format!("<http://e/s{n}> <http://e/p> \"{n}{filler}\" .\n");
    here.write("large.nt", String::from_iter((0..12_000).map(line)));
    here.write("small.ttl", statement("small") + "<relative> <http://e/p> <http://e/a b> .\n");
    here.write("quadmill.toml", "memory = '128MiB'");
    here.run(["replay", "large.nt", "small.ttl", "--config", "quadmill.toml"]).exits(3);

    let origins = origins(&here);
    let (first, last, small) = (&origins["s0"], &origins["s11999"], &origins["small"]);
    assert!(first.generation < last.generation, "it took one commit");
    assert_eq!(origins.values().filter(|it| it.write == first.write).count(), 12_000);
    for (origin, file) in [(last, "large.nt"), (small, "small.ttl")] {
        assert_eq!(origin.sender.source.as_deref(), Some("replay"));
        assert!(origin.sender.file.as_ref().unwrap().ends_with(file), "{origin:?}");
    }
}

#[test]
fn files_that_replace_a_graph_together_are_one_write_from_their_folder() {
    let here = Workspace::new();
    here.write("dump/a.nt", statement("a"));
    here.write("dump/more/b.nt", statement("b"));
    here.run(["replay", "dump", "--graph", "http://e/g", "--replace"]).ok();
    let origins = origins(&here);
    assert_eq!(origins["a"], origins["b"]);
    assert!(origins["a"].sender.file.as_ref().unwrap().ends_with("/dump"), "{origins:?}");
}

#[test]
fn a_request_names_the_user_of_its_token() {
    const TOKEN: &str = "0123456789abcdef0123";
    let here = Workspace::new();
    let daemon = here.serve(&format!(
        "[auth]\nanonymous = 'write'\ntokens = [{{ name = 'etl \"1\"', role = 'admin', token = '{TOKEN}' }}]"
    ));
    let bearer = format!("Bearer {TOKEN}");
    let send = |method: &str, path: &str, content_type: &str, body: String| {
        let headers = [("Authorization", bearer.as_str()), ("Content-Type", content_type)];
        let reply = daemon.request(method, path, &headers, body.as_bytes());
        assert!(reply.status < 300, "{reply:?}");
    };
    daemon.post("/store", N_QUADS, statement("anonymous")).is(200);
    send("POST", "/store", N_QUADS, statement("posted"));
    send("PUT", "/store?graph=http://e/g", "text/turtle", statement("put"));
    let update =
        format!("DROP SILENT GRAPH <http://e/h> ; INSERT DATA {{ {} }}", statement("updated"));
    send("POST", "/sparql", "application/sparql-update", update);
    send("POST", "/repositories/main/statements", N_QUADS, statement("client"));
    let add = ["add", "http://e/command", "http://e/p", "1", "--token", TOKEN, "--server"];
    here.command(add).arg(&daemon.url).run().ok();
    daemon.terminate().ok();

    let origins = origins(&here);
    assert_eq!(origins["anonymous"].sender, Sender::of_source("http"));
    let named = ["posted", "put", "updated", "client", "command"].map(|it| &origins[it]);
    assert_eq!(named.map(|it| it.sender.user.as_deref()), [Some("etl \"1\""); 5]);
    assert_eq!(named.map(|it| it.write), [2, 3, 4, 5, 6]);
}

#[test]
fn a_name_that_would_store_the_token_is_refused() {
    let here = Workspace::new();
    for name in ["'0123456789abcdef0123'", "''", "7"] {
        let entry = format!("{{ name = {name}, role = 'read', token = '0123456789abcdef0123' }}");
        here.write("quadmill.toml", format!("[auth]\ntokens = [{entry}]"));
        let refusal = here.run(["serve", "--config", "quadmill.toml"]).says("name is a text of");
        assert!(refusal.code != 0 && !refusal.stderr.contains("0123456789"));
    }
}

#[test]
fn rows_that_a_mapping_adds_stay_with_their_message() {
    let (here, kafka) = (Workspace::new(), Kafka::mock());
    here.run(["mapping", "add", "--predicate", "http://e/p", "unsigned-byte"]).ok();
    let topic = kafka.topic(1);
    // A delete of a written form also deletes the mapped one, so it makes two rows.
    let patch = |subject: &str| {
        note(format!("D {}A {}", statement("none"), statement(subject)))
            .typed("application/rdf-patch")
    };
    topic.send(["a", "b", "c"].map(patch));
    let daemon = here.serve(&topic.source(""));
    daemon.get(&wait_path(&topic, 0, 2, "100s")).is(200);
    daemon.terminate().ok();
    let offsets = origins(&here).into_values().map(|it| it.message.unwrap().offset);
    assert_eq!(Vec::from_iter(offsets), [0, 1, 2]);
}

#[test]
fn a_transaction_that_spills_is_one_write_and_is_resolved_like_any_other() {
    let here = Workspace::new();
    let daemon = here.serve("memory = '128MiB'\n[index]\nmax_unindexed_age = '1h'");
    let filler = "x".repeat(2000);
    let line = |n| format!("<http://e/s{n}> <http://e/p> \"{n}{filler}\" .\n");
    let put = |numbers: std::ops::Range<u32>| {
        let body = String::from_iter(numbers.map(line));
        let headers = [("Content-Type", "text/turtle")];
        let reply = daemon.request("PUT", "/store?graph=http://e/g", &headers, body.as_bytes());
        assert!(reply.status < 300, "{reply:?}");
        assert_eq!(daemon.status()["unindexed"], 0, "nothing spilled");
    };
    daemon.post("/store", N_QUADS, numbered(20_000..20_001)).is(200);
    put(0..6000);
    put(5000..11_000);
    daemon.terminate().ok();

    let origins = origins(&here);
    let of_write = |write| origins.values().filter(|it| it.write == write).count();
    assert_eq!([1, 2, 3].map(of_write), [1, 1000, 5000]);
    assert_eq!(here.status()["chunks"][0]["rows"], 6001);
}
