//! The graph toolkit: walks, lists, summaries, and literals by their text.
//!
//! Each function reads one snapshot, takes all graphs together unless it is about graphs, and
//! stays within the memory and the time of a [`Budget`](crate::limits::Budget).

mod graphs;
mod lists;
mod literals;
mod predicates;
mod reach;

use std::ops::RangeInclusive;

use oxrdf::Term;
use quadmill_upi::Upi;

pub use graphs::{GraphSummary, Origin, graphs};
pub use lists::{build_list, members};
pub use literals::{LiteralFilter, Match, language_range};
pub use predicates::{PredicateSummary, predicates};
pub use reach::{Reach, reach};

use crate::Result;
use crate::rows::BATCH_ROWS;
use crate::terms::Terms;

const ALL_TERMS: RangeInclusive<Upi> = Upi::DEFAULT_GRAPH..=Upi::from_u128(u128::MAX);

/// The terms of some UPIs, whose texts are fetched a batch at a time.
fn decoded(upis: &[Upi], terms: &Terms) -> Result<Vec<Term>> {
    let mut decoded = Vec::with_capacity(upis.len());
    for part in upis.chunks(BATCH_ROWS) {
        let texts = terms.texts(part)?;
        for at in 0..part.len() {
            decoded.push(terms.parse(texts.get(at))?);
        }
    }
    Ok(decoded)
}
