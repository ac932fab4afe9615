use super::*;

const CONTEXT: &str = r#""@context": {"@vocab": "http://e/", "@base": "http://e/"}"#;

#[test]
fn a_remote_context_comes_from_its_file() {
    let workspace = Workspace::new();
    workspace
        .write("d.jsonld", r#"{"@context": "https://e.invalid/c/", "@id": "http://e/a", "p": 1}"#);
    workspace.write("c.json", utf16(&format!("\u{FEFF}{{{CONTEXT}}}"), u16::to_le_bytes));
    workspace.run(["replay", "d.jsonld"]).exits(3).says("https://e.invalid/c/").says("--context");
    workspace.run(["replay", "d.jsonld", "--context", "https://e.invalid/c=c.json"]).ok();
    assert_same_dataset(&workspace.export(), &nquads(":a :p 1 ."));
}

#[test]
fn a_graph_may_come_before_its_name_and_context() {
    let graph =
        r#""@graph": [{"@id": "a", "p": {"@value": "x", "@language": "EN", "@direction": "rtl"}}]"#;
    let inner = ":a :p 'x'@en--rtl";
    replay("d.jsonld", format!("{{{graph}, {CONTEXT}}}")).exits(0).holds(&format!("{inner} ."));
    replay("d.jsonld", format!(r#"{{{graph}, "q": {{}}, "@id": "g", {CONTEXT}}}"#))
        .exits(0)
        .holds(&format!(":g :q [] . :g {{ {inner} }}"));
    replay("d.jsonld", format!(r#"{{{graph}, "q": 1, {CONTEXT}}}"#))
        .exits(0)
        .holds(&format!("_:g :q 1 . _:g {{ {inner} }}"));
}

#[test]
fn a_graph_larger_than_a_piece_is_one_graph_with_one_set_of_labels() {
    let padding = " ".repeat(5000);
    let nodes: Vec<_> =
        (0..1000).map(|n| format!(r#"{{"@id": "_:b", {padding} "p": {{"q": {n}}}}}"#)).collect();
    let text = format!(r#"{{{CONTEXT}, "@graph": [{}], "@id": "g"}}"#, nodes.join(","));
    let expected: String = (0..1000).map(|n| format!("_:b :p [ :q {n} ] .")).collect();
    replay("d.jsonld", text).exits(0).holds(&format!(":g {{ {expected} }}"));
}

#[test]
fn the_nodes_before_an_error_stay() {
    for (rest, column) in
        [(r#"{"@id": 5}, {"@id": "c", "p": 3}]}"#, 1), (r#"{"p" 2}]}"#, 6), (r#"{"p": 2"#, 7)]
    {
        let text = format!("{{{CONTEXT}, \"@graph\": [\n{{\"@id\": \"a\", \"p\": 1}},\n{rest}");
        let cause = if rest.ends_with('}') { "" } else { "cut off" };
        replay("d.jsonld", text).stops_at(3, column).says(cause).holds(":a :p 1 .");
    }
}

#[test]
fn keys_that_no_context_defines_are_ignored_with_all_under_them() {
    let text = r#"{"@id": "http://e/a", "note": "x", "extra": {"@id": "http://e/b", "http://e/p": 2}, "http://e/p": 1}"#;
    replay("d.jsonld", text).exits(0).holds(":a :p 1 .");
}

#[test]
fn any_blank_node_label_is_safe_to_export() {
    let text = r#"{"@id": "_:a> <b", "http://e/p": [{"@id": "_:a> <b"}, {"@id": "_:-1"}, {}]}"#;
    replay_with("d.jsonld", text, &["--blank-nodes", "store"])
        .exits(0)
        .holds("_:x :p _:x, [], [] .");
}

#[test]
fn broken_json_ld_in_a_json_file_is_an_error_and_not_skipped() {
    replay("d.json", format!("// exported\n{{{CONTEXT}}}")).stops_at(1, 1);
}

#[test]
fn plain_json_is_not_taken_for_an_empty_document() {
    replay("d.jsonld", r#"{"name": "x"}"#).exits(3).says("no @context").says("\"name\"");
}
