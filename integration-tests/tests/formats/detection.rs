use super::*;

#[test]
fn a_wrong_or_missing_extension_makes_no_difference() {
    for name in
        ["d", "d.txt", "d.nt", "d.nq", "d.ttl", "d.trig", "d.rdf", "d.json", "d.rdfp", "d.csv"]
    {
        assert_samples_load(|_, text| (name.to_owned(), text.into()));
    }
}

#[test]
fn graphs_are_kept_whatever_the_extension() {
    let dataset = ":g { :a :p 1 . :b :p 2 }";
    for name in ["d.ttl", "d.nt", "d.owl", "d"] {
        replay(name, nquads(dataset)).exits(0).holds(dataset);
        replay(name, format!("{PREFIX}{dataset}")).exits(0).holds(dataset);
    }
}

#[test]
fn a_pipe_is_told_by_its_content() {
    for (_, text) in samples() {
        let workspace = Workspace::new();
        workspace.command(["replay", "-"]).stdin(compress("gz", text)).run().ok();
        assert_same_dataset(&workspace.export(), &samples()[0].1);
    }
}

#[test]
fn a_stated_format_is_obeyed() {
    let turtle = format!("{PREFIX}:a :p 1 .\n");
    for format in ["turtle", "TTL", "text/turtle; charset=utf-8"] {
        replay_with("d.nt", &turtle, &["--format", format]).exits(0).holds(":a :p 1 .");
    }
    replay_with("d.ttl", &turtle, &["--format", "ntriples"]).exits(3).holds("");
    replay_with("d.ttl", &turtle, &["--format", "yaml"]).exits(2).says("nquads");
}

#[test]
fn a_file_that_was_asked_for_and_is_not_rdf_is_refused() {
    let mut tar = vec![0; 512];
    tar[257..262].copy_from_slice(b"ustar");
    tar.extend(samples()[0].1.bytes());
    for (name, content, cause) in [
        ("notes.txt", b"Dear reader".to_vec(), "not RDF"),
        ("d.nt.gz", compress("gz", tar), "tar archive"),
        ("d.nt", b"PK\x03\x04".to_vec(), "zip archive"),
        ("d.csv", b"id,name\n1,Ann\n".to_vec(), "--subject"),
    ] {
        assert_ne!(replay(name, content).says(cause).output.code, 0);
    }
}

#[test]
fn bad_lines_do_not_turn_ntriples_into_turtle() {
    let text = "<http://e/b> <http://e/p> <http://e/x|y> .\n<http://e/b> <http://e/p> <rel> .\n";
    replay("d.nt", text).exits(3).holds("");
}

#[test]
fn plain_text_may_hold_triples_and_quads() {
    let dataset = ":a :p 1 . :g { :b :p 2 }";
    replay_with("d", nquads(dataset), &["--format", "text/plain"]).exits(0).holds(dataset);
}
