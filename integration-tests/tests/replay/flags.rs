//! Skipping, target graphs, `--replace` and `--atomic`.

use quadmill_storage::provenance::provenance;
use quadmill_storage::{Memory, Store};

use super::*;

#[test]
fn a_finished_file_is_known_by_its_content_graph_and_options() {
    closed_and_served(|here| {
        write(here, "d.nt", ":a :p :o .\n");
        write(here, "copy/e.nt", ":a :p :o .\n");
        here.run(["replay", "d.nt"]).ok();
        here.run(["delete", "--all"]).ok();
        here.run(["replay", "d.nt"]).ok().says("--force");
        here.run(["replay", "copy"]).ok().says("--force");
        assert_eq!(here.count(), 0);
        here.run(["replay", "d.nt", "--force"]).ok();
        here.run(["replay", "d.nt", "--graph", "http://e/g"]).ok();
        write(here, "d.nt", ":b :p :o .\n");
        here.run(["replay", "d.nt"]).ok();
        assert_holds(here, ":a :p :o .\n:a :p :o :g .\n:b :p :o .");
    });
}

#[test]
fn copies_in_one_folder_load_and_reject_once() {
    let here = Workspace::new();
    for name in ["in/1.nt", "in/2.nt", "in/3.nt"] {
        write(&here, name, &(numbered(0..2000) + "oops\n"));
    }
    here.run(["replay", "in"]).exits(3);
    assert_eq!((here.count(), rejects(&here).len()), (2000, 1));
}

#[test]
fn a_file_is_its_own_base_which_tells_copies_apart_only_where_it_matters() {
    let here = Workspace::new();
    for folder in ["in/a é", "in/b"] {
        write(&here, &format!("{folder}/relative.ttl"), "<x> :p [] .");
        write(&here, &format!("{folder}/absolute.ttl"), ":x :p [] .");
    }
    here.run(["replay", "in"]).ok().says("absolute.ttl: skipped");
    here.run(["get"]).ok().prints("/in/a%20%C3%A9/x>").prints("/in/b/x>");
    assert_eq!(here.count(), 3);
    here.run(["replay", "in/b/relative.ttl", "--base", "http://base/"]).ok();
    here.run(["get"]).ok().prints("<http://base/x>");
}

#[test]
fn the_target_graph_takes_only_statements_that_name_none() {
    let here = Workspace::new();
    write(&here, "d.nq", ":a :p :o .\n:b :p :o :named .\n");
    here.run(["replay", "d.nq", "--graph", "http://e/g"]).ok();
    assert_holds(&here, ":a :p :o :g .\n:b :p :o :named .");
}

#[test]
fn a_graph_records_the_file_that_it_came_from() {
    let here = Workspace::new();
    let path = write(&here, "d.nt", ":a :p :o .\n").canonicalize().unwrap();
    here.run(["replay", "d.nt", "--graph-per-file"]).ok();
    let url = format!("file://{}", path.display());
    assert_holds(&here, &format!(":a :p :o <{url}> ."));
    let store = Store::open(&here.store(), Memory::default()).unwrap();
    let graph = store.encoder().encode_text(&format!("<{url}>"));
    let record = provenance(&store.snapshot(), graph).unwrap().unwrap();
    assert_eq!((record.source, record.generation), (url, store.snapshot().generation()));
}

#[test]
fn replace_swaps_one_graph_keeps_unchanged_ids_and_never_skips() {
    closed_and_served(|here| {
        let replace = |name| here.run(["replay", name, "--graph", "http://e/g", "--replace"]);
        let kept = || here.run(["get", "--ids", "-s", "<http://e/kept>"]).ok().stdout;
        write(here, "1.nt", ":kept :p :o .\n:old :p :o .\n");
        write(here, "2.nt", ":new :p :o .\n:kept :p :o .\n");
        here.run(["add", "http://e/old", "http://e/p", "http://e/o"]).ok();
        replace("1.nt").ok();
        let with_id = kept();
        replace("2.nt").ok();
        assert_holds(here, ":old :p :o .\n:kept :p :o :g .\n:new :p :o :g .");
        replace("1.nt").ok();
        assert_holds(here, ":old :p :o .\n:kept :p :o :g .\n:old :p :o :g .");
        assert_eq!(kept(), with_id);
    });
}

#[test]
fn replace_with_several_files_leaves_them_all() {
    let here = Workspace::new();
    write(&here, "in/0.txt", "not RDF");
    write(&here, "in/1.nt", ":a :p :o .\n");
    write(&here, "in/2.nt", ":b :p :o .\n");
    for _ in 0..2 {
        here.run(["add", "http://e/old", "http://e/p", "http://e/o"]).ok();
        here.run(["replay", "in", "--replace"]).ok();
        assert_holds(&here, ":a :p :o .\n:b :p :o .");
    }
}

#[test]
fn replace_takes_a_file_with_a_bad_line_but_not_an_unfinished_one() {
    let here = Workspace::new();
    here.run(["add", "http://e/old", "http://e/p", "http://e/o"]).ok();
    write(&here, "d.trig", "{ :a :p :o . } { :b :p");
    here.run(["replay", "d.trig", "--replace"]).exits(3).says("nothing of it is stored");
    assert_holds(&here, ":old :p :o .");
    write(&here, "d.nt", "oops\n");
    here.run(["replay", "d.nt", "--replace"]).exits(1).says("keeps its content");
    assert_holds(&here, ":old :p :o .");
    write(&here, "d.nt", ":a :p :o .\noops\n");
    here.run(["replay", "d.nt", "--replace"]).exits(3);
    assert_holds(&here, ":a :p :o .");
    assert_eq!(rejected_lines(&here), [2]);
}

#[test]
fn atomic_takes_each_file_whole_or_not_at_all_whatever_its_size() {
    let here = small_workspace();
    write(&here, "in/bad.nt", &(numbered(0..60_000) + "oops\n"));
    write(&here, "in/bad.ttl", "@prefix e: <http://e/> . e:a e:p 1 . oops . e:a e:p 2 .");
    write(&here, "in/good.nt", &numbered(0..60_001));
    replay_small(&here, &["in", "--atomic"])
        .run()
        .exits(3)
        .says("line 60001")
        .says("bad.ttl: not loaded");
    assert_eq!(here.count(), 60_001);
    assert_eq!(here.status()["generation"], 1);
    replay_small(&here, &["in/good.nt"]).run().ok().says("--force");
}

#[test]
fn a_patch_transaction_larger_than_memory_is_still_whole_or_void() {
    let here = small_workspace();
    let rows =
        |numbers| numbered(numbers).lines().map(|line| format!("A {line}\n")).collect::<String>();
    let (stays, aborted, unclosed) = (rows(0..15_000), rows(15_000..30_000), rows(30_000..45_000));
    let undo = stays.lines().next().unwrap().replacen('A', "D", 1);
    let patch = format!(
        "TX .\nA :a :p :o .\nTC .\nTX .\n{stays}{undo}\nTC .\nTX .\n{aborted}TA .\n\
         TX .\nA :b :p :o .\nTC .\nTX .\n{unclosed}"
    );
    write(&here, "d.rdfp", &patch);
    for _ in 0..2 {
        replay_small(&here, &["d.rdfp"]).run().exits(3).says("unfinished");
        assert_eq!(here.count(), 2 + 14_999);
    }
}
