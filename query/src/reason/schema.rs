//! The statements that drive the rules, indexed for rewriting lookups.

use quadmill_upi::Upi;

use super::hierarchy::{Hierarchy, Pairs};
use super::identity::SameAsGroups;
use super::vocabulary::{Keyword, Vocabulary};

/// A property as it stands, or read from object to subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct DirectedProperty {
    pub is_reversed: bool,
    pub property: Upi,
}

impl DirectedProperty {
    pub fn forward(property: Upi) -> Self {
        Self { is_reversed: false, property }
    }

    pub fn reversed(self) -> Self {
        Self { is_reversed: !self.is_reversed, ..self }
    }
}

/// A statement of the schema, in the representatives of the round that found it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fact {
    /// The predicate or, for the two kinds of property, the class.
    pub keyword: Keyword,
    pub ends: [Upi; 2],
}

/// Axioms about the vocabulary itself. They drive the rules and are never part of an answer.
const IMPLIES: [(Keyword, Keyword); 2] = [
    (Keyword::EquivalentClass, Keyword::SubClassOf),
    (Keyword::EquivalentProperty, Keyword::SubPropertyOf),
];
const SYMMETRIC: [Keyword; 4] =
    [Keyword::SameAs, Keyword::InverseOf, Keyword::EquivalentClass, Keyword::EquivalentProperty];
const TRANSITIVE: [Keyword; 4] = [
    Keyword::SubClassOf,
    Keyword::SubPropertyOf,
    Keyword::EquivalentClass,
    Keyword::EquivalentProperty,
];

/// All its terms are representatives, except those of `facts`.
pub(super) struct Schema {
    pub vocabulary: Vocabulary,
    pub facts: Vec<Fact>,
    pub same_as: SameAsGroups,
    pub classes: Hierarchy<Upi>,
    /// Sub-properties, inverses and symmetry alike.
    pub properties: Hierarchy<DirectedProperty>,
    /// A range is the domain of the reversed property.
    pub domains: Pairs<DirectedProperty, Upi>,
    pub with_domain: Pairs<Upi, DirectedProperty>,
    /// In ascending order.
    transitive: Vec<Upi>,
    /// The properties that a rule can conclude, in ascending order.
    pub derived: Vec<Upi>,
}

impl Schema {
    pub fn new(vocabulary: Vocabulary, facts: Vec<Fact>, same_as: SameAsGroups) -> Self {
        let term = |keyword| same_as.representative(vocabulary.term(keyword));
        let built_in = |keyword, ends: [Keyword; 2]| Fact { keyword, ends: ends.map(term) };
        let axioms = (IMPLIES.map(|(sub, of)| built_in(Keyword::SubPropertyOf, [sub, of])))
            .into_iter()
            .chain(SYMMETRIC.map(|keyword| built_in(Keyword::SymmetricProperty, [keyword; 2])))
            .chain(TRANSITIVE.map(|keyword| built_in(Keyword::TransitiveProperty, [keyword; 2])));
        let (mut classes, mut properties, mut domains) = (Vec::new(), Vec::new(), Vec::new());
        let mut transitive = Vec::new();
        for Fact { keyword, ends } in facts.iter().copied().chain(axioms) {
            let [subject, object] = ends.map(|end| same_as.representative(end));
            let [one, other] = [subject, object].map(DirectedProperty::forward);
            let mut implies = |sub: DirectedProperty, of: DirectedProperty| {
                properties.extend([(sub, of), (sub.reversed(), of.reversed())]);
            };
            match keyword {
                Keyword::SubClassOf => classes.push((subject, object)),
                Keyword::SubPropertyOf => implies(one, other),
                // It is symmetric, so the other way round is a fact of its own.
                Keyword::InverseOf => implies(one, other.reversed()),
                Keyword::SymmetricProperty => implies(one, one.reversed()),
                Keyword::Domain => domains.push((one, object)),
                Keyword::Range => domains.push((one.reversed(), object)),
                Keyword::TransitiveProperty => transitive.push(subject),
                _ => {}
            }
        }
        let has_typing = !classes.is_empty() || !domains.is_empty();
        let mut derived = Vec::from_iter(properties.iter().map(|(_, of)| of.property));
        derived.extend(transitive.iter().copied().chain(has_typing.then(|| term(Keyword::Type))));
        for terms in [&mut derived, &mut transitive] {
            terms.sort_unstable();
            terms.dedup();
        }
        let domains = Pairs::from_iter(domains);
        Self {
            vocabulary,
            facts,
            same_as,
            classes: classes.into_iter().collect(),
            properties: properties.into_iter().collect(),
            with_domain: domains.reversed(),
            domains,
            transitive,
            derived,
        }
    }

    /// Whether nothing at all can be inferred.
    pub fn is_empty(&self) -> bool {
        self.facts.is_empty() && self.same_as.is_empty()
    }

    pub fn term(&self, keyword: Keyword) -> Upi {
        self.same_as.representative(self.vocabulary.term(keyword))
    }

    /// `rdf:type`.
    pub fn typing(&self) -> DirectedProperty {
        DirectedProperty::forward(self.term(Keyword::Type))
    }

    pub fn is_transitive(&self, property: Upi) -> bool {
        self.transitive.binary_search(&property).is_ok()
    }

    pub fn is_derived(&self, property: Upi) -> bool {
        self.derived.binary_search(&property).is_ok()
    }

    /// The property and all that imply it, nearest first.
    pub fn below(&self, property: DirectedProperty) -> Vec<DirectedProperty> {
        self.properties.down.reach([property])
    }

    /// The classes that whatever has this property belongs to, without their superclasses.
    pub fn domains_of(&self, property: DirectedProperty) -> Vec<Upi> {
        let above = self.properties.up.reach([property]);
        above.into_iter().flat_map(|each| self.domains.of(each)).collect()
    }

    /// Of the properties in `below`, the transitive ones that lie under no other that is given.
    pub fn chains(&self, below: &[DirectedProperty]) -> Vec<DirectedProperty> {
        let (mut chains, mut covered) = (Vec::new(), hashbrown::HashSet::new());
        for each in below.iter().filter(|each| self.is_transitive(each.property)) {
            if !covered.contains(each) {
                chains.push(*each);
                covered.extend(self.below(*each));
            }
        }
        chains
    }
}
