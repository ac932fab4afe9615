mod large;
mod saved;
mod suite;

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
fn a_graph_too_large_for_memory_is_one_graph_with_one_set_of_labels() {
    let padding = format!(r#""@index": "{}","#, " ".repeat(5000));
    let nodes: Vec<_> =
        (0..1000).map(|n| format!(r#"{{"@id": "_:b", {padding} "p": {{"q": {n}}}}}"#)).collect();
    let text = format!(r#"{{{CONTEXT}, "@graph": [{}], "@id": "g"}}"#, nodes.join(","));
    let expected: String = (0..1000).map(|n| format!("_:b :p [ :q {n} ] .")).collect();
    replay("d.jsonld", text).exits(0).holds(&format!(":g {{ {expected} }}"));
}

#[test]
fn the_nodes_before_broken_json_stay_if_their_graph_is_known() {
    for (rest, column) in [(r#"{"p" 2}]}"#, 6), (r#"{"p": 2"#, 7)] {
        let cause = if rest.ends_with('}') { "" } else { "cut off" };
        for (id, stored) in [(r#""@id": "g","#, ":g { :a :p 1 }"), ("", "")] {
            let graph = format!("\"@graph\": [\n{{\"@id\": \"a\", \"p\": 1}},\n{rest}");
            let text = format!("{{{CONTEXT}, {id} {graph}");
            let replayed = replay("d.jsonld", text).stops_at(3, column).says(cause);
            assert_eq!(replayed.output.stderr.contains("nothing of this @graph"), id.is_empty());
            replayed.holds(stored);
        }
    }
}

#[test]
fn a_node_that_breaks_the_grammar_is_rejected_and_its_mended_file_adds_only_that_node() {
    let list = |item: &str| format!(r#""l": {{"@list": [{{"@value": {item}}}, {{"p": 2}}]}}"#);
    for (bad, good, column) in [
        (r#""id": 5, "q": {"p": 2}"#, r#""id": "5", "q": {"p": 2}"#, 1),
        (r#""@type": null, "q": {}"#, r#""@type": "T", "q": {}"#, 1),
        (&list("[]"), &list("2"), 18),
    ] {
        let text = |members: &str| {
            let context =
                r#""@context": {"@vocab": "http://e/", "@base": "http://e/", "id": "@id"}"#;
            let nodes = format!("{{\"p\": 1}},\n{{{members}}}, {{\"p\": 3}}");
            format!(r#"{{{context}, "@graph": [{nodes}], "id": "g", "p": 0}}"#)
        };
        let replayed = replay("d.jsonld", text(bad)).exits(3).rejects(2, column, "syntax");
        let workspace = &replayed.workspace;
        workspace.run(["rejects", "retry"]).exits(3).says("rejected again: 1");
        assert_same_dataset(&workspace.export(), &nquads(":g :p 0 . :g { [] :p 1 . [] :p 3 }"));
        workspace.write("d.jsonld", text(good));
        workspace.run(["replay", "d.jsonld"]).ok();
        let clean = replay("d.jsonld", text(good)).exits(0).workspace;
        assert_same_dataset(&workspace.export(), &clean.export());
    }
}

#[test]
fn a_bad_node_takes_its_graph_with_it_and_spares_its_neighbours() {
    let node =
        |id: &str| format!(r#"{{{CONTEXT}, "@id": {id}, "@graph": {{"@id": "a", "p": 1}}}}"#);
    let nodes = [node("\"g\""), node("5"), node("\"h\"")];
    for text in [nodes.join("\n"), format!("[{}]", nodes.join(",\n"))] {
        let replayed = replay("d.jsonld", &text).exits(3).rejects(2, 1, "syntax");
        replayed.holds(":g { :a :p 1 } :h { :a :p 1 }");
        replay_with("d.jsonld", &text, &["--atomic"]).exits(3).holds("");
    }
}

#[test]
fn a_node_without_any_context_does_not_lose_its_keys_in_silence() {
    let markup = r#"{"@type": "Product", "name": "x"}"#;
    let sound = format!(r#"{{{CONTEXT}, "@id": "a", "p": 1}}"#);
    for (text, stored) in [
        (format!("\n{markup}"), ""),
        (format!("{{\"@graph\": [\n{markup}]}}"), ""),
        (format!("[{sound},\n{markup}]"), ":a :p 1 ."),
    ] {
        replay("d.jsonld", text).stops_at(2, 1).says("no @context").says("\"name\"").holds(stored);
    }
}

#[test]
fn a_request_whose_context_defines_none_of_its_keys_is_refused() {
    let workspace = Workspace::new();
    let text = r#"{"@context": {"name": "http://e/name"}, "@id": "http://e/a", "Name": "x"}"#;
    let daemon = workspace.serve("");
    daemon.post("/store", "application/ld+json", text).is(400).says("no statement");
}

#[test]
fn a_key_that_a_context_leaves_undefined_is_no_error_even_if_nothing_is_left() {
    for member in
        [r#""old": {"id": "http://e/a", "@type": "http://e/Gone"}"#, r#""meta": {"id": 17}"#]
    {
        let text = format!(r#"{{"@context": {{"id": "@id"}}, "id": "http://e/a", {member}}}"#);
        replay("d.jsonld", text).exits(0).holds("");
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

#[test]
fn nothing_under_an_undefined_key_is_read() {
    for unread in [
        r#""old": {"id": "http://e/a", "@type": "http://e/Gone"}"#,
        r#""meta": {"id": 17}"#,
        r#""meta": [{"@context": "https://e.invalid/", "@value": [], "@list": 1}]"#,
        r#""old": {"@graph": [{"id": "http://e/b", "http://e/p": 2}]}"#,
        r#""old": {"@included": {"id": "http://e/b c", "http://e/p": {"@list": [1]}}}"#,
        r#""off": {"id": "http://e/b", "@type": "http://e/Gone"}"#,
        r#""@old": {"id": 17}, "no_prefix:x": {"id": 17}, "@reverse": {"old": {"id": 17}}"#,
    ] {
        let context = r#""@context": {"id": "@id", "off": null}"#;
        let text = format!(r#"{{{context}, "id": "http://e/a", {unread}, "http://e/p": 1}}"#);
        replay("d.jsonld", text).exits(0).holds(":a :p 1 .");
    }
}

/// A node with one forbidden statement, and a sound one, between two sound nodes.
fn around(bad: &str) -> String {
    let nodes = format!(r#"{{"@id": "b", {bad}, "p": 2}}, {{"@id": "c", "p": 3}}"#);
    format!("{{{CONTEXT}, \"@graph\": [{{\"@id\": \"a\", \"p\": 1}},\n{nodes}]}}")
}

#[test]
fn a_forbidden_term_costs_only_its_statement() {
    for (bad, column, reason, cause) in [
        (r#""q": {"@id": "http://e/find?q={words}"}"#, 19, "iri", "%7B"),
        (r#""q r": 1"#, 1, "iri", "%20"),
        (r#""@type": "T U""#, 1, "iri", "%20"),
        (r#""q": {"@value": "x", "@type": "a|b"}"#, 19, "iri", "%7C"),
        (r#""q": {"@value": "x", "@language": "en_GB"}"#, 19, "language", "en_gb"),
        (r#""q": {"@id": "@alice"}"#, 19, "iri", "keyword"),
        (r#""q": {"@context": {"@base": null}, "@id": "x"}"#, 19, "iri", "relative"),
        (r#""@included": {"@id": "x y", "@graph": {"@id": "z", "p": 4}}"#, 52, "iri", "%20"),
    ] {
        let sound = ":a :p 1 . :b :p 2 . :c :p 3 .";
        let replayed = replay("d.jsonld", around(bad)).exits(3).rejects(2, column, reason);
        assert!(!replayed.output.stderr.contains("unfinished"), "{:?}", replayed.output);
        let workspace = &replayed.workspace;
        workspace.run(["rejects", "list"]).prints(cause);
        workspace.run(["rejects", "retry"]).exits(3).says("rejected again: 1");
        replayed.holds(sound);
    }
}

#[test]
fn a_forbidden_term_refuses_all_that_must_load_whole() {
    let text = around(r#""q": {"@id": "find?q={words}"}"#);
    replay_with("d.jsonld", &text, &["--atomic"]).exits(3).holds("");
    replay_with("d.jsonld", &text, &["--strict"]).exits(1).holds(":a :p 1 .");
    let workspace = Workspace::new();
    let daemon = workspace.serve("");
    daemon.post("/store", "application/ld+json", &text).is(400).says("%7B");
    assert_eq!(workspace.count(), 0);
}

#[test]
fn a_broken_graph_is_not_loaded_under_a_guess() {
    let graph = r#""@graph": [{"@id": "e:a", "e:p": 1}]"#;
    for text in [
        format!(r#"{{"@id": "e:g", {graph}, "@context": {{"e": "ht"#),
        format!(r#"{{{CONTEXT}, {graph}, "@id": 'g'}}"#),
    ] {
        replay("d.jsonld", text).exits(3).says("unfinished").holds("");
    }
}

#[test]
fn scoped_contexts_and_bases_mean_what_the_standard_says() {
    let text = r#"{"@context": [{"@base": "http://e/x/./y/"}, {"@base": "../../", "@vocab": "",
            "T": {"@context": {"p": "typed", "by": {"@container": "@type"}}}}],
        "@id": "a", "@type": "T", "p": {"@id": "//e/../b", "p": 1}, "by": {"U": {"@id": "c", "p": 2}}}"#;
    replay("d.jsonld", text)
        .exits(0)
        .holds(":a a :T ; :typed :b ; :by :c . :b :p 1 . :c a :U ; :p 2 .");
}

/// Reading a file again must find the nodes that the last release stored for it.
#[test]
fn anonymous_nodes_keep_the_ids_that_earlier_releases_gave_them() {
    let workspace = Workspace::new();
    let store = std::path::Path::new("integration-tests/tests/release/store-1");
    copy_store(store, &workspace.store());
    let text = r#"{"@context": {"@vocab": "e:", "l": {"@container": "@list"}}, "@graph": [
        {"@reverse": {"r": {"n": 1}}, "@type": "T", "n": 2, "l": [{"n": 3}, [4]], "p": {"n": 5}},
        {"@graph": {"n": 6}, "@included": {"@id": "_:b", "n": 7}, "p": {"n": 8}}]}"#;
    workspace.write("d.jsonld", text);
    workspace.run(["replay", "d.jsonld", "--base", "http://e/"]).ok();
    let lines = workspace.run(["get", "-p", "<e:n>"]).ok().sorted_lines();
    let ids = Vec::from_iter(lines.iter().map(|line| format!("{line:.9}={}", &line[33..34])));
    assert_eq!(
        ids.join(" "),
        "_:q1c44c3=3 _:q2e9189=1 _:q73aafa=8 _:q78f04c=6 _:q90a21d=5 _:q9300cb=2 _:qeab4f8=7"
    );
}

#[test]
fn a_mangled_document_never_panics_and_reads_the_same_in_pieces_of_any_size() {
    let seed = std::fs::read_to_string("fuzz/seeds/jsonld/keywords").unwrap();
    replay_with("d.jsonld", &seed, &["--base", "http://e/"]).exits(0);
    // Strings lie at the odd places, and swapping them keeps the JSON whole.
    let parts = Vec::from_iter(seed.split('"'));
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..1000 {
        let mut parts = parts.clone();
        for _ in 0..random.usize(1..4) {
            let (to, from) = (random.usize(..parts.len()), random.usize(..parts.len() - 1));
            parts[to] = parts[from + (from + to) % 2];
        }
        let format = quadmill_formats::syntax::Format::JsonLd;
        quadmill_formats::fuzzing::check_reader(format, parts.join("\"").as_bytes());
    }
}
