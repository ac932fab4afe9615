//! A damaged file gives an error that names it, or the right answer. Never a wrong one.

use super::*;
use crate::{Error, FORMAT_VERSION, Table, Write, compaction, maintenance};

type Files = BTreeMap<String, Vec<u8>>;

/// A store with a chunk that has a dead row, history, a record file, and three commits in the log.
fn sample() -> Files {
    let device = FaultyDevice::default();
    let store = open(&device, Memory::default()).unwrap();
    keep_history(&store, 3600).unwrap();
    let gone = quad(10, 11, 12, 13);
    for number in 0..5 {
        let mut write = Write::from(adds(&store, &[quad(number, 0, 2 * number, number % 2)]));
        if number == 0 {
            write.push(adds(&store, std::slice::from_ref(&gone)));
        }
        if number == 1 {
            write.push(batch(&store, [(Change::Delete, &gone)]));
            write.push(batch(&store, [(Change::Delete, &quad(14, 15, 16, 17))]));
        }
        write.reject(vec![number as u8], b"bytes".into());
        store.append(write).unwrap();
        if number == 1 {
            resolve(&store);
        }
    }
    drop(store);
    device.files()
}

/// What readers of every file would see.
fn answers(files: Files) -> Result<String> {
    let store = open(&FaultyDevice::holding(files), Memory::tiny(1 << 20))?;
    let snapshot = store.snapshot();
    let rejects: Result<Vec<_>> = snapshot.records(Table::Rejects, &[])?.collect();
    let mut answers = format!("{:?}", rejects?);
    let upis = quad(1, 0, 2, 1).map(|term| store.encoder().encode_text(&term));
    let gone = quad(10, 11, 12, 13).map(|term| store.encoder().encode_text(&term));
    let past = snapshot.as_of(crate::When::Generation(Generation(1)))?;
    for bound in [0, 1, 2, 4, 8, 10, 12] {
        let pattern = std::array::from_fn(|at| (bound >> at & 1 == 1).then_some(upis[at]));
        answers += &format!("{:?}", contents(&snapshot, pattern.into())?);
        let pattern = std::array::from_fn(|at| (bound >> at & 1 == 1).then_some(gone[at]));
        answers += &format!("{:?}", contents(&past, pattern.into())?);
    }
    match follow(&store, Generation(0)) {
        Err(FeedError::Store(error)) => Err(error),
        followed => Ok(format!("{answers}{:?}", followed.unwrap())),
    }
}

fn segment(files: &Files) -> String {
    files.keys().find(|name| name.ends_with(".log")).unwrap().clone()
}

#[test]
fn a_flipped_bit_or_a_cut_in_any_file_is_named_or_harmless() {
    let files = sample();
    let right = answers(files.clone()).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for (name, bytes) in &files {
        let mut errors = 0;
        for at in (0..bytes.len()).step_by(bytes.len() / 60 + 1) {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << random.u8(..8);
            for damaged in [flipped, bytes[..at].to_vec()] {
                let mut files = files.clone();
                files.insert(name.clone(), damaged);
                match answers(files) {
                    Ok(answer) => assert_eq!(answer, right, "{name} at {at}"),
                    Err(error) => {
                        assert!(error.to_string().contains(name), "{name} at {at}: {error}");
                        errors += 1;
                    }
                }
            }
        }
        assert!(errors > 0 || name == "durable", "{name} was never read");
    }
}

#[test]
fn a_missing_file_is_named() {
    let files = sample();
    for name in files.keys() {
        let mut files = files.clone();
        files.remove(name);
        let error = answers(files).unwrap_err().to_string();
        let named = if name.starts_with("manifest") { "manifest" } else { name };
        assert!(error.contains(named), "{name}: {error}");
    }
}

#[test]
fn a_bad_commit_before_a_good_one_is_damage_even_without_the_durable_mark() {
    let mut files = sample();
    files.insert("durable".into(), Vec::new());
    let name = segment(&files);
    for at in [2, 14, 60] {
        let mut files = files.clone();
        files.get_mut(&name).unwrap()[at] ^= 1;
        assert!(matches!(answers(files), Err(Error::Damaged { .. })), "byte {at}");
    }
}

#[test]
fn a_half_written_last_commit_is_dropped_and_the_log_goes_on() {
    let before = sample();
    let device = FaultyDevice::holding(before.clone());
    let store = open(&device, Memory::default()).unwrap();
    add(&store, &[quad(9, 9, 9, 9)]);
    let (name, after) = (segment(&before), device.files());
    for length in before[&name].len()..after[&name].len() {
        let mut torn = before.clone();
        torn.insert(name.clone(), after[&name][..length].to_vec());
        let device = FaultyDevice::holding(torn);
        add(&open(&device, Memory::default()).unwrap(), &[quad(8, 8, 8, 8)]);
        let found = everything(&open(&device, Memory::default()).unwrap());
        assert_eq!((found.len(), found[&quad(8, 8, 8, 8)]), (6, 9));
    }
}

#[test]
fn a_dying_disk_never_tears_both_the_mark_and_the_log() {
    for files in [sample(), sample().into_iter().chain([("durable".into(), vec![1])]).collect()] {
        for step in 1..=12 {
            let device = FaultyDevice::holding(files.clone());
            let store = open(&device, Memory::default()).unwrap();
            device.set_fault(super::faulty_device::Fault::From(device.calls() + step));
            let commit = |n: &_| store.append(adds(&store, &[quad(*n, 9, 9, 9)]).into()).is_ok();
            let acknowledged = [7, 8, 9].into_iter().filter(commit).count();
            let reopened = open(&FaultyDevice::holding(device.files()), Memory::default());
            assert!(everything(&reopened.unwrap()).len() >= 5 + acknowledged, "step {step}");
        }
    }
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let mut files = sample();
    let newer = FORMAT_VERSION + 1;
    let manifest = format!("{{\"format_version\":{newer}}}\nanything");
    files.insert("manifest/00000000000000000099.json".into(), manifest.into());
    let error = answers(files).unwrap_err().to_string();
    assert!(error.contains(&format!("format version {newer}")), "{error}");
}

#[test]
fn two_texts_under_one_upi_stop_a_read_a_build_and_a_merge() {
    let collide = |store: &Store, text: &str| {
        let mut batch = Batch::default();
        let term = batch.push_term(store.encoder().encode_text("<a:b>"), text);
        batch.push(Change::Add, [term; 4]);
        store.append(batch.into()).unwrap();
    };
    let is_collision = |result: Result<()>| matches!(result, Err(Error::Collision { .. }));
    let store = new_store();
    // Four commits are joined into one run of the tail.
    for text in ["<a:b>", "<a:b>", "<a:b>", "<a:c>"] {
        collide(&store, text);
    }
    assert!(is_collision(store.snapshot().count(Pattern::default()).map(drop)));
    assert!(is_collision(compaction::build_chunk(&store)));

    let store = new_store();
    for (number, text) in (0..).zip(["<a:b>", "<a:c>"]) {
        let mut batch = adds(&store, &[quad(number, 0, 0, 0)]);
        let term = batch.push_term(store.encoder().encode_text("<a:b>"), text);
        batch.push(Change::Add, [0, 1, term, 3]);
        store.append(batch.into()).unwrap();
        resolve(&store);
    }
    assert!(is_collision(compaction::merge_chunks(
        &store,
        &chunk_names(&store),
        &Default::default()
    )));
}

#[test]
fn damage_that_a_read_has_met_is_listed_until_its_file_goes() {
    let mut files = sample();
    let name = files.keys().find(|name| name.ends_with("/posgi.parquet")).unwrap().clone();
    files.get_mut(&name).unwrap()[10] ^= 1;
    let store = open(&FaultyDevice::holding(files), Memory::default()).unwrap();
    let pattern = [None, Some(store.encoder().encode_text("<http://e/0>")), None, None].into();
    assert!(maintenance::damage(&store).is_empty() && store.snapshot().count(pattern).is_err());
    assert!(maintenance::damage(&store)[0].message.contains(&name));
    compaction::set_flavours(&store, crate::Flavours::default().without(crate::Flavour::Posgi))
        .unwrap();
    assert!(maintenance::damage(&store).is_empty());
    assert_eq!(store.snapshot().count(pattern).unwrap(), 5);
}

#[test]
fn files_that_are_not_the_stores_are_never_removed() {
    for name in ["log/app.txt", "records/2024/a.csv", "manifest/ship.json", "chunks/x/y"] {
        let device = FaultyDevice::holding([(name.into(), vec![1])].into());
        let error = open(&device, Memory::default()).err().unwrap().to_string();
        assert!(error.contains("is not quadmill's"), "{error}");
        assert_eq!(device.files().len(), 1);

        let mut files = sample();
        files.insert(name.into(), vec![1]);
        let device = FaultyDevice::holding(files);
        compaction::build_chunk(&open(&device, Memory::default()).unwrap()).unwrap();
        assert!(device.files().contains_key(name));
    }
}
