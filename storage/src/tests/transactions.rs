//! Transactions that read.

use super::*;
use crate::{Cancel, Error, Place, Transaction, Write, compaction, maintenance};

/// A transaction on the store as it stands.
fn begin(store: &Store) -> Transaction {
    let mut transaction = Transaction::begin(store);
    transaction.set_base(store.snapshot());
    transaction
}

fn about(store: &Store, subject: u32) -> Pattern {
    let subject = Some(store.encoder().encode_text(&format!("<http://e/{subject}>")));
    Pattern { subject, ..Pattern::default() }
}

fn seen(transaction: &mut Transaction) -> Vec<Quad> {
    contents(&transaction.view().unwrap(), Pattern::default()).unwrap().into_keys().collect()
}

fn delete(store: &Store, quad: &Quad) {
    store.append(batch(store, [(Change::Delete, quad)]).into()).unwrap();
}

fn conflicts(store: &Store, mut transaction: Transaction) -> bool {
    transaction.push(adds(store, &[quad(99, 0, 0, 0)])).unwrap();
    let foreseen = matches!(transaction.check(), Err(Error::Conflict));
    assert_eq!(matches!(transaction.commit(Write::default()), Err(Error::Conflict)), foreseen);
    foreseen
}

#[test]
fn a_view_agrees_with_a_set_through_spills_savepoints_and_indexing() {
    for (seed, memory) in [(1, Memory::default()), (2, Memory::tiny(128 << 10))] {
        let (device, mut random) = (FaultyDevice::default(), fastrand::Rng::with_seed(seed));
        let store = open(&device, memory).unwrap();
        add(&store, &[quad(0, 0, 0, 0), quad(1, 0, 1, 0)]);
        let mut transaction = begin(&store);
        let mut model = std::collections::BTreeSet::from_iter(seen(&mut transaction));
        for round in 0..60 {
            let rows = Vec::from_iter((0..random.usize(1..20)).map(|_| {
                let change = if random.u8(0..3) == 0 { Change::Delete } else { Change::Add };
                (change, quad(random.u32(0..6), 0, random.u32(0..8), random.u32(0..2)))
            }));
            let (savepoint, mut changed) = (transaction.savepoint(), model.clone());
            transaction
                .push(batch(&store, rows.iter().map(|(change, quad)| (*change, quad))))
                .unwrap();
            for (change, quad) in rows {
                _ = if change == Change::Add {
                    changed.insert(quad)
                } else {
                    changed.remove(&quad)
                };
            }
            assert!(seen(&mut transaction).iter().eq(&changed));
            if random.bool() {
                model = changed;
            } else {
                transaction.roll_back_to(savepoint);
            }
            if round == 30 {
                assert_eq!(transaction.outdated_tail(), None);
                compaction::build_chunk(&store).unwrap();
                assert!(transaction.outdated_tail().is_some());
                transaction.spill_base_tail().unwrap();
                assert_eq!(transaction.outdated_tail(), None);
            }
            assert!(seen(&mut transaction).iter().eq(&model));
            let first = transaction.view().unwrap().count(about(&store, 1)).unwrap();
            assert_eq!(first, model.iter().filter(|quad| quad[0] == "<http://e/1>").count() as u64);
            assert_eq!(everything(&store).len(), 2);
        }
        transaction.commit(Write::default()).unwrap();
        assert!(everything(&store).keys().eq(&model));
    }
}

#[test]
fn only_a_change_to_what_was_read_conflicts() {
    let (old, new) = (quad(1, 0, 0, 0), quad(1, 0, 2, 0));
    type Other<'a> = &'a dyn Fn(&Store);
    let cases: [(Other<'_>, bool); 5] = [
        (&|store| add(store, &[quad(2, 0, 0, 0)]), false),
        (&|store| add(store, std::slice::from_ref(&old)), false),
        (&|store| delete(store, &new), false),
        (&|store| add(store, std::slice::from_ref(&new)), true),
        (&|store| delete(store, &old), true),
    ];
    for (number, (other, expected)) in cases.into_iter().enumerate() {
        // A purge leaves no trace of a delete.
        for purges in [false, true] {
            let store = new_store();
            add(&store, std::slice::from_ref(&old));
            let mut transaction = begin(&store);
            other(&store);
            if purges {
                maintenance::purge(&store, None, &Cancel::default()).unwrap();
            }
            assert_eq!(transaction.view().unwrap().count(about(&store, 1)).unwrap(), 1);
            assert_eq!(conflicts(&store, transaction), expected, "case {number}, {purges}");
        }
    }
}

#[test]
fn a_list_of_terms_is_read_term_by_term() {
    for (listed, written, expected) in
        [(3, 2, true), (3, 3, false), (90, 89, true), (90, 90, false)]
    {
        let store = new_store();
        let subjects = Vec::from_iter((0..listed).filter_map(|n| about(&store, n).subject));
        let mut transaction = begin(&store);
        let all = transaction.view().unwrap().select(Pattern::default());
        assert_eq!(all.among(Place::Subject, &subjects).count().unwrap(), 0);
        add(&store, &[quad(written, 0, 0, 0)]);
        assert_eq!(conflicts(&store, transaction), expected);
    }
}

#[test]
fn reads_that_outgrow_their_memory_still_conflict() {
    let store = open(&FaultyDevice::default(), Memory::tiny(256 << 10)).unwrap();
    let mut transaction = begin(&store);
    for subject in 0..500 {
        transaction.view().unwrap().count(about(&store, subject)).unwrap();
    }
    assert!(transaction.bytes() <= 2 << 10);
    add(&store, &[quad(0, 0, 0, 0)]);
    assert!(conflicts(&store, transaction));
}

#[test]
fn a_reader_never_conflicts_and_a_view_of_a_view_never_commits() {
    let store = new_store();
    let mut reader = begin(&store);
    assert!(seen(&mut reader).is_empty());
    add(&store, &[quad(0, 0, 0, 0)]);
    let mut private = Transaction::begin(&store);
    private.set_base(reader.view().unwrap());
    private.push(adds(&store, &[quad(1, 0, 0, 0)])).unwrap();
    assert_eq!(seen(&mut private), [quad(1, 0, 0, 0)]);
    assert!(matches!(private.commit(Write::default()), Err(Error::Invalid(_))));
    assert!(seen(&mut reader).is_empty());
    reader.commit(Write::default()).unwrap();
    assert_eq!(everything(&store).len(), 1);
}
