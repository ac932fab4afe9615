//! The rows of an undo that has not committed yet, from which statements can still be withdrawn.

use foldhash::HashSet;
use quadmill_upi::{Form, Upi};

use crate::origin::Assertion;
use crate::read::{AllRows, Filter, Located};
use crate::row::G;
use crate::{
    Batch, Change, Origin, Outcome, Replaced, Result, Sender, Snapshot, Store, Transaction, Write,
};

/// The source of the writes that undos make.
const SOURCE: &str = "undo";

pub(super) struct UndoRows {
    transaction: Transaction,
    origin: Origin,
    /// The rows name statements as they were stored, so no mapping may touch them.
    form: Form,
    most_bytes: usize,
    without_texts: Vec<(Option<Assertion>, Located)>,
    most_waiting_bytes: usize,
    /// Each with what its rows expire by.
    pending: Vec<(Batch, Vec<Option<Assertion>>)>,
    /// The same for the rows that the transaction has, as runs with their lengths.
    runs: Vec<(Option<Assertion>, usize)>,
}

impl UndoRows {
    pub fn new(store: &Store, snapshot: &Snapshot) -> Self {
        Self {
            transaction: Transaction::begin(store),
            origin: store.origin(Sender::of_source(SOURCE)).in_parts(),
            form: Form::Mapped(snapshot.state.rules.version),
            most_bytes: store.memory().transaction(),
            without_texts: Vec::new(),
            most_waiting_bytes: store.memory().scan() / 2,
            pending: Vec::new(),
            runs: Vec::new(),
        }
    }

    pub fn delete(&mut self, statements: Batch) -> Result<()> {
        let expiries = vec![None; statements.len()];
        self.push(statements.into_deletes(), expiries)
    }

    /// The rows wait for [`Self::fetch_texts`], since one pass over the terms serves many.
    pub fn add(
        &mut self,
        all: &AllRows,
        adds: impl Iterator<Item = (Option<Assertion>, Located)>,
    ) -> Result<()> {
        self.without_texts.extend(adds);
        if size_of_val(&self.without_texts[..]) < self.most_waiting_bytes {
            return Ok(());
        }
        self.fetch_texts(all)
    }

    pub fn fetch_texts(&mut self, all: &AllRows) -> Result<()> {
        let mut adds = std::mem::take(&mut self.without_texts);
        adds.sort_by_key(|(expiry, _)| *expiry);
        let mut expiries = adds.iter().map(|(expiry, _)| *expiry);
        for batch in all.batches(adds.iter().map(|(_, at)| *at).collect()) {
            let batch = batch?;
            let own = expiries.by_ref().take(batch.len()).collect();
            self.push(batch, own)?;
        }
        Ok(())
    }

    fn push(&mut self, batch: Batch, expiries: Vec<Option<Assertion>>) -> Result<()> {
        self.pending.extend((!batch.is_empty()).then_some((batch, expiries)));
        if self.pending.iter().map(|(batch, _)| batch.footprint()).sum::<usize>() >= self.most_bytes
        {
            self.flush()?;
            self.transaction.spill()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        for (mut batch, expiries) in self.pending.drain(..) {
            for expiry in expiries {
                match self.runs.last_mut() {
                    Some((last, rows)) if *last == expiry => *rows += 1,
                    _ => self.runs.push((expiry, 1)),
                }
            }
            batch.form = self.form;
            self.transaction.push(batch)?;
        }
        Ok(())
    }

    /// Leaves these statements as `current` has them.
    pub fn withdraw(&mut self, current: &Snapshot, mut quads: Vec<[Upi; 4]>) -> Result<()> {
        let withdrawn = HashSet::from_iter(quads.iter().copied());
        self.keep_pending(|quad| !withdrawn.contains(&quad));
        quads.sort_unstable();
        quads.dedup();
        let spilled = self.spilled(current)?;
        let events = spilled.events_of(&quads)?;
        let written = events.chunk_by(|a, b| a.0 == b.0).map(|same| quads[same[0].0 as usize]);
        self.overrule(current, written.collect())
    }

    /// Leaves these graphs as `current` has them.
    pub fn withdraw_graphs(&mut self, current: &Snapshot, graphs: &Replaced) -> Result<()> {
        if graphs.is_empty() {
            return Ok(());
        }
        self.keep_pending(|quad| !graphs.contains(quad[G]));
        let most = current.files.memory.decided_at_once();
        self.spilled(current)?.visit_statements(Filter::of_replaced(graphs), most, |mut quads| {
            quads.retain(|quad| graphs.contains(quad[G]));
            self.overrule(current, quads)
        })
    }

    fn keep_pending(&mut self, keep: impl Fn([Upi; 4]) -> bool) {
        for (batch, expiries) in &mut self.pending {
            let is_kept = Vec::from_iter(batch.quads().into_iter().map(&keep));
            if is_kept.contains(&false) {
                *batch = batch.filtered(|row| is_kept[row]);
                let mut is_kept = is_kept.into_iter();
                expiries.retain(|_| is_kept.next() == Some(true));
            }
        }
    }

    fn spilled(&mut self, current: &Snapshot) -> Result<AllRows> {
        Ok(AllRows::of_runs(current, self.transaction.spilled_runs(current)?))
    }

    /// A row that has spilled cannot be taken out, so a later one says what is to stay.
    fn overrule(&mut self, current: &Snapshot, quads: Vec<[Upi; 4]>) -> Result<()> {
        let (mut batch, mut expiries) = (Batch::default(), Vec::new());
        let (mut assertions, ids) =
            (crate::expiry::Assertions::of(current), current.ids_of(&quads)?);
        let mut texts = vec![String::new(); 4 * quads.len()];
        current.texts(quads.as_flattened(), |at, text| texts[at] = text.into())?;
        for ((quad, texts), id) in quads.iter().zip(texts.chunks(4)).zip(ids) {
            let terms = std::array::from_fn(|place| batch.push_term(quad[place], &texts[place]));
            batch.push(if id.is_some() { Change::Add } else { Change::Delete }, terms);
            let expiry = id.map(|id| assertions.inherited(quad[G], &[id.0], true)).transpose()?;
            expiries.push(expiry.flatten());
        }
        self.push(batch, expiries)
    }

    /// Blocks all other writers until the commit, and returns the store as it then stands.
    pub fn lock(&mut self) -> Result<Snapshot> {
        // If some rows have spilled, the rest must too, and that need hold up nobody.
        if !self.runs.is_empty() {
            self.flush()?;
            self.transaction.spill()?;
        }
        self.transaction.lock()
    }

    pub fn commit(mut self, mut write: Write) -> Result<Outcome> {
        self.flush()?;
        write.push_origin(self.origin.clone(), 0);
        for (asserted, rows) in self.runs {
            write.push_origin(Origin { asserted, ..self.origin.clone() }, rows);
        }
        self.transaction.commit(write)
    }
}
