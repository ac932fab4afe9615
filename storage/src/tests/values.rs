//! Settings that change while a write is on its way, and how much a range reads.

use std::collections::BTreeSet;
use std::ops::Bound::Included;

use quadmill_upi::{Encoder, Mapping, Prefix, Selector, Tag, Upi, ValueRange};
use tempfile::TempDir;

use super::{start_all, wait_all};
use crate::Change::{Add, Delete};
use crate::{
    Batch, Change, Memory, Pattern, Place, Store, Transaction, Write, compaction, encoded_ids,
    mappings,
};

const BYTE: &str = "^^<http://www.w3.org/2001/XMLSchema#byte>";

fn new_store(memory: Memory) -> (TempDir, Store) {
    let folder = TempDir::new().unwrap();
    let store = Store::open_or_create(folder.path(), memory).unwrap();
    (folder, store)
}

/// Says of `<e:id/N>`, in the graph of the same name, that its age is the object.
fn ages(encoder: Encoder, rows: impl IntoIterator<Item = (Change, u32, String)>) -> Batch {
    let mut batch = Batch::default();
    for (change, number, object) in rows {
        let iri = format!("<e:id/{number}>");
        let terms = [&iri, "<e:age>", &object, &iri].map(|text| {
            let upi = encoder.encode_text(text);
            batch.push_term(upi, if upi.has_text() { text } else { "" })
        });
        batch.push(change, terms);
    }
    batch
}

fn map_ages(store: &Store) {
    let mapping =
        Mapping { selector: Selector::Predicate("e:age".into()), to: "byte".parse().unwrap() };
    mappings::add(store, mapping).unwrap();
}

fn register(store: &Store) -> crate::Result<bool> {
    encoded_ids::register_prefix(store, Prefix::new("e:id/", "", "plain").unwrap())
}

/// Each subject, which must be encoded if `encoded` says so, and its object.
fn contents(store: &Store, encoded: bool) -> BTreeSet<String> {
    let (snapshot, mut lines) = (store.snapshot(), BTreeSet::new());
    for found in snapshot.statements(Pattern::default(), None).unwrap() {
        let batch = found.unwrap().batch;
        let text = |term| snapshot.encoder().term_text(batch.upi(term), batch.text(term)).unwrap();
        for (_, [subject, _, object, graph]) in batch.rows() {
            assert_eq!(batch.upi(subject).tag() == Tag::ENCODED_ID, encoded);
            assert_eq!(batch.upi(subject), batch.upi(graph));
            assert!(lines.insert(format!("{} {}", text(subject), text(object))));
        }
    }
    lines
}

#[test]
fn a_batch_from_older_settings_is_encoded_again_on_every_way_in() {
    let (folder, store) = new_store(Memory::default());
    let old = store.snapshot().encoder();
    let batch = |number| ages(old, [(Add, number, "\"7\"".into())]);
    let mut transaction = Transaction::begin(&store);
    transaction.push(batch(1)).unwrap();
    transaction.view().unwrap();
    map_ages(&store);
    let mapped = store.snapshot().apply_mappings(batch(2));
    register(&store).unwrap();

    transaction.commit(Write::default()).unwrap();
    store.append(mapped.into()).unwrap();
    Transaction::begin(&store).commit(batch(3).into()).unwrap();
    store.append(batch(4).into()).unwrap();
    let expected = (1..=4).map(|number| format!("<e:id/{number}> \"7\"{BYTE}")).collect();
    assert_eq!(contents(&store, true), expected);

    // The settings come back from the log, and then from the manifest.
    drop(store);
    for _ in 0..2 {
        let store = Store::open(folder.path(), Memory::default()).unwrap();
        store.append(batch(1).into()).unwrap();
        assert_eq!(contents(&store, true), expected);
        compaction::build_chunk(&store).unwrap();
    }
}

#[test]
fn chunks_that_spilled_under_older_settings_are_written_again_in_order() {
    let (_folder, store) = new_store(Memory::tiny(1 << 20));
    let (old, mut transaction) = (store.snapshot().encoder(), Transaction::begin(&store));
    let (plain, typed) = (|| "\"7\"".to_owned(), || format!("\"7\"{BYTE}"));
    // The two forms become one statement, so the later of the two rows must win.
    let history = |number: u32| match number % 3 {
        0 => [(Add, number, typed()), (Delete, number, plain())],
        1 => [(Delete, number, typed()), (Add, number, plain())],
        _ => [(Delete, number, plain()), (Add, number, typed())],
    };
    for first in (0..600).step_by(200) {
        transaction.push(ages(old, (first..first + 200).flat_map(history))).unwrap();
    }
    map_ages(&store);
    register(&store).unwrap();
    transaction.commit(Write::default()).unwrap();
    assert_eq!(store.snapshot().layout().chunks.len(), 3, "the rows did not spill");
    let kept = (0..600).filter(|number| number % 3 != 0);
    let expected = kept.map(|number| format!("<e:id/{number}> {}", typed())).collect();
    assert_eq!(contents(&store, true), expected);
}

#[test]
fn a_registration_that_races_a_writer_is_refused_or_holds_for_every_row() {
    for _ in 0..20 {
        let (_folder, store) = new_store(Memory::default());
        let old = store.snapshot().encoder();
        let registered = std::thread::scope(|scope| {
            let registering = scope.spawn(|| register(&store).is_ok());
            let writes = (0..20).map(|number| {
                std::thread::yield_now();
                ages(old, [(Add, number, "\"7\"".into())]).into()
            });
            wait_all(start_all(&store, writes)).unwrap();
            registering.join().unwrap()
        });
        assert_eq!(contents(&store, registered).len(), 20);
    }
}

#[test]
fn converting_more_than_memory_holds_is_one_commit() {
    let (_folder, store) = new_store(Memory::tiny(1 << 20));
    let rows = (0..800).map(|number| (Add, number, format!("\"{}\"", number % 200)));
    store.append(ages(store.snapshot().encoder(), rows).into()).unwrap();
    compaction::build_chunk(&store).unwrap();
    map_ages(&store);
    let before = store.snapshot().generation();
    let conversion = mappings::convert_stored(&store, false, || false).unwrap();
    assert_eq!((conversion.statements, conversion.misfits.unwrap().statements), (512, 288));
    assert_eq!(store.snapshot().generation(), before.next());
    assert!(store.snapshot().layout().chunks.len() > 1, "the rows did not spill");
    let line = |number: u32| {
        let age = number % 200;
        format!("<e:id/{number}> \"{age}\"{}", if age < 128 { BYTE } else { "" })
    };
    assert_eq!(contents(&store, false), (0..800).map(line).collect());
}

#[test]
fn a_range_reads_only_the_pages_that_it_needs() {
    const ROWS: i64 = 20_000;
    let (folder, store) = new_store(Memory::default());
    let mut batch = Batch::default();
    let [subject, graph] =
        [Upi::of_statement(1), Upi::DEFAULT_GRAPH].map(|upi| batch.push_term(upi, ""));
    for number in 0..ROWS {
        let object = batch.push_term(Upi::from(number), "");
        batch.push(Add, [subject, subject, object, graph]);
    }
    store.append(batch.into()).unwrap();
    compaction::build_chunk(&store).unwrap();
    let name = store.snapshot().layout().chunks.remove(0).name;
    drop(store);

    // Damage shows only to a reader of that page.
    let terms = folder.path().join("chunks").join(name).join("terms.parquet");
    let mut bytes = std::fs::read(&terms).unwrap();
    let middle = Upi::from(ROWS / 2 + 100).to_bytes();
    let at = bytes.windows(middle.len()).position(|window| window == middle).unwrap();
    bytes[at] ^= 1;
    std::fs::write(&terms, bytes).unwrap();
    let snapshot = Store::open(folder.path(), Memory::default()).unwrap().snapshot();
    let read = |low: i64, high: i64| -> crate::Result<usize> {
        let range = ValueRange::new(Included((low.into(), "")), Included((high.into(), "")));
        let selection = snapshot.select_values(Pattern::default());
        let found = selection.in_range(Place::Object, range.unwrap()).statements(None)?;
        found.map(|found| Ok(found?.ids.len())).sum()
    };
    assert_eq!(read(1000, 1099).unwrap(), 100);
    assert_eq!(read(ROWS - 100, 2 * ROWS).unwrap(), 100);
    assert!(read(0, ROWS).is_err());
}
