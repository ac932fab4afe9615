//! `DESCRIBE`: the default graph's statements about each resource, and about the blank nodes that
//! these lead to.

use std::rc::Rc;

use quadmill_storage::Place;
use quadmill_upi::{Kind, Upi};

use super::keys::KeySet;
use super::reader::Reader;
use super::{Names, Operator};
use crate::Result;
use crate::plan::Triple;
use crate::rows::{BATCH_ROWS, Rows};
use crate::slots::Slot;
use crate::terms::Terms;

pub(super) struct Describe {
    slots: Vec<Slot>,
    output: Triple,
    terms: Rc<Terms>,
    resources: KeySet,
    /// The resources before this one have been looked up.
    described: usize,
    reader: Option<Reader>,
}

impl Describe {
    pub fn new(slots: Vec<Slot>, output: Triple, terms: Rc<Terms>) -> Self {
        let resources = KeySet::new(1, terms.budget());
        Self { slots, output, terms, resources, described: 0, reader: None }
    }

    fn add(&mut self, mut terms: Vec<Upi>, kinds: &[Kind]) -> Result<()> {
        terms.retain(|term| term.tag().kind().is_some_and(|kind| kinds.contains(&kind)));
        self.resources.number(&[&terms], terms.len()).map(drop)
    }
}

impl Operator for Describe {
    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let terms = self.slots.iter().flat_map(|slot| rows.column(*slot)).copied().collect();
        self.add(terms, &[Kind::Iri, Kind::BlankNode])?;
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        if let Some(reader) = &mut self.reader
            && let Some(rows) = reader.next()?
        {
            self.add(rows.values(self.output.terms[2]), &[Kind::BlankNode])?;
            return Ok(Some(rows));
        }
        self.reader = None;
        let numbers = self.described..self.resources.len().min(self.described + BATCH_ROWS);
        if numbers.is_empty() {
            return Ok(None);
        }
        self.described = numbers.end;
        let subjects = numbers.map(|number| self.resources.key(number)[0]).collect();
        let lookup = self.output.lookup().among(Place::Subject, subjects);
        self.reader = Some(Reader::open(&self.output, &lookup, |_| true, &self.terms)?);
        Ok(Some(Rows::default()))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(format!("describe{}", names.graph(&self.output.graph)?))
    }
}
