//! Joins its input with a triple pattern.
//!
//! A batch becomes one lookup of all its keys. Once so many keys have come that reading the whole
//! pattern is cheaper, the pattern is hashed if it fits in memory. A wrong estimate therefore
//! costs a bounded factor, and never fails a query.

use std::rc::Rc;

use quadmill_storage::Place;

use super::reader::Reader;
use super::table::{Table, TableJoin};
use super::{Names, Operator};
use crate::plan::Triple;
use crate::rows::{Rows, single_value};
use crate::slots::{Slot, SlotSet};
use crate::terms::Terms;
use crate::{Error, Result};

/// Looking up one key costs about as much as reading and hashing this many statements.
const LOOKUP_COST: f64 = 8.0;
/// No pattern is hashed for fewer keys than this.
const FEW_KEYS: f64 = 256.0;
/// The planner's estimate is trusted once this fraction of the break-even keys has arrived.
const ESTIMATE_TRUST: f64 = 1.0 / 32.0;
/// A hashed pattern takes at most this share of the memory that is free.
const MEMORY_SHARE: usize = 3;

enum Hashing {
    /// Holds the estimated size of the pattern, once that has been computed.
    Undecided(Option<f64>),
    Done(Rc<Table>),
    Refused,
}

enum ScanState {
    Read(Reader),
    /// The input is held, and the statements stream.
    Lookup(Reader, TableJoin),
    /// The statements are held, and the input streams.
    Hash(TableJoin),
}

#[derive(Default)]
struct JoinMethods {
    scan: bool,
    lookup: bool,
    merge: bool,
}

pub(super) struct Scan {
    triple: Triple,
    slots: Vec<Slot>,
    keep: SlotSet,
    terms: Rc<Terms>,
    expected_keys: f64,
    seen_keys: f64,
    /// The variables that the hashed pattern was read for.
    hashed_keys: Vec<Slot>,
    hashing: Hashing,
    waiting: Vec<Rows>,
    state: Option<ScanState>,
    used: JoinMethods,
}

impl Scan {
    pub fn new(triple: Triple, expected_keys: f64, keep: SlotSet, terms: Rc<Terms>) -> Self {
        Self {
            slots: triple.slots().collect(),
            triple,
            keep,
            terms,
            expected_keys,
            seen_keys: 0.0,
            hashed_keys: Vec::new(),
            hashing: Hashing::Undecided(None),
            waiting: Vec::new(),
            state: None,
            used: JoinMethods::default(),
        }
    }

    /// `rows` bind each variable of the pattern everywhere or nowhere.
    fn begin(&mut self, rows: Rows) -> Result<Option<ScanState>> {
        let keys: Vec<Slot> =
            self.slots.iter().copied().filter(|slot| !rows.column(*slot).is_empty()).collect();
        if let Some(table) = self.hashed(&keys, rows.len())? {
            let mut matcher = TableJoin::new(table);
            matcher.feed(rows);
            return Ok(Some(ScanState::Hash(matcher)));
        }
        *(if keys.is_empty() { &mut self.used.scan } else { &mut self.used.lookup }) = true;
        let mut lookup = self.triple.lookup();
        for (place, slot) in self.triple.variables().filter(|(_, slot)| keys.contains(slot)) {
            let mut values = rows.column(slot).to_vec();
            if place == Place::Graph {
                values.retain(|graph| self.triple.graph.graphs.contains(*graph));
            }
            if values.is_empty() {
                return Ok(None);
            }
            lookup = lookup.among(place, values);
        }
        // A key with one value matches every statement that is found, so it need not be read.
        let wanted = |slot| match rows.column(slot) {
            [] => self.keep.contains(slot),
            values => single_value(values).is_none(),
        };
        let reader = Reader::open(&self.triple, &lookup, wanted, &self.terms)?;
        if rows.len() == 1 && !rows.columns().any(|(slot, _)| self.keep.contains(slot)) {
            return Ok(Some(ScanState::Read(reader)));
        }
        let input = Table::new(rows, self.terms.budget())?;
        Ok(Some(ScanState::Lookup(reader, TableJoin::new(Rc::new(input)))))
    }

    fn hashed(&mut self, keys: &[Slot], rows: usize) -> Result<Option<Rc<Table>>> {
        if keys.is_empty() {
            return Ok(None);
        }
        self.seen_keys += rows as f64;
        if let Hashing::Undecided(size) = &mut self.hashing
            && self.seen_keys >= FEW_KEYS
        {
            let size = match size {
                Some(size) => *size,
                None => *size.insert(self.terms.source().estimate(&self.triple.lookup())? as f64),
            };
            let break_even = size / LOOKUP_COST;
            let is_expected =
                self.expected_keys >= break_even && self.seen_keys >= break_even * ESTIMATE_TRUST;
            if is_expected || self.seen_keys >= break_even {
                self.hashed_keys = keys.to_vec();
                self.hashing = match self.read_whole(size as usize) {
                    Ok(Some(table)) => Hashing::Done(Rc::new(table)),
                    Ok(None) | Err(Error::Memory { .. }) => Hashing::Refused,
                    Err(error) => return Err(error),
                };
            }
        }
        Ok(match &self.hashing {
            Hashing::Done(table) if self.hashed_keys == keys => Some(table.clone()),
            _ => None,
        })
    }

    fn read_whole(&self, size: usize) -> Result<Option<Table>> {
        let wanted = |slot| self.keep.contains(slot) || self.hashed_keys.contains(&slot);
        let (budget, width) =
            (self.terms.budget(), self.slots.iter().filter(|slot| wanted(**slot)).count());
        let free = budget.pool().limit().saturating_sub(budget.pool().used());
        if size.saturating_mul(18 * width + 16) > free / MEMORY_SHARE {
            return Ok(None);
        }
        let mut reader = Reader::open(&self.triple, &self.triple.lookup(), wanted, &self.terms)?;
        Table::collect(budget, || reader.next()).map(Some)
    }

    fn advance(&mut self) -> Result<Option<Rows>> {
        let Some(state) = &mut self.state else {
            return Ok(None);
        };
        let (rows, matcher) = match state {
            ScanState::Read(reader) => return reader.next(),
            ScanState::Hash(matcher) => (matcher.next(&self.keep)?, matcher),
            ScanState::Lookup(reader, matcher) => {
                let mut rows = matcher.next(&self.keep)?;
                if rows.is_none()
                    && let Some(found) = reader.next()?
                {
                    matcher.feed(found);
                    rows = Some(matcher.next(&self.keep)?.unwrap_or_default());
                }
                (rows, matcher)
            }
        };
        self.used.merge |= matcher.has_merged;
        Ok(rows)
    }
}

impl Operator for Scan {
    fn restart(&mut self, _: &Rows) {
        self.waiting.clear();
        self.state = None;
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        self.waiting = rows.split_by_bound(&self.slots);
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        loop {
            if let Some(rows) = self.advance()? {
                return Ok(Some(rows));
            }
            self.state = None;
            match self.waiting.pop() {
                Some(rows) => self.state = self.begin(rows)?,
                None => return Ok(None),
            }
        }
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        let JoinMethods { scan, lookup, merge } = self.used;
        let hash = matches!(self.hashing, Hashing::Done(_));
        let methods = [(scan, "scan"), (lookup, "lookup"), (merge, "merge"), (hash, "hash")];
        let methods: Vec<&str> =
            methods.into_iter().filter_map(|(is_used, name)| is_used.then_some(name)).collect();
        let method = if methods.is_empty() { "unread".into() } else { methods.join("+") };
        let Triple { terms, graph, ranges, excluded, .. } = &self.triple;
        let mut text = format!("{method} {}{}", names.operands(terms)?, names.graph(graph)?);
        for (term, _) in terms.iter().zip(ranges).filter(|(_, ranges)| ranges.is_some()) {
            text += &format!(", {} by index range", names.operand(*term)?);
        }
        for predicate in excluded {
            text += &format!(", not {}", names.constant(*predicate)?);
        }
        Ok(text)
    }
}
