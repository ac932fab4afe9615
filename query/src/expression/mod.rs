//! SPARQL's operators, functions, order and aggregates.
//!
//! An expression is compiled once. For each batch it fetches only the texts that it may need, with
//! one call per variable, and none for a value that is inline in its UPI. A term that passes
//! through keeps its lexical form. A type error leaves a value unbound; any other failure ends the
//! query.

mod aggregate;
mod batch;
mod cast;
mod compare;
mod compile;
mod evaluate;
mod exact;
mod function;
mod language;
mod moment;
mod number;
pub(crate) mod order;
mod pattern;
mod ranges;
mod string;
mod term;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use oxiri::Iri;
use quadmill_upi::Scope;

pub(crate) use aggregate::Accumulator;
pub(crate) use batch::Compiled;
pub(crate) use language::{CONVENTIONAL_CASE, conventional_case};
pub(crate) use ranges::ranges;
pub(crate) use string::language_matches;
pub(crate) use term::split_triple;

use crate::Error;
use crate::limits::Reservation;
use crate::terms::Terms;

/// The longest term that the store takes, and so the longest that a function makes.
const MAX_TERM_BYTES: usize = 64 << 20;
/// About how many bytes are processed between two checks of the budget.
const WORK_PER_CHECK: usize = 1 << 16;
/// How many bytes of strings one row may build before they are charged to the memory pool.
const FREE_SCRATCH: usize = 1 << 16;

/// Why an expression has no value.
enum EvalError {
    /// SPARQL's own kind of error, which `||`, COALESCE and FILTER absorb.
    Type,
    Fatal(Box<Error>),
}

impl From<Error> for EvalError {
    fn from(error: Error) -> Self {
        Self::Fatal(Box::new(error))
    }
}

type Outcome<T> = Result<T, EvalError>;

/// The one place where a type error is told from a failure.
#[inline]
fn absorb<T>(outcome: Outcome<T>) -> crate::Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(EvalError::Type) => Ok(None),
        Err(EvalError::Fatal(error)) => Err(*error),
    }
}

/// What the expressions of one query share.
pub(crate) struct Evaluation {
    terms: Rc<Terms>,
    base: Option<Iri<String>>,
    now: OnceCell<moment::Moment>,
    labels: OnceCell<Scope>,
    patterns: pattern::Patterns,
    work: Cell<usize>,
    /// The bytes of the strings made for the current row, and the memory held for them.
    scratch_bytes: Cell<usize>,
    scratch: RefCell<Reservation>,
}

impl Evaluation {
    pub fn new(terms: Rc<Terms>, base: Option<&Iri<String>>) -> Self {
        Self {
            base: base.cloned(),
            now: OnceCell::new(),
            labels: OnceCell::new(),
            patterns: pattern::Patterns::new(terms.budget()),
            work: Cell::new(0),
            scratch_bytes: Cell::new(0),
            scratch: RefCell::new(terms.budget().reserve()),
            terms,
        }
    }

    pub fn base(&self) -> Option<&str> {
        self.base.as_ref().map(Iri::as_str)
    }

    /// Counts work, and now and then checks that the query may go on.
    #[inline]
    fn charge(&self, work: usize) -> crate::Result<()> {
        let work = self.work.get().saturating_add(work);
        if work < WORK_PER_CHECK {
            self.work.set(work);
            return Ok(());
        }
        self.work.set(0);
        self.terms.budget().check()
    }

    /// To be called before a string grows by `more` bytes to `length`.
    fn allocate(&self, more: usize, length: usize) -> crate::Result<()> {
        if length > MAX_TERM_BYTES {
            return Err(too_long());
        }
        let scratch_bytes = self.scratch_bytes.get() + more;
        self.scratch_bytes.set(scratch_bytes);
        if scratch_bytes > FREE_SCRATCH {
            self.scratch.borrow_mut().resize(scratch_bytes)?;
        }
        self.charge(more)
    }

    /// Releases the scratch memory of the last row.
    #[inline]
    fn end_row(&self) -> crate::Result<()> {
        if self.scratch_bytes.replace(0) > FREE_SCRATCH {
            self.scratch.borrow_mut().resize(0)?;
        }
        Ok(())
    }
}

fn too_long() -> Error {
    Error::Limit("the query makes a term that is longer than the limit of 64 MiB".into())
}

fn random_bytes() -> crate::Result<[u8; 16]> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::Internal(format!("no random numbers: {error}")))?;
    Ok(bytes)
}
