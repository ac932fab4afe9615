//! Whatever call fails and whatever a power cut loses, every acknowledged commit is there.

use super::faulty_device::Fault;
use super::*;
use crate::{
    Cancel, Flavour, Flavours, Partition, Position, StatementId, Table, Transaction, Write,
    compaction, maintenance,
};

const COMMITS: u32 = 9;

/// Small enough that the sixth commit, a transaction, spills.
fn memory() -> Memory {
    Memory::tiny(256 << 10)
}

fn partition() -> Partition {
    Partition { source: "source".into(), topic: "topic".into(), number: 0 }
}

fn added_by(commit: u32) -> Vec<Quad> {
    let count = if commit == 5 { 60 } else { 3 };
    (0..count).map(|object| quad(commit, 0, object, commit % 2)).collect()
}

/// Commit `n` adds its statements, deletes one of the commit before, and rejects a message.
fn commit(store: &Store, number: u32) -> Result<()> {
    let position = |next: u32| Position { next: next.into(), ..Position::default() };
    let mut write = Write::from(adds(store, &added_by(number)));
    let stale = number.checked_sub(1).map(|last| added_by(last).remove(0));
    write.push(batch(store, stale.iter().map(|quad| (Change::Delete, quad))));
    write.advance(partition(), (number > 0).then(|| position(number)), position(number + 1));
    write.reject(vec![number as u8], Vec::new());
    Transaction::begin(store).commit(write).map(drop)
}

fn job_after(store: &Store, commit: u32) -> Result<()> {
    let cancel = Cancel::default();
    let resolved = || compaction::resolve_all(store, &cancel).map(|()| chunk_names(store));
    match commit {
        0 => keep_history(store, 3600).and_then(|()| compaction::build_chunk(store)),
        2 => compaction::build_chunk(store),
        3 | 6 => match resolved()? {
            names if names.is_empty() => Ok(()),
            names => compaction::merge_chunks(store, &names, &cancel),
        },
        4 => {
            compaction::set_flavours(store, Flavours::default().with(Flavour::Ispog))?;
            resolved()?
                .iter()
                .take(1)
                .try_for_each(|name| compaction::complete_chunk(store, name, &cancel))
        }
        7 => maintenance::purge(store, None, &cancel),
        _ => Ok(()),
    }
}

/// Returns how many commits were acknowledged. Whatever fails is tried once more.
fn workload(device: &FaultyDevice, from: u32) -> u32 {
    let Ok(store) = open(device, memory()).or_else(|_| open(device, memory())) else {
        return from;
    };
    for number in from..COMMITS {
        if commit(&store, number).or_else(|_| commit(&store, number)).is_err() {
            return number;
        }
        drop(job_after(&store, number));
    }
    COMMITS
}

/// How many commits the store holds, or how it differs from every unbroken run.
fn commits_held(device: &FaultyDevice) -> Result<u32, String> {
    let store = open(device, memory()).map_err(|e| e.to_string())?;
    let snapshot = store.snapshot();
    let held = snapshot.positions().get(&partition()).map_or(0, |at| at.next as u32);
    let survivors = |commit| added_by(commit).into_iter().skip(usize::from(commit + 1 < held));
    let mut expected: Vec<_> = (0..held).flat_map(survivors).collect();
    expected.sort();
    let found = contents(&snapshot, Pattern::default()).map_err(|e| e.to_string())?;
    let rejects = snapshot.records(Table::Rejects, &[]).map_err(|e| e.to_string())?;
    let rejects = rejects.filter_map(|reject| Some(u32::from(reject.ok()?.1[0])));
    if !found.keys().eq(&expected)
        || !rejects.eq(0..held)
        || snapshot.rejected_total() != u64::from(held)
    {
        return Err(format!("the store does not hold exactly {held} commits"));
    }
    // Whatever the history claims to have, it has whole.
    let since = FeedOptions::default().earliest(&snapshot);
    let followed = follow(&store, since).map_err(|e| e.to_string())?;
    let adds = followed.into_values().flatten().filter(|(change, _)| *change == Change::Add);
    if !adds.map(|(_, quad)| quad).eq((since.0 as u32..held).flat_map(added_by)) {
        return Err(format!("the history does not hold the commits after {since}"));
    }
    for id in found.values().map(|id| StatementId(*id)) {
        snapshot.origin_of(id).map_err(|e| e.to_string())?.ok_or("a statement has no origin")?;
    }
    Ok(held)
}

/// The mark alone may be torn, since it is not synced and a store does not need it.
fn check_sound(device: &FaultyDevice) -> Result<(), String> {
    let verified =
        open(device, memory()).and_then(|store| maintenance::verify(&store, &Cancel::default()));
    let mut damage = verified.map_err(|e| e.to_string())?.damage.into_iter().map(|it| it.message);
    damage.find(|message| !message.contains("durable")).map_or(Ok(()), Err)
}

/// Breaks the workload at every call in turn.
fn survives(fault: fn(u64) -> Fault, lie: Option<&'static str>) -> Result<(), String> {
    let unbroken = FaultyDevice::default();
    assert_eq!(workload(&unbroken, 0), COMMITS);
    let calls =
        if matches!(fault(0), Fault::Read(_)) { unbroken.reads() } else { unbroken.calls() };
    (1..=calls + 1).try_for_each(|call| {
        let device = FaultyDevice::default();
        device.set_fault(fault(call));
        lie.inspect(|prefix| device.lie_about_syncing(prefix));
        recovers(&device, call).map_err(|why| format!("call {call}: {why}"))
    })
}

/// Runs the workload, and then cuts the power. Some runs go on to finish it.
fn recovers(device: &FaultyDevice, seed: u64) -> Result<(), String> {
    let acknowledged = workload(device, 0);
    let check = |device: &FaultyDevice| match commits_held(device)? {
        held if held == acknowledged || held == acknowledged + 1 => Ok(held),
        held => Err(format!("{acknowledged} acknowledged, {held} held")),
    };
    let random = &mut fastrand::Rng::with_seed(seed);
    check(&device.only_what_was_synced())?;
    let mut torn = device.after_power_cut(random);
    if random.bool() {
        // The power goes again, during the recovery.
        torn.set_fault(Fault::From(random.u64(1..12)));
        drop(open(&torn, memory()));
        torn = torn.after_power_cut(random);
    }
    let held = check(&torn)?;
    if seed.is_multiple_of(4) {
        check_sound(&torn)?;
        assert_eq!(workload(&torn, held), COMMITS);
        assert_eq!(commits_held(&torn), Ok(COMMITS));
    }
    Ok(())
}

#[test]
fn a_power_cut_at_any_step_loses_no_acknowledged_commit() {
    assert_eq!(survives(Fault::From, None), Ok(()));
}

#[test]
fn a_failure_of_any_one_call_loses_no_acknowledged_commit() {
    assert_eq!(survives(Fault::Once, None), Ok(()));
}

#[test]
fn a_failure_of_any_one_read_loses_no_acknowledged_commit() {
    assert_eq!(survives(Fault::Read, None), Ok(()));
}

#[test]
fn what_a_reader_saw_after_a_kill_outlives_a_power_cut() {
    let unbroken = FaultyDevice::default();
    workload(&unbroken, 0);
    for call in (1..=unbroken.calls()).step_by(3) {
        let device = FaultyDevice::default();
        device.set_fault(Fault::From(call));
        workload(&device, 0);
        device.set_fault(Fault::None);
        let seen = commits_held(&device).unwrap();
        assert_eq!(commits_held(&device.only_what_was_synced()), Ok(seen), "call {call}");
    }
}

#[test]
fn the_power_cut_test_fails_without_any_one_kind_of_sync() {
    let files =
        ["log/0", "chunks", "records", "manifest", "origins", "filters", "deletions", "history"];
    let folders = [
        "folder log",
        "folder chunks",
        "folder records",
        "folder manifest",
        "folder origins",
        "folder filters",
        "folder deletions",
        "folder history",
    ];
    for unsynced in files.into_iter().chain(folders) {
        assert!(survives(Fault::From, Some(unsynced)).is_err(), "{unsynced}");
    }
}

#[test]
fn a_failed_sync_stops_all_writing_but_not_reading() {
    let device = FaultyDevice::default();
    let store = open(&device, memory()).unwrap();
    commit(&store, 0).unwrap();
    device.set_fault(Fault::Once(2));
    for error in [commit(&store, 1), commit(&store, 1), compaction::build_chunk(&store)] {
        let message = error.unwrap_err().to_string();
        assert!(
            message.contains("writing has stopped") && message.contains("cannot sync"),
            "{message}"
        );
    }
    assert_eq!(everything(&store).len(), 3);
}
