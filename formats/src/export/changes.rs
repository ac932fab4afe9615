//! Committed changes as RDF Patch: a transaction for each commit, headed by its generation.

use std::io::Write;

use quadmill_upi::{Batch, Change, Encoder, Upi};

use super::lines::{patch_prefix, patch_term};
use super::{Error, Output, StoredTerm};

/// A part of one commit.
#[derive(Clone, Copy)]
pub enum PatchPart<'a> {
    /// The start of the commit with this generation.
    Begin(u64),
    Rows(&'a Batch),
    /// A stored prefix, with its new IRI unless it was dropped.
    Prefix(&'a str, Option<&'a str>),
    End,
}

/// `encoder` must be no older than the commit. Each write to `target` holds whole rows.
pub fn write_patch_part(
    part: PatchPart<'_>,
    encoder: &Encoder,
    target: &mut dyn Write,
) -> Result<(), Error> {
    let mut out = Output { bytes: Vec::new(), target };
    match part {
        PatchPart::Begin(generation) => out.push(&format!("H generation {generation} .\nTX .\n")),
        PatchPart::End => out.push("TC .\n"),
        PatchPart::Prefix(name, Some(iri)) => patch_prefix(name, iri, &mut out),
        PatchPart::Prefix(name, None) => out.push_all(["PD \"", name, "\" .\n"]),
        PatchPart::Rows(batch) => {
            for (change, terms) in batch.rows() {
                out.push(if change == Change::Add { "A " } else { "D " });
                let terms = terms.map(|index| StoredTerm { batch, index, encoder: Some(encoder) });
                for term in terms.into_iter().filter(|term| term.upi() != Upi::DEFAULT_GRAPH) {
                    patch_term(term, &mut out.bytes)?;
                }
                out.push(".\n");
                out.write_if_full()?;
            }
        }
    }
    Ok(out.target.write_all(&out.bytes)?)
}
