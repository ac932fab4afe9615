//! `--as-of` and `as_of`.

use super::*;
use crate::support::closed_and_served;

const ONTOLOGY: &str = "INSERT DATA { :Kettle rdfs:subClassOf :Thing . :k a :Kettle ; \
    rdfs:label 'a copper kettle' ; :price 25 ; :part [ :name 'the lid of it' ] }";

#[test]
fn every_way_of_reading_gives_what_it_gave_then() {
    let reads: [&[&str]; 7] = [
        &["get", "--ids"],
        &["get", "--count"],
        &["get", "-p", "http://e/price", "-o", "1", "--o-end", "30"],
        &["get", "-s", "http://e/k", "--infer"],
        &["export", "--format", "trig"],
        &["query", "SELECT * { ?s <http://e/part>/<http://e/name> ?name }"],
        &["query", "--infer", "SELECT ?s { ?s a <http://e/Thing> }"],
    ];
    closed_and_served(|here| {
        let read = |more: &[&str]| {
            reads.map(|read| here.command(read).args(more).run().ok().sorted_lines())
        };
        update(here, ONTOLOGY);
        let (then, write) = (read(&[]), &listed(here, &[])[0]);
        update(here, "DROP ALL; INSERT DATA { :k :price 29 }");
        assert!(read(&[]).iter().zip(&then).all(|(now, then)| now != then));
        assert_eq!(read(&["--as-of", &write["generation"].to_string()]), then);
        run(here, "index all").ok();
        assert_eq!(read(&["--as-of", write["time"].as_str().unwrap()]), then);
        assert_eq!(run(here, "get --as-of 0").ok().stdout, "");
    });
}

#[test]
fn what_the_past_cannot_give_is_refused_by_name() {
    closed_and_served(|here| {
        run(here, "text add rdfs:label").ok();
        update(here, ONTOLOGY);
        let then = generation(here);
        update(here, "DELETE WHERE { ?s :price ?o }");
        let search =
            "SELECT * { ?s <http://franz.com/ns/allegrograph/2.2/textindex/match> 'copper' }";
        here.run(["query", search]).ok().prints("http://e/k");
        here.run(["query", search, "--as-of", &then.to_string()]).exits(1).says("freetext");
        run(here, "get --as-of 99").exits(1).says("has not reached generation 99");
        run(here, "get --as-of 2020-01-01T00:00:00Z").exits(1).says("no longer kept");
        run(here, "delete -s http://e/nobody --purge").ok();
        run(here, &format!("export --as-of {then}")).exits(1).says("no longer kept");
    });
}

#[test]
fn http_reads_the_past_and_never_takes_it_for_the_present() {
    let here = Workspace::new();
    let daemon = here.serve("");
    update(&here, "INSERT DATA { GRAPH :g { :k :price 25 } }");
    update(&here, "DROP ALL");
    let ask = "query=ASK%7BGRAPH%3Fg%7B%3Fs%3Fp%2025%7D%7D";
    daemon.get(&format!("/sparql?{ask}")).is(200).says("false");
    daemon.get(&format!("/sparql?{ask}&as_of=1")).is(200).says("true");
    let form = "application/x-www-form-urlencoded";
    daemon.post("/sparql", form, format!("{ask}&as_of=1")).is(200).says("true");
    daemon.get("/store?graph=http://e/g").is(404);
    daemon.get("/store?graph=http://e/g&as_of=1").is(200).says("25");

    for path in ["/store?", &format!("/sparql?{ask}&")] {
        daemon.get(&format!("{path}as_of=9")).is(410);
        daemon.get(&format!("{path}as_of=2020-01-01T00:00:00Z")).is(410).says("no longer kept");
        daemon.get(&format!("{path}as_of=soon")).is(400).says("as_of");
    }
    daemon.post("/sparql?as_of=1", form, "update=CLEAR%20ALL").is(400).says("as_of");
    daemon.post("/store?as_of=1", "application/n-quads", numbered(0..1)).is(400).says("as_of");
    daemon.get("/repositories/main/statements?as_of=1").is(400).says("as_of");
    assert_eq!(daemon.generation(), 2);
}
