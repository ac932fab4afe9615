//! The blank nodes of files that are mended and loaded again.

use super::*;

/// Two statements for each number, which share a blank node.
fn linked(numbers: Range<u64>) -> String {
    numbers.map(|n| format!("_:n{n} <a:p> \"{n}\" .\n<a:{n}> <a:p> _:n{n} .\n")).collect()
}

#[test]
fn cut_off_archives_and_then_the_whole_one_store_each_statement_once() {
    let (text, archive) = (linked(0..5000), compress("gz", linked(0..5000)));
    closed_and_served(|here| {
        let replay = |bytes: &[u8]| {
            here.write("d.nt.gz", bytes);
            here.run(["replay", "d.nt.gz"])
        };
        for part in [3, 2, 4] {
            replay(&archive[..archive.len() / part]).exits(3).says("unfinished");
        }
        assert!((4000..6000).contains(&here.count()));
        // It need not be compressed in the same way.
        replay(&[compress("gz", &text[..10]), compress("gz", &text[10..])].concat()).ok();
        assert_eq!(here.count(), 10_000);
        here.run(["replay", "d.nt.gz", "--force"]).ok();
        replay(&archive[..archive.len() / 5]).exits(3);
        assert_eq!(here.count(), 10_000);
    });
}

#[test]
fn a_mended_file_of_any_syntax_gives_what_it_gives_in_a_new_store() {
    let lines = linked(0..3);
    let turtle = "[] <a:p> ( 1 2 ) .\n_:x <a:p> <<( _:y <a:p> 1 )>> .\n_:x <a:q> [ <a:p> 3 ] .\n";
    let xml = |middle| {
        format!(
            "<r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:e='http://e/'>\
             <e:A><e:p r:nodeID='x'/></e:A><e:B>{middle}</e:B><e:C r:nodeID='x'/></r:RDF>"
        )
    };
    let trig = |object| format!("<a:g> {{ [] <a:p> _:x }} <a:h> {{ _:x <a:p> {object} }}");
    let json = r#"[{"a:p": {"@id": "_:x"}}, {"@id": "_:x", "a:p": 2}]"#;
    let cases = [
        ("in-a-line.nt", lines[..lines.len() - 9].to_owned(), lines.clone()),
        ("at-a-line.nt", linked(0..2), lines.clone()),
        ("bad-line.nt", lines.replace("\"1\"", "oops"), lines.clone()),
        ("cut.ttl", turtle[..turtle.len() - 6].to_owned(), turtle.to_owned()),
        ("d.trig", trig("e:o"), format!("@prefix e: <http://e/> . {}", trig("e:o"))),
        ("d.rdf", xml("<e:p>"), xml("<e:p/>")),
        ("d.jsonld", json[..json.len() - 4].to_owned(), json.to_owned()),
    ];
    for (name, broken, whole) in cases {
        eprintln!("{name}");
        let here = Workspace::new();
        here.write(name, broken);
        here.run(["replay", name]);
        assert!(here.count() > 0 || name == "d.jsonld");
        here.write(name, whole);
        here.run(["replay", name]).ok();
        here.run(["replay", name, "--store", "clean"]).ok();
        assert_same_dataset(&here.export(), &here.run(["export", "--store", "clean"]).ok().stdout);
    }
}

#[test]
fn different_files_at_one_path_keep_their_blank_nodes_apart() {
    let start = "_:x :p :o .\n";
    let cases = [
        ("_:x :name \"a\" .\n", "_:x :name \"b\" .\n"),
        (":a :p :o .\n", ":b :p :o .\n"),
        ("_:x :name \"a\" .\noops\n", "_:x :name \"b\" .\n"),
        ("_:x :name \"a\" .\n", "_:x :name \"b\" .\noops\n"),
        ("_:x :name \"a\" .\n", ":b :p :o .\noops\n"),
        (":a :p :o .\noops\n", ":b :p :o .\n_:x :name \"b\" .\n"),
    ];
    for (first, second) in cases {
        let here = Workspace::new();
        for end in [first, second] {
            write(&here, "d.nt", &format!("{start}{end}"));
            here.run(["replay", "d.nt"]);
        }
        let both = format!("{start}{first}{}", format!("{start}{second}").replace("_:x", "_:y"));
        assert_same_dataset(&here.export(), &full(&both.replace("oops\n", "")));
    }

    // Two files that both go on from one stump.
    let here = Workspace::new();
    for end in ["_:x :na", "_:x :name \"a\" .\n", "_:x :na", "_:x :name \"b\" .\n"] {
        write(&here, "d.nt", &format!("{start}{end}"));
        here.run(["replay", "d.nt", "--force"]);
    }
    let both = "_:x :p :o .\n_:x :name \"a\" .\n_:y :p :o .\n_:y :name \"b\" .\n";
    assert_same_dataset(&here.export(), &full(both));
}

#[test]
fn a_file_has_other_blank_nodes_under_another_base() {
    let here = Workspace::new();
    here.write("d.ttl", "_:x <p> 1 .");
    for base in ["http://a/", "http://b/"] {
        here.run(["replay", "d.ttl", "--base", base]).ok();
    }
    let one = "\"1\"^^<http://www.w3.org/2001/XMLSchema#integer>";
    let apart = format!("_:x <http://a/p> {one} .\n_:y <http://b/p> {one} .\n");
    assert_same_dataset(&here.export(), &apart);
}

#[test]
fn a_pipe_that_was_cut_off_and_is_sent_again_stores_each_statement_once() {
    let text = linked(0..2000);
    for (whole, parts) in
        [(compress("gz", &text), [3, 2, 4]), (text.clone().into_bytes(), [2, 4, 3])]
    {
        closed_and_served(|here| {
            let pipe = |bytes: &[u8]| here.command(["replay", "-"]).stdin(bytes).run();
            for part in parts {
                let mut end = whole.len() / part;
                while matches!(whole[end], b'\n' | b'_' | b'<') {
                    end -= 1;
                }
                pipe(&whole[..end]).exits(3);
            }
            pipe(&whole).ok();
            assert_eq!(here.count(), 4000);
            // One that was whole is a document of its own.
            pipe(&whole).ok();
            assert_eq!(here.count(), 8000);
        });
    }
}

#[test]
fn a_pipe_that_differs_from_the_one_that_was_cut_off_has_its_own_blank_nodes() {
    let here = Workspace::new();
    let pipe = |text: &str| here.command(["replay", "-"]).stdin(full(text)).run();
    pipe("_:x :p :o .\n_:x :name \"a\" .\n_:x :n").exits(3);
    pipe("_:x :p :o .\n_:x :name \"b\" .\n_:x :n :o .\n").ok();
    let both = "_:x :p :o .\n_:x :name \"a\" .\n_:y :p :o .\n_:y :name \"b\" .\n_:y :n :o .\n";
    assert_same_dataset(&here.export(), &full(both));
}

/// Leaves of a file that was cut off only what a store without the table of loads has.
fn forget_version(here: &Workspace, path: &std::path::Path) {
    use quadmill_storage::{Memory, Store, Table, Write};
    let store = Store::open(&here.store(), Memory::default()).unwrap();
    let mut write = Write::default();
    for record in store.snapshot().records(Table::Loads, &[]).unwrap() {
        write.remove(Table::Loads, &record.unwrap().0);
    }
    let url = format!("file://{}", path.canonicalize().unwrap().display());
    let key = store.encoder().scope(&[b"remains", url.as_bytes()]).to_bytes();
    let content = quadmill_ingest::replay::content_hash(std::fs::File::open(path).unwrap());
    write.put(Table::Files, &key, content.unwrap().0.to_vec());
    store.append(write).unwrap();
    store.close().unwrap();
}

#[test]
fn an_archive_that_an_earlier_release_left_cut_off_is_mended_too() {
    let text = linked(0..5000);
    for name in ["d.nt.gz", "d.ttl.gz"] {
        for (next, is_mended) in [(text.clone(), true), (text.replace("\"9\"", "\"x\""), false)] {
            let (here, archive) = (Workspace::new(), compress("gz", &text));
            let path = here.write(name, &archive[..archive.len() / 2]);
            here.run(["replay", name]).exits(3);
            forget_version(&here, &path);
            let stump = here.count();
            here.write(name, compress("gz", &next));
            here.run(["replay", name]).ok();
            assert_eq!(here.count(), if is_mended { 10_000 } else { 10_000 + stump });
        }
    }
}
