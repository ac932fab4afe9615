//! After an undo, a store must equal one that never got those writes.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fastrand::Rng;

use super::*;
use crate::{
    Error, MessagePlace, Origin, Partition, Position, SeekTarget, Sender, Transaction, UndoTarget,
    Undone, UndoneOffsets, When, expire, maintenance, undo,
};

#[derive(Clone)]
enum Sent {
    Rows(Vec<(Change, Quad)>),
    /// Of one graph, or of all.
    Version(Option<u32>, Vec<Quad>),
    Undo(BTreeSet<u64>),
}

/// The numbers of the writes that count, where the first is 1.
fn counting(log: &[Sent]) -> BTreeSet<u64> {
    let mut counting = BTreeSet::from_iter(1..=log.len() as u64);
    for (number, sent) in (1..=log.len() as u64).rev().zip(log.iter().rev()) {
        if let (Sent::Undo(targets), true) = (sent, counting.contains(&number)) {
            counting.retain(|write| !targets.contains(write));
        }
    }
    counting
}

/// What a new store would hold after the writes that count.
fn expected(log: &[Sent]) -> BTreeSet<Quad> {
    let mut statements = BTreeSet::<Quad>::new();
    for number in counting(log) {
        match &log[number as usize - 1] {
            Sent::Rows(rows) => rows.iter().for_each(|(change, quad)| match change {
                Change::Add => drop(statements.insert(quad.clone())),
                Change::Delete => drop(statements.remove(quad)),
            }),
            Sent::Version(graph, quads) => {
                statements.retain(|it| graph.is_some_and(|graph| it[3] != quad(0, 0, 0, graph)[3]));
                statements.extend(quads.iter().cloned());
            }
            Sent::Undo(_) => {}
        }
    }
    statements
}

fn statements(snapshot: &Snapshot) -> BTreeSet<Quad> {
    contents(snapshot, Pattern::default()).unwrap().into_keys().collect()
}

fn partition(source: &str) -> Partition {
    Partition { source: source.into(), topic: "topic".into(), number: 0 }
}

/// Gives the origins of a source's next messages, and moves its position in `write`.
fn messages(store: &Store, source: &str, count: usize, write: &mut Write) -> Vec<Origin> {
    let stored = store.snapshot().positions().get(&partition(source)).copied();
    let first = stored.map_or(0, |position| position.next);
    write.advance(
        partition(source),
        stored,
        Position { next: first + count as i64, ..Default::default() },
    );
    let sender = store.origin(Sender { topic: Some("topic".into()), ..Sender::of_source(source) });
    let place = |offset| MessagePlace { partition: 0, epoch: 0, offset, timestamp: Some(offset) };
    (first..).take(count).map(|offset| sender.of_message(place(offset))).collect()
}

fn send(store: &Store, source: &str, rows: &[(Change, Quad)]) {
    let mut write = Write::from(batch(store, rows.iter().map(|(change, quad)| (*change, quad))));
    let origin = messages(store, source, 1, &mut write).remove(0);
    write.set_origin(origin);
    store.append(write).unwrap();
}

fn send_versions(store: &Store, source: &str, versions: &[(u32, Vec<Quad>)]) {
    let (mut write, mut all, mut in_turn) = (Write::default(), Vec::new(), Vec::new());
    for ((graph, quads), origin) in
        versions.iter().zip(messages(store, source, versions.len(), &mut write))
    {
        let graph = store.encoder().encode_text(&quad(0, 0, 0, *graph)[3]);
        in_turn.push((graph, all.len()..all.len() + quads.len()));
        all.extend_from_slice(quads);
        write.push_origin(origin.replacing(graph), 0);
    }
    let mut transaction = Transaction::begin(store);
    transaction.replace_in_turn(&in_turn, &adds(store, &all)).unwrap();
    transaction.commit(write).unwrap();
}

fn undo_writes(store: &Store, writes: impl IntoIterator<Item = u64>) -> Result<Undone> {
    undo(store, &UndoTarget::Writes(writes.into_iter().collect()), &Cancel::default())
}

struct Trial {
    random: Rng,
    variety: u32,
    log: Vec<Sent>,
    /// The write of each offset.
    offsets: Vec<u64>,
    states: BTreeMap<Generation, BTreeSet<Quad>>,
}

impl Trial {
    fn quads(&mut self, graph: Option<u32>) -> Vec<Quad> {
        let (random, variety) = (&mut self.random, self.variety);
        let count = random.u32(..variety * variety);
        let one = |_| {
            let graph = graph.unwrap_or_else(|| random.u32(..3));
            quad(random.u32(..variety), random.u32(..2), random.u32(..variety), graph)
        };
        (0..count).map(one).collect()
    }

    fn rows(&mut self) -> Vec<(Change, Quad)> {
        let quads = self.quads(None).into_iter().chain([quad(0, 0, 0, 0)]);
        quads
            .map(|quad| (if self.random.u8(..3) == 0 { Change::Delete } else { Change::Add }, quad))
            .collect()
    }

    fn write(&mut self, store: &Store) {
        match self.random.u8(..8) {
            0..3 => {
                let rows = self.rows();
                send(store, "source", &rows);
                self.log.push(Sent::Rows(rows));
                self.offsets.push(self.log.len() as u64);
            }
            3 | 4 => {
                let graphs =
                    Vec::from_iter((0..self.random.u8(1..6)).map(|_| self.random.u32(..3)));
                let versions =
                    Vec::from_iter(graphs.into_iter().map(|it| (it, self.quads(Some(it)))));
                send_versions(store, "source", &versions);
                for (graph, quads) in versions {
                    self.log.push(Sent::Version(Some(graph), quads));
                    self.offsets.push(self.log.len() as u64);
                }
            }
            5 => {
                // A transaction that has read, and whose rows may change nothing.
                let (rows, mut transaction) = (self.rows(), Transaction::begin(store));
                transaction.view().unwrap();
                transaction
                    .push(batch(store, rows.iter().map(|(change, quad)| (*change, quad))))
                    .unwrap();
                transaction.commit(Write::default()).unwrap();
                self.log.push(Sent::Rows(rows));
            }
            _ => {
                let graph = self.random.choice([Some(0), Some(1), Some(2), None]).unwrap();
                let (quads, mut transaction) = (self.quads(graph), Transaction::begin(store));
                let upi = graph.map(|graph| store.encoder().encode_text(&quad(0, 0, 0, graph)[3]));
                if self.random.bool() {
                    transaction.replace(upi.map(|upi| vec![upi]), adds(store, &quads)).unwrap();
                } else {
                    let all = transaction
                        .view()
                        .unwrap()
                        .select_values(Pattern { graph: upi, ..Default::default() });
                    transaction.delete(&all).unwrap();
                    transaction.push(adds(store, &quads)).unwrap();
                }
                transaction.commit(Write::default()).unwrap();
                self.log.push(Sent::Version(graph, quads));
            }
        }
    }

    fn undo(&mut self, store: &Store) {
        let (last, start) = (self.log.len() as u64, self.random.usize(..=self.offsets.len()));
        let end = (start + self.random.usize(1..5)).min(self.offsets.len());
        let (writes, target) = if self.random.bool() && start < end {
            let [from, to] = [start, end].map(|offset| match self.random.bool() {
                true => format!("0:{offset}").parse().unwrap(),
                false => {
                    SeekTarget::Time(jiff::Timestamp::from_millisecond(offset as i64).unwrap())
                }
            });
            let target = UndoTarget::Messages { source: "source".into(), from, to };
            (self.offsets[start..end].iter().copied().collect(), target)
        } else {
            let oldest = last.saturating_sub(self.random.choice([2, 6, 99]).unwrap()).max(1);
            let writes = BTreeSet::from_iter(
                (0..self.random.u8(1..4)).map(|_| self.random.u64(oldest..=last)),
            );
            (writes.clone(), UndoTarget::Writes(writes))
        };
        let (before, mut patched) = (store.snapshot(), expected(&self.log));
        let previewed = before.preview_undo(&target, &Cancel::default(), |rows| -> Result<()> {
            for (change, terms) in rows.rows() {
                let quad = quad_of(rows, terms);
                assert!(if change == Change::Add {
                    patched.insert(quad)
                } else {
                    patched.remove(&quad)
                });
            }
            Ok(())
        });
        let undone = match undo(store, &target, &Cancel::default()) {
            Err(Error::Gone(why)) => {
                assert!(before.reach().generation > Generation(0), "{why}");
                return assert!(matches!(previewed, Err(Error::Gone(_))));
            }
            undone => undone.unwrap(),
        };
        assert_eq!(previewed.unwrap(), Undone { commit: None, ..undone });
        assert_eq!(undone.writes as usize, counting(&self.log).intersection(&writes).count());
        if let Some((number, _)) = undone.commit {
            self.log.push(Sent::Undo(writes));
            assert_eq!(number, self.log.len() as u64);
        }
        assert_eq!(patched, expected(&self.log));
    }

    fn step(&mut self, store: &Store, forgets: bool) -> Result<()> {
        let (names, cancel) = (chunk_names(store), Cancel::default());
        let resolved = store.snapshot().layout().chunks.iter().filter(|it| it.resolved).count();
        match self.random.u8(..20) {
            0..2 => compaction::build_chunk(store)?,
            2..4 => compaction::resolve_chunks(store, &cancel)?,
            4 if resolved > 0 => compaction::merge_chunks(
                store,
                &names[self.random.usize(..resolved)..resolved],
                &cancel,
            )?,
            5 => compaction::tidy_history(store, &cancel)?,
            6 if forgets => store.core().publish(Vec::new(), |next| {
                next.drop_periods(next.periods.len().saturating_sub(2));
                Ok(())
            })?,
            7..12 if !self.log.is_empty() => self.undo(store),
            _ => self.write(store),
        }
        Ok(())
    }

    fn check(&mut self, store: &Store) {
        let (snapshot, counting) = (store.snapshot(), counting(&self.log));
        assert_eq!(statements(&snapshot), expected(&self.log));
        self.states.insert(snapshot.generation(), expected(&self.log));
        let (generation, then) = self.random.choice(&self.states).unwrap();
        match snapshot.as_of(When::Generation(*generation)) {
            Ok(past) => assert_eq!(statements(&past), *then, "as of {generation}"),
            Err(gone) => assert!(*generation < snapshot.reach().generation, "{gone}"),
        }
        let undone = UndoneOffsets::of(&snapshot, "source").unwrap();
        for (offset, write) in (0..).zip(&self.offsets) {
            assert_eq!(undone.contains(&partition("source"), offset), !counting.contains(write));
        }
        let listed = snapshot.writes(None).map(|it| it.map(|it| (it.write, it.is_undone)).unwrap());
        let all =
            (1..=self.log.len() as u64).rev().map(|write| (write, !counting.contains(&write)));
        let (listed, all) = (Vec::from_iter(listed), Vec::from_iter(all));
        assert!(
            listed == all
                || snapshot.reach().generation > Generation(0) && all.starts_with(&listed)
        );
    }
}

fn run(seed: u64, variety: u32, steps: usize, memory: Memory) {
    println!("seed {seed}");
    let device = FaultyDevice::default();
    let mut store = open(&device, memory).unwrap();
    let (log, offsets, states) = Default::default();
    let mut trial = Trial { random: Rng::with_seed(seed), variety, log, offsets, states };
    for _ in 0..steps {
        if trial.random.u8(..15) == 0 {
            drop(store);
            store = open(&device, memory).unwrap();
        }
        let layout = store.snapshot().layout();
        if layout.tail_bytes >= layout.most_tail_bytes {
            compaction::build_chunk(&store).unwrap();
        }
        trial.step(&store, seed.is_multiple_of(3)).unwrap();
        trial.check(&store);
    }
    assert!(trial.log.iter().any(|sent| matches!(sent, Sent::Undo(_))));
    assert!(maintenance::verify(&store, &Cancel::default()).unwrap().damage.is_empty());
}

#[test]
fn after_each_undo_a_store_equals_one_that_never_got_those_writes() {
    (0..18).for_each(|seed| run(seed, 3, 120, Memory::default()));
}

#[test]
fn so_it_does_when_undos_and_versions_spill() {
    (20..26).for_each(|seed| run(seed, 12, 50, Memory::tiny(64 << 10)));
}

#[test]
fn what_others_write_during_an_undo_decides() {
    for (seed, memory) in [(1, Memory::default()), (2, Memory::tiny(256 << 10))] {
        let store = open(&FaultyDevice::default(), memory).unwrap();
        let (log, offsets, states) = Default::default();
        let mut trial = Trial { random: Rng::with_seed(seed), variety: 6, log, offsets, states };
        let all = Vec::from_iter((0..6000).map(|n| quad(n % 40, n % 2, n / 40, n % 3)));
        add(&store, &all);
        resolve(&store);
        let mut transaction = Transaction::begin(&store);
        transaction.replace(None, Batch::default()).unwrap();
        transaction.commit(Write::default()).unwrap();
        trial.log = vec![Sent::Version(None, all), Sent::Version(None, Vec::new())];
        resolve(&store);
        let is_done = AtomicBool::new(false);
        let undone = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Ordering::Relaxed) {
                    let rows = trial.rows();
                    send(&store, "source", &rows);
                    trial.log.push(Sent::Rows(rows));
                    if trial.log.len().is_multiple_of(3) {
                        let quads = trial.quads(Some(1));
                        send_versions(&store, "source", &[(1, quads.clone())]);
                        trial.log.push(Sent::Version(Some(1), quads));
                    }
                    resolve(&store);
                }
            });
            let undone = undo_writes(&store, [2]);
            is_done.store(true, Ordering::Relaxed);
            undone.unwrap()
        });
        let (number, _) = undone.commit.unwrap();
        assert!(number > 3, "nothing was written meanwhile");
        trial.log.insert(number as usize - 1, Sent::Undo([2].into()));
        assert!(statements(&store.snapshot()) == expected(&trial.log));
    }
}

#[test]
fn a_write_from_before_history_was_turned_on_is_refused() {
    let store = new_store();
    keep_history(&store, 0).unwrap();
    add(&store, &[quad(1, 1, 1, 1)]);
    assert!(
        matches!(undo_writes(&store, [1]), Err(Error::Gone(why)) if why.contains("keeps no history"))
    );
    keep_history(&store, 3600).unwrap();
    add(&store, &[quad(2, 1, 1, 1)]);
    assert!(
        matches!(undo_writes(&store, [1, 2]), Err(Error::Gone(why)) if why.contains("write 1 "))
    );
    assert!(matches!(undo_writes(&store, [3]), Err(Error::Invalid(_))));
    assert_eq!(undo_writes(&store, [2]).unwrap().deleted, 1);
}

/// A moment after all commits so far, even once their times are rounded up, and before all later ones.
fn next_moment() -> SystemTime {
    let moment = SystemTime::now() + Duration::from_millis(64);
    while SystemTime::now() <= moment + Duration::from_millis(1) {
        std::thread::sleep(Duration::from_millis(1));
    }
    moment
}

#[test]
fn a_statement_expires_with_its_newest_assertion_even_without_a_history() {
    for (keep, indexes) in [(0, true), (3600, true), (3600, false)] {
        let store = new_store();
        keep_history(&store, keep).unwrap();
        let [once, again, by_file, by_other, in_document, in_put, also_slow] =
            [0, 0, 0, 0, 1, 2, 0].map({
                let mut subject = 0;
                move |graph| {
                    subject += 1;
                    quad(subject, 0, 0, graph)
                }
            });
        let all = [&once, &again, &by_file, &by_other, &in_put, &also_slow];
        let added =
            |quads: &[&Quad]| Vec::from_iter(quads.iter().map(|it| (Change::Add, (*it).clone())));
        send(&store, "sensor", &added(&all));
        send_versions(&store, "sensor", &[(1, vec![in_document.clone()])]);
        add(&store, std::slice::from_ref(&by_file));
        send(&store, "other", &added(&[&by_other]));
        send(&store, "slow", &added(&[&also_slow]));
        let (mut put, graph) =
            (Transaction::begin(&store), store.encoder().encode_text(&in_put[3]));
        put.replace(Some(vec![graph]), adds(&store, std::slice::from_ref(&in_put))).unwrap();
        put.commit(Write::default()).unwrap();
        let between = next_moment();
        send(&store, "sensor", &added(&[&again]));
        send_versions(&store, "sensor", &[(1, vec![in_document.clone()])]);
        if indexes {
            resolve(&store);
            compaction::merge_chunks(&store, &chunk_names(&store), &Cancel::default()).unwrap();
        }
        let (now, mut left) = (SystemTime::now(), statements(&store.snapshot()));
        for (sensor, slow, gone) in [
            (UNIX_EPOCH, UNIX_EPOCH, vec![]),
            (between, UNIX_EPOCH, vec![&once]),
            (now, UNIX_EPOCH, vec![&again, &in_document]),
            (now, now, vec![&also_slow]),
        ] {
            let cutoffs = [("sensor", sensor), ("slow", slow)];
            assert_eq!(
                expire(&store, "sensor", &cutoffs, &Cancel::default()).unwrap(),
                gone.len() as u64
            );
            left.retain(|quad| !gone.contains(&quad));
            assert_eq!(statements(&store.snapshot()), left);
        }
        assert_eq!(left, [by_file, by_other, in_put].into());
    }
}

#[test]
fn what_an_undo_brings_back_expires_as_it_would_have() {
    let store = new_store();
    let (reading, pinned) = (quad(1, 0, 0, 0), quad(2, 0, 0, 0));
    send(&store, "sensor", &[(Change::Add, reading.clone()), (Change::Add, pinned.clone())]);
    add(&store, std::slice::from_ref(&pinned));
    let mut transaction = Transaction::begin(&store);
    transaction.delete(&store.snapshot().select_values(Pattern::default())).unwrap();
    transaction.commit(Write::default()).unwrap();
    resolve(&store);
    let between = next_moment();
    assert_eq!(undo_writes(&store, [3]).unwrap().added, 2);
    resolve(&store);
    let cutoffs = [("sensor", between)];
    assert_eq!(expire(&store, "sensor", &cutoffs, &Cancel::default()).unwrap(), 1);
    assert_eq!(statements(&store.snapshot()), [pinned].into());
    let expiry = store.snapshot().writes(None).next().unwrap().unwrap();
    assert_eq!(
        (expiry.write, expiry.sender.source.as_deref(), expiry.deleted),
        (5, Some("expiry"), 1)
    );
    assert_eq!(undo_writes(&store, [5]).unwrap().added, 1);
    assert_eq!(expire(&store, "sensor", &cutoffs, &Cancel::default()).unwrap(), 0);
}
