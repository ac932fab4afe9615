//! The answer of a query as it streams out, with the texts of its terms fetched last.

use std::rc::Rc;

use oxrdf::Variable;
use quadmill_storage::{Batch, Change};
use quadmill_upi::Upi;

use crate::execute::Pipeline;
use crate::limits::Reservation;
use crate::plan::OutputColumns;
use crate::rows::Rows;
use crate::terms::{Terms, Texts};
use crate::{Error, Result};

/// A page with more text than this makes the next one shorter.
const PAGE_BYTES: usize = 4 << 20;
/// Texts are stored in hash order, so fetching many at once reads each storage page fewer times.
const MAX_PAGE_CELLS: usize = 1 << 17;
const FIRST_PAGE_CELLS: usize = 1 << 10;

/// Yields pages until the answer is complete. After an error it yields nothing more.
pub struct Solutions {
    output: OutputColumns,
    pipeline: Pipeline,
    terms: Rc<Terms>,
    unread: Rows,
    page_cells: usize,
    has_failed: bool,
    _plan_memory: Reservation,
}

impl Solutions {
    pub(super) fn new(
        output: OutputColumns,
        pipeline: Pipeline,
        terms: Rc<Terms>,
        plan_memory: Reservation,
    ) -> Self {
        Self {
            output,
            pipeline,
            terms,
            unread: Rows::default(),
            page_cells: FIRST_PAGE_CELLS,
            has_failed: false,
            _plan_memory: plan_memory,
        }
    }

    pub fn variables(&self) -> &[Variable] {
        &self.output.variables
    }

    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    pub(crate) fn pipeline(&self) -> &Pipeline {
        &self.pipeline
    }

    /// The next solutions without text; column `i` belongs to variable `i`. The texts of computed
    /// terms must be fetched before the next call.
    pub fn next_rows(&mut self) -> Result<Option<Rows>> {
        let Some(found) = self.pipeline.next()? else {
            return Ok(None);
        };
        let mut rows = Rows::new(found.len());
        for (column, slot) in self.output.slots.iter().enumerate() {
            rows.set(column, found.column(*slot).to_vec());
        }
        Ok(Some(rows))
    }

    fn next_page(&mut self) -> Result<Option<Page>> {
        let width = self.output.variables.len();
        let mut wanted = (self.page_cells / width.max(1)).max(1);
        while self.unread.len() < wanted
            && (self.unread.is_empty() || !self.output.has_temporary_terms)
        {
            match self.next_rows()? {
                Some(rows) if self.unread.is_empty() => self.unread = rows,
                Some(rows) => self.unread.append(&rows),
                None => break,
            }
        }
        loop {
            let len = wanted.min(self.unread.len());
            if len == 0 {
                return Ok(None);
            }
            let mut upis = Vec::with_capacity(len * width);
            for column in 0..width {
                upis.extend(self.unread.column(column).iter().take(len));
                upis.resize((column + 1) * len, crate::UNBOUND);
            }
            let texts = match self.terms.texts(&upis) {
                Err(Error::Memory { .. }) if len > 1 => {
                    wanted = len / 2;
                    continue;
                }
                texts => texts?,
            };
            let fitting = upis.len().saturating_mul(PAGE_BYTES) / texts.bytes().max(1);
            self.page_cells = fitting.min(4 * self.page_cells).clamp(1, MAX_PAGE_CELLS);
            self.unread = self.unread.slice(len..self.unread.len());
            return Ok(Some(Page { len, upis, texts }));
        }
    }
}

impl Iterator for Solutions {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        if self.has_failed {
            return None;
        }
        let page = self.next_page();
        self.has_failed = page.is_err();
        page.transpose()
    }
}

/// Some solutions with their texts.
pub struct Page {
    len: usize,
    /// In column-major order.
    upis: Vec<Upi>,
    texts: Texts,
}

impl Page {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn upi(&self, row: usize, column: usize) -> Upi {
        self.upis[column * self.len + row]
    }

    /// The term in canonical N-Triples; empty if it is unbound.
    #[inline]
    pub fn text(&self, row: usize, column: usize) -> &str {
        self.texts.get(column * self.len + row)
    }

    /// A page of a graph, as statements of the default graph.
    pub fn into_batch(self) -> Batch {
        let mut batch = Batch::with_capacity(self.len, 3 * self.len + 1, self.texts.bytes());
        let graph = batch.push_term(Upi::DEFAULT_GRAPH, "");
        let mut known = hashbrown::HashMap::new();
        for row in 0..self.len {
            let [s, p, o] = [0, 1, 2].map(|column| {
                let upi = self.upi(row, column);
                let text = if upi.has_text() { self.text(row, column) } else { "" };
                *known.entry(upi).or_insert_with(|| batch.push_term(upi, text))
            });
            batch.push(Change::Add, [s, p, o, graph]);
        }
        batch
    }
}
