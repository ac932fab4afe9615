//! `rdf:type`: stated classes, domains and ranges, and their superclasses.

use std::sync::{Arc, OnceLock};

use hashbrown::{HashMap, HashSet};
use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::distinct::OrderedSet;
use super::links::{self, Ends, Link, Links};
use super::relations::Relations;
use super::schema::{DirectedProperty, Schema};
use crate::Result;
use crate::limits::Reservation;
use crate::source::{Allowed, visit_terms};

/// Up to this many classes are looked up one by one, which spares reading each statement's class.
const FEW_CLASSES: usize = 8;
/// How many classes one stream remembers having looked up.
const MAX_REMEMBERED: usize = 1 << 16;

/// Types that follow from other types by more than subclassing: when `rdf:type` itself has a
/// range, or is implied by something transitive or by its own inverse. They count as stated.
pub(super) struct Feedback {
    /// Each with the round that found it, from what the earlier rounds had.
    pub links: Vec<(Link, usize)>,
    pub _memory: Option<Reservation>,
}

/// The statements that make their subjects instances of some classes.
pub(super) struct TypeEvidence {
    /// The classes that may be stated.
    pub classes: Allowed,
    /// The properties whose domain will do.
    pub properties: Vec<DirectedProperty>,
}

impl Schema {
    /// `None` stands for all classes.
    pub(super) fn evidence(&self, classes: Option<&[Upi]>) -> TypeEvidence {
        if let Some(classes) = classes {
            let classes = self.classes.down.reach(classes.iter().copied());
            let direct = classes.iter().flat_map(|class| self.with_domain.of(*class));
            let properties = self.properties.down.reach(direct);
            // With a domain of `rdf:type` among them, any type at all will do.
            if !properties.contains(&self.typing()) {
                return TypeEvidence { classes: Allowed::among(classes), properties };
            }
        }
        let direct = self.domains.all().iter().map(|(property, _)| *property);
        TypeEvidence { classes: Allowed::Any, properties: self.properties.down.reach(direct) }
    }

    fn is_typing_recursive(&self) -> bool {
        let below = self.below(self.typing());
        below.contains(&self.typing().reversed())
            || below.iter().any(|each| self.is_transitive(each.property))
    }
}

impl Relations {
    /// Links from instances to their classes. Their `via` means nothing.
    pub(super) fn types(&self, ends: &Ends) -> Links {
        let (this, ends) = (self.clone(), ends.clone());
        match ends.to.terms() {
            Some(classes) if classes.len() <= FEW_CLASSES => {
                let instances = |&class: &Upi| {
                    let (this, ends) = (this.clone(), ends.clone());
                    links::lazy(move || this.instances(class, &ends))
                };
                links::concat(classes.iter().map(instances).collect())
            }
            _ => links::lazy(move || this.classes(&ends)),
        }
    }

    fn instances(&self, class: Upi, ends: &Ends) -> Result<Links> {
        let (evidence, subjects) = (self.schema().evidence(Some(&[class])), [true, false, false]);
        let parts = vec![
            self.stated(&evidence, ends, subjects)?,
            self.stored.links_with(&evidence.properties, &ends.towards(Allowed::Any), subjects),
        ];
        Ok(links::map(links::concat(parts), move |link| Link { to: class, ..link }))
    }

    fn classes(&self, ends: &Ends) -> Result<Links> {
        let (schema, evidence) = (&self.stored.schema, self.schema().evidence(ends.to.terms()));
        let stated = self.stated(&evidence, ends, [true, false, true])?;
        let mut parts = vec![with_classes(stated, schema, ends, |link| link.to, |_, it| vec![it])];
        for is_reversed in [false, true] {
            let mut properties = evidence.properties.clone();
            properties.retain(|each| each.is_reversed == is_reversed);
            let any = ends.towards(Allowed::Any);
            let used = self.stored.links_with(&properties, &any, [true, true, false]);
            let domains = move |schema: &Schema, property| {
                schema.domains_of(DirectedProperty { is_reversed, property })
            };
            parts.push(with_classes(used, schema, ends, |link| link.via, domains));
        }
        Ok(links::concat(parts))
    }

    fn stated(&self, evidence: &TypeEvidence, ends: &Ends, wanted: [bool; 3]) -> Result<Links> {
        let (schema, ends) = (self.schema(), ends.towards(evidence.classes.clone()));
        let stored = self.stored.links_with(&schema.below(schema.typing()), &ends, wanted);
        if !schema.is_typing_recursive()
            && !evidence.properties.contains(&schema.typing().reversed())
        {
            return Ok(stored);
        }
        let feedback = self.feedback()?;
        let fed = (0..feedback.links.len()).map(move |at| Ok(feedback.links[at].0));
        Ok(links::concat(vec![stored, links::filter(Box::new(fed), move |link| ends.hold(link))]))
    }

    /// These relations as they stand with just this feedback.
    pub(super) fn with_feedback(&self, links: Vec<(Link, usize)>) -> Self {
        let feedback = Arc::new(Feedback { links, _memory: None });
        Self { stored: self.stored.clone(), feedback: Arc::new(OnceLock::from(feedback)) }
    }

    pub(super) fn feedback(&self) -> Result<Arc<Feedback>> {
        if let Some(known) = self.feedback.get() {
            return Ok(known.clone());
        }
        let (schema, budget) = (self.schema(), &self.stored.budget);
        let (via, ranges) =
            (schema.typing().property, schema.domains_of(schema.typing().reversed()));
        let (mut seen, mut links, mut memory) =
            (OrderedSet::new(budget), Vec::new(), budget.reserve());
        for round in 0.. {
            let so_far = self.with_feedback(links.clone());
            if schema.is_typing_recursive() {
                so_far.all(via, &Ends::default()).try_for_each(|it| seen.insert(it?).map(drop))?;
            }
            if !ranges.is_empty() {
                for &(from, graph) in so_far.classes_with_instances()?.items() {
                    for &to in &ranges {
                        seen.insert(Link { from, via, to, graph })?;
                    }
                }
            }
            if seen.items().len() == links.len() {
                break;
            }
            memory.resize(2 * seen.items().len() * size_of::<(Link, usize)>())?;
            links.extend(seen.items()[links.len()..].iter().map(|link| (*link, round)));
        }
        let feedback = Feedback { links, _memory: Some(memory) };
        Ok(self.feedback.get_or_init(|| Arc::new(feedback)).clone())
    }

    /// The classes that have an instance, each with the graph in which it has one.
    fn classes_with_instances(&self) -> Result<OrderedSet<(Upi, Upi)>> {
        let (schema, stored) = (self.schema(), &self.stored);
        let mut found = OrderedSet::new(&stored.budget);
        let Some(graph) = stored.graphs.one_graph() else {
            for link in self.types(&Ends::default()) {
                link.and_then(|link| found.insert((link.to, link.graph)))?;
            }
            return Ok(found);
        };
        // In one graph the index can skip from class to class.
        let mut classes = HashSet::<Upi>::new();
        for property in schema.below(schema.typing()) {
            for (lookup, is_reversed) in stored.lookups(&[property], &Ends::default()) {
                let place = if is_reversed { Place::Subject } else { Place::Object };
                visit_terms(&lookup, place, &stored.source, &stored.budget, |terms| {
                    classes.extend(terms.iter().map(|term| schema.same_as.representative(*term)));
                    Ok(())
                })?;
            }
        }
        for property in schema.evidence(None).properties {
            if stored.links(&[property], &Ends::default()).next().transpose()?.is_some() {
                classes.extend(schema.domains_of(property));
            }
        }
        classes.extend(self.feedback()?.links.iter().map(|(link, _)| link.to));
        if !classes.is_empty() {
            classes.extend(schema.domains_of(schema.typing()));
        }
        let mut classes = schema.classes.up.reach(classes);
        classes.sort_unstable();
        classes.into_iter().try_for_each(|class| found.insert((class, graph)).map(drop))?;
        Ok(found)
    }

    pub(super) fn estimate_types(&self, ends: &Ends) -> Result<u64> {
        /// An instance is assumed to have this many classes for each that a statement gives it.
        const SUPERCLASSES: u64 = 3;
        let (schema, stored) = (self.schema(), &self.stored);
        let TypeEvidence { classes, properties } = schema.evidence(ends.to.terms());
        let rows = stored.estimate(&schema.below(schema.typing()), &ends.towards(classes))?
            + stored.estimate(&properties, &ends.towards(Allowed::Any))?;
        Ok(if ends.to.terms().is_some() { rows } else { rows * SUPERCLASSES })
    }
}

/// For each link, one from its start to each wanted class that follows from its `key`.
fn with_classes(
    links: Links,
    schema: &Arc<Schema>,
    ends: &Ends,
    key: fn(&Link) -> Upi,
    direct: impl Fn(&Schema, Upi) -> Vec<Upi> + Send + 'static,
) -> Links {
    let (schema, wanted) = (schema.clone(), ends.to.clone());
    let of_anything_typed = schema.domains_of(schema.typing());
    let (mut known, mut remembered) = (HashMap::<Upi, Arc<[Upi]>>::new(), 0);
    links::flat_map(links, move |link| {
        if remembered > MAX_REMEMBERED {
            (known, remembered) = Default::default();
        }
        let classes = known.entry(key(&link)).or_insert_with(|| {
            let direct = direct(&schema, key(&link)).into_iter();
            let mut classes = schema.classes.up.reach(direct.chain(of_anything_typed.clone()));
            classes.retain(|class| wanted.contains(*class));
            remembered += 1 + classes.len();
            classes.into()
        });
        let classes = classes.clone();
        Ok((0..classes.len()).map(move |at| Ok(Link { to: classes[at], ..link })))
    })
}
