//! The statements that a term names by their ids: as an IRI or a `triple-id`, at any depth.

use crate::{Family, Tag, Upi, iri, term_text};

impl Tag {
    /// Whether a term with this tag can name a statement.
    #[inline]
    pub fn may_refer(self) -> bool {
        matches!(self, Self::STATEMENT_ID | Self::TRIPLE_TERM)
            || self.carried_literal().unwrap_or(self).family() == Some(Family::TripleId)
    }
}

/// `text` is the stored one, or empty if the UPI has none.
pub fn referenced_statements(upi: Upi, text: &str) -> Vec<u64> {
    let ids = |text: &str| text.split(' ').filter_map(id_in).collect();
    match upi.tag() {
        tag if !tag.may_refer() => Vec::new(),
        Tag::TRIPLE_TERM => ids(text),
        _ => {
            let whole = term_text(upi, text).unwrap_or_default();
            ids(&iri::carried_literal(&whole).unwrap_or(whole))
        }
    }
}

fn id_in(word: &str) -> Option<u64> {
    let digits = match word.strip_prefix("<urn:quadmill:statement:") {
        Some(rest) => rest.strip_suffix('>'),
        None => word.strip_suffix("\"^^<urn:quadmill:type:triple-id>")?.strip_prefix('"'),
    };
    digits?.parse().ok()
}
