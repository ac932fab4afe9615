//! Random writes, jobs and reopenings must leave what a plain map would hold.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::compaction::{self, PendingMerge};
use crate::{
    Cancel, Error, Flavour, Generation, MessagePlace, Place, Sender, StatementId, Table,
    Transaction, When, Write, maintenance,
};

#[derive(Clone, Default)]
struct Model {
    statements: BTreeMap<Quad, u64>,
    rows: u64,
    /// Each row so far, with the offset of the message that it came from.
    log: Vec<(Change, Quad, i64)>,
    /// How many rows there were after each generation.
    ends: BTreeMap<Generation, usize>,
    messages: i64,
    records: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl Model {
    fn apply(&mut self, rows: &[(Change, Quad)]) {
        for (change, quad) in rows {
            self.rows += 1;
            self.log.push((*change, quad.clone(), self.messages));
            match change {
                Change::Add => drop(self.statements.entry(quad.clone()).or_insert(self.rows)),
                Change::Delete => drop(self.statements.remove(quad)),
            }
        }
    }
}

struct Trial {
    random: Rng,
    /// How many terms each place draws from.
    variety: u32,
    model: Model,
    /// A merge that has been written, while other steps go on.
    merge: Option<PendingMerge>,
}

impl Trial {
    fn quad(&mut self, graphs: std::ops::Range<u32>) -> Quad {
        let (random, variety) = (&mut self.random, self.variety);
        quad(random.u32(..variety), random.u32(..3), random.u32(..variety), random.u32(graphs))
    }

    fn rows(&mut self) -> Vec<(Change, Quad)> {
        // Runs with one graph have fewer files, and that graph is not always the same.
        let graphs = self.random.choice([0..1, 0..1, 1..2, 0..3]).unwrap();
        let deletes = self.random.choice([0, 0, 30, 90]).unwrap();
        let count = self.random.u32(1..self.variety * self.variety);
        let row = |_| match self.random.u8(..100) < deletes {
            true => (Change::Delete, self.quad(graphs.clone())),
            false => (Change::Add, self.quad(graphs.clone())),
        };
        (0..count).map(row).collect()
    }

    /// The rows of one to three messages.
    fn write(&mut self, store: &Store) -> Write {
        let (mut write, origin) = (Write::default(), store.origin(Sender::of_source("model")));
        for _ in 0..self.random.u8(1..4) {
            let rows = self.rows();
            self.model.messages += 1;
            self.model.apply(&rows);
            let place = MessagePlace {
                partition: 0,
                epoch: 0,
                offset: self.model.messages,
                timestamp: None,
            };
            write.push_origin(origin.of_message(place), rows.len());
            write.push(batch(store, rows.iter().map(|(change, quad)| (*change, quad))));
        }
        let key = [self.random.u8(..8)];
        if self.random.bool() {
            write.remove(Table::Files, &key);
            self.model.records.remove(&key[..]);
        } else {
            let value = vec![self.random.u8(..); self.random.usize(..3)];
            write.put(Table::Files, &key, value.clone());
            write.put(Table::Graphs, &key, vec![1]);
            self.model.records.insert(key.into(), value);
        }
        write
    }

    fn step(&mut self, store: &Store) -> Result<()> {
        let (names, cancel) = (chunk_names(store), Cancel::default());
        let resolved = store.snapshot().layout().chunks.iter().filter(|it| it.resolved).count();
        let start = self.random.usize(..resolved.max(1));
        let inputs = &names[start..self.random.usize(start..=resolved)];
        match self.random.u8(..26) {
            0..4 => compaction::build_chunk(store),
            4..8 => compaction::resolve_chunks(store, &cancel),
            8..11 => match self.merge.take().map(|merge| merge.publish(store, &cancel)) {
                Some(Err(Error::LostRace(_))) => Ok(()),
                Some(published) => published,
                None if inputs.is_empty() => Ok(()),
                None => {
                    self.merge = Some(compaction::write_merged(store, inputs, &cancel)?);
                    Ok(())
                }
            },
            11 if !inputs.is_empty() => compaction::merge_chunks(store, inputs, &cancel),
            12 => {
                let flavours = Flavour::ALL.into_iter().filter(|_| self.random.u8(..3) > 0);
                compaction::set_flavours(store, flavours.chain([Flavour::Spogi]).collect())
            }
            13 => {
                names.iter().try_for_each(|name| compaction::complete_chunk(store, name, &cancel))
            }
            14 | 15 => compaction::tidy_history(store, &cancel),
            16 | 17 => Transaction::begin(store).commit(self.write(store)).map(drop),
            _ => store.append(self.write(store)).map(drop),
        }?;
        self.model.ends.insert(store.snapshot().generation(), self.model.log.len());
        Ok(())
    }

    /// Follows the store from a random generation that its history reaches.
    fn check_feed(&mut self, store: &Store) {
        let earliest = FeedOptions::default().earliest(&store.snapshot());
        let known = Vec::from_iter(self.model.ends.range(earliest..));
        let Some((&since, &start)) = self.random.choice(known) else { return };
        let (mut start, mut followed) = (start, follow(store, since).unwrap());
        for (generation, end) in self.model.ends.range(since.next()..) {
            let mut given = followed.remove(generation).unwrap_or_default().into_iter().peekable();
            for (at, (change, quad, _)) in self.model.log.iter().enumerate().take(*end).skip(start)
            {
                // A delete that deletes nothing may have terms that the store has no text for.
                let last = || self.model.log[..at].iter().rfind(|row| row.1 == *quad);
                let is_needed =
                    || *change == Change::Add || last().is_some_and(|it| it.0 == Change::Add);
                let is_given = given.next_if(|row| *row == (*change, quad.clone())).is_some();
                assert!(
                    is_given || !is_needed(),
                    "generation {generation} lacks {change:?} {quad:?}"
                );
            }
            assert_eq!(given.next(), None, "generation {generation}");
            start = *end;
        }
        assert!(followed.is_empty());
    }

    /// Reads a random state that the history reaches, and follows what really changed since.
    fn check_past(&mut self, store: &Store) {
        let (present, options) =
            (store.snapshot(), FeedOptions { is_exact: true, ..Default::default() });
        let known = Vec::from_iter(self.model.ends.range(options.earliest(&present)..));
        let Some((&generation, &end)) = self.random.choice(known) else { return };
        let mut then =
            Model { statements: BTreeMap::new(), rows: 0, log: Vec::new(), ..self.model.clone() };
        for (change, quad, message) in &self.model.log[..end] {
            then.messages = *message;
            then.apply(&[(*change, quad.clone())]);
        }
        self.check(store, &present.as_of(When::Generation(generation)).unwrap(), &then);
        let mut copy = BTreeSet::from_iter(then.statements.into_keys());
        let commits = follow_with(store, generation, options).unwrap();
        for rows in commits.values() {
            assert_eq!(BTreeSet::from_iter(rows.iter().map(|row| &row.1)).len(), rows.len());
        }
        for (change, quad) in commits.into_values().flatten() {
            assert!(if change == Change::Add { copy.insert(quad) } else { copy.remove(&quad) });
        }
        assert!(copy.iter().eq(self.model.statements.keys()));
    }

    /// Narrows random places to terms and ranges, and reads the result in every way.
    fn check_selection(&mut self, store: &Store, snapshot: &Snapshot, model: &Model) {
        let encode = |quad: &Quad| quad.each_ref().map(|term| store.encoder().encode_text(term));
        let mut expected = Vec::from_iter(model.statements.keys().map(encode));
        let mut selection = snapshot.select(Pattern::default());
        for _ in 0..self.random.u8(..4) {
            let place = self.random.choice(Place::ALL).unwrap();
            let (at, count) = (place as usize, self.random.u8(1..7));
            let terms = Vec::from_iter((0..count).map(|_| encode(&self.quad(0..3))[at]));
            if self.random.bool() {
                expected.retain(|quad| terms.contains(&quad[at]));
                selection = selection.among(place, &terms);
            } else {
                let ranges = Vec::from_iter(terms.windows(2).map(|ends| ends[0]..=ends[1]));
                expected.retain(|quad| ranges.iter().any(|range| range.contains(&quad[at])));
                selection = selection.within(place, ranges);
            }
        }
        let order = selection.order();
        expected.sort_by_key(|quad| order.map(|place| quad[place as usize]));
        let found = selection.columns([true; 4]).unwrap().map(Result::unwrap).flat_map(|batch| {
            (0..batch.rows).map(move |row| batch.terms.each_ref().map(|column| column[row]))
        });
        assert_eq!(Vec::from_iter(found), expected);
        let found =
            selection.unsorted_columns([true; 4]).unwrap().map(Result::unwrap).flat_map(|batch| {
                (0..batch.rows).map(move |row| batch.terms.each_ref().map(|column| column[row]))
            });
        let mut found = Vec::from_iter(found);
        found.sort_by_key(|quad| order.map(|place| quad[place as usize]));
        assert_eq!(found, expected);
        assert_eq!(selection.count().unwrap(), expected.len() as u64);
        assert!(selection.estimate().unwrap() >= expected.len() as u64);
        assert!(expected.is_empty() || (1..=5).contains(&selection.sample(5).unwrap().len()));

        let place = self.random.choice(Place::ALL).unwrap();
        let terms = BTreeSet::from_iter(expected.iter().map(|quad| quad[place as usize]));
        let terms = Vec::from_iter(terms);
        let mut encoded =
            terms.iter().map(|term| (!term.has_text()).then_some(*term)).collect::<Vec<_>>();
        let note = |at: usize, text: &str| encoded[at] = Some(store.encoder().encode_text(text));
        snapshot.texts(&terms, note).unwrap();
        assert_eq!(Vec::from_iter(encoded.into_iter().flatten()), terms);
    }

    fn check(&mut self, store: &Store, snapshot: &Snapshot, model: &Model) {
        let stored = self.random.choice(model.statements.keys().collect::<Vec<_>>()).cloned();
        let other = self.quad(0..3);
        let probe = stored.filter(|_| self.random.u8(..4) > 0).unwrap_or(other);
        let upis = probe.each_ref().map(|term| store.encoder().encode_text(term));
        for bound in 0..16 {
            let is_bound = |place: usize| bound >> place & 1 == 1;
            let pattern = std::array::from_fn(|at| is_bound(at).then_some(upis[at])).into();
            let mut expected = model.statements.clone();
            expected.retain(|quad, _| (0..4).all(|at| !is_bound(at) || quad[at] == probe[at]));
            assert_eq!(contents(snapshot, pattern).unwrap(), expected, "{probe:?}, {bound:04b}");
            assert_eq!(snapshot.count(pattern).unwrap(), expected.len() as u64);
        }
        for _ in 0..4 {
            self.check_selection(store, snapshot, model);
        }
        if self.random.bool() && !snapshot.is_past() {
            assert_eq!(snapshot.statement_count(), (model.statements.len() as u64, true));
            self.check_selection(store, snapshot, model);
        }
        for id in model.statements.values().step_by(1 + model.statements.len() / 40) {
            let trace = snapshot.origin_of(StatementId(*id)).unwrap().unwrap();
            let (_, _, offset) = model.log[*id as usize - 1];
            let generation = model.ends.iter().find(|(_, end)| **end >= *id as usize).unwrap().0;
            assert_eq!((trace.write, trace.generation), (offset as u64, *generation));
            assert_eq!(
                (trace.message.unwrap().offset, trace.sender),
                (offset, Sender::of_source("model"))
            );
        }
        let id = model.statements.get(&probe).copied().map(StatementId);
        assert_eq!(snapshot.ids_of(&[upis]).unwrap(), [id]);
        assert_eq!(snapshot.id_of(upis).unwrap(), id);
        let quads = snapshot.quads(upis.map(Some).into()).unwrap().map(Result::unwrap);
        assert_eq!(quads.collect::<Vec<_>>(), Vec::from_iter(id.map(|id| (upis, id))));
        for id in id.into_iter().chain([StatementId(self.random.u64(..model.rows + 2))]) {
            let is_live = model.statements.values().any(|live| *live == id.0);
            let found = snapshot.statement(id).unwrap().map(|found| found.ids);
            assert_eq!(found, is_live.then(|| vec![id]));
        }
        let records = snapshot.records(Table::Files, &[]).unwrap().map(Result::unwrap);
        assert_eq!(records.collect::<BTreeMap<_, _>>(), model.records);
        let key = [self.random.u8(..8)];
        assert_eq!(
            snapshot.record(Table::Files, &key).unwrap().as_ref(),
            model.records.get(&key[..])
        );
    }
}

fn run(seed: u64, variety: u32, steps: usize, memory: Memory) {
    println!("seed {seed}");
    let device = FaultyDevice::default();
    let mut store = open(&device, memory).unwrap();
    let mut trial =
        Trial { random: Rng::with_seed(seed), variety, model: Model::default(), merge: None };
    keep_history(&store, if seed.is_multiple_of(2) { 3600 } else { 0 }).unwrap();
    for _ in 0..steps {
        let (before, model_before) = (store.snapshot(), trial.model.clone());
        if trial.random.u8(..10) == 0 {
            trial.merge = None;
            drop(store);
            store = open(&device, memory).unwrap();
        }
        let layout = store.snapshot().layout();
        if layout.tail_bytes >= layout.most_tail_bytes {
            compaction::build_chunk(&store).unwrap();
        }
        trial.step(&store).unwrap();
        if trial.random.u8(..4) == 0 {
            store.snapshot().resolve_ahead().unwrap();
        }
        trial.check(&store, &store.snapshot(), &trial.model.clone());
        assert_eq!(contents(&before, Pattern::default()).unwrap(), model_before.statements);
        if trial.random.u8(..4) == 0 {
            trial.check_feed(&store);
            trial.check_past(&store);
        }
    }

    trial.merge = None;
    assert!(maintenance::verify(&store, &Cancel::default()).unwrap().damage.is_empty());
    resolve(&store);
    compaction::merge_chunks(&store, &chunk_names(&store), &Cancel::default()).unwrap();
    assert_eq!(everything(&store), trial.model.statements);
    let chunk = store.snapshot().layout().chunks.remove(0);
    let terms: BTreeSet<_> = trial.model.statements.keys().flatten().collect();
    assert_eq!(chunk.rows, trial.model.statements.len() as u64, "dead rows are gone");
    assert_eq!(chunk.terms, terms.len() as u64, "unused terms are gone");
    let snapshot = store.snapshot();
    let files = device.files().into_keys().filter(|name| name.ends_with(".parquet"));
    let listed = BTreeSet::from_iter(snapshot.manifest().files().map(|(name, _)| name));
    assert_eq!(BTreeSet::from_iter(files), listed, "replaced files are gone");
    let origins = snapshot.manifest().chunks[0].origins.clone().unwrap().loose.table.rows;
    let messages = trial.model.statements.values().map(|id| trial.model.log[*id as usize - 1].2);
    // A message of a transaction that spilled has an entry for each chunk.
    let messages = BTreeSet::from_iter(messages).len() as u64;
    assert!((messages..=2 * messages).contains(&origins), "{origins} origins of {messages} writes");
    trial.check_feed(&store);
}

#[test]
fn a_store_agrees_with_a_map_on_all_sixteen_patterns() {
    (0..12).for_each(|seed| run(seed, 5, 120, Memory::default()));
}

#[test]
fn it_agrees_when_transactions_sorts_and_scans_spill() {
    (20..24).for_each(|seed| run(seed, 9, 60, Memory::tiny(64 << 10)));
}

#[test]
fn it_agrees_when_files_have_many_pages() {
    run(30, 50, 30, Memory::default());
}
