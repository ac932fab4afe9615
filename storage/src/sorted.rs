//! Batches in the shape of a chunk: distinct terms in order, and rows of their ordinals.
//!
//! The tail is read through this shape, and a chunk is written from it. Ordinals are dense, so
//! rows are sorted by counting, and each further flavour takes one stable pass over another.

use std::iter::successors;
use std::sync::{Arc, OnceLock};

use quadmill_upi::Upi;
use rayon::slice::ParallelSliceMut;

use crate::row::{G, Row, S, Visibility};
use crate::{Batch, Error, Flavour, Flavours, Result};

pub(crate) struct SortedRun {
    batches: Vec<Arc<Batch>>,
    upis: Vec<Upi>,
    /// Where the text of each term lies.
    texts: Vec<TextSlot>,
    /// In `spogi` order.
    rows: Vec<Row>,
    single_graph: bool,
    deletes: u64,
    is_distinct: bool,
    /// For the other flavours, indexes into `rows`.
    orders: [OnceLock<Vec<u32>>; Flavour::ALL.len()],
}

#[derive(Clone, Copy)]
struct TextSlot {
    batch: u32,
    term: u32,
}

impl TextSlot {
    #[inline]
    fn text(self, batches: &[Arc<Batch>]) -> &str {
        batches[self.batch as usize].text(self.term)
    }
}

impl SortedRun {
    /// Keeps only the rows that decide whether each statement is visible: its last delete, and
    /// the first add after that.
    pub fn new(batches: Vec<Arc<Batch>>) -> Result<Self> {
        let mut run = Self::with_every_row(batches)?;
        if !run.is_distinct {
            let deciding = run.rows.chunk_by(|a, b| a.terms == b.terms).flat_map(|history| {
                let Visibility { last_delete, add } = Visibility::of(history, |row| row);
                last_delete.into_iter().chain(add).map(|at| history[at])
            });
            run.rows = deciding.collect();
            run.count_rows();
        }
        Ok(run)
    }

    /// The rows take ids from 0 in the order of the batches.
    pub fn with_every_row(batches: Vec<Arc<Batch>>) -> Result<Self> {
        let (upis, texts, ordinals) = distinct_terms(&batches)?;
        let mut rows = Vec::with_capacity(batches.iter().map(|batch| batch.len()).sum());
        let mut ordinals = ordinals.as_slice();
        for batch in &batches {
            for (change, terms) in batch.rows() {
                let terms = terms.map(|term| ordinals[term as usize]);
                rows.push(Row::new(terms, rows.len() as u32, change));
            }
            ordinals = &ordinals[batch.term_count()..];
        }
        let single_graph = rows.iter().all(|row| row.terms[G] == rows[0].terms[G]);
        // Most subjects have few rows, and those are quicker to sort in place than by counting.
        rows = sorted_by(&rows, S, upis.len());
        for of_subject in rows.chunk_by_mut(|a, b| a.terms[S] == b.terms[S]) {
            of_subject.sort_unstable_by_key(Row::key_after_subject);
        }
        let (deletes, is_distinct, orders) = Default::default();
        let mut run =
            Self { batches, upis, texts, rows, single_graph, deletes, is_distinct, orders };
        run.count_rows();
        Ok(run)
    }

    fn count_rows(&mut self) {
        self.deletes = self.rows.iter().filter(|row| row.is_delete()).count() as u64;
        self.is_distinct = self.rows.windows(2).all(|pair| pair[0].terms != pair[1].terms);
    }

    /// Gives row `n` the id `ids[n]`. They must rise.
    pub fn with_ids(mut self, ids: &[u32]) -> Self {
        for row in &mut self.rows {
            let change = row.change();
            *row = Row::new(row.terms, ids[row.id() as usize], change);
        }
        self
    }

    pub fn upis(&self) -> &[Upi] {
        &self.upis
    }

    #[inline]
    pub fn text(&self, ordinal: usize) -> &str {
        self.texts[ordinal].text(&self.batches)
    }

    pub fn deletes(&self) -> u64 {
        self.deletes
    }

    /// Whether no statement has more than one row.
    pub fn is_distinct(&self) -> bool {
        self.is_distinct
    }

    pub fn is_single_graph(&self) -> bool {
        self.single_graph
    }

    pub fn rows(&self, flavour: Flavour) -> OrderedRows<'_> {
        let flavour = flavour.stored_as(self.single_graph);
        let cell = &self.orders[flavour as usize];
        let order = (flavour != Flavour::Spogi).then(|| cell.get_or_init(|| self.sort(flavour)));
        OrderedRows { rows: &self.rows, order: order.map(Vec::as_slice) }
    }

    /// Visits the rows in each flavour. They are moved and not indexed, which takes more
    /// memory for a moment but lets every later pass read in sequence.
    pub fn visit_flavours(
        &self,
        flavours: Flavours,
        visit: &mut impl FnMut(Flavour, &[Row]) -> Result<()>,
    ) -> Result<()> {
        self.visit_from(Flavour::Spogi, &self.rows, flavours, visit)?;
        if flavours.contains(Flavour::Ispog) {
            visit(Flavour::Ispog, &self.rows(Flavour::Ispog).slice(0..self.rows.len()))?;
        }
        Ok(())
    }

    fn visit_from(
        &self,
        flavour: Flavour,
        rows: &[Row],
        wanted: Flavours,
        visit: &mut impl FnMut(Flavour, &[Row]) -> Result<()>,
    ) -> Result<()> {
        if wanted.contains(flavour) {
            visit(flavour, rows)?;
        }
        for next in Flavour::ALL.into_iter().filter(|next| parent(*next) == Some(flavour)) {
            let leads_to =
                |goal| successors(Some(goal), |step| parent(*step)).any(|step| step == next);
            if wanted.iter().any(leads_to) {
                let rows = sorted_by(rows, next.places()[0], self.upis.len());
                self.visit_from(next, &rows, wanted, visit)?;
            }
        }
        Ok(())
    }

    fn sort(&self, flavour: Flavour) -> Vec<u32> {
        let Some(before) = parent(flavour) else {
            let mut order: Vec<u32> = (0..self.rows.len() as u32).collect();
            order.sort_unstable_by_key(|index| self.rows[*index as usize].id());
            return order;
        };
        let (before, place) = (self.rows(before), flavour.places()[0]);
        let mut slots = first_slots(&self.rows, place, self.upis.len());
        let mut order = vec![0; self.rows.len()];
        for index in (0..before.len()).map(|at| before.index(at)) {
            order[take_slot(&mut slots, self.rows[index].terms[place])] = index as u32;
        }
        order
    }
}

/// The rows of a run in one flavour.
#[derive(Clone, Copy)]
pub(crate) struct OrderedRows<'a> {
    rows: &'a [Row],
    order: Option<&'a [u32]>,
}

impl OrderedRows<'_> {
    pub fn len(self) -> usize {
        self.rows.len()
    }

    #[inline]
    fn index(self, at: usize) -> usize {
        self.order.map_or(at, |order| order[at] as usize)
    }

    pub fn get(self, at: usize) -> Option<Row> {
        (at < self.len()).then(|| self.rows[self.index(at)])
    }

    pub fn slice(self, range: std::ops::Range<usize>) -> Vec<Row> {
        range.map(|at| self.rows[self.index(at)]).collect()
    }

    pub fn partition_point(self, before: impl Fn(&Row) -> bool) -> usize {
        match self.order {
            Some(order) => order.partition_point(|index| before(&self.rows[*index as usize])),
            None => self.rows.partition_point(before),
        }
    }
}

/// The flavour that becomes this one by a stable sort on its leading column.
fn parent(flavour: Flavour) -> Option<Flavour> {
    match flavour {
        Flavour::Ospgi | Flavour::Gspoi | Flavour::Psogi => Some(Flavour::Spogi),
        Flavour::Posgi | Flavour::Gospi => Some(Flavour::Ospgi),
        Flavour::Gposi => Some(Flavour::Posgi),
        Flavour::Spogi | Flavour::Ispog => None,
    }
}

/// A stable counting sort.
fn sorted_by(rows: &[Row], place: usize, terms: usize) -> Vec<Row> {
    let mut slots = first_slots(rows, place, terms);
    let mut sorted = vec![Row::default(); rows.len()];
    for row in rows {
        sorted[take_slot(&mut slots, row.terms[place])] = *row;
    }
    sorted
}

/// For each ordinal, how many rows hold a lower one at `place`.
fn first_slots(rows: &[Row], place: usize, terms: usize) -> Vec<u32> {
    let mut slots = vec![0; terms];
    for row in rows {
        slots[row.terms[place] as usize] += 1;
    }
    let mut total = 0;
    for slot in &mut slots {
        total += std::mem::replace(slot, total);
    }
    slots
}

#[inline]
fn take_slot(slots: &mut [u32], ordinal: u32) -> usize {
    let slot = &mut slots[ordinal as usize];
    *slot += 1;
    *slot as usize - 1
}

/// The terms that rows use, in order, and the ordinal of each batch's terms, batch after batch.
fn distinct_terms(batches: &[Arc<Batch>]) -> Result<(Vec<Upi>, Vec<TextSlot>, Vec<u32>)> {
    let total = batches.iter().map(|batch| batch.term_count()).sum();
    // A UPI above a term's number among all batches, so that one integer sort does the work.
    let mut keys: Vec<u128> = Vec::with_capacity(total);
    // Holds each term's batch until its ordinal is known.
    let mut ordinals: Vec<u32> = Vec::with_capacity(total);
    let mut starts = Vec::with_capacity(batches.len());
    let mut used = Vec::new();
    for (number, batch) in batches.iter().enumerate() {
        used.clear();
        used.resize(batch.term_count(), false);
        for term in batch.rows().flat_map(|(_, terms)| terms) {
            used[term as usize] = true;
        }
        let start = ordinals.len() as u32;
        let terms = (0..used.len() as u32).filter(|term| used[*term as usize]);
        keys.extend(terms.map(|term| batch.upi(term).to_u128() << 32 | u128::from(start + term)));
        ordinals.resize(ordinals.len() + used.len(), number as u32);
        starts.push(start);
    }
    // A reader sorts on its own thread, and so never queues behind a build.
    if rayon::current_thread_index().is_none() {
        keys.sort_unstable();
    } else {
        keys.par_sort_unstable();
    }

    // Three plain passes, because the cache misses of a loop without branches overlap.
    let slot = |key: &u128| {
        let batch = ordinals[*key as u32 as usize];
        TextSlot { batch, term: *key as u32 - starts[batch as usize] }
    };
    let mut texts: Vec<TextSlot> = keys.iter().map(slot).collect();
    let mut ordinal = 0;
    for pair in keys.windows(2) {
        ordinal += u32::from(pair[0] >> 32 != pair[1] >> 32);
        ordinals[pair[1] as u32 as usize] = ordinal;
    }
    if let Some(first) = keys.first() {
        ordinals[*first as u32 as usize] = 0;
    }
    let (mut upis, mut start) = (Vec::with_capacity(ordinal as usize + 1), 0);
    for same in keys.chunk_by(|a, b| a >> 32 == b >> 32) {
        let (upi, mut slot) = (Upi::from_u128(same[0] >> 32), texts[start]);
        for other in texts[start + 1..start + same.len()].iter().filter(|_| upi.has_text()) {
            if supplies_text(slot.text(batches), other.text(batches))? {
                slot = *other;
            }
        }
        texts[upis.len()] = slot;
        upis.push(upi);
        start += same.len();
    }
    texts.truncate(upis.len());
    Ok((upis, texts, ordinals))
}

/// Compares two texts that meet under one UPI, and says whether only `other` has the text.
#[inline]
pub(crate) fn supplies_text(known: &str, other: &str) -> Result<bool> {
    if known == other || other.is_empty() {
        return Ok(false);
    }
    if known.is_empty() {
        return Ok(true);
    }
    let excerpt = |text: &str| text.chars().take(200).collect();
    Err(Error::Collision { first: excerpt(known), second: excerpt(other) })
}
