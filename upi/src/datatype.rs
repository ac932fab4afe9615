//! What the encoding knows about a datatype, for callers that have no term yet.

use crate::{Family, Tag, value};

impl Family {
    /// `None` if the store has no values of the datatype with this IRI.
    pub fn of_datatype(iri: &str) -> Option<Self> {
        value::family_of(iri.as_bytes()).map(|(family, _)| family)
    }
}

/// Whether a literal with this lexical form and datatype IRI would be ill-typed.
pub fn is_ill_typed(lexical: &str, datatype: &str) -> bool {
    value::encode(lexical.as_bytes(), datatype.as_bytes()).tag() == Tag::ILL_TYPED
}
