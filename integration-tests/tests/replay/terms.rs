//! Terms come back as written, and blank nodes belong to their document.

use super::*;

fn typed(pairs: &[(&str, &str)]) -> String {
    let line = |(text, name): &(&str, &str)| {
        format!(":a :p \"{text}\"^^<http://www.w3.org/2001/XMLSchema#{name}> .\n")
    };
    pairs.iter().map(line).collect()
}

#[test]
fn spellings_and_datatypes_are_kept_before_and_after_indexing() {
    let kept = typed(&[
        ("007", "int"),
        ("1.50", "decimal"),
        ("1", "boolean"),
        ("42", "short"),
        ("42", "unsignedByte"),
        ("42", "positiveInteger"),
        ("42", "integer"),
        ("+1.5E03", "double"),
        ("2024-02-29T12:00:00.000+01:00", "dateTime"),
        ("2024-02-29T11:00:00Z", "dateTime"),
        ("123456789012345678901234567890", "integer"),
    ]);
    let all = kept.clone() + &typed(&[("7", "int")]);
    let here = Workspace::new();
    let daemon = here.serve("");
    daemon.post("/store", "application/n-triples", full(&all));
    assert_holds(&here, &all);
    here.run(["index", "all"]).ok();
    assert_holds(&here, &all);
    here.run(["delete", "-o", "\"7\"^^xsd:int"]).ok();
    assert_holds(&here, &kept);
}

#[test]
fn an_ill_typed_literal_is_kept_and_counted_even_under_strict() {
    let here = Workspace::new();
    let lines = typed(&[("12.5", "integer"), ("2023-02-30", "date"), ("7", "integer")]);
    write(&here, "d.nt", &lines);
    here.run(["replay", "--strict", "d.nt"]).ok().says("2 statements with an ill-typed literal");
    assert_holds(&here, &lines);
}

#[test]
fn only_what_rdf_equates_is_folded_and_alike_in_every_syntax() {
    let here = Workspace::new();
    let lines = ":a :p \"caf\\u00E9\" .\n:a :p \"café\"^^<http://www.w3.org/2001/XMLSchema#string> .\n\
                 <http://e/\\u0061> :p \"tab\there, at length\"@EN-gb .\n:a :p \"tab\\there, at length\"@en-GB .\n\
                 :a :p \"x\"@ar--rtl .\n:a :p <<( :a :p \"\\u0078\"@EN )>> .\n";
    write(&here, "d.nt", lines);
    write(&here, "d.ttl", &format!("@prefix e: <http://e/> .\n{lines}"));
    here.run(["replay", "d.nt", "d.ttl"]).ok();
    assert_holds(
        &here,
        ":a :p \"café\" .\n:a :p \"tab\\there, at length\"@en-gb .\n:a :p \"x\"@ar--rtl .\n\
         :a :p <<( :a :p \"x\"@en )>> .",
    );
}

#[test]
fn a_label_holds_within_its_file_and_loading_again_adds_nothing() {
    closed_and_served(|here| {
        write(here, "1.nt", "_:n :p \"1\" .\n:a :q <<( _:n :p \"1\" )>> .\n");
        write(here, "2.nt", "_:n :p \"2\" .\n");
        here.run(["replay", "1.nt", "2.nt"]).ok();
        let stored = here.export();
        assert_same_dataset(
            &stored,
            &full("_:x :p \"1\" .\n:a :q <<( _:x :p \"1\" )>> .\n_:y :p \"2\" .\n"),
        );
        here.run(["replay", "--force", "2.nt", "1.nt"]).ok();
        assert_eq!(here.export(), stored);
    });
}

#[test]
fn a_pipe_and_a_request_make_new_nodes_each_time() {
    let here = Workspace::new();
    let daemon = here.serve("");
    for _ in 0..2 {
        here.command(["replay", "-"]).stdin(full("_:n :p :o .\n")).run().ok();
        daemon.post("/store", "application/n-triples", full("_:n :p :o .\n"));
    }
    assert_eq!(here.count(), 4);
}

#[test]
fn labels_can_hold_across_the_store_but_anonymous_nodes_never_do() {
    let here = Workspace::new();
    write(&here, "1.ttl", "_:n :p 1 . [] :q 1 .");
    write(&here, "2.ttl", "_:n :p 2 . [] :q 1 .");
    write(&here, "3.nt", "_:n :p :o .");
    here.run(["replay", "--blank-nodes", "store", "1.ttl", "2.ttl", "3.nt"]).ok();
    assert_eq!(here.run(["get", "-s", "_:n"]).ok().sorted_lines().len(), 3);
    assert_eq!(here.count(), 5);
}

#[test]
fn a_printed_label_names_its_node_in_a_pattern_and_in_a_patch() {
    let here = Workspace::new();
    write(&here, "d.nt", "_:n :p :a .\n_:m :p :b .\n");
    here.run(["replay", "d.nt"]).ok();
    let line = here.run(["get", "-o", "<http://e/a>"]).ok().stdout;
    assert_eq!(here.run(["get", "-s", line.split(' ').next().unwrap()]).ok().stdout, line);
    here.write("d.rdfp", format!("D {line}"));
    here.run(["replay", "d.rdfp"]).ok();
    assert_same_dataset(&here.export(), &full("_:m :p :b .\n"));
}
