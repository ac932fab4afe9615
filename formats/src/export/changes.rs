//! Committed changes as RDF Patch: a transaction for each commit, headed by its generation.

use std::io::Write;

use quadmill_storage::{Change, Step};
use quadmill_upi::{Encoder, Upi};

use super::lines::{patch_prefix, patch_term};
use super::{Error, Output, Stored};

/// `encoder` must be no older than the step's commit.
pub fn write_change(step: &Step, encoder: &Encoder, target: &mut dyn Write) -> Result<(), Error> {
    let mut out = Output { bytes: Vec::new(), target };
    match step {
        Step::Begin(generation) => out.push(&format!("H generation {generation} .\nTX .\n")),
        Step::End(_) => out.push("TC .\n"),
        Step::Prefix(name, Some(iri)) => patch_prefix(name, iri, &mut out),
        Step::Prefix(name, None) => out.push_all(["PD \"", name, "\" .\n"]),
        Step::Rows(batch) => {
            for (change, terms) in batch.rows() {
                out.push(if change == Change::Add { "A " } else { "D " });
                let terms = terms.map(|index| Stored { batch, index, encoder: Some(encoder) });
                for term in terms.into_iter().filter(|term| term.upi() != Upi::DEFAULT_GRAPH) {
                    patch_term(term, &mut out.bytes)?;
                }
                out.push(".\n");
                out.spill()?;
            }
        }
    }
    Ok(out.target.write_all(&out.bytes)?)
}
