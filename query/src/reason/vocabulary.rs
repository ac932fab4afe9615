//! The RDFS and OWL terms that the rules use.

use quadmill_upi::{Encoder, Upi};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Keyword {
    Type,
    SubClassOf,
    SubPropertyOf,
    Domain,
    Range,
    SameAs,
    InverseOf,
    EquivalentClass,
    EquivalentProperty,
    TransitiveProperty,
    SymmetricProperty,
}

/// In the order of [`Keyword`].
const TEXTS: [&str; 11] = [
    "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>",
    "<http://www.w3.org/2000/01/rdf-schema#subClassOf>",
    "<http://www.w3.org/2000/01/rdf-schema#subPropertyOf>",
    "<http://www.w3.org/2000/01/rdf-schema#domain>",
    "<http://www.w3.org/2000/01/rdf-schema#range>",
    "<http://www.w3.org/2002/07/owl#sameAs>",
    "<http://www.w3.org/2002/07/owl#inverseOf>",
    "<http://www.w3.org/2002/07/owl#equivalentClass>",
    "<http://www.w3.org/2002/07/owl#equivalentProperty>",
    "<http://www.w3.org/2002/07/owl#TransitiveProperty>",
    "<http://www.w3.org/2002/07/owl#SymmetricProperty>",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Vocabulary([Upi; TEXTS.len()]);

impl Vocabulary {
    pub fn of(encoder: &Encoder) -> Self {
        Self(TEXTS.map(|text| encoder.encode_text(text)))
    }

    pub fn term(&self, keyword: Keyword) -> Upi {
        self.0[keyword as usize]
    }

    pub fn text(&self, term: Upi) -> Option<&'static str> {
        self.0.iter().position(|each| *each == term).map(|at| TEXTS[at])
    }
}
