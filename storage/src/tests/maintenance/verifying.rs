use std::path::Path;

use super::*;
use crate::disk::Device;
use crate::manifest::Manifest;
use crate::{Flavour, compaction, maintenance};

#[track_caller]
fn assert_only_fault(store: &Store, words: &[&str]) {
    let faults = faults(store);
    assert!(
        faults.len() == 1 && words.iter().all(|word| faults[0].contains(word)),
        "{words:?}: {faults:?}"
    );
}

#[test]
fn no_changed_byte_and_no_cut_in_any_file_goes_unseen() {
    let device = FaultyDevice::default();
    let store = sample(&device, 2);
    assert_eq!(faults(&store), [""; 0]);
    for (name, bytes) in device.files() {
        for at in [0, 5, bytes.len() / 2, bytes.len() - 1] {
            device.corrupt(&name, |bytes| bytes[at] ^= 4);
            assert_only_fault(&store, &[&name]);
            device.corrupt(&name, |bytes| bytes[at] ^= 4);
        }
        device.corrupt(&name, |bytes| bytes.truncate(bytes.len() - 1));
        assert_only_fault(&store, &[&name]);
        device.corrupt(&name, |damaged| *damaged = bytes);
    }
    assert_eq!(faults(&store), [""; 0]);
}

#[test]
fn any_one_flavour_with_ids_gives_back_all_the_others() {
    for graphs in [1, 2] {
        let device = FaultyDevice::default();
        let store = sample(&device, graphs);
        compaction::set_flavours(&store, Flavour::ALL.into_iter().collect()).unwrap();
        compaction::complete_chunk(&store, &chunk_names(&store)[1], &Cancel::default()).unwrap();
        let (right, chunk) = (answers(&store), chunk_names(&store).remove(1));
        drop(store);
        let is_flavour = |name: &String| name.contains(&chunk) && !name.contains("terms");
        let flavours: Vec<_> = device.files().into_keys().filter(is_flavour).collect();
        assert_eq!(flavours.len(), if graphs == 1 { 5 } else { 8 });
        let has_ids =
            |name: &&String| ["spogi", "posgi", "ispog"].iter().any(|it| name.contains(it));
        for survivor in flavours.iter().filter(has_ids) {
            let mut files = device.files();
            files.retain(|name, _| name == survivor || !is_flavour(name));
            let device = FaultyDevice::holding(files);
            let store = open(&device, Memory::default()).unwrap();
            assert_eq!(faults(&store).len(), flavours.len() - 1);
            assert_eq!(
                maintenance::repair(&store, &Cancel::default()).unwrap().len(),
                flavours.len() - 1
            );
            assert!(maintenance::damage(&store).is_empty());
            let store = open(&device.only_what_was_synced(), Memory::default()).unwrap();
            assert_eq!(
                (faults(&store), answers(&store)),
                (Vec::new(), right.clone()),
                "{survivor}"
            );
        }
    }
}

#[test]
fn an_open_store_writes_a_lost_log_manifest_or_mark_again() {
    for start in ["log/", "manifest/", "durable"] {
        let device = FaultyDevice::default();
        let store = sample(&device, 2);
        let name = device.files().into_keys().find(|name| name.starts_with(start)).unwrap();
        device.remove(&name).unwrap();
        assert_only_fault(&store, &[&name, "missing"]);
        maintenance::repair(&store, &Cancel::default()).unwrap();
        assert!(maintenance::damage(&store).is_empty());
        add(&store, &[quad(7, 7, 7, 7)]);
        let reopened = open(&device.only_what_was_synced(), Memory::default()).unwrap();
        assert_eq!((faults(&reopened), answers(&reopened)), (Vec::new(), answers(&store)));
    }
}

#[test]
fn a_filter_is_written_again_and_damaged_origins_or_history_are_given_up() {
    for (start, outcome) in
        [("filters/", ""), ("origins/", "unknown origin"), ("history/", "dropped")]
    {
        let device = FaultyDevice::default();
        let store = sample(&device, 2);
        let right = answers(&store);
        let name = device.files().into_keys().find(|name| name.starts_with(start)).unwrap();
        device.corrupt(&name, |bytes| bytes[10] ^= 1);
        assert_only_fault(&store, &[&name]);
        let repaired = maintenance::repair(&store, &Cancel::default()).unwrap();
        assert!(matches!(&repaired[..], [only] if only.contains(outcome)), "{repaired:?}");
        let store = open(&device.only_what_was_synced(), Memory::default()).unwrap();
        assert_eq!((faults(&store), answers(&store)), (Vec::new(), right));
        assert_eq!(follow(&store, Generation(0)).is_ok(), outcome.is_empty(), "{start}");
    }
}

#[test]
fn what_has_no_second_copy_is_left_as_it_is() {
    for word in ["terms", "records/", "deletions/"] {
        let device = FaultyDevice::default();
        let store = sample(&device, 2);
        let name = device.files().into_keys().find(|name| name.contains(word)).unwrap();
        device.corrupt(&name, |bytes| bytes[10] ^= 1);
        assert_only_fault(&store, &[&name]);
        let before = device.files();
        assert!(maintenance::repair(&store, &Cancel::default()).unwrap().is_empty());
        assert!(!maintenance::damage(&store)[0].repairable && device.files() == before);
    }
}

type Files = BTreeMap<String, Vec<u8>>;

/// What a verification finds in a store that is wrong under checksums that are right.
fn faults_after(forge: impl FnOnce(&mut Manifest, &mut Files)) -> String {
    let device = FaultyDevice::default();
    compaction::build_chunk(&sample(&device, 2)).unwrap();
    let mut files = device.files();
    let name = files.keys().find(|name| name.ends_with(".json")).unwrap().clone();
    let mut manifest = Manifest::decode(&files[&name], Path::new(&name)).unwrap();
    forge(&mut manifest, &mut files);
    files.insert(name, manifest.encode().unwrap());
    faults(&open(&FaultyDevice::holding(files), Memory::default()).unwrap()).join("\n")
}

fn put_in_place(manifest: &mut Manifest, files: &mut Files, [from, to]: [(usize, Flavour); 2]) {
    let name = |(chunk, flavour): (usize, _)| manifest.chunks[chunk].flavour_name(flavour);
    files.insert(name(to), files[&name(from)].clone());
    let table = manifest.chunks[from.0].flavours[&from.1];
    manifest.chunks[to.0].flavours.insert(to.1, table);
}

#[test]
fn a_store_that_was_written_wrong_is_found_out() {
    let says = |words: &str, faults: String| assert!(faults.contains(words), "{words}: {faults}");
    let moved = |places| faults_after(|manifest, files| put_in_place(manifest, files, places));
    says("ospgi.parquet is damaged", moved([(0, Flavour::Gspoi), (0, Flavour::Ospgi)]));
    says(
        "spogi.parquet is damaged: its rows differ",
        moved([(0, Flavour::Spogi), (2, Flavour::Spogi)]),
    );
    says("is not its UPI's", faults_after(|manifest, _| manifest.key[0] ^= 1));
    says("ids that are not its own", faults_after(|manifest, _| manifest.chunks[1].first_id -= 1));
    says("the manifest counts", faults_after(|manifest, _| manifest.chunks[1].deletes += 1));
    says("several graphs", faults_after(|manifest, _| manifest.chunks[0].single_graph = true));
    says("does not mark the rows", faults_after(|manifest, _| manifest.chunks[0].dead += 1));
    let revived = faults_after(|manifest, _| {
        (manifest.chunks[1].deletions, manifest.chunks[1].dead) = (None, 0)
    });
    says("a delete or a repeat that is not dead", revived);
    let swapped = |manifest: &mut Manifest, _: &mut Files| {
        manifest.chunks[0].filter = manifest.chunks[1].filter.clone()
    };
    says("does not hold its chunk's subjects", faults_after(swapped));
    let swapped = |manifest: &mut Manifest, _: &mut Files| {
        manifest.chunks[0].origins = manifest.chunks[1].origins.clone()
    };
    says("is malformed or out of order", faults_after(swapped));
    says("does not cover", faults_after(|manifest, _| manifest.chunks[0].span -= 1));
}
