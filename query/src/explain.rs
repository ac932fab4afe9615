//! A plan as it ran, for people to read.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The steps of a query in the order in which rows pass through them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Explanation {
    pub steps: Vec<ExplainedStep>,
    /// The rows of the answer.
    pub rows: u64,
    pub planning_seconds: f64,
    pub running_seconds: f64,
    /// The limit that ended the run early, if any. The row counts are then partial.
    pub stopped: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExplainedStep {
    /// The number of steps that this one runs inside of.
    pub depth: usize,
    pub step: String,
    /// The rows that the planner expected to leave the step.
    pub estimated: u64,
    pub actual: u64,
}

/// Deeper steps are indented no further, so that a plan's text grows with its steps alone.
const MAX_INDENT: usize = 32;

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{:>12} {:>12}  step", "estimated", "actual")?;
        for ExplainedStep { depth, step, estimated, actual } in &self.steps {
            let indent = 2 * depth.min(&MAX_INDENT);
            writeln!(out, "{estimated:>12} {actual:>12}  {:indent$}{step}", "")?;
        }
        writeln!(
            out,
            "{} {}; planned in {:.3} ms, ran in {:.3} ms",
            self.rows,
            if self.rows == 1 { "row" } else { "rows" },
            self.planning_seconds * 1e3,
            self.running_seconds * 1e3
        )?;
        self.stopped.iter().try_for_each(|cause| writeln!(out, "stopped: {cause}"))
    }
}
