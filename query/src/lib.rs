//! SPARQL, Prolog selects, RDFS++ and graph walks, on the UPIs of quadmill.
//!
//! A query is parsed into algebra, planned as a pipeline of steps, and run a batch at a time on
//! one thread against one snapshot. Operators see only UPIs; text is fetched when an expression
//! needs it, and for the rows that are returned.
//!
//! The modules form layers. Each uses only those that are listed before it.
//!
//! 1. Basics: `error`, `explain`, `limits`, `slots`, `rows`, `parse`.
//! 2. Reading the store: `source`, `terms`, `extensions`.
//! 3. Features that need no plan: `expression`, `text`, `reason`, `remote`, `rewrite`, `bindings`.
//! 4. Planning: `catalog` is the planner's view of the store, and `plan` makes plans of plain data.
//! 5. Running: `execute` turns a plan into operators, and `engine` drives planner and executor.
//! 6. Users of the engine: `results`, `prolog`, `update`, `walk`.

pub mod bindings;
mod catalog;
mod engine;
mod error;
mod execute;
mod explain;
mod expression;
pub mod extensions;
pub mod limits;
pub mod parse;
mod plan;
pub mod prolog;
pub mod reason;
pub mod remote;
pub mod results;
pub mod rewrite;
mod rows;
mod slots;
mod source;
pub mod terms;
#[cfg(test)]
mod tests;
pub mod text;
pub mod update;
pub mod walk;

pub use engine::{Answer, Environment, Page, Solutions, explain, run, select};
pub use error::{Error, Result};
pub use explain::{ExplainedStep, Explanation};
pub use rows::{Rows, UNBOUND};
pub use slots::Slot;
pub use source::{Graphs, Lookup, Source};
