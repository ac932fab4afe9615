//! A store of format 1 is migrated whole, whatever call fails and whatever a power cut loses.

use std::fs;
use std::path::Path;

use super::faulty_device::Fault;
use super::*;
use crate::maintenance;

/// Four chunks with repeats and deletes, a tail, and a history of four files.
const STORE: &str = "../integration-tests/tests/release/format-1/history";

type Held = (BTreeMap<Quad, u64>, BTreeMap<Generation, Vec<(Change, Quad)>>);

/// Small enough that the history takes several steps.
fn memory() -> Memory {
    Memory::tiny(32 << 10)
}

fn read_folder(folder: &Path, files: &mut BTreeMap<String, Vec<u8>>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            read_folder(&path, files);
        } else {
            let name = path.strip_prefix(STORE).unwrap().to_str().unwrap();
            files.insert(name.into(), fs::read(&path).unwrap());
        }
    }
}

fn old_files() -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    read_folder(STORE.as_ref(), &mut files);
    files
}

/// The statements with their ids, and the rows of every commit.
fn held(device: &FaultyDevice) -> Held {
    let store = open(device, memory()).unwrap();
    assert!(maintenance::verify(&store, &Cancel::default()).unwrap().damage.is_empty());
    let is_old = |name: &String| name.starts_with("history/") && !name.ends_with(".parquet");
    assert_eq!(device.files().into_keys().find(is_old), None);
    (everything(&store), follow(&store, Generation(0)).unwrap())
}

#[test]
fn a_migration_that_breaks_at_any_call_is_finished_by_the_next_opening() {
    let unbroken = FaultyDevice::holding(old_files());
    let manifests = open(&unbroken, memory()).unwrap().snapshot().manifest().number - 5;
    assert!(manifests > 2, "the history was converted in one step");
    let (calls, reads, expected) = (unbroken.calls(), unbroken.reads(), held(&unbroken));
    assert_eq!((expected.0.len(), expected.1.len()), (112, 10));

    let writes = (1..=calls).flat_map(|call| [Fault::From(call), Fault::Once(call)]);
    for (seed, fault) in (0..).zip(writes.chain((1..=reads).map(Fault::Read))) {
        let device = FaultyDevice::holding(old_files());
        device.set_fault(fault);
        drop(open(&device, memory()));
        let torn = device.after_power_cut(&mut fastrand::Rng::with_seed(seed));
        assert!(held(&torn) == expected, "{fault:?}");
        assert!(held(&device.only_what_was_synced()) == expected, "{fault:?}");
    }
}

#[test]
fn a_migration_leaves_the_chunks_as_they_are_and_needs_no_room_for_a_copy() {
    let before = old_files();
    let device = FaultyDevice::holding(before.clone());
    let bytes = before.values().map(|file| file.len() as u64).sum::<u64>();
    // In so small a store, two manifests take most of that.
    device.set_capacity(bytes + bytes / 2);
    drop(open(&device, Memory::default()).unwrap());
    let migrated = held(&device);
    let chunks = |mut files: BTreeMap<String, Vec<u8>>| {
        files.retain(|name, _| name.starts_with("chunks/"));
        files
    };
    assert!(chunks(device.files()) == chunks(before));

    device.set_capacity(u64::MAX / 2);
    let store = open(&device, memory()).unwrap();
    resolve(&store);
    // The converted history has the old repeats already, so resolving adds only the deletes.
    let periods = store.snapshot().manifest().history.periods.clone();
    let first = periods.into_iter().filter(|it| !it.whole).find_map(|it| it.chunk).unwrap();
    assert_eq!((first.rows, first.deletes), (12, 12));
    drop(store);
    assert!(held(&device) == migrated);
}

#[test]
fn a_disk_too_full_for_the_history_puts_that_off_and_a_purge_still_reaches_it() {
    let expected = held(&FaultyDevice::holding(old_files()));
    let bytes = old_files().values().map(|file| file.len() as u64).sum::<u64>();
    for purges in [false, true] {
        let device = FaultyDevice::holding(old_files());
        device.set_capacity(bytes + 8000);
        let store = open(&device, Memory::default()).unwrap();
        assert_eq!(everything(&store), expected.0);
        assert!(follow(&store, Generation(0)).is_err());
        device.set_capacity(u64::MAX / 2);
        if purges {
            maintenance::purge(&store, None, &Cancel::default()).unwrap();
            assert_eq!(device.files().into_keys().find(|name| name.starts_with("history/")), None);
        } else {
            resolve(&store);
            drop(store);
            assert!(held(&device) == expected);
        }
    }
}
