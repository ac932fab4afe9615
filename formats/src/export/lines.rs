//! N-Triples, N-Quads and RDF Patch. A stored text is already canonical N-Triples, so it is copied.

use super::{Error, Options, Output, Rows, StoredTerm, Writer};
use crate::syntax::MAX_PREFIX_EDITS;

pub(super) struct Lines {
    is_patch: bool,
    ids: bool,
}

impl Lines {
    pub fn quads(options: &Options) -> Self {
        Self { is_patch: false, ids: options.ids }
    }

    /// The statements are one transaction, so that a patch which is cut off adds none of them.
    pub fn patch(options: &Options, out: &mut Output<'_>) -> Self {
        out.push("TX .\n");
        let namespaces = &options.namespaces;
        let stored = namespaces.iter().filter(|(name, _)| namespaces.is_stored(name));
        for (count, (name, iri)) in stored.enumerate() {
            if count > 0 && count.is_multiple_of(MAX_PREFIX_EDITS) {
                out.push("TC .\nTX .\n");
            }
            patch_prefix(name, iri, out);
        }
        Self { is_patch: true, ids: options.ids }
    }

    #[inline]
    fn term(&self, term: StoredTerm<'_>, out: &mut Vec<u8>) -> Result<(), Error> {
        if self.is_patch {
            return patch_term(term, out);
        }
        term.write(out)?;
        out.push(b' ');
        Ok(())
    }
}

pub(super) fn patch_prefix(name: &str, iri: &str, out: &mut Output<'_>) {
    out.push_all(["PA \"", name, "\" <", iri, "> .\n"]);
}

/// A term and the space after it.
pub(super) fn patch_term(term: StoredTerm<'_>, out: &mut Vec<u8>) -> Result<(), Error> {
    let start = out.len();
    term.write(out)?;
    bracket_blank_nodes(out, start);
    out.push(b' ');
    Ok(())
}

/// Jena keeps a label whole only in the form `<_:label>`.
fn bracket_blank_nodes(out: &mut Vec<u8>, start: usize) {
    if !out[start..].starts_with(b"_:") && !out[start..].starts_with(b"<<(") {
        return;
    }
    let text = out.split_off(start);
    // Nothing before a literal holds a space, and no blank node comes after one.
    let (nodes, literal) = text.split_at(memchr::memchr(b'"', &text).unwrap_or(text.len()));
    for (index, word) in nodes.split(|&byte| byte == b' ').enumerate() {
        out.extend_from_slice(if index == 0 { b"" } else { b" " });
        if word.starts_with(b"_:") {
            out.extend([b"<", word, b">"].concat());
        } else {
            out.extend_from_slice(word);
        }
    }
    out.extend_from_slice(literal);
}

impl Writer for Lines {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        for (index, row) in rows.iter().enumerate() {
            if self.is_patch {
                out.push("A ");
            }
            for term in [row.subject, row.predicate, row.object] {
                self.term(term, &mut out.bytes)?;
            }
            if let Some(graph) = row.graph {
                self.term(graph, &mut out.bytes)?;
            }
            if self.ids {
                out.push_all([". # ", itoa::Buffer::new().format((rows.id)(index)), "\n"]);
            } else {
                out.push(".\n");
            }
            out.write_if_full()?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error> {
        if self.is_patch {
            out.push("TC .\n");
        }
        Ok(())
    }
}
