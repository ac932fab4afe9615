//! Prolog selects and rules, planned and run by the operators that run SPARQL.
//!
//! The goals of a select, and those of each clause, become a pipeline. A rule is tabled: it is
//! solved once for each combination of the arguments that it is given, and gives each answer once.
//! So recursion of any shape ends, on any data.

mod body;
mod compile;
mod program;
mod reader;
mod recursion;

use spargebra::algebra::QueryDataset;

pub use program::{Program, Rules};

use crate::plan::Variables;
use crate::{Answer, Environment, Explanation, Result, Solutions, engine};

/// Plans a select. Without a `dataset` it reads all graphs.
pub fn run(
    program: &Program,
    dataset: Option<&QueryDataset>,
    environment: Environment,
) -> Result<Answer> {
    Ok(Answer::Solutions(start(program, dataset, environment)?.0))
}

/// Runs a select to its end or to a limit, and returns the plan in place of the answer.
pub fn explain(
    program: &Program,
    dataset: Option<&QueryDataset>,
    environment: Environment,
) -> Result<Explanation> {
    engine::explain_run(|| start(program, dataset, environment))
}

fn start(
    program: &Program,
    dataset: Option<&QueryDataset>,
    environment: Environment,
) -> Result<(Solutions, Variables)> {
    let environment = Environment { union: true, ..environment };
    engine::start(environment, dataset, None, |catalog| compile::select(program, catalog))
}
