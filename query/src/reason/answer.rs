//! Answers a lookup with the stored and the inferred statements, each once.

use std::sync::Arc;

use hashbrown::HashMap;
use quadmill_storage::{Columns, Place};
use quadmill_upi::{Kind, Upi};

use super::Reasoner;
use super::distinct::Distinct;
use super::links::{self, Ends, Link, Links};
use super::relations::Relations;
use super::schema::{DirectedProperty, Schema};
use crate::Result;
use crate::rows::BATCH_ROWS;
use crate::source::{Allowed, Inference, Lookup, Matches};

/// The first window is small, so that a query with a limit ends quickly.
const FIRST_WINDOW: usize = 256;
/// Later ones are sorted in windows of this many, since their texts lie in that order.
const MAX_WINDOW: usize = 1 << 17;
const WINDOW_MEMORY_SHARE: usize = 16;
/// With more derived properties than this, it pays to ask first which of them a node has.
const FEW_PROPERTIES: usize = 16;

/// A lookup in which each term is replaced by the representative of its `owl:sameAs` group.
struct CanonicalLookup {
    ends: Ends,
    derived: Vec<Upi>,
    /// The allowed predicates that no rule derives, if there can be any.
    plain: Option<Allowed>,
}

impl Reasoner {
    fn canonical_lookup(&self, lookup: &Lookup) -> CanonicalLookup {
        let (schema, same_as) = (self.schema(), &self.schema().same_as);
        let [from, via, to] = [Place::Subject, Place::Predicate, Place::Object].map(|place| {
            match lookup.allowed(place) {
                Allowed::Within(all) if all.iter().any(|it| same_as.has_member_in(it)) => {
                    Allowed::Any
                }
                allowed => allowed.terms().map_or_else(
                    || allowed.clone(),
                    |all| Allowed::among(all.iter().map(|it| self.representative(*it)).collect()),
                ),
            }
        });
        let (derived, plain) = match via.terms() {
            Some(all) => {
                let (derived, plain): (_, Vec<_>) =
                    all.iter().partition(|it| schema.is_derived(**it));
                (derived, (!plain.is_empty()).then(|| Allowed::among(plain)))
            }
            None => {
                (schema.derived.iter().copied().filter(|it| via.contains(*it)).collect(), Some(via))
            }
        };
        CanonicalLookup { ends: Ends::new(from, to), derived, plain }
    }

    /// The legal statements that match. Without `with_stored`, stored ones may be left out.
    pub(super) fn statements(&self, lookup: &Lookup, with_stored: bool) -> Links {
        let CanonicalLookup { ends, derived, plain } = self.canonical_lookup(lookup);
        let (relations, schema) = (self.relations(lookup), self.schema());
        let plain = plain.filter(|_| with_stored || !schema.same_as.is_empty());
        let plain =
            plain.map_or_else(links::none, |plain| relations.plain(&plain, &ends, with_stored));
        let derived = links::lazy(move || {
            let distinct = |property| {
                let (this, ends) = (relations.clone(), ends.clone());
                links::lazy(move || {
                    let budget = this.stored.budget.clone();
                    Ok(Box::new(Distinct::new(
                        move || this.all(property, &ends),
                        |_| false,
                        &budget,
                    )))
                })
            };
            Ok(links::concat(
                relations.relevant_properties(derived, &ends)?.into_iter().map(distinct).collect(),
            ))
        });
        expand_same_as(links::concat(vec![plain, derived]), schema.clone(), lookup)
    }
}

impl Inference for Reasoner {
    fn affects(&self, lookup: &Lookup) -> bool {
        let (schema, predicates) = (self.schema(), lookup.allowed(Place::Predicate).terms());
        !schema.same_as.is_empty()
            || predicates.is_none_or(|all| all.iter().any(|each| schema.is_derived(*each)))
    }

    fn read(&self, lookup: &Lookup, wanted: [bool; 4]) -> Matches {
        let (mut links, budget) = (self.statements(lookup, true).fuse(), self.budget.clone());
        let max = budget.pool().limit() / WINDOW_MEMORY_SHARE / size_of::<Link>();
        let (mut window, mut given, mut memory) = (Vec::new(), 0, budget.reserve());
        let mut next = move || {
            if given == window.len() {
                let size = if given == 0 { 0 } else { max.min(MAX_WINDOW) }.max(FIRST_WINDOW);
                window.clear();
                for link in links.by_ref().take(size) {
                    window.push(link?);
                    if size_of_val(&window[..]) > memory.bytes() {
                        memory.resize(window.capacity() * size_of::<Link>())?;
                    }
                }
                window.sort_unstable_by_key(|link| link.from.to_u128());
                given = 0;
            }
            budget.check()?;
            let part = &window[given..window.len().min(given + BATCH_ROWS)];
            given += part.len();
            let column = |place: usize| match wanted[place] {
                true => part.iter().map(|it| [it.from, it.via, it.to, it.graph][place]).collect(),
                false => Vec::new(),
            };
            Ok((!part.is_empty())
                .then(|| Columns { rows: part.len(), terms: [0, 1, 2, 3].map(column) }))
        };
        Box::new(std::iter::from_fn(move || next().transpose()))
    }

    fn estimate(&self, lookup: &Lookup) -> Result<u64> {
        /// With an open predicate, a stored statement is assumed to give this many.
        const GROWTH: u64 = 2;
        let (CanonicalLookup { ends, derived, plain }, relations) =
            (self.canonical_lookup(lookup), self.relations(lookup));
        let stored = |predicates| self.stored.estimate(&relations.stored.lookup(predicates, &ends));
        match &plain {
            Some(open) if open.terms().is_none() => Ok(GROWTH * stored(open)?.max(1)),
            _ => {
                let derived = derived.iter().map(|property| relations.estimate(*property, &ends));
                plain.iter().map(stored).chain(derived).sum()
            }
        }
    }

    fn sample(&self, lookup: &Lookup, max: usize) -> Result<Vec<[Upi; 4]>> {
        let first = self.statements(lookup, true).take(4 * max).step_by(4);
        first.map(|link| link.map(|it| [it.from, it.via, it.to, it.graph])).collect()
    }

    fn is_transitive(&self, property: Upi) -> bool {
        self.schema().is_transitive(self.representative(property))
    }

    fn text(&self, term: Upi) -> Option<&'static str> {
        self.schema().vocabulary.text(term)
    }
}

impl Relations {
    /// The links of the properties that no rule concludes.
    fn plain(&self, predicates: &Allowed, ends: &Ends, with_stored: bool) -> Links {
        let (stored, lookup) = (self.stored.clone(), self.stored.lookup(predicates, ends));
        let are_adjacent = !lookup.merges_graphs() || stored.source.reads_graph_last(&lookup);
        let schema = stored.schema.clone();
        let is_grouped = move |link: &Link| {
            [link.from, link.via, link.to].iter().any(|it| schema.same_as.group(*it).is_some())
        };
        let is_unique = {
            let is_grouped = is_grouped.clone();
            move |link: &Link| are_adjacent && !is_grouped(link)
        };
        let open = move || {
            let (schema, is_grouped) = (stored.schema.clone(), is_grouped.clone());
            links::filter(stored.read(lookup.clone(), [true; 3]), move |link| {
                !schema.is_derived(link.via) && (with_stored || is_grouped(link))
            })
        };
        Box::new(Distinct::new(open, is_unique, &self.stored.budget))
    }

    /// Leaves out derived properties that no statement at a known end could lead to.
    fn relevant_properties(&self, mut derived: Vec<Upi>, ends: &Ends) -> Result<Vec<Upi>> {
        let schema = self.schema();
        let (known, is_reversed) = match (ends.from.terms(), ends.to.terms()) {
            _ if derived.len() <= FEW_PROPERTIES => return Ok(derived),
            (None, None) => return Ok(derived),
            (Some(_), _) => (ends.towards(Allowed::Any), false),
            (None, Some(_)) => (ends.reversed().towards(Allowed::Any), true),
        };
        let mut used = hashbrown::HashSet::<_>::from([schema.typing(), schema.typing().reversed()]);
        let below = schema.properties.down.reach(
            derived.iter().map(|property| DirectedProperty { is_reversed, property: *property }),
        );
        for (lookup, is_reversed) in self.stored.lookups(&below, &known) {
            for link in self.stored.read(lookup, [false, true, false]) {
                used.insert(DirectedProperty { is_reversed, property: link?.via });
            }
        }
        let possible = hashbrown::HashSet::<_>::from_iter(schema.properties.up.reach(used));
        derived.retain(|property| {
            possible.contains(&DirectedProperty { is_reversed, property: *property })
        });
        Ok(derived)
    }
}

/// The terms that one place of a lookup allows, by their representative.
struct SameAsExpansion {
    place: Place,
    allowed: Allowed,
    /// For the large groups met so far.
    members: HashMap<Upi, Arc<[Upi]>>,
}

/// None, one or several terms, without an allocation for the usual one.
#[derive(Clone)]
enum Members {
    Own(Option<Upi>),
    Group(Arc<[Upi]>),
}

impl Members {
    fn all(&self) -> &[Upi] {
        match self {
            Self::Own(term) => term.as_slice(),
            Self::Group(terms) => terms,
        }
    }
}

impl SameAsExpansion {
    #[inline]
    fn admits(&self, term: Upi) -> bool {
        self.allowed.contains(term)
            && matches!(
                (self.place, term.tag().kind()),
                (Place::Object, _) | (_, Some(Kind::Iri)) | (Place::Subject, Some(Kind::BlankNode))
            )
    }

    fn of(&mut self, representative: Upi, schema: &Schema) -> Members {
        /// Smaller groups are not worth remembering.
        const LARGE: usize = 32;
        let Some(group) = schema.same_as.group(representative) else {
            return Members::Own(Some(representative).filter(|term| self.admits(*term)));
        };
        if let Some(known) = self.members.get(&representative) {
            return Members::Group(known.clone());
        }
        let members: Arc<[Upi]> = group.iter().copied().filter(|it| self.admits(*it)).collect();
        if group.len() >= LARGE {
            self.members.insert(representative, members.clone());
        }
        Members::Group(members)
    }
}

/// The statements that links stand for, as far as they are legal and match.
fn expand_same_as(links: Links, schema: Arc<Schema>, lookup: &Lookup) -> Links {
    let [mut from, mut via, mut to] =
        [Place::Subject, Place::Predicate, Place::Object].map(|place| SameAsExpansion {
            place,
            allowed: lookup.allowed(place).clone(),
            members: HashMap::new(),
        });
    if schema.same_as.is_empty() {
        return links::filter(links, move |it| {
            from.admits(it.from) && via.admits(it.via) && to.admits(it.to)
        });
    }
    links::flat_map(links, move |link| {
        let places =
            [from.of(link.from, &schema), via.of(link.via, &schema), to.of(link.to, &schema)];
        let count = places.iter().map(|place| place.all().len()).fold(1, usize::saturating_mul);
        Ok((0..count).map(move |mut number| {
            let [to, via, from] = [2, 1, 0].map(|place| {
                let all = places[place].all();
                let term = all[number % all.len()];
                number /= all.len();
                term
            });
            Ok(Link { from, via, to, ..link })
        }))
    })
}
