//! Positions, turns, transactions, backpressure and the lock.

use std::thread;

use super::faulty_device::Fault;
use super::*;
use crate::{Error, Flavours, Partition, Position, Write};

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
    store.commit(advance(&store, None, 5)).unwrap();
    for from in [None, Some(4), Some(6)] {
        assert!(matches!(store.commit(advance(&store, from, 9)), Err(Error::Overlap { .. })));
    }
    assert_eq!(everything(&store).len(), 1);
}

#[test]
fn after_a_failed_write_a_pipeline_commits_no_later_one() {
    let device = FaultyDevice::default();
    let store = open(&device, Memory::default()).unwrap();
    add(&store, &[quad(0, 0, 0, 0)]);
    device.set_fault(Fault::Once(1));
    let mut pipeline = store.pipeline("test");
    for number in 1..50 {
        drop(pipeline.submit(adds(&store, &[quad(number, 0, 0, 0)]).into()));
    }
    assert!(matches!(pipeline.flush(), Err(Error::Io { .. })));
    drop(pipeline);
    assert_eq!(everything(&store).len(), 1);
    add(&store, &[quad(1, 0, 0, 0)]);
}

#[test]
fn writers_that_wait_together_share_a_commit() {
    let store = new_store();
    let mut pipeline = store.pipeline("test");
    let log = store.shared().log.lock();
    for number in 0..20 {
        pipeline.submit(advance(&store, (number > 0).then_some(number), number + 1)).unwrap();
    }
    drop(log);
    pipeline.flush().unwrap();
    assert!(store.snapshot().generation().0 <= 2);
    assert_eq!(everything(&store).len(), 20);
}

#[test]
fn a_turn_sees_every_earlier_write() {
    let store = new_store();
    let count_up = || {
        for _ in 0..50 {
            let turn = store.turn().unwrap();
            let count = turn.snapshot().count(Pattern::default()).unwrap();
            turn.commit(adds(&store, &[quad(count as u32, 0, 0, 0)]).into()).unwrap();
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
                store.build_chunk().unwrap();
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
        store.build_chunk().unwrap();
        let before = everything(&store);
        let mut transaction = store.transaction();
        transaction.push(adds(&store, &graph(300..500, 1))).unwrap();
        assert_eq!(everything(&store), before);
        let pattern = [None, None, None, Some(store.encoder().encode_text("<http://e/1>"))];
        let outcome = transaction
            .commit_replacing_in(store.turn().unwrap(), pattern.into(), Write::default())
            .unwrap();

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
fn a_dropped_transaction_leaves_no_file() {
    let device = FaultyDevice::default();
    let store = open(&device, Memory::tiny(64 << 10)).unwrap();
    let before = device.files();
    let mut transaction = store.transaction();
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
    assert!(matches!(Store::destroy(&path), Err(Error::Locked { .. })));
    store.close().unwrap();
    assert!(matches!(store.commit(Write::default()), Err(Error::Closed)));
    drop(store);
    assert!(matches!(Store::create(&path, Flavours::default(), memory), Err(Error::Exists { .. })));
    assert_eq!(everything(&Store::open(&path, memory).unwrap()).len(), 1);
    Store::destroy(&path).unwrap();
    assert!(matches!(Store::open(&path, memory), Err(Error::Missing { .. })));
}
