//! The limits on what a read holds in memory, and on how far a small document may expand.

use std::cell::Cell;
use std::io;

use super::output::Output;
use crate::syntax::{Fault, MAX_EXPANSION, MAX_STATEMENT_BYTES, MAX_TERM_BYTES, Reason};

/// The IRIs of the largest statement fit, as they are written and as they are expanded.
const MAX_HELD_BYTES: usize = 2 * MAX_STATEMENT_BYTES;
/// An IRI up to this length may be repeated any number of times.
const ORDINARY_IRI_BYTES: usize = 512;
/// How much work is done between two reports to the sink.
const REPORTED_BYTES: usize = 64 << 10;

pub(super) struct Budget<'a> {
    output: &'a dyn Output,
    held: Cell<usize>,
    /// The scanner's memory, which has limits of its own.
    buffers: Cell<usize>,
    input: Cell<u64>,
    spent: Cell<u64>,
    unreported: Cell<usize>,
}

impl<'a> Budget<'a> {
    pub fn new(output: &'a dyn Output) -> Self {
        let (held, buffers, input, spent, unreported) = Default::default();
        Self { output, held, buffers, input, spent, unreported }
    }

    pub fn held(&self) -> usize {
        self.held.get()
    }

    pub fn set_buffers(&self, bytes: usize) {
        self.buffers.set(bytes);
    }

    /// Every byte of input allows more expansion.
    pub fn add_input(&self, bytes: usize) {
        self.input.set(self.input.get() + bytes as u64);
    }

    /// Counts work that the size of the input does not bound.
    pub fn spend(&self, bytes: usize) -> io::Result<()> {
        self.spent.set(self.spent.get() + bytes as u64);
        if self.spent.get() > (self.input.get() * MAX_EXPANSION).max(MAX_TERM_BYTES as u64) {
            let message = format!(
                "long IRIs or scoped contexts expand the document beyond the limit of \
                 {MAX_EXPANSION} times the input"
            );
            return Err(Fault::new(Reason::Expansion, message).into());
        }
        self.report(bytes)
    }

    /// Counts one more use of an IRI or a language tag.
    pub fn repeat(&self, text: &str) -> io::Result<()> {
        if text.len() > ORDINARY_IRI_BYTES { self.spend(text.len()) } else { Ok(()) }
    }

    /// Lets the sink apply its own limits, once enough work has been done.
    pub fn report(&self, work: usize) -> io::Result<()> {
        self.unreported.set(self.unreported.get() + work);
        if self.unreported.get() < REPORTED_BYTES {
            return Ok(());
        }
        self.unreported.set(0);
        self.output.holding(self.held() + self.buffers.get())
    }

    pub fn reserve(&'a self) -> Reservation<'a> {
        Reservation { budget: self, bytes: Cell::new(0) }
    }

    pub fn hold(&'a self, bytes: usize) -> io::Result<Reservation<'a>> {
        let reservation = self.reserve();
        reservation.grow(bytes).map(|()| reservation)
    }
}

/// Memory that counts as held until this is dropped.
pub(super) struct Reservation<'a> {
    pub budget: &'a Budget<'a>,
    bytes: Cell<usize>,
}

impl Reservation<'_> {
    pub fn bytes(&self) -> usize {
        self.bytes.get()
    }

    pub fn grow(&self, bytes: usize) -> io::Result<()> {
        self.resize(self.bytes() + bytes)
    }

    pub fn resize(&self, bytes: usize) -> io::Result<()> {
        let before = self.bytes.replace(bytes);
        self.budget.held.set(self.budget.held() - before + bytes);
        if self.budget.held() > MAX_HELD_BYTES {
            let message = format!(
                "the contexts, keys and IRIs in force take more memory than the limit of {} MiB",
                MAX_HELD_BYTES >> 20
            );
            return Err(Fault::new(Reason::TooLarge, message).into());
        }
        self.budget.report(bytes.saturating_sub(before))
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.budget.held.set(self.budget.held() - self.bytes());
    }
}
