//! Damage, other stores' sidecars, dead documents and long answers.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use quadmill_freetext::{Error, FOLDER, Options, Request, Syntax};
use quadmill_storage::{Cancel, Change, compaction};

use super::{LABEL, Shelf, Statement, labelled, request};

fn kettles(numbers: std::ops::Range<usize>) -> impl Iterator<Item = Statement> {
    numbers.map(|number| {
        labelled(number, &format!("\"kettle no{number}{}\"", " tin".repeat(number % 5)))
    })
}

fn with_kettles(count: usize) -> Shelf {
    let shelf = Shelf::of(Options::default(), &[]);
    shelf.write(Change::Add, kettles(0..count));
    assert_eq!(shelf.count("no1"), 1);
    shelf
}

/// Those that have any content, with it.
fn files(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.map(|path| (path.file_name().unwrap().into(), fs::read(path).unwrap()));
    files.filter(|(_, bytes)| !bytes.is_empty()).collect()
}

fn place_of(shelf: &Shelf, wanted: &[u8]) -> Option<(PathBuf, u64)> {
    let mut stores = files(&shelf.sidecar())
        .into_iter()
        .filter(|(name, _)| name.extension().unwrap() == "store");
    stores.find_map(|(name, bytes)| {
        let at = bytes.windows(wanted.len()).position(|found| found == wanted)?;
        Some((shelf.sidecar().join(name), at as u64))
    })
}

fn put(folder: &Path, files: &[(PathBuf, Vec<u8>)]) {
    let _ = fs::remove_dir_all(folder);
    fs::create_dir(folder).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.join(name), bytes).unwrap());
}

#[test]
fn any_damaged_file_is_named_and_the_index_is_built_again() {
    let shelf = with_kettles(40);
    shelf.write(Change::Delete, kettles(0..2));
    shelf.freetext.drain().unwrap();
    assert_eq!(shelf.freetext.verify(), [""; 0]);
    let sidecar = shelf.sidecar();
    let mut folder = shelf.close();
    let sound = files(&sidecar);
    assert_eq!(sound.len(), 8);
    for (name, bytes) in &sound {
        let mut flipped = bytes.clone();
        flipped[0] ^= 1;
        for damaged in [Some(&flipped[..]), Some(&bytes[..bytes.len() / 2]), Some(&[][..]), None] {
            put(&sidecar, &sound);
            let path = sidecar.join(name);
            damaged
                .map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes))
                .unwrap();
            let shelf = Shelf::open(folder);
            let named = shelf.freetext.verify().concat();
            let is_absent = damaged.is_none() && name == Path::new("meta.json");
            assert!(is_absent || named.contains(name.to_str().unwrap()), "{name:?}: {named}");
            assert_eq!(shelf.count("kettle"), 38);
            assert_eq!(shelf.freetext.verify(), [""; 0]);
            folder = shelf.close();
        }
    }
}

#[test]
fn a_literal_that_is_damaged_while_it_is_open_is_never_shown() {
    let shelf = Shelf::of(Options::default(), &["\"the zyzzyva kettle\""]);
    assert_eq!(shelf.count("kettle"), 1);
    let (path, at) = place_of(&shelf, b"zyzzyva").unwrap();
    let file = fs::File::options().write(true).open(&path).unwrap();
    let written = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(b"x", at).unwrap();
    // As when the disk does it.
    file.set_modified(written).unwrap();
    let first = || {
        let hits =
            shelf.freetext.search(&shelf.store.snapshot(), request("kettle", Syntax::Match))?;
        hits.with_texts().next().unwrap().map(|found| found.statements.batch)
    };
    let error = first().unwrap_err().to_string();
    assert!(error.contains(path.file_name().unwrap().to_str().unwrap()), "{error}");
    shelf.freetext.drain().unwrap();
    let batch = first().unwrap();
    assert_eq!(batch.text(batch.row(0).1[2]), "\"the zyzzyva kettle\"");
}

#[test]
fn the_sidecar_of_another_store_is_not_believed() {
    let theirs = with_kettles(5).close();
    let ours = Shelf::of(Options::default(), &["\"pan\""; 9]).close();
    put(&ours.path().join(FOLDER), &files(&theirs.path().join(FOLDER)));
    assert_eq!(Shelf::open(ours).count("pan"), 9);
}

#[test]
fn a_sidecar_that_is_ahead_of_a_restored_store_is_not_believed() {
    let folder = with_kettles(5).close();
    let (log, durable) = (folder.path().join("log"), folder.path().join("durable"));
    let backup = (files(&log), fs::read(&durable).unwrap());
    let shelf = Shelf::open(folder);
    shelf.write(Change::Add, kettles(5..10));
    assert_eq!(shelf.count("kettle"), 10);
    let folder = shelf.close();
    put(&log, &backup.0);
    fs::write(durable, backup.1).unwrap();

    let shelf = Shelf::open(folder);
    shelf.freetext.start().unwrap();
    shelf.write(Change::Add, (0..20).map(|number| labelled(number, "\"pan\"")));
    assert_eq!((shelf.count("kettle"), shelf.count("pan")), (5, 20));
}

#[test]
fn a_chunk_that_was_half_read_gives_no_hit_twice() {
    let shelf = Shelf::new();
    shelf.write(Change::Add, kettles(0..40_000));
    compaction::build_chunk(&shelf.store).unwrap();
    shelf.freetext.register(&[(LABEL.into(), Options::default())]).unwrap();
    // Dropping a predicate commits, wherever the feed has come to.
    shelf.freetext.unregister(&["http://e/other".into()]).unwrap();
    let status = shelf.freetext.status();
    let shelf = Shelf::open(shelf.close());
    assert!(status.literals > 0 && status.lag_rows > 0, "{status:?}");
    assert!((1.0..100.0).contains(&status.predicates[0].filled_percent), "{status:?}");

    // This also takes several passes of the ranking.
    let hits = shelf.hits(request("kettle | tin | no7", Syntax::Match));
    assert_eq!(hits.len(), 40_000);
    assert_eq!(BTreeSet::from_iter(hits.iter().map(|hit| hit.id)).len(), 40_000);
    assert_eq!(shelf.freetext.status().literals, 40_000);
}

#[test]
fn dead_documents_neither_fill_a_limit_nor_stay() {
    let shelf = with_kettles(300);
    compaction::build_chunk(&shelf.store).unwrap();
    shelf.write(Change::Add, kettles(0..300));
    shelf.write(Change::Delete, kettles(0..290));
    assert_eq!(
        shelf.hits(Request { limit: Some(10), ..request("kettle", Syntax::Match) }).len(),
        10
    );
    shelf.freetext.drain().unwrap();
    assert!(shelf.freetext.status().literals <= 20);

    // Here the sidecar sees neither the deletes, which resolving cancels, nor any search.
    shelf.write(Change::Add, kettles(1000..1300));
    shelf.freetext.drain().unwrap();
    let shelf = Shelf::open(shelf.close());
    shelf.write(Change::Delete, kettles(1000..1300));
    compaction::build_chunk(&shelf.store).unwrap();
    compaction::resolve_all(&shelf.store, &Cancel::default()).unwrap();
    shelf.freetext.start().unwrap();
    shelf.freetext.drain().unwrap();
    assert_eq!(shelf.freetext.status().literals, 10);
}

#[test]
fn a_purge_leaves_no_deleted_word_in_any_segment() {
    let shelf = with_kettles(50);
    let secret = || [labelled(0, "\"zyzzyva QXJVKWB\"")];
    shelf.write(Change::Add, kettles(50..100).chain(secret()));
    // The dictionary is an automaton, so looking for the bytes of the word would prove nothing.
    let segments_with_secret = || {
        let content = files(&shelf.sidecar());
        let copy = tempfile::tempdir().unwrap();
        put(copy.path(), &content);
        let meta = fs::read(copy.path().join("meta.json")).unwrap();
        fs::write(copy.path().join("meta.json"), &meta[..meta.len() - 8]).unwrap();
        let index = tantivy::Index::open_in_dir(copy.path()).unwrap();
        let searcher = index.reader().unwrap().searcher();
        let dictionaries = content.iter().filter(|(name, _)| name.extension().unwrap() == "term");
        assert_eq!(dictionaries.count(), searcher.segment_readers().len());
        let words = index.schema().get_field("words").unwrap();
        searcher.doc_freq(&tantivy::Term::from_field_text(words, "wzyzzyva")).unwrap()
    };
    shelf.freetext.drain().unwrap();
    shelf.write(Change::Delete, secret());
    shelf.freetext.drain().unwrap();
    assert_eq!(segments_with_secret(), 1);
    assert!(place_of(&shelf, b"XJVKW").is_some());
    shelf.freetext.purge().unwrap();
    assert_eq!(segments_with_secret(), 0);
    assert_eq!(place_of(&shelf, b"XJVKW"), None);
    assert_eq!(shelf.count("kettle"), 100);
}

#[test]
fn a_search_sees_its_own_snapshot() {
    let shelf = with_kettles(3);
    let earlier = shelf.store.snapshot();
    shelf.write(Change::Add, kettles(3..9));
    assert_eq!(shelf.count("kettle"), 9);
    let hits = shelf.freetext.search(&earlier, request("kettle", Syntax::Match)).unwrap();
    assert_eq!(hits.flat_map(Result::unwrap).count(), 3);
}

#[test]
fn many_small_commits_leave_few_segments_and_long_texts_come_in_small_batches() {
    let shelf = Shelf::of(Options::default(), &[]);
    let filler = ".".repeat(100_000);
    for number in 0..30 {
        shelf.write(Change::Add, [labelled(number, &format!("\"kettle {number} {filler}\""))]);
        assert_eq!(shelf.count("kettle"), number + 1);
    }
    shelf.freetext.drain().unwrap();
    assert!(files(&shelf.sidecar()).len() <= 1 + 5 * 6);
    let hits =
        shelf.freetext.search(&shelf.store.snapshot(), request("kettle", Syntax::Match)).unwrap();
    let batches = Vec::from_iter(hits.with_texts().map(|found| found.unwrap().statements.batch));
    assert_eq!(batches.iter().map(|batch| batch.len()).sum::<usize>(), 30);
    assert!(batches.iter().all(|batch| batch.bytes() < 1 << 20));
}

#[test]
fn files_that_are_cut_short_or_removed_while_open_are_built_again() {
    let shelf = with_kettles(40);
    shelf.freetext.drain().unwrap();
    for (name, _) in files(&shelf.sidecar()).iter().filter(|(name, _)| !name.ends_with("meta.json"))
    {
        fs::write(shelf.sidecar().join(name), "").unwrap();
    }
    // Files are trusted for 1 ms after they were last seen whole.
    std::thread::sleep(Duration::from_millis(2));
    assert_eq!(shelf.count("kettle"), 40);

    shelf.freetext.drain().unwrap();
    fs::remove_dir_all(shelf.sidecar()).unwrap();
    shelf.freetext.status();
    assert_eq!(shelf.count("kettle"), 40);
    assert!(shelf.sidecar().join("meta.json").exists());
}

#[test]
fn a_search_that_will_not_wait_still_has_the_index_opened() {
    let shelf = Shelf::open(with_kettles(5).close());
    let hasty = Request { wait: Duration::ZERO, ..request("kettle", Syntax::Match) };
    assert_eq!(shelf.hits(hasty).len(), 5);
}

#[test]
fn a_phrase_is_given_up_within_one_literal() {
    let shelf = Shelf::of(Options::default(), &[&format!("\"{}\"", "a ".repeat(5000))]);
    assert_eq!(shelf.count("a"), 1);
    let looks = AtomicUsize::new(0);
    let request = Request {
        cancel: Some(Arc::new(move || looks.fetch_add(1, Ordering::Relaxed) > 5)),
        ..request(&format!("\"{}A\"", "a ".repeat(1000)), Syntax::Match)
    };
    let mut hits = shelf.freetext.search(&shelf.store.snapshot(), request).unwrap();
    assert!(matches!(hits.next(), Some(Err(Error::Cancelled))));
}

#[test]
fn an_old_snapshot_finds_what_was_resolved_away_before_the_index_read_it() {
    use quadmill_storage::{Cancel, compaction};
    // With both deleted, their whole chunk is dropped.
    for deleted in [1, 2] {
        let shelf = Shelf::new();
        let kettles = |count| (0..count).map(|subject| labelled(subject, "\"a copper kettle\""));
        shelf.write(Change::Add, kettles(2));
        compaction::build_chunk(&shelf.store).unwrap();
        let old = shelf.store.snapshot();
        shelf.write(Change::Delete, kettles(deleted));
        compaction::build_chunk(&shelf.store).unwrap();
        compaction::resolve_all(&shelf.store, &Cancel::default()).unwrap();

        shelf.freetext.register(&[(LABEL.into(), Options::default())]).unwrap();
        assert_eq!(shelf.count("kettle"), 2 - deleted);
        let hits = shelf.freetext.search(&old, request("kettle", Syntax::Match)).unwrap();
        assert_eq!(hits.flat_map(Result::unwrap).count(), 2);
    }
}
