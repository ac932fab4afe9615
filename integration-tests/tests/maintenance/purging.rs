//! `delete --purge`, checked by reading the files as an outsider would.

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;

use super::*;
use crate::support::closed_and_served;

const ALICE: &str = "<http://e/alice> <http://e/p1> \"zxqvkwj is her secret\" <http://e/g0> .\n";

/// The bytes of a file, and of every value that it holds compressed.
fn contents(file: &Path) -> Vec<u8> {
    let mut bytes = fs::read(file).unwrap_or_default();
    if file.extension().is_some_and(|extension| extension == "parquet") {
        let reader = SerializedFileReader::new(fs::File::open(file).unwrap()).unwrap();
        for (_, field) in
            reader.get_row_iter(None).unwrap().flat_map(|row| row.unwrap().into_columns())
        {
            match field {
                Field::Str(text) => bytes.extend(text.bytes()),
                Field::Bytes(blob) => bytes.extend(blob.data()),
                _ => {}
            }
        }
    }
    bytes
}

fn files_holding(text: &str, here: &Workspace) -> Vec<PathBuf> {
    let mut files = files_under(&here.store());
    files.retain(|file| memchr::memmem::find(&contents(file), text.as_bytes()).is_some());
    files
}

#[test]
fn purged_bytes_are_in_no_file_and_all_else_keeps_its_id() {
    closed_and_served(|here| {
        run(here, "text add http://e/p1").ok();
        load(here, numbered(0..50) + ALICE).ok();
        load(here, numbered(50..100) + ALICE).ok();
        run(here, "add http://e/alice http://e/p2 http://e/zxqvkwj").ok();
        let mut right = run(here, "get --ids").ok().sorted_lines();
        right.retain(|line| !line.contains("alice"));
        assert!(files_holding("zxqvkwj", here).len() >= 3);

        run(here, "delete -s http://e/alice --purge").ok().says("deleted 2").says("backups");
        for text in ["zxqvkwj", "alice"] {
            assert_eq!(files_holding(text, here), Vec::<PathBuf>::new());
        }
        assert_eq!(run(here, "get --ids").ok().sorted_lines(), right);
        run(here, "search value --count").ok().prints("33");
        run(here, "verify").ok();
    });
}

#[test]
fn a_purge_also_takes_what_was_deleted_before() {
    let here = Workspace::new();
    load(&here, numbered(0..50) + ALICE).ok();
    run(&here, "delete -s http://e/alice").ok();
    assert!(!files_holding("zxqvkwj", &here).is_empty());
    run(&here, "delete -s http://e/alice --purge").ok().says("deleted 0");
    assert!(files_holding("zxqvkwj", &here).is_empty());
}

#[test]
fn a_purge_erases_the_text_of_updates_and_may_spare_the_past_of_other_statements() {
    for keeps in [false, true] {
        closed_and_served(|here| {
            load(here, numbered(0..50) + ALICE).ok();
            let insert = "INSERT DATA { <http://e/alice> <http://e/p2> 'zxqvkwj once more' }";
            here.run(["update", insert]).ok();
            run(here, "delete -p http://e/p1").ok();
            run(here, "index all").ok();
            here.run(["update", insert]).ok();
            run(here, "history").ok().prints("zxqvkwj");

            let flag = if keeps { " --keep-history" } else { "" };
            run(here, &format!("delete -s http://e/alice --purge{flag}")).ok().says("deleted 1");
            for text in ["zxqvkwj", "alice"] {
                assert_eq!(files_holding(text, here), Vec::<PathBuf>::new());
            }
            assert_eq!(files_holding("number 49", here).is_empty(), !keeps);
            run(here, "undo 3").exits(i32::from(!keeps));
            assert_eq!(here.count(), if keeps { 50 } else { 33 });
            run(here, "verify").ok();
        });
    }
    run(&Workspace::new(), "delete --all --keep-history").exits(2).says("--purge");
}

#[test]
fn a_purge_that_keeps_history_reaches_iris_that_have_become_encoded_ids() {
    let here = Workspace::new();
    run(&here, "add http://e/user/17 http://e/p 'zxqvkwj-is-the-password'").ok();
    run(&here, "delete -s http://e/user/17").ok();
    here.run(["ids", "register", "http://e/user/", "plain", "--separator", ""]).ok();
    run(&here, "delete -s http://e/user/17 --purge --keep-history").ok();
    assert_eq!(files_holding("zxqvkwj", &here), Vec::<PathBuf>::new());
}

#[test]
fn a_purged_graph_leaves_no_record_of_its_file() {
    let here = Workspace::new();
    here.write("zxqvkwj.nt", "<a:s> <a:p> <a:o> .\n");
    run(&here, "replay zxqvkwj.nt --graph-per-file").ok();
    run(&here, "delete --all --purge").ok();
    assert_eq!(files_holding("zxqvkwj", &here), Vec::<PathBuf>::new());
}

#[test]
fn rejects_and_other_statements_that_hold_the_bytes_are_named() {
    let here = Workspace::new();
    let others = "<http://e/bob> <http://e/knows> <http://e/alice> .\nbad\n";
    load(&here, format!("{ALICE}{others}<a:s> <a:p> \"zxqvkwj is her secret\" oops\n")).exits(3);
    let purged = run(&here, "delete -s http://e/alice --purge").ok();
    purged
        .says("other statements that use http://e/alice")
        .says("(numbers 2)")
        .says("rejects clear");
    run(&here, "rejects clear").ok();
    assert!(!files_holding("zxqvkwj", &here).is_empty());
    assert!(!run(&here, "delete -s http://e/alice --purge").ok().stderr.contains("rejects"));
    assert!(files_holding("zxqvkwj", &here).is_empty());
}

#[test]
fn rejects_are_named_after_an_earlier_delete_and_by_a_prefixed_name() {
    let here = Workspace::new();
    load(&here, format!("{ALICE}<http://e/alice> <http://e/ssn> oops\n")).exits(3);
    run(&here, "namespace add ex http://e/").ok();
    run(&here, "delete -s ex:alice").ok();
    run(&here, "delete -s ex:bob --purge").ok().says("earlier deletes").says("rejects clear");
    run(&here, "delete -s ex:alice --purge").ok().says("(numbers 1)");
}

#[test]
fn triple_terms_and_namespaces_that_hold_the_bytes_are_named() {
    let here = Workspace::new();
    load(&here, format!("{ALICE}<a:r> <a:q> <<( <http://e/alice> <a:p> \"secret\" )>> .\n")).ok();
    run(&here, "namespace add al http://e/alice#").ok();
    assert!(!run(&here, "delete -s http://e/ali --purge").ok().stderr.contains("triple terms"));
    run(&here, "delete -s http://e/alice --purge").ok().says("of <a:r> <a:q>").says("`al:`");
}

#[test]
fn a_purge_that_fails_says_that_the_delete_took_effect() {
    let here = Workspace::new();
    load(&here, numbered(0..50) + ALICE).ok();
    let flavour = file_named("posgi.parquet", &here.store());
    let mut bytes = fs::read(&flavour).unwrap();
    bytes[30] ^= 0xff;
    fs::write(flavour, bytes).unwrap();
    run(&here, "delete -s http://e/alice --purge").exits(1).says("deleted 1, but").says("posgi");
    run(&here, "verify --repair").ok();
    run(&here, "delete -s http://e/alice --purge").ok();
    assert!(files_holding("zxqvkwj", &here).is_empty());
}
