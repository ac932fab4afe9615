//! A query that is too heavy, or whose store is damaged, fails by name and harms nothing else.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};

use super::{query, store};
use crate::support::{Workspace, wait_until};

/// More solutions than any machine can list.
const ENDLESS: &str = "?a :size ?b . ?c :size ?d . ?e :size ?f . ?g :size ?h";
const QUERY: &str = "application/sparql-query";

#[test]
fn the_time_limit_ends_a_query_that_gives_nothing() {
    let text = format!("SELECT (COUNT(*) AS ?n) {{ {ENDLESS} }}");
    store().run(["query", "--timeout", "200ms", &text]).exits(1).says("time limit of 200ms");
}

#[test]
fn the_memory_limit_holds_and_the_daemon_goes_on() {
    let here = store();
    let daemon = here.serve("memory = \"256MiB\"\n[query]\ntimeout = \"10m\"");
    for text in ["SELECT * { % } ORDER BY ?b", "SELECT (COUNT(*) AS ?n) { % } GROUP BY ?a ?c ?e ?g"]
    {
        daemon.post("/sparql", QUERY, text.replace('%', ENDLESS)).is(503).says("memory limit");
    }
    query(&here, "SELECT ?size { ?t :size ?size } ORDER BY ?size").ok().prints("2999");
    assert!(daemon.process.peak_memory().unwrap() < 256 << 20);
    daemon.terminate().ok();
}

#[test]
fn ingestion_goes_on_beside_heavy_queries() {
    let here = store();
    let daemon = here.serve("[query]\ntimeout = \"10m\"");
    // One client reads nothing, and the other's query never comes to an end.
    let clients = [
        format!("SELECT * {{ {ENDLESS} }}"),
        format!("SELECT * {{ {{ ?a :size ?b }} UNION {{ {ENDLESS} FILTER(RAND() > 1) }} }}"),
    ];
    let clients = clients.map(|text| {
        let address = daemon.url.trim_start_matches("http://");
        let mut client = TcpStream::connect(address).unwrap();
        let head =
            format!("Host: {address}\r\nContent-Type: {QUERY}\r\nContent-Length: {}", text.len());
        write!(client, "POST /sparql HTTP/1.1\r\n{head}\r\n\r\n{text}").unwrap();
        let mut status = [0; 12];
        client.read_exact(&mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 200");
        client
    });
    for n in 0..5 {
        daemon
            .post(
                "/store",
                "application/n-triples",
                format!("<http://e/new> <http://e/n> \"{n}\" ."),
            )
            .is(200);
    }
    here.run(["index", "all"]).ok();
    wait_until("the new rows to be indexed", || daemon.status()["unindexed"] == 0);
    query(&here, "SELECT (COUNT(*) AS ?n) { :new :n ?n }").ok().prints("5");
    drop(clients);
    daemon.terminate().ok();
}

#[test]
fn deep_and_wide_queries_are_answered() {
    let here = store();
    let chain = |link: &dyn Fn(usize) -> String| String::from_iter((0..1500).map(link));
    for body in [
        chain(&|n| format!("OPTIONAL {{ ?t :size ?s{n} }} ")),
        chain(&|n| format!("BIND({n} AS ?b{n}) ")),
        chain(&|n| format!("?t :size ?s{n} . ")),
        chain(&|n| format!("MINUS {{ ?t :size -{n}.5 }} ")),
        chain(&|n| format!("{{ ?t :size -{n}.5 }} UNION ")) + "{ }",
    ] {
        here.write("deep.rq", format!("SELECT (COUNT(*) AS ?n) {{ ?t a :Rare . {body} }}"));
        assert_eq!(here.run(["query", "--file", "deep.rq"]).ok().stdout, "?n\n3\n");
    }
}

/// Flips a bit in every page of the file.
fn damage(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let pages = bytes.len() * 9 / 10;
    bytes[..pages].iter_mut().step_by(64).for_each(|byte| *byte ^= 1);
    fs::write(file, bytes).unwrap();
}

fn chunk_file(here: &Workspace, name: &str) -> PathBuf {
    let mut chunks = fs::read_dir(here.store().join("chunks")).unwrap();
    chunks.next().unwrap().unwrap().path().join(name)
}

#[test]
fn a_damaged_page_fails_the_query_wherever_it_is_read() {
    let here = store();
    damage(&chunk_file(&here, "spogi.parquet"));
    query(&here, "SELECT ?t { ?t a :Rare }").ok().prints("t7");
    for inner in [
        "OPTIONAL { ?t ?p ?o }",
        "FILTER EXISTS { ?t ?p ?o }",
        "FILTER(true || NOT EXISTS { ?t ?p ?o })",
        "MINUS { ?t ?p ?o }",
        "?t (!:none)* ?o",
        "{ SELECT (COUNT(DISTINCT ?o) AS ?n) { ?s ?p ?o } }",
    ] {
        query(&here, &format!("SELECT ?t {{ ?t a :Rare . {inner} }}"))
            .exits(1)
            .says("spogi.parquet");
    }
}
