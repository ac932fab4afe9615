//! The statements that steer the rules, arranged for rewriting lookups.

use quadmill_upi::Upi;

use super::hierarchy::{Hierarchy, Pairs};
use super::identity::Identity;
use super::vocabulary::{Vocabulary, Word};

/// A property as it stands, or read from object to subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Directed {
    pub is_reversed: bool,
    pub property: Upi,
}

impl Directed {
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
    pub word: Word,
    pub ends: [Upi; 2],
}

/// What holds of the vocabulary itself. It steers the rules and is never part of an answer.
const IMPLIES: [(Word, Word); 2] =
    [(Word::EquivalentClass, Word::SubClassOf), (Word::EquivalentProperty, Word::SubPropertyOf)];
const SYMMETRIC: [Word; 4] =
    [Word::SameAs, Word::InverseOf, Word::EquivalentClass, Word::EquivalentProperty];
const TRANSITIVE: [Word; 4] =
    [Word::SubClassOf, Word::SubPropertyOf, Word::EquivalentClass, Word::EquivalentProperty];

/// All its terms are representatives, except those of `facts`.
pub(super) struct Schema {
    pub vocabulary: Vocabulary,
    pub facts: Vec<Fact>,
    pub identity: Identity,
    pub classes: Hierarchy<Upi>,
    /// Sub-properties, inverses and symmetry alike.
    pub properties: Hierarchy<Directed>,
    /// A range is the domain of the reversed property.
    pub domains: Pairs<Directed, Upi>,
    pub with_domain: Pairs<Upi, Directed>,
    /// In rising order.
    transitive: Vec<Upi>,
    /// The properties that a rule can conclude, in rising order.
    pub derived: Vec<Upi>,
}

impl Schema {
    pub fn new(vocabulary: Vocabulary, facts: Vec<Fact>, identity: Identity) -> Self {
        let term = |word| identity.representative(vocabulary.term(word));
        let built_in = |word, ends: [Word; 2]| Fact { word, ends: ends.map(term) };
        let axioms = (IMPLIES.map(|(sub, of)| built_in(Word::SubPropertyOf, [sub, of])))
            .into_iter()
            .chain(SYMMETRIC.map(|word| built_in(Word::SymmetricProperty, [word; 2])))
            .chain(TRANSITIVE.map(|word| built_in(Word::TransitiveProperty, [word; 2])));
        let (mut classes, mut properties, mut domains) = (Vec::new(), Vec::new(), Vec::new());
        let mut transitive = Vec::new();
        for Fact { word, ends } in facts.iter().copied().chain(axioms) {
            let [subject, object] = ends.map(|end| identity.representative(end));
            let [one, other] = [subject, object].map(Directed::forward);
            let mut implies = |sub: Directed, of: Directed| {
                properties.extend([(sub, of), (sub.reversed(), of.reversed())]);
            };
            match word {
                Word::SubClassOf => classes.push((subject, object)),
                Word::SubPropertyOf => implies(one, other),
                // It is symmetric, so the other way round is a fact of its own.
                Word::InverseOf => implies(one, other.reversed()),
                Word::SymmetricProperty => implies(one, one.reversed()),
                Word::Domain => domains.push((one, object)),
                Word::Range => domains.push((one.reversed(), object)),
                Word::TransitiveProperty => transitive.push(subject),
                _ => {}
            }
        }
        let has_typing = !classes.is_empty() || !domains.is_empty();
        let mut derived = Vec::from_iter(properties.iter().map(|(_, of)| of.property));
        derived.extend(transitive.iter().copied().chain(has_typing.then(|| term(Word::Type))));
        for terms in [&mut derived, &mut transitive] {
            terms.sort_unstable();
            terms.dedup();
        }
        let domains = Pairs::from_iter(domains);
        Self {
            vocabulary,
            facts,
            identity,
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
        self.facts.is_empty() && self.identity.is_empty()
    }

    pub fn term(&self, word: Word) -> Upi {
        self.identity.representative(self.vocabulary.term(word))
    }

    /// `rdf:type`.
    pub fn typing(&self) -> Directed {
        Directed::forward(self.term(Word::Type))
    }

    pub fn is_transitive(&self, property: Upi) -> bool {
        self.transitive.binary_search(&property).is_ok()
    }

    pub fn is_derived(&self, property: Upi) -> bool {
        self.derived.binary_search(&property).is_ok()
    }

    /// The property and all that imply it, nearest first.
    pub fn below(&self, property: Directed) -> Vec<Directed> {
        self.properties.down.reach([property])
    }

    /// The classes that whatever has this property belongs to, without their superclasses.
    pub fn domains_of(&self, property: Directed) -> Vec<Upi> {
        let above = self.properties.up.reach([property]);
        above.into_iter().flat_map(|each| self.domains.of(each)).collect()
    }

    /// Of the properties in `below`, the transitive ones that lie under no other that is given.
    pub fn chains(&self, below: &[Directed]) -> Vec<Directed> {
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
