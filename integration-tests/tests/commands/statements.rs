//! `add`, `get`, `delete`, `export` and `namespace`.

use std::os::unix::fs::PermissionsExt;

use super::{files_under, numbered};
use crate::support::{Workspace, assert_same_dataset, closed_and_served, to_nquads};

const DATA: &str = r#"<http://e/a> <http://www.w3.org/2000/01/rdf-schema#label> "chat"@fr .
<http://e/a> <http://e/age> "-5"^^<http://www.w3.org/2001/XMLSchema#integer> .
<http://e/b> <http://e/knows> <http://e/a> <http://e/g> .
<http://e/b> <http://e/age> "38"^^<http://www.w3.org/2001/XMLSchema#integer> <http://e/g> .
"#;

fn load(here: &Workspace) {
    let loaded = here.command(["replay", "-"]).stdin(DATA).run().ok();
    assert_eq!(loaded.stdout, "");
}

#[test]
fn get_finds_terms_however_they_are_written() {
    closed_and_served(|here| {
        load(here);
        let lines: Vec<_> = DATA.lines().collect();
        for (pattern, expected) in [
            ("", &[0, 1, 2, 3][..]),
            ("-s <http://e/a>", &[0, 1]),
            ("-s http://e/b -p http://e/age", &[3]),
            ("-p rdfs:label", &[0]),
            ("-o \"chat\"@FR", &[0]),
            ("-o -5", &[1]),
            ("-o 38", &[3]),
            ("-o \"38\"", &[]),
            ("-g default", &[0, 1]),
            ("-g http://e/g -o http://e/a", &[2]),
            ("-s http://e/nobody", &[]),
        ] {
            let get = || here.command(["get"]).args(pattern.split_whitespace());
            let mut expected: Vec<_> = expected.iter().map(|&line| lines[line]).collect();
            expected.sort_unstable();
            let found = get().run().ok();
            assert_eq!(found.sorted_lines(), expected, "{pattern}");
            assert_eq!(found.stderr, "");
            assert_eq!(get().arg("--count").run().ok().stdout, format!("{}\n", expected.len()));
        }
        assert_eq!(here.run(["get", "--limit", "3"]).ok().sorted_lines().len(), 3);
        assert_eq!(here.run(["get", "--limit", "0"]).ok().stdout, "");
        assert_eq!(here.run(["get", "--limit", "3", "--count"]).ok().stdout, "3\n");
        here.run(["get", "-o", "chat"]).exits(1).says("double quotes");
        here.run(["get", "-p", "nope:x"]).exits(1).says("namespace add");
        here.run(["get", "-s", "38"]).exits(1).says("subject");
    });
}

#[test]
fn a_statement_keeps_its_id_until_it_is_deleted() {
    closed_and_served(|here| {
        let add = || here.run(["add", "_:n", "http://e/p", "-1.5", "http://e/g"]).ok().stdout;
        let id = add();
        here.run(["add", "http://e/other", "a", "owl:Thing"]).ok();
        assert_eq!(add(), id);
        let by_id = || here.run(["get", "--id", id.trim()]).ok();
        by_id().prints("\"-1.5\"^^<http://www.w3.org/2001/XMLSchema#decimal> <http://e/g> .");
        here.run(["get", "-s", "_:n", "--ids"]).ok().prints(&format!(" # {id}"));

        here.run(["delete", "-s", "_:n"]).ok().says("deleted 1 statement");
        assert_eq!(by_id().stdout, "");
        assert_ne!(add(), id);
        here.run(["add", "http://e/a", "\"text\"", "1"]).exits(1).says("predicate");
        assert_eq!(here.count(), 2);
    });
}

#[test]
fn delete_takes_only_what_matches() {
    closed_and_served(|here| {
        load(here);
        here.run(["delete", "-p", "http://e/age", "-g", "default"]).ok().says("deleted 1 ");
        here.run(["delete", "-s", "http://e/nobody"]).ok().says("deleted 0 ");
        assert_same_dataset(&here.export(), &DATA.replace(DATA.lines().nth(1).unwrap(), ""));
        here.run(["delete", "--all"]).ok().says("deleted 3 ");
        assert_eq!(here.export(), "");
    });
}

#[test]
fn export_takes_its_format_from_the_name_and_reports_its_generation() {
    closed_and_served(|here| {
        load(here);
        let generation = format!("4 statements at generation {}", here.status()["generation"]);
        let output = here.run(["export", "--output", "all.TriG"]).ok().says(&generation);
        assert_eq!(output.stdout, "");
        assert_same_dataset(&to_nquads(here.read("all.TriG"), "trig", None), DATA);

        here.run(["export", "-g", "http://e/g", "--output", "g.ttl"]).ok();
        assert_eq!(to_nquads(here.read("g.ttl"), "ttl", None).lines().count(), 2);
        let merged = here.run(["export", "--format", "ntriples", "--drop-graphs"]).ok();
        assert_same_dataset(&merged.stdout, &DATA.replace(" <http://e/g>", ""));
    });
}

#[test]
fn a_failed_export_leaves_the_old_file_and_no_other() {
    closed_and_served(|here| {
        load(here);
        here.command(["replay", "-"]).stdin(numbered(0..10_000)).run().ok();
        let old = here.write("out/all.nt", "the old export");
        std::fs::set_permissions(&old, PermissionsExt::from_mode(0o600)).unwrap();
        for name in ["out/all.nt", "out/new.nt"] {
            here.run(["export", "--output", name]).exits(1).says("--drop-graphs");
        }
        assert_eq!(here.read("out/all.nt"), "the old export");
        assert_eq!(files_under(&here.path("out")), std::slice::from_ref(&old));
        here.run(["export", "--output", "nowhere/all.nq"]).exits(1).says("nowhere/all.nq");

        here.run(["export", "--output", "out/all.nt", "--drop-graphs"]).ok();
        assert_eq!(here.read("out/all.nt").lines().count(), 10_004);
        assert_eq!(old.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    });
}

#[test]
fn prefixes_serve_terms_flags_and_turtle() {
    closed_and_served(|here| {
        here.run(["namespace", "add", "ex:", "<http://e/>"]).ok();
        here.run(["namespace", "list"])
            .ok()
            .prints("@prefix ex: <http://e/> .")
            .prints("@prefix rdf:");
        here.command(["replay", "-", "--graph", "ex:new"]).stdin(DATA).run().ok();
        let turtle = here.run(["export", "-g", "ex:new", "--format", "turtle"]).ok();
        turtle.prints("ex:a").prints("rdfs:label");

        here.run(["namespace", "drop", "ex"]).ok();
        here.run(["get", "-s", "ex:a"]).exits(1).says("ex:");
        here.run(["namespace", "drop", "ex"]).exits(1).says("not known");
        here.run(["namespace", "drop", "rdf"]).exits(1).says("built in");
        here.run(["namespace", "add", "not a name", "http://e/"]).exits(1);
    });
}

#[test]
fn an_export_says_its_format_when_the_name_does_not() {
    let here = Workspace::new();
    here.run(["add", "http://e/a", "http://e/p", "1"]).ok();
    for name in ["x.foo", "x"] {
        here.run(["export", "--output", name]).ok().says("wrote N-Quads").says("--format");
        assert_eq!(here.read(name), here.export());
    }
    for line in ["export", "export --output x.nq", "export --output x.foo --format trig"] {
        assert!(!here.run(line.split(' ')).ok().stderr.contains("N-Quads"));
    }
}
