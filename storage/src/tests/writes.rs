//! Positions, preconditions, the write lock, transactions, backpressure and the folder's lock.

use std::sync::mpsc;
use std::thread;

use super::faulty_device::Fault;
use super::*;
use crate::{Error, Flavours, Partition, Position, Table, Transaction, compaction, maintenance};

fn advance(store: &Store, from: Option<i64>, to: i64) -> Write {
    let position = |next| Position { next, ..Position::default() };
    let partition = Partition { source: "s".into(), topic: "t".into(), number: 0 };
    let mut write = Write::from(adds(store, &[quad(to as u32, 0, 0, 0)]));
    write.advance(partition, from.map(position), position(to));
    write
}

#[test]
fn a_write_that_does_not_continue_the_stored_position_is_refused_whole() {
    let store = new_store();
    store.append(advance(&store, None, 5)).unwrap();
    for from in [None, Some(4), Some(6)] {
        assert!(matches!(store.append(advance(&store, from, 9)), Err(Error::Overlap { .. })));
    }
    assert_eq!(everything(&store).len(), 1);
}

#[test]
fn a_precondition_holds_in_the_log_for_an_append_and_for_a_spilled_transaction() {
    let store = open(&FaultyDevice::default(), Memory::tiny(64 << 10)).unwrap();
    let set = |from: Option<u8>, to: u8| {
        let mut write = Write::default();
        write.provided((Table::Sources, b"key"), from.map(|from| vec![from]), "it was set");
        write.put(Table::Sources, b"key", vec![to]);
        write
    };
    store.append(set(None, 1)).unwrap();
    assert!(matches!(store.append(set(None, 2)), Err(Error::PreconditionFailed { .. })));
    let spilled = |write| {
        let mut transaction = Transaction::begin(&store);
        transaction.push(adds(&store, &Vec::from_iter((0..100).map(|n| quad(n, 0, 0, 0)))))?;
        assert_eq!(transaction.bytes(), 0, "the rows did not spill");
        transaction.commit(write)
    };
    assert!(matches!(spilled(set(Some(2), 3)), Err(Error::PreconditionFailed { .. })));
    assert_eq!(everything(&store).len(), 0);
    spilled(set(Some(1), 3)).unwrap();
    assert_eq!(store.snapshot().record(Table::Sources, b"key").unwrap(), Some(vec![3]));
}

#[test]
fn a_refused_spilled_transaction_has_removed_its_files_when_it_returns() {
    let device = FaultyDevice::default();
    let store = open(&device, Memory::tiny(64 << 10)).unwrap();
    for _ in 0..20 {
        let mut transaction = Transaction::begin(&store);
        let quads = Vec::from_iter((0..100).map(|n| quad(n, 0, 0, 0)));
        transaction.push(adds(&store, &quads)).unwrap();
        let refused = transaction.commit(advance(&store, Some(1), 2));
        assert!(matches!(refused, Err(Error::Overlap { .. })));
        assert!(!device.files().keys().any(|name| name.starts_with("chunks/")));
    }
}

#[test]
fn the_callback_of_a_refused_write_may_hold_the_last_handle() {
    let store = new_store();
    let ((resume, paused), (alive, closed)) = (mpsc::channel::<()>(), mpsc::channel::<()>());
    let (mut first, mut refused) = (advance(&store, None, 5), advance(&store, None, 6));
    let (reached, committed) = mpsc::channel();
    first.on_commit(move |_| _ = (reached.send(()), paused.recv()));
    let _first = store.start_append(first, None).unwrap();
    committed.recv().unwrap();
    // The fields of a tuple are dropped in order, so `alive` goes once the store has closed.
    let held = (store.clone(), alive);
    refused.on_commit(move |_| drop(held));
    let _refused = store.start_append(refused, None).unwrap();
    drop((store, resume));
    let waited = closed.recv_timeout(std::time::Duration::from_secs(10));
    assert_eq!(waited, Err(mpsc::RecvTimeoutError::Disconnected));
}

#[test]
fn committed_rows_are_counted_under_their_source_and_refused_ones_are_not() {
    let store = new_store();
    let from_source = |mut write: Write| {
        write.set_source("s");
        write
    };
    store.append(from_source(advance(&store, None, 5))).unwrap();
    store.append(from_source(advance(&store, None, 6))).unwrap_err();
    assert_eq!(store.metrics().ingested_total(), 1);
    let mut transaction = Transaction::begin(&store);
    transaction.replace(None, adds(&store, &[quad(1, 0, 0, 0)])).unwrap();
    transaction.commit(from_source(Write::default())).unwrap();
    assert_eq!(store.metrics().ingested_total(), 3);
}

#[test]
fn after_a_failed_write_no_later_one_of_its_chain_commits() {
    let device = FaultyDevice::default();
    let store = open(&device, Memory::default()).unwrap();
    add(&store, &[quad(0, 0, 0, 0)]);
    device.set_fault(Fault::Once(1));
    let writes = (1..50).map(|number| adds(&store, &[quad(number, 0, 0, 0)]).into());
    assert!(matches!(wait_all(start_all(&store, writes)), Err(Error::Io { .. })));
    assert_eq!(everything(&store).len(), 1);
    add(&store, &[quad(1, 0, 0, 0)]);
}

#[test]
fn writers_that_wait_together_share_a_commit() {
    let store = new_store();
    let write = |number| advance(&store, (number > 0).then_some(number), number + 1);
    let pending = store.core().frozen(|_| Ok(start_all(&store, (0..20).map(write))));
    wait_all(pending.unwrap()).unwrap();
    assert!(store.snapshot().generation().0 <= 2);
    assert_eq!(everything(&store).len(), 20);
}

#[test]
fn the_holder_of_the_write_lock_sees_every_earlier_write() {
    let store = new_store();
    let count_up = || {
        for _ in 0..50 {
            let mut transaction = Transaction::begin(&store);
            let count = transaction.lock().unwrap().count(Pattern::default()).unwrap();
            transaction.commit(adds(&store, &[quad(count as u32, 0, 0, 0)]).into()).unwrap();
        }
    };
    thread::scope(|scope| drop([(); 4].map(|()| scope.spawn(count_up))));
    assert_eq!(everything(&store).len(), 200);
}

#[test]
fn a_full_tail_holds_writers_back_until_a_build() {
    let memory = Memory::tiny(64 << 10);
    let store = open(&FaultyDevice::default(), memory).unwrap();
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for number in 0..300 {
                add(&store, &[quad(number, 0, 0, 0)]);
                assert!(store.snapshot().layout().tail_bytes < memory.tail() as u64 + 1000);
            }
        });
        while !writer.is_finished() {
            if store.snapshot().layout().tail_bytes >= memory.tail() as u64 {
                compaction::build_chunk(&store).unwrap();
            }
            thread::yield_now();
        }
    });
    assert_eq!(everything(&store).len(), 300);
}

#[test]
fn replacing_writes_the_difference_and_keeps_ids_whatever_its_size() {
    for memory in [Memory::default(), Memory::tiny(256 << 10)] {
        let store = open(&FaultyDevice::default(), memory).unwrap();
        let graph = |objects: std::ops::Range<u32>, name| {
            Vec::from_iter(objects.map(|o| quad(0, 0, o, name)))
        };
        add(&store, &[graph(0..400, 1), graph(0..5, 2)].concat());
        compaction::build_chunk(&store).unwrap();
        let before = everything(&store);
        let mut transaction = Transaction::begin(&store);
        transaction.push(adds(&store, &graph(300..500, 1))).unwrap();
        assert_eq!(everything(&store), before);
        let upi = store.encoder().encode_text("<http://e/1>");
        transaction.replace(Some(vec![upi]), Batch::default()).unwrap();
        let outcome = transaction.commit(Write::default()).unwrap();

        let after = everything(&store);
        let mut expected = [graph(300..500, 1), graph(0..5, 2)].concat();
        expected.sort();
        assert!(after.keys().eq(&expected));
        assert!(after.iter().all(|(quad, id)| before.get(quad).is_none_or(|old| old == id)));
        assert_eq!((outcome.generation.0, outcome.deleted), (2, 300));
        assert!(outcome.added == 100 || memory != Memory::default());
    }
}

#[test]
fn replacing_several_graphs_agrees_with_a_model() {
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let spills = seed % 2 == 1;
        let memory = if spills { Memory::tiny(256 << 10) } else { Memory::default() };
        let device = FaultyDevice::default();
        let store = open(&device, memory).unwrap();
        let mut rows = |count| {
            Vec::from_iter((0..count).map(|_| {
                let change = if random.u8(..4) == 0 { Change::Delete } else { Change::Add };
                (change, quad(random.u32(..6), 0, random.u32(..8), random.u32(1..5)))
            }))
        };
        let encode = |rows: &[(Change, Quad)]| batch(&store, rows.iter().map(|it| (it.0, &it.1)));
        for _ in 0..2 {
            store.append(encode(&rows(100)).into()).unwrap();
            compaction::build_chunk(&store).unwrap();
        }
        store.append(encode(&rows(20)).into()).unwrap();
        let before = everything(&store);

        let graphs = [3, 1, 9].map(|graph| quad(0, 0, 0, graph)[3].clone());
        let is_replaced = |quad: &&Quad| graphs.contains(&quad[3]);
        let (first, last) = (rows(150), rows(40));
        let mut expected = before.clone();
        expected.retain(|quad, _| !is_replaced(&quad));
        for (change, quad) in first.iter().chain(&last) {
            match change {
                Change::Add => expected.insert(quad.clone(), 0),
                Change::Delete => expected.remove(quad),
            };
        }
        let (mut transaction, files) = (Transaction::begin(&store), device.files());
        first.chunks(30).for_each(|rows| transaction.push(encode(rows)).unwrap());
        assert_eq!(device.files() != files, spills);
        let upis = graphs.iter().map(|graph| store.encoder().encode_text(graph)).collect();
        let sizes = transaction.replace(Some(upis), encode(&last)).unwrap();
        transaction.commit(Write::default()).unwrap();

        let after = everything(&store);
        assert!(after.keys().eq(expected.keys()), "seed {seed}");
        let count = |all: &BTreeMap<Quad, u64>| all.keys().filter(is_replaced).count() as u64;
        assert_eq!((sizes.before, sizes.after), (count(&before), count(&after)), "seed {seed}");
        let keeps_ids = after.iter().all(|(quad, id)| before.get(quad).is_none_or(|old| old == id));
        assert!(keeps_ids || spills, "seed {seed}");
    }
}

#[test]
fn a_dropped_transaction_leaves_no_file() {
    let device = FaultyDevice::default();
    let store = open(&device, Memory::tiny(64 << 10)).unwrap();
    let before = device.files();
    let mut transaction = Transaction::begin(&store);
    transaction.push(adds(&store, &Vec::from_iter((0..100).map(|n| quad(n, 0, 0, 0))))).unwrap();
    assert!(device.files().len() > before.len());
    drop(transaction);
    assert_eq!(device.files(), before);
}

#[test]
fn one_handle_holds_a_folder() {
    let (folder, memory) = (tempfile::tempdir().unwrap(), Memory::default());
    let path = folder.path().join("new/store");
    assert!(matches!(Store::open(&path, memory), Err(Error::Missing { .. })));
    let store = Store::open_or_create(&path, memory).unwrap();
    add(&store, &[quad(0, 0, 0, 0)]);
    assert!(matches!(Store::open(&path, memory), Err(Error::Locked { .. })));
    assert!(matches!(maintenance::destroy(&path), Err(Error::Locked { .. })));
    store.close().unwrap();
    assert!(matches!(store.append(Write::default()), Err(Error::Closed)));
    drop(store);
    assert!(matches!(Store::create(&path, Flavours::default(), memory), Err(Error::Exists { .. })));
    assert_eq!(everything(&Store::open(&path, memory).unwrap()).len(), 1);
    maintenance::destroy(&path).unwrap();
    assert!(matches!(Store::open(&path, memory), Err(Error::Missing { .. })));
}
