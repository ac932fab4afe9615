use super::*;

/// Writes `:x` out in full.
fn patch(rows: &str) -> String {
    let word = |word: &str| {
        word.strip_prefix(':').map_or(word.to_owned(), |name| format!("<http://e/{name}>"))
    };
    rows.split(' ').map(word).collect::<Vec<_>>().join(" ")
}

#[test]
fn rows_apply_in_order_and_transactions_whole() {
    let rows = "H id <uuid:1> . TX . A :a :p 1 . A :a :p 2 :g . A :a :p 2 . D :a :p 2 . TC . \
        TB . A :a :p 3 . D :a :p 1 . TA . Z . # comment\n TX. A :a \n :p 4. TC.";
    replay("d.rdfp", patch(rows)).exits(0).holds(":a :p 1, 4 . :g { :a :p 2 }");
}

#[test]
fn terms_are_turtle_tokens() {
    let objects = [
        "'x. y'",
        "\"\"\"a\n\"b\\u00E9\"\"\"",
        "-1.50",
        "1e3",
        "true",
        "'x'@en--ltr",
        "'1'^^<http://e/t>",
        "<<( :b :q 1 )>>",
    ];
    let rows: String = objects.iter().map(|object| format!("A :a :p {object} . ")).collect();
    let expected = format!(":a :p {}, <<( :b :q 2 )>> .", objects.join(", "));
    replay("d.rdfp", patch(&(rows + "A :a :p << :b :q 2 >> ."))).exits(0).holds(&expected);
}

#[test]
fn labels_are_kept_whole_and_hold_across_patches() {
    let first =
        replay("1.rdfp", patch("A <_:a1> :p 1 . A _:b1 :p 1 . A <_:x:-7f> :p 1 . A _:a1 :p 2 ."))
            .exits(0);
    first.workspace.write("2.rdfp", patch("D _:a1 :p 1 . A <_:x:-7f> :p 3 ."));
    first.workspace.run(["replay", "2.rdfp"]).ok();
    first.holds("[] :p 2 . [] :p 1 . [] :p 1, 3 .");
}

#[test]
fn the_dot_is_optional_on_header_rows_alone() {
    replay("d.rdfp", patch("H id <urn:x:2> .\nH prev <urn:x:1>\nTX .\nA :a :p 1 .\nTC ."))
        .exits(0)
        .holds(":a :p 1 .");
    replay("d.rdfp", patch("TX\nA :a :p 1 .\nTC .")).exits(3).holds("");
}

const THRIFT: &[u8] = b"\x6c\x1c\x00\x00";

fn bad_patches() -> [(Vec<u8>, &'static str); 7] {
    [
        (b"zzzz".to_vec(), "expected a patch row"),
        (patch("TX . A :b :p 2 .").into(), "never closed"),
        (patch("A :b :p 2 . A :b :p").into(), "the text ends"),
        (patch("A :b :p 2 . TC .").into(), "no transaction"),
        (patch("TX . A :b :p 2 . TX . TC .").into(), "inside a transaction"),
        (patch("PA \"e\" <http://e/> . A :b :p e:c .").into(), "expected a term"),
        (patch("A :b :p 2 . A 'b' :p 2 .").into(), "expected an IRI"),
    ]
}

#[test]
fn an_error_in_a_file_keeps_the_transactions_before_it() {
    for (bad, cause) in bad_patches() {
        let text = [patch("TX . A :a :p 1 . TC .\n").as_bytes(), &bad].concat();
        replay("d.rdfp", text).exits(3).says(cause).says("unfinished").holds(":a :p 1 .");
    }
    replay("d.rdfp", THRIFT).exits(3).says("Thrift");
}

#[test]
fn a_bad_patch_message_is_rejected_whole_and_the_next_lands() {
    let workspace = Workspace::new();
    let daemon = workspace.serve("");
    for (bad, cause) in bad_patches() {
        let body = [patch("TX . A :c :p 3 . TC .\n").as_bytes(), &bad].concat();
        daemon.post("/store", "application/rdf-patch", body).is(400).says(cause);
    }
    assert!(
        daemon.post("/store", "application/rdf-patch+thrift", THRIFT).says("Thrift").status >= 400
    );
    assert!(
        daemon.post("/store", "Application/RDF-Patch; charset=utf-8", patch("A :a :p 1 .")).status
            < 300
    );
    assert_same_dataset(&workspace.export(), &nquads(":a :p 1 ."));
}

#[test]
fn a_patch_edits_the_stored_prefixes() {
    let rows = "TX . PA \"kept\" <http://e/k#> . PA gone: \"http://e/g#\" . PD \"gone\" . TC . TX . PA \"void1\" <http://e/v#> . TA .";
    let listed = replay("d.rdfp", rows)
        .exits(0)
        .workspace
        .run(["namespace", "list"])
        .ok()
        .prints("http://e/k#");
    assert!(!listed.stdout.contains("gone") && !listed.stdout.contains("void1"), "{listed:?}");
}
