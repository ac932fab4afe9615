//! A committed store of format version 1, which every later release must open whole.

use std::fs;
use std::path::Path;

use quadmill_storage::{Memory, Store, Table};

use super::{FOLDER, assert_pinned, is_pinning};
use crate::kafka::broker::{Kafka, note};
use crate::support::{Output, Workspace, copy_store};

const STORE: &str = "store-1";
const CONTENTS: &str = "store-1.txt";

#[track_caller]
fn run(here: &Workspace, command: &str) -> Output {
    here.run(command.split(' '))
}

/// A term of every tag, and many spellings.
fn golden_terms() -> Vec<String> {
    let golden = fs::read_to_string("upi/tests/golden.txt").unwrap();
    let spelled = |line: &str| {
        let term = line.split_once(' ').unwrap().1;
        match term.rsplit_once("\"^^").and_then(|(text, kind)| Some((text, kind.split_once(':')?)))
        {
            Some((text, ("xsd", name))) => {
                format!("{text}\"^^<http://www.w3.org/2001/XMLSchema#{name}>")
            }
            Some((text, ("type", name))) => format!("{text}\"^^<urn:quadmill:type:{name}>"),
            _ => term.to_owned(),
        }
    };
    golden.lines().map(spelled).collect()
}

/// Chunks, the last with a delete, and then a tail. Records and settings lie in both.
fn make(here: &Workspace) {
    let kafka = Kafka::mock();
    let topic = kafka.create("documents", 1, &[]);
    let settings = format!(
        "[auth]\nanonymous = 'admin'\n[index]\nmax_unindexed_age = '1h'\n{}",
        topic.source("mode = 'replace-graph'")
    );
    let daemon = here.serve(&settings);
    let document = |offset: i64, name: &str, text: &str| {
        topic.send([note(text).key(format!("http://e/{name}"))]);
        daemon.get(&format!("/wait?topic=documents&partition=0&offset={offset}")).is(200);
    };
    let terms = |graph: &str| {
        let rows = golden_terms()
            .into_iter()
            .map(|term| format!("A <http://e/s> <http://e/p> {term} {graph} .\n"));
        daemon.post("/store", "application/rdf-patch", String::from_iter(rows)).is(200);
    };
    let run_all =
        |commands: &[&str]| commands.iter().for_each(|command| drop(run(here, command).ok()));
    run_all(&[
        "namespace add e http://e/",
        "index add ispog",
        "text add e:label --stem",
        "ids register http://e/part [A-Z]{2}-[0-9]{1,3}",
        "mapping add --predicate e:age unsigned-byte",
        "add <http://e/part@@BC-07> e:age \"38\" 0.8",
        "add e:gone e:label \"forgotten\"",
    ]);
    terms("");
    here.write("shop.ttl", "[] <label> 'copper kettles'@en . broken .");
    run(here, "replay shop.ttl --base http://e/ --graph e:shop").exits(3);
    document(0, "good", "_:n <http://e/label> \"a document\" .\n");
    document(1, "bad", "broken");
    run_all(&["index new", "delete -s e:gone", "index new"]);

    terms("<http://e/tail>");
    document(2, "good", "_:n <http://e/label> \"its next version\" .\n");
    document(3, "worse", "broken too");
    daemon
        .request(
            "PUT",
            "/repositories/main/freetext/indices/notes?predicate=%3Chttp://e/note%3E",
            &[],
            b"",
        )
        .is(204);
    run_all(&[
        "ids register http://e/order plain",
        "ids next http://e/order --count 2",
        "add <http://e/order@@5> e:note \"unindexed\"",
        "mapping add --datatype e:kilograms decimal",
        "namespace add late http://late/",
        "source pause feed",
    ]);
    daemon.terminate().ok();
}

/// All that a user can see of a store.
fn contents(here: &Workspace) -> String {
    let views = [
        "get --ids",
        "graphs --json",
        "mapping list",
        "ids list",
        "namespace list",
        "search kettle|unindexed",
        "rejects list --json",
        "rejects show 1",
        "rejects show 3",
        "source list",
    ];
    String::from_iter(
        views.map(|view| format!("$ {view}\n{}\n", run(here, view).ok().sorted_lines().join("\n"))),
    )
}

pub fn committed_store() -> Workspace {
    let (here, store) = (Workspace::new(), Path::new(FOLDER).join(STORE));
    if is_pinning("store") && !store.exists() {
        make(&here);
        copy_store(&here.store(), &store);
        fs::write(Path::new(FOLDER).join(CONTENTS), contents(&here)).unwrap();
    }
    copy_store(&store, &here.store());
    here
}

#[test]
fn the_committed_store_opens_whole_and_takes_writes() {
    let here = committed_store();
    assert_pinned(CONTENTS, &contents(&here));
    let (status, export) = (here.status(), here.export());
    assert!(
        status["unindexed"].as_u64() > Some(90) && status["chunks"][2]["deletes"] == 1,
        "{status}"
    );
    for term in golden_terms() {
        assert!(
            export.contains(&format!(" {term} .\n"))
                && export.contains(&format!(" {term} <http://e/tail> .\n")),
            "{term}"
        );
    }
    run(&here, "verify").ok();
    run(&here, "index all").ok();
    assert_pinned(CONTENTS, &contents(&here));
    run(&here, "ids next http://e/order").ok().prints("order@@2>");
    run(&here, "add e:new e:age \"7\"").ok();
    run(&here, "get -s e:new").ok().prints("unsignedByte");
}

#[test]
fn the_committed_store_has_every_kind_of_record() {
    use Table::*;
    let here = committed_store();
    let snapshot = Store::open(&here.store(), Memory::default()).unwrap().snapshot();
    let tables = [
        Rejects,
        RejectBytes,
        RejectedOffsets,
        RejectedDocuments,
        Files,
        Graphs,
        Namespaces,
        Sources,
        Freetext,
        Mappings,
        EncodedIds,
        FreetextIndices,
    ];
    for table in tables {
        assert!(snapshot.records(table, &[]).unwrap().next().is_some(), "{table:?}");
    }
}
