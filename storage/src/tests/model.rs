//! Random writes, jobs and reopenings must leave what a plain map would hold.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::{Cancel, Flavour, Place, StatementId, Table, Transaction, Write, compaction};

#[derive(Clone, Default)]
struct Model {
    statements: BTreeMap<Quad, u64>,
    rows: u64,
    records: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl Model {
    fn apply(&mut self, rows: &[(Change, Quad)]) {
        for (change, quad) in rows {
            self.rows += 1;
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

    fn next_batch(&mut self, store: &Store) -> Batch {
        let rows = self.rows();
        self.model.apply(&rows);
        batch(store, rows.iter().map(|(change, quad)| (*change, quad)))
    }

    fn write(&mut self, store: &Store) -> Write {
        let mut write = Write::from(self.next_batch(store));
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
        let start = self.random.usize(..names.len().max(1));
        let end = self.random.usize(start..=names.len());
        match self.random.u8(..16) {
            0..3 => compaction::build_chunk(store),
            3..6 if end > start => compaction::merge_chunks(store, &names[start..end], &cancel),
            6 if end > 0 => compaction::sweep_chunks(store, &names[..end], &cancel),
            7 => {
                let flavours = Flavour::ALL.into_iter().filter(|_| self.random.u8(..3) > 0);
                compaction::set_flavours(store, flavours.chain([Flavour::Spogi]).collect())
            }
            8 => names.iter().try_for_each(|name| compaction::complete_chunk(store, name, &cancel)),
            9 => {
                let mut transaction = Transaction::begin(store);
                transaction.push(self.next_batch(store))?;
                transaction.commit(self.write(store)).map(drop)
            }
            _ => store.append(self.write(store)).map(drop),
        }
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
        let id = model.statements.get(&probe).copied().map(StatementId);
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
    let mut trial = Trial { random: Rng::with_seed(seed), variety, model: Model::default() };
    for _ in 0..steps {
        let (before, model_before) = (store.snapshot(), trial.model.clone());
        if trial.random.u8(..10) == 0 {
            drop(store);
            store = open(&device, memory).unwrap();
        }
        let layout = store.snapshot().layout();
        if layout.tail_bytes >= layout.most_tail_bytes {
            compaction::build_chunk(&store).unwrap();
        }
        trial.step(&store).unwrap();
        trial.check(&store, &store.snapshot(), &trial.model.clone());
        assert_eq!(contents(&before, Pattern::default()).unwrap(), model_before.statements);
    }

    compaction::build_chunk(&store).unwrap();
    compaction::merge_chunks(&store, &chunk_names(&store), &Cancel::default()).unwrap();
    assert_eq!(everything(&store), trial.model.statements);
    let chunk = store.snapshot().layout().chunks.remove(0);
    let terms: BTreeSet<_> = trial.model.statements.keys().flatten().collect();
    assert_eq!(chunk.rows, trial.model.statements.len() as u64, "dead rows are gone");
    assert_eq!(chunk.terms, terms.len() as u64, "unused terms are gone");
    let files = device.files().into_keys().filter(|name| name.starts_with("chunks/"));
    assert_eq!(files.count(), chunk.files.len() + 1, "replaced files are gone");
}

#[test]
fn a_store_agrees_with_a_map_on_all_sixteen_patterns() {
    (0..12).for_each(|seed| run(seed, 5, 80, Memory::default()));
}

#[test]
fn it_agrees_when_transactions_sorts_and_scans_spill() {
    (20..24).for_each(|seed| run(seed, 9, 60, Memory::tiny(64 << 10)));
}

#[test]
fn it_agrees_when_files_have_many_pages() {
    run(30, 50, 30, Memory::default());
}
