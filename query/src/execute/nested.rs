//! The operators that run inner plans on each batch of their input.

use std::rc::Rc;

use super::keys::KeySet;
use super::{Names, Operator, Pipeline};
use crate::Result;
use crate::plan::ExistsMode;
use crate::rows::{BATCH_ROWS, Rows, from_number, to_number};
use crate::slots::Slot;
use crate::terms::Terms;

fn numbered(mut rows: Rows, origin: Slot) -> Rows {
    rows.set(origin, (0..rows.len()).map(from_number).collect());
    rows
}

pub(super) struct Optional {
    inner: Pipeline,
    origin: Slot,
    input: Option<Rows>,
    is_unmatched: Vec<bool>,
}

impl Optional {
    pub fn new(inner: Pipeline, origin: Slot) -> Self {
        Self { inner, origin, input: None, is_unmatched: Vec::new() }
    }
}

impl Operator for Optional {
    fn restart(&mut self, _: &Rows) {
        self.input = None;
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        self.is_unmatched = vec![true; rows.len()];
        self.inner.start(numbered(rows.clone(), self.origin));
        self.input = Some(rows);
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        if self.input.is_none() {
            return Ok(None);
        }
        let Some(mut rows) = self.inner.next()? else {
            return Ok(self.input.take().map(|input| input.filtered(&self.is_unmatched)));
        };
        for origin in rows.remove(self.origin) {
            self.is_unmatched[to_number(origin)] = false;
        }
        Ok(Some(rows))
    }

    fn describe(&self, _: &Names<'_>) -> Result<String> {
        Ok("optional".into())
    }

    fn inner(&self) -> &[Pipeline] {
        std::slice::from_ref(&self.inner)
    }
}

pub(super) struct Exists {
    pub inner: Pipeline,
    pub origin: Slot,
    pub passed: Vec<Slot>,
    pub mode: ExistsMode,
    pub terms: Rc<Terms>,
}

impl Exists {
    /// For each seed, whether the inner plan has no solution.
    fn find_unmatched(&mut self, seeds: &Rows) -> Result<Vec<bool>> {
        let (mut is_open, mut open) = (vec![true; seeds.len()], seeds.len());
        let (mut useless, mut restart_after) = (0, 2 * BATCH_ROWS);
        self.inner.start(seeds.clone());
        while open > 0
            && let Some(rows) = self.inner.next()?
        {
            for origin in rows.column(self.origin) {
                match std::mem::take(&mut is_open[to_number(*origin)]) {
                    true => open -= 1,
                    false => useless += 1,
                }
            }
            // Seeds with very many matches would hold up the rest, so start again without them.
            if open > 0 && useless > restart_after {
                (useless, restart_after) = (0, restart_after + restart_after / 4);
                self.inner.start(seeds.clone().filtered(&is_open));
            }
        }
        Ok(is_open)
    }
}

impl Operator for Exists {
    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        let mut keys = KeySet::new(self.passed.len(), self.terms.budget());
        let seed_of = keys.number_rows(&rows, &self.passed)?;
        let seeds = numbered(keys.rows(0..keys.len(), &self.passed), self.origin);
        let is_unmatched = self.find_unmatched(&seeds)?;
        let exists = seed_of.iter().map(|seed| !is_unmatched[*seed as usize]);
        Ok(Some(match self.mode {
            ExistsMode::Mark(slot) => {
                rows.set(slot, exists.map(|exists| self.terms.boolean(exists)).collect());
                rows
            }
            mode => rows.filtered(&Vec::from_iter(
                exists.map(|exists| exists == (mode == ExistsMode::Keep)),
            )),
        }))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(match self.mode {
            ExistsMode::Keep => "exists".into(),
            ExistsMode::Drop => "not exists".into(),
            ExistsMode::Mark(slot) => format!("bind {} to exists", names.slot(slot)),
        })
    }

    fn inner(&self) -> &[Pipeline] {
        std::slice::from_ref(&self.inner)
    }
}

pub(super) struct Union {
    branches: Vec<Pipeline>,
    /// The current batch, and the branch that is running on it.
    running: Option<(Rows, usize)>,
}

impl Union {
    pub fn new(branches: Vec<Pipeline>) -> Self {
        Self { branches, running: None }
    }

    fn begin(&mut self, rows: Rows, branch: usize) {
        self.running = self.branches.get_mut(branch).map(|pipeline| {
            pipeline.start(rows.clone());
            (rows, branch)
        });
    }
}

impl Operator for Union {
    fn restart(&mut self, _: &Rows) {
        self.running = None;
    }

    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        rows.forget_numbers();
        self.begin(rows, 0);
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        while let Some((input, branch)) = self.running.take() {
            if let Some(rows) = self.branches[branch].next()? {
                self.running = Some((input, branch));
                return Ok(Some(rows));
            }
            self.begin(input, branch + 1);
        }
        Ok(None)
    }

    fn describe(&self, _: &Names<'_>) -> Result<String> {
        Ok("union".into())
    }

    fn inner(&self) -> &[Pipeline] {
        &self.branches
    }
}
