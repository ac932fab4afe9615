//! Runs a plan, a batch of solutions at a time.
//!
//! Each step becomes an [`Operator`], and a [`Pipeline`] moves batches between them. An operator
//! does a bounded amount of work in one call or checks the budget itself, reserves whatever it
//! keeps, and passes every error up.

mod call;
mod closure;
mod describe;
mod graphs;
mod group;
mod join;
mod keys;
mod names;
mod nested;
mod order;
mod path;
mod pipeline;
mod reader;

mod scan;
mod stateless;
mod table;
mod tabling;
mod template;
mod triple_term;

use std::rc::Rc;

pub(crate) use names::Names;
pub(crate) use pipeline::Pipeline;
pub(crate) use tabling::Solvers;

use crate::Result;
use crate::expression::Evaluation;
use crate::remote::Remote;
use crate::rows::Rows;
use crate::terms::Terms;
use crate::text::Search;

/// What all operators of one query share.
pub(crate) struct Context {
    pub terms: Rc<Terms>,
    pub evaluation: Rc<Evaluation>,

    pub search: Search,
    pub remote: Remote,
}

trait Operator {
    /// Resets the operator for a new run, but keeps its caches. `seed` is the pipeline's whole
    /// input.
    fn restart(&mut self, _seed: &Rows) {}

    /// Takes a batch that is not empty, and may answer it at once. Called only once
    /// [`Operator::pull`] has nothing left.
    fn push(&mut self, rows: Rows) -> Result<Option<Rows>>;

    /// Says that no more input will come.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    /// More output, perhaps an empty batch; `None` if the input so far is used up.
    fn pull(&mut self) -> Result<Option<Rows>> {
        Ok(None)
    }

    /// Whether further input would change nothing.
    fn is_satisfied(&self) -> bool {
        false
    }

    fn describe(&self, names: &Names<'_>) -> Result<String>;

    fn inner(&self) -> &[Pipeline] {
        &[]
    }
}
