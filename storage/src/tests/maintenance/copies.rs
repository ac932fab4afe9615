use super::super::faulty_device::Fault;
use super::*;
use crate::compaction;
use crate::disk::Disk;
use crate::maintenance::{Backup, Replica};

fn disk(device: &FaultyDevice) -> Disk {
    Disk::new(Arc::new(device.clone()), "copy".into()).unwrap()
}

fn stream_of(backup: &Backup) -> Result<Vec<u8>> {
    let mut stream = Vec::new();
    backup.send(&Cancel::default(), |bytes| {
        stream.extend_from_slice(bytes);
        Result::<()>::Ok(())
    })?;
    Ok(stream)
}

fn receive(stream: &[u8], device: &FaultyDevice) -> Result<()> {
    let mut replica = Replica::on(disk(device))?;
    stream.chunks(777).try_for_each(|bytes| replica.receive(bytes))?;
    replica.finish()
}

#[test]
fn a_backup_stands_where_it_began_whatever_the_store_does_meanwhile() {
    let store = sample(&FaultyDevice::default(), 2);
    let (backup, right) = (Backup::of(&store).unwrap(), answers(&store));
    add(&store, &[quad(4, 4, 4, 4)]);
    resolve(&store);
    compaction::merge_chunks(&store, &chunk_names(&store), &Cancel::default()).unwrap();

    let (copy, restored) = (FaultyDevice::default(), FaultyDevice::default());
    receive(&stream_of(&backup).unwrap(), &copy).unwrap();
    let copy = copy.only_what_was_synced();
    let stream = stream_of(&Backup::on(&disk(&copy)).unwrap()).unwrap();
    assert_eq!(copy.calls(), 0, "the backup was written to");
    receive(&stream, &restored).unwrap();
    let restored = open(&restored, Memory::default()).unwrap();
    assert_eq!((faults(&restored), answers(&restored)), (Vec::new(), right));
    assert_eq!(restored.snapshot().rejected_total(), 6);
}

#[test]
fn a_copy_that_a_power_cut_ends_is_whole_or_does_not_pass_for_a_backup() {
    let store = sample(&FaultyDevice::default(), 1);
    let (stream, unbroken) =
        (stream_of(&Backup::of(&store).unwrap()).unwrap(), FaultyDevice::default());
    receive(&stream, &unbroken).unwrap();
    for call in 1..=unbroken.calls() + 1 {
        let device = FaultyDevice::default();
        device.set_fault(Fault::From(call));
        let finished = receive(&stream, &device).is_ok();
        let device = device.after_power_cut(&mut fastrand::Rng::with_seed(call));
        match Backup::on(&disk(&device)) {
            Ok(backup) => assert!(stream_of(&backup).unwrap() == stream, "call {call}"),
            Err(error) => assert!(!finished, "call {call}: {error}"),
        }
    }
}

#[test]
fn damage_to_any_file_of_a_backup_is_named() {
    let (store, copy) = (sample(&FaultyDevice::default(), 1), FaultyDevice::default());
    receive(&stream_of(&Backup::of(&store).unwrap()).unwrap(), &copy).unwrap();
    for (name, bytes) in copy.files() {
        let (mut flipped, half) = (bytes.clone(), bytes.len() / 2);
        flipped[half] ^= 1;
        for damaged in [Some(flipped), Some(bytes[..half].to_vec()), None] {
            let mut files = copy.files();
            files.remove(&name);
            files.extend(damaged.map(|bytes| (name.clone(), bytes)));
            let backup = Backup::on(&disk(&FaultyDevice::holding(files)));
            let error = backup.and_then(|backup| stream_of(&backup)).unwrap_err().to_string();
            let named = if name.starts_with("manifest") { "manifest" } else { &name };
            assert!(error.contains(named), "{name}: {error}");
        }
    }
}

#[test]
fn a_stream_that_is_cut_changed_or_names_another_file_leaves_nothing() {
    let stream = stream_of(&Backup::of(&sample(&FaultyDevice::default(), 1)).unwrap()).unwrap();
    let with = |at: usize, bytes: &[u8]| {
        let mut changed = stream.clone();
        changed[at..at + bytes.len()].copy_from_slice(bytes);
        changed
    };
    let name = stream.windows(7).position(|bytes| bytes == b"chunks/").unwrap();
    let cut = stream[..stream.len() - 1].to_vec();
    for bad in [cut, with(200, &[!stream[200]]), with(name, b"../../x"), with(0, &[255; 4])] {
        let device = FaultyDevice::default();
        assert!(receive(&bad, &device).is_err());
        assert_eq!(device.files().len(), 0);
    }
}
