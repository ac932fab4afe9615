use super::super::faulty_device::Fault;
use super::*;
use crate::table::Caching;
use crate::{Table, compaction, maintenance};

const SECRET: &str = "<http://e/666>";

/// Whether any file holds the secret, as it is or compressed.
fn holds_secret(device: &FaultyDevice) -> bool {
    let has = |bytes: &[u8]| bytes.windows(SECRET.len()).any(|part| part == SECRET.as_bytes());
    let files = device.files();
    let state =
        open(&FaultyDevice::holding(files.clone()), Memory::default()).unwrap().snapshot().state;
    let in_chunk = |chunk: &Arc<crate::chunk::Chunk>| {
        let mut terms = chunk.terms.reader(Caching::Bypass);
        (0..chunk.terms.len())
            .any(|at| terms.upi(at).unwrap().has_text() && terms.text(at).unwrap() == SECRET)
    };
    let mut records = state.records.iter().flat_map(|file| file.stream(&[]).unwrap());
    files.values().any(|bytes| has(bytes))
        || state.chunks.iter().any(in_chunk)
        || state.periods.iter().flat_map(|period| &period.chunk).any(in_chunk)
        || state.entries_after(Generation(0)).unwrap().any(|it| has(format!("{it:?}").as_bytes()))
        || records.any(|record| has(record.unwrap().value.as_deref().unwrap_or_default()))
}

fn add_and_delete(store: &Store, between: fn(&Store)) {
    let secret = quad(1, 1, 666, 0);
    add(store, std::slice::from_ref(&secret));
    between(store);
    store.append(batch(store, [(Change::Delete, &secret)]).into()).unwrap();
}

#[test]
fn a_purge_reaches_the_log_the_chunks_the_origins_the_history_and_old_records() {
    let hiding_places: [fn(&Store); 6] = [
        |store| {
            add_and_delete(store, |_| ());
            resolve(store);
        },
        |store| {
            let (gone, mut write) = (quad(1, 1, 1, 0), Write::default());
            write.set_origin(store.as_user(SECRET).origin(Default::default()));
            write.push(batch(store, [(Change::Add, &gone), (Change::Delete, &gone)]));
            store.append(write).unwrap();
        },
        |store| {
            let (mut put, mut remove) =
                (Write::from(adds(store, &[quad(1, 1, 1, 0)])), Write::default());
            put.put(Table::Namespaces, b"prefix", SECRET.into());
            store.append(put).unwrap();
            remove.remove(Table::Namespaces, b"prefix");
            store.append(remove).unwrap();
        },
        |store| add_and_delete(store, |_| ()),
        |store| add_and_delete(store, |store| compaction::build_chunk(store).unwrap()),
        |store| {
            let (mut put, mut remove) = (Write::default(), Write::default());
            put.put(Table::Graphs, b"key", SECRET.into());
            store.append(put).unwrap();
            compaction::build_chunk(store).unwrap();
            remove.remove(Table::Graphs, b"key");
            store.append(remove).unwrap();
        },
    ];
    for (number, hide) in hiding_places.into_iter().enumerate() {
        let device = FaultyDevice::default();
        let store = sample(&device, 2);
        hide(&store);
        compaction::build_chunk(&store).unwrap();
        let right = answers(&store);
        assert!(holds_secret(&device), "place {number}");
        maintenance::purge(&store, None, &Cancel::default()).unwrap();
        assert!(!holds_secret(&device), "place {number}");
        assert_eq!((faults(&store), answers(&store)), (Vec::new(), right));
    }
}

#[test]
fn a_purge_that_meets_a_failure_succeeds_only_if_the_bytes_are_gone() {
    let before = FaultyDevice::default();
    add_and_delete(&open(&before, Memory::default()).unwrap(), |_| ());
    for call in 1.. {
        let device = FaultyDevice::holding(before.files());
        let store = open(&device, Memory::default()).unwrap();
        device.set_fault(Fault::Once(call));
        let purged = maintenance::purge(&store, None, &Cancel::default());
        let left = device
            .files()
            .into_keys()
            .filter(|name| name.starts_with("log") || name.ends_with(".parquet"));
        assert!(purged.is_err() || left.count() == 0, "call {call}");
        if device.calls() < call {
            return purged.unwrap();
        }
    }
}

#[test]
fn a_reader_that_began_before_a_purge_is_counted_until_it_ends() {
    let store = sample(&FaultyDevice::default(), 1);
    let (snapshot, before) = (store.snapshot(), everything(&store));
    maintenance::purge(&store, None, &Cancel::default()).unwrap();
    assert!(maintenance::removed_files_in_use(&store) > 0);
    assert_eq!(contents(&snapshot, Pattern::default()).unwrap(), before);
    drop(snapshot);
    assert_eq!(maintenance::removed_files_in_use(&store), 0);
}
