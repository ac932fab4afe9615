//! Fifty real stores on one simulated bucket, with lost and late requests, stalls and crashes.
//!
//! The nodes run the code of a daemon from `Store` down to the `Bucket`. The seed decides every
//! delay and fault, so a failure can be replayed.

mod work;
mod world;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use quadmill_cluster::{Clock, Inventory, Member, Role};
use quadmill_storage::{Error, Flavour, Pattern, Result, Table, maintenance};

use super::protocol::options;
use work::{DOCUMENTS, PARTITIONS, Told};
use world::{IS_KEEPER, LEASE, Seat, Tally, World};

/// So many nodes collect, besides their other work, and so many merge.
const COLLECTORS: usize = 4;
const MERGERS: usize = 8;

struct Node<'a> {
    seat: Seat,
    member: Mutex<Option<Arc<Member>>>,
    folder: &'a Path,
    told: &'a Mutex<Told>,
    end: Duration,
}

impl Node<'_> {
    fn join(&self, life: u64) -> Result<Member> {
        let name = format!("{}-{life}", self.seat.1);
        let mut options = options(&name, Role::Ingest);
        (options.lease, options.backend.create) =
            (LEASE, Some([Flavour::Spogi].into_iter().collect()));
        let seat = Arc::new(self.seat.clone());
        Member::join(&self.folder.join(name), options, seat.clone(), || Ok(seat))
    }

    /// What the threads of a running node do.
    fn keep(&self) {
        IS_KEEPER.set(true);
        let _acting = self.seat.enter();
        while self.seat.sleep(1000..2000).now < self.end {
            let member = self.member.lock().unwrap().clone();
            if let Some(member) = member {
                drop((member.renew(), member.renew_writer_lease()));
            }
        }
    }

    fn write(&self, seed: u64) {
        let (_acting, index) = (self.seat.enter(), self.seat.1);
        let mut random = fastrand::Rng::with_seed(seed * 1000 + index as u64);
        let rest = if index < COLLECTORS + MERGERS { 0..4000 } else { 0..12_000 };
        for step in
            (index as u64 * 1000..).take_while(|_| self.seat.sleep(rest.clone()).now < self.end)
        {
            if std::mem::take(&mut self.seat.0.state().nodes[index].is_dead) {
                *self.member.lock().unwrap() = None;
            }
            let member = self.member.lock().unwrap().clone();
            let Some(member) = member.or_else(|| self.join(step).ok().map(Arc::new)) else {
                continue;
            };
            *self.member.lock().unwrap() = Some(member.clone());
            let began = self.seat.now();
            let outcome = member.poll().and_then(|()| self.step(&member, step, &mut random));
            let mut told = self.told.lock().unwrap();
            match outcome {
                Err(Error::Overlap { .. } | Error::LostRace(_)) => told.fenced += 1,
                Err(error) if work::is_in_doubt(&error) => told.in_doubt += 1,
                Err(error) if needs_a_lapse(&error.to_string()) => {
                    assert!(self.seat.0.state().has_lapsed(index, began), "under a lease: {error}");
                }
                Err(error) => assert!(error.to_string().contains("simulated fault"), "{error}"),
                Ok(()) => {}
            }
        }
    }

    fn step(&self, member: &Member, step: u64, random: &mut fastrand::Rng) -> Result<()> {
        let (store, told) = (&member.store, || self.told.lock().unwrap());
        match (self.seat.1, random.u32(..20)) {
            (..COLLECTORS, 2..) => drop(member.collect()?),
            (index, 5..) if index < COLLECTORS + MERGERS => work::merge(store, random)?,
            (_, ..10) => {
                let partition = random.i32(..PARTITIONS).rem_euclid(PARTITIONS);
                let next = work::read_partition(store, partition, random.i64(1..4))?;
                told().read.push((partition, next));
            }
            (_, 10..13) => match work::post(store, step) {
                Ok(()) => told().posted.push(step),
                Err(error) => {
                    told().refused.extend((!work::is_in_doubt(&error)).then_some(step));
                    return Err(error);
                }
            },
            (_, 13..15) => {
                let value = work::count(store)?;
                told().counted.push((None, value));
            }
            (_, 15..18) => {
                let document = random.u64(..DOCUMENTS);
                let value = work::replace(store, document)?;
                told().counted.push((Some(document), value));
            }
            // A reader that first touches its files long after merges have replaced them.
            _ => {
                let snapshot = store.snapshot();
                drop(self.seat.sleep(10_000..25_000));
                snapshot.count(Pattern::default())?;
                snapshot.quads(Pattern::default())?.try_for_each(|found| found.map(drop))?;
                told().long_reads += 1;
            }
        }
        Ok(())
    }

    /// Once all is quiet, the store holds what its writers were told, and the bucket no more.
    fn judge(&self) {
        self.seat.0.state().is_stormy = false;
        self.seat.sleep(120_000..120_001).nodes[self.seat.1].is_dead = false;
        let member = self.join(u64::MAX).unwrap();
        check_contents(&member, &self.told.lock().unwrap()).unwrap();
        quadmill_storage::compaction::resolve_all(&member.store, &Default::default()).unwrap();
        check_contents(&member, &self.told.lock().unwrap()).unwrap();
        for _ in 0..4 {
            member.collect().unwrap();
        }
        let state = self.seat.0.state();
        let is_data = |name: &&String| Inventory::FOLDERS.iter().any(|it| name.starts_with(it));
        let files = BTreeSet::from_iter(state.objects.keys().filter(is_data).cloned());
        assert_eq!(files, member.inventory().files, "the bucket holds other files");
        assert!(state.objects.len() - files.len() < 25, "old manifests or leases remain");
    }
}

/// Whether the error says that a file of the node, or its lease, was collected.
fn needs_a_lapse(error: &str) -> bool {
    error.contains("is gone") || error.contains("is not listed")
}

fn check_contents(member: &Member, told: &Told) -> Result<()> {
    let snapshot = member.store.snapshot();
    let (mut rows, mut rejects) = (0, Vec::new());
    for number in 0..PARTITIONS {
        let next = snapshot.positions().get(&work::partition(number)).map_or(0, |it| it.next);
        assert!(told.read.iter().all(|told| told.0 != number || told.1 <= next), "a position fell");
        let (bad, good): (Vec<_>, Vec<_>) = (0..next).partition(|it| work::is_rejected(*it));
        let good = Vec::from_iter(good.into_iter().map(i64::cast_unsigned));
        assert_eq!(work::numbers(&snapshot, &format!("p{number}"))?, good, "partition {number}");
        rejects.extend(bad.iter().map(|offset| format!("{number}:{offset}").into_bytes()));
        rows += good.len() as u64;
    }
    let stored = snapshot.records(Table::Rejects, &[])?.map(|record| Ok(record?.1));
    let mut stored = stored.collect::<Result<Vec<_>>>()?;
    stored.sort();
    rejects.sort();
    assert_eq!((snapshot.rejected_total(), stored), (rejects.len() as u64, rejects));

    let posted = work::numbers(&snapshot, "posted")?;
    assert!(told.posted.iter().all(|number| posted.contains(number)), "a write was lost");
    assert!(!told.refused.iter().any(|number| posted.contains(number)), "a refused write is in");
    rows += posted.len() as u64;

    let mut last = vec![(None, work::counter(&snapshot)?)];
    for document in 0..DOCUMENTS {
        let versions = work::numbers(&snapshot, &format!("d{document}"))?;
        assert!(versions.len() <= 1, "document {document} holds two versions");
        rows += versions.first().map_or(0, |version| 2 * version - 1);
        last.push((Some(document), versions.first().copied().unwrap_or(0)));
    }
    assert_eq!(BTreeSet::from_iter(&told.counted).len(), told.counted.len(), "a number came twice");
    assert!(told.counted.iter().all(|told| last.iter().any(|it| it.0 == told.0 && it.1 >= told.1)));
    // A store is a set, so only its ids show a chunk that was committed twice.
    assert_eq!(snapshot.next_id().0 - 1, rows, "rows were committed twice");
    assert!(maintenance::verify(&member.store, &Default::default())?.damage.is_empty());
    Ok(())
}

fn simulate(seed: u64, nodes: usize, seconds: u64) -> (Tally, Told) {
    let (world, folder) = (World::new(seed, nodes), tempfile::tempdir().unwrap());
    let (told, end) = (Mutex::default(), Duration::from_secs(seconds));
    let node = |index| Node {
        seat: Seat(world.clone(), index),
        member: Mutex::default(),
        folder: folder.path(),
        told: &told,
        end,
    };
    let nodes = Vec::from_iter((0..nodes).map(node));
    std::thread::scope(|scope| {
        for node in &nodes {
            scope.spawn(move || node.keep());
            scope.spawn(move || node.write(seed));
        }
    });
    assert_eq!(world.state().violations, [""; 0], "seed {seed}");
    let tally = world.state().tally.clone();
    nodes[0].judge();
    assert_eq!(world.state().violations, [""; 0], "seed {seed}");
    drop(nodes);
    (tally, told.into_inner().unwrap())
}

/// Also makes sure that the run met every kind of trouble.
fn fifty_nodes(seed: u64) {
    let (tally, told) = simulate(seed, 50, 70);
    let Tally {
        lost_races, lost_replies, late_requests, stalls, crashes, zombies, collected, ..
    } = tally;
    let answers = [told.fenced, told.in_doubt, told.long_reads, told.counted.len() as u64];
    eprintln!("seed {seed}: {tally:?}, {answers:?}");
    let met = [lost_races, lost_replies, late_requests, stalls, crashes, zombies, collected];
    assert!(met.iter().chain(&answers).all(|count| *count > 0), "seed {seed} is too calm");
}

#[test]
fn fifty_nodes_lose_and_double_nothing_and_leave_nothing_dangling() {
    fifty_nodes(1);
}

#[test]
#[ignore = "second tier: more seeds of the simulation"]
fn nor_do_they_under_other_seeds() {
    (2..6).for_each(fifty_nodes);
}

#[test]
fn a_seed_replays_its_run() {
    let [first, again, other] = [7, 7, 8].map(|seed| simulate(seed, 14, 12).0);
    assert_eq!(first, again);
    assert_ne!(first, other);
}
