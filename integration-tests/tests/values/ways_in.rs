//! Mappings and encoded ids hold for every format and every way in, and for every way out.

use super::*;
use crate::kafka::broker::{Kafka, Topic, note};
use crate::support::{Daemon, assert_same_dataset, to_nquads};

const UPDATE: &str = "application/sparql-update";

fn configure(here: &Workspace) {
    run(here, "mapping add --predicate :age byte").ok();
    run(here, "ids register :n plain --separator=").ok();
}

/// Asserts that exactly these subjects are there, as encoded ids with a mapped age.
#[track_caller]
fn assert_converted(here: &Workspace, numbers: std::ops::RangeInclusive<u32>) {
    let expected: Vec<_> = numbers.map(|number| format!("n{number}")).collect();
    let pattern = "-s :n0 --s-end :n999 -o \"7\"^^xsd:byte";
    assert_eq!(subjects(here, pattern), expected.join(" "));
    assert_eq!(here.count(), expected.len() as u64);
}

#[track_caller]
fn send(daemon: &Daemon, method: &str, path: &str, content_type: &str, body: &str) {
    let reply =
        daemon.request(method, path, &[("Content-Type", content_type)], full(body).as_bytes());
    assert!(reply.status < 300, "{reply:?}");
}

#[track_caller]
fn await_offset(daemon: &Daemon, topic: &Topic, offset: i64) {
    daemon
        .get(&format!("/wait?topic={}&partition=0&offset={offset}&timeout=100s", topic.name))
        .is(200);
}

#[test]
fn every_format_is_converted() {
    let here = Workspace::new();
    configure(&here);
    let xml = "<r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:e='http://e/'>\
               <r:Description r:about='http://e/n6' e:age='7'/></r:RDF>";
    for (name, text) in [
        ("in/a.nt", ":n1 :age \"7\" ."),
        ("in/a.nq", ":n2 :age \"7\" :n2 ."),
        ("in/a.ttl", "@prefix e: <http://e/> . e:n3 e:age 7 ."),
        ("in/a.trig", ":n4 { :n4 :age \"7\" }"),
        ("in/a.jsonld", r#"{"@id":"http://e/n5","http://e/age":"7"}"#),
        ("in/a.rdf", xml),
        ("in/a.rdfp", "A :n7 :age \"7\" ."),
    ] {
        here.write(name, full(text));
    }
    run(&here, "replay in").ok();
    here.write("a.csv", "id,age\n8,7\n");
    run(&here, "replay a.csv --subject http://e/n{id} --vocabulary http://e/ --atomic").ok();
    run(&here, "delete -p :id").ok();
    assert_converted(&here, 1..=8);
}

#[test]
fn requests_and_updates_are_converted() {
    let here = Workspace::new();
    let daemon = here.serve("");
    configure(&here);
    send(&daemon, "POST", "/store", "application/n-triples", ":n1 :age \"7\" .");
    send(&daemon, "PUT", "/store?graph=http://e/n2", "text/turtle", ":n2 :age 7 .");
    send(&daemon, "PATCH", "/store", "application/rdf-patch", "A :n3 :age \"7\" .");
    send(&daemon, "POST", "/sparql", UPDATE, "INSERT DATA { :n4 :age \"7\" }");
    let computed = "INSERT { ?s :age ?age } WHERE { BIND(IRI(CONCAT('http://e/n', '5')) AS ?s) BIND(STR(3 + 4) AS ?age) }";
    send(&daemon, "POST", "/sparql", UPDATE, computed);
    run(&here, "add :n6 :age \"7\"").ok();
    assert_converted(&here, 1..=6);

    let ids = run(&here, "get --ids").ok().stdout;
    send(&daemon, "PUT", "/store?graph=http://e/n2", "text/turtle", ":n2 :age \"7\" .");
    assert_eq!(run(&here, "get --ids").ok().stdout, ids);
    send(&daemon, "POST", "/sparql", UPDATE, "DELETE DATA { :n6 :age \"7\" }");
    assert_converted(&here, 1..=5);

    let misfits = || daemon.metric("quadmill_odd_statements_total", &[("kind", "misfit")]);
    send(&daemon, "POST", "/sparql", UPDATE, "INSERT DATA { :a :age 300 }");
    send(&daemon, "PUT", "/store?graph=http://e/g", "text/turtle", ":b :age 300 .");
    send(&daemon, "POST", "/store", "text/turtle", ":c :age 300 .");
    assert_eq!(misfits(), Some(3.0));
}

#[test]
fn a_running_source_and_a_retry_take_up_new_settings() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let daemon = here.serve(&topic.source("format = 'turtle'"));
    topic.send([note(full("<n1> :age \"7\" ."))]);
    await_offset(&daemon, &topic, 0);
    configure(&here);
    for offset in 1..=2 {
        topic.send([note(full(&format!(":n{} :age \"7\" .", offset + 1)))]);
        await_offset(&daemon, &topic, offset);
    }
    daemon.kill();
    here.write("based.toml", topic.source("format = 'turtle'\nbase = 'http://e/'"));
    run(&here, "rejects retry --config based.toml").ok();
    assert_converted(&here, 1..=3);
}

#[test]
fn a_document_is_compared_with_its_graph_in_mapped_form() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let daemon = here.serve(&topic.source("mode = 'replace-graph'"));
    // The graph that is there first holds both forms, of which only the written one must go.
    run(&here, "add :a :age \"7\" :old").ok();
    let id = run(&here, "add :a :age \"7\"^^xsd:byte :old").ok().stdout;
    configure(&here);
    let document = |key: &str| note(full(":a :age \"7\" .\n_:x :age \"8\" .")).key(key);
    topic.send([document("http://e/n1"), document("http://e/old")]);
    await_offset(&daemon, &topic, 1);
    let first = run(&here, "get --ids").ok().stdout;
    assert_eq!(first.lines().count(), 4);
    run(&here, "get -s :a -g :old --ids").ok().prints(&format!("# {id}"));

    let ingested = || daemon.metric("quadmill_ingested_statements_total", &[("source", "feed")]);
    let rows = ingested();
    topic.send([document("http://e/n1"), document("http://e/old")]);
    await_offset(&daemon, &topic, 3);
    assert_eq!((run(&here, "get --ids").ok().stdout, ingested()), (first, rows));
    topic.send([note("").key("http://e/n1")]);
    await_offset(&daemon, &topic, 4);
    assert_eq!(here.count(), 2);
}

#[test]
fn a_file_that_replaces_a_graph_is_compared_in_mapped_form() {
    let here = Workspace::new();
    configure(&here);
    here.write("a.ttl", full(":n1 :age \"7\" .\n:n2 :age \"7\" ."));
    run(&here, "replay a.ttl --graph :n9 --replace").ok();
    let kept = run(&here, "get -s :n1 -g :n9 --ids").ok().prints("byte").stdout;
    here.write("a.ttl", full(":n1 :age \"7\" ."));
    run(&here, "replay a.ttl --graph :n9 --replace").ok();
    assert_eq!(run(&here, "get --ids").ok().stdout, kept);
}

#[test]
fn every_reader_gives_encoded_ids_back_as_written() {
    let here = Workspace::new();
    configure(&here);
    let quads = full(":n1 :n2 :n3 :n4 .\n:n3 :n5 \"copper kettle\" :n4 .\n");
    here.write("a.nq", &quads);
    run(&here, "text add :n5").ok();
    run(&here, "replay a.nq").ok();
    for (format, extension) in [("nquads", "nq"), ("trig", "trig"), ("jsonld", "jsonld")] {
        let exported = run(&here, &format!("export --format {format}")).ok().stdout;
        assert_same_dataset(&to_nquads(exported, extension, None), &quads);
    }
    run(&here, "export --format patch").ok().prints(&full("A :n1 :n2 :n3 :n4 ."));
    run(&here, "export -g :n4 --format rdfxml").ok().prints("rdf:resource=\"http://e/n3\"");
    run(&here, "export --output a.parquet").ok().says("exported 2 statements");
    run(&here, "search kettle -p :n5 -g :n4").ok().prints(&full(":n3 :n5 \"copper kettle\" :n4 ."));
    let query = "SELECT ?g ?o (STRAFTER(STR(?o), '/n') AS ?n) { GRAPH ?g { :n1 :n2 ?o FILTER(isIRI(?o) && ?o = :n3 ) } }";
    let answer = here.run(["query", "--format", "csv", &full(query)]).ok().stdout;
    assert_eq!(answer.lines().nth(1), Some("http://e/n4,http://e/n3,3"));
    let construct = full("CONSTRUCT { ?s :n7 ?o } { GRAPH :n4 { ?s :n2 ?o } }");
    here.run(["query", "--format", "ntriples", &construct]).ok().prints(&full(":n1 :n7 :n3 ."));
    run(&here, "verify").ok();
    let daemon = here.serve("");
    daemon.get("/store?graph=http://e/n4").is(200).says("http://e/n3");
    daemon.get("/search?q=kettle").is(200).says("http://e/n3");
}

#[test]
fn a_predicate_keeps_its_mapping_and_its_freetext_when_it_becomes_an_encoded_id() {
    let here = Workspace::new();
    let _daemon = here.serve("");
    run(&here, "mapping add --predicate :n1 byte").ok();
    run(&here, "text add :n2").ok();
    configure(&here);
    load(&here, ":a :n1 \"7\" ; :n2 \"kettle\" .");
    assert_eq!(subjects(&here, "-o 1 --o-end 9"), "a");
    run(&here, "search kettle").ok().prints("kettle");
}
