//! Retraces how [`Relations`](super::relations::Relations) finds a link. Each search says whether
//! it has succeeded, and adds to the proof only if it has.

use hashbrown::HashMap;
use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::distinct::OrderedSet;
use super::links::{Ends, Link};
use super::schema::DirectedProperty;
use super::vocabulary::Keyword;
use super::why::{Goal, Proof, ProofContext, between};
use crate::Result;
use crate::source::Allowed;

impl Proof<'_> {
    pub fn link(&mut self, context: &ProofContext, property: Upi, ends: [Upi; 2]) -> Result<bool> {
        let (schema, property) = (context.relations.schema(), DirectedProperty::forward(property));
        if self.step(context, property, ends)? {
            return Ok(true);
        }
        for chain in schema.chains(&schema.below(property)) {
            let Some(nodes) = shortest_path(context, chain, ends)? else {
                continue;
            };
            for step in nodes.windows(2) {
                self.step(context, chain, [step[0], step[1]])?;
            }
            let class = schema.term(Keyword::TransitiveProperty);
            if !self.fact(context, Keyword::TransitiveProperty, [chain.property, class]) {
                self.axiom(context, chain.property);
            }
            self.implication(context, chain, property);
            return Ok(true);
        }
        Ok(false)
    }

    fn step(
        &mut self,
        context: &ProofContext,
        property: DirectedProperty,
        [from, to]: [Upi; 2],
    ) -> Result<bool> {
        let schema = context.relations.schema();
        let below = schema.below(property);
        if let Some((sub, _)) = self.stored(context, &below, &between([from, to]))? {
            self.implication(context, sub, property);
            return Ok(true);
        }
        for (typing, ends) in
            [(schema.typing(), [from, to]), (schema.typing().reversed(), [to, from])]
        {
            if below.contains(&typing) && self.instance(context, ends)? {
                self.implication(context, typing, property);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Adds a stored statement of one of the properties to the proof. Returns its property and the
    /// node at its far end.
    fn stored(
        &mut self,
        context: &ProofContext,
        properties: &[DirectedProperty],
        ends: &Ends,
    ) -> Result<Option<(DirectedProperty, Upi)>> {
        let (stored, same_as) = (&context.relations.stored, &context.relations.schema().same_as);
        // The first property is the nearest, and needs the fewest facts.
        let nearest = stored.lookups(properties.get(..1).unwrap_or_default(), ends);
        for (lookup, is_reversed) in nearest.into_iter().chain(stored.lookups(properties, ends)) {
            let Some(found) = stored.source.read(&lookup, [true; 4])?.next().transpose()? else {
                continue;
            };
            let quad = Place::ALL.map(|place| found.terms[place as usize][0]);
            self.quads.push(quad);
            self.terms.extend(&quad[..3]);
            let [property, far] =
                [1, if is_reversed { 0 } else { 2 }].map(|at| same_as.representative(quad[at]));
            return Ok(Some((DirectedProperty { is_reversed, property }, far)));
        }
        Ok(None)
    }

    fn instance(&mut self, context: &ProofContext, [node, class]: [Upi; 2]) -> Result<bool> {
        let schema = context.relations.schema();
        let classes = schema.classes.down.reach([class]);
        let found = match self.grounded(context, node, Some(&classes))? {
            Some(found) => found,
            None => {
                let of_typed = schema.domains_of(schema.typing());
                let Some(found) = of_typed.into_iter().find(|each| classes.contains(each)) else {
                    return Ok(false);
                };
                if self.grounded(context, node, None)?.is_none() {
                    return Ok(false);
                }
                self.domain(context, schema.typing(), found);
                found
            }
        };
        for (sub, of) in schema.classes.up.shortest_path(found, class).unwrap_or_default() {
            self.fact(context, Keyword::SubClassOf, [sub, of]);
        }
        self.keyword(context, Keyword::Type);
        Ok(true)
    }

    /// Proves that a node has one of `classes`, or any class, by a stated type or by a domain.
    fn grounded(
        &mut self,
        context: &ProofContext,
        node: Upi,
        classes: Option<&[Upi]>,
    ) -> Result<Option<Upi>> {
        let (relations, schema) = (&context.relations, context.relations.schema());
        let allowed = classes.map_or(Allowed::Any, |classes| Allowed::among(classes.to_vec()));
        let ends = Ends::new(Allowed::One(node), allowed);
        if let Some((sub, class)) = self.stored(context, &schema.below(schema.typing()), &ends)? {
            self.implication(context, sub, schema.typing());
            return Ok(Some(class));
        }
        let direct = schema.domains.all().iter().filter(|(_, class)| ends.to.contains(*class));
        let properties = schema.properties.down.reach(direct.map(|(property, _)| *property));
        if let Some((property, _)) =
            self.stored(context, &properties, &ends.towards(Allowed::Any))?
        {
            let class = schema.domains_of(property).into_iter().find(|it| ends.to.contains(*it));
            class.iter().for_each(|class| self.domain(context, property, *class));
            return Ok(class);
        }
        let feedback = relations.feedback()?;
        let Some(&(link, round)) = feedback.links.iter().find(|(link, _)| ends.hold(link)) else {
            return Ok(None);
        };
        let earlier = feedback.links.iter().copied().filter(|(_, own)| *own < round).collect();
        let relations = relations.with_feedback(earlier);
        self.goals.push_back(Goal::Fed(ProofContext { relations, ..*context }, link));
        Ok(Some(link.to))
    }

    /// Adds to the proof the facts by which a class is a domain of a property.
    fn domain(&mut self, context: &ProofContext, property: DirectedProperty, class: Upi) {
        let schema = context.relations.schema();
        let above = schema.properties.up.reach([property]).into_iter();
        for owner in above.filter(|it| schema.domains.of(*it).any(|it| it == class)).take(1) {
            self.implication(context, property, owner);
            let keyword = if owner.is_reversed { Keyword::Range } else { Keyword::Domain };
            self.fact(context, keyword, [owner.property, class]);
        }
    }

    pub fn fed(&mut self, context: &ProofContext, link: Link) -> Result<bool> {
        if self.link(context, link.via, [link.from, link.to])? {
            return Ok(true);
        }
        // It is a class with an instance, and `rdf:type` has a range.
        let ends = Ends::new(Allowed::Any, Allowed::One(link.from));
        let Some(instance) = context.relations.types(&ends).next().transpose()? else {
            return Ok(false);
        };
        self.domain(context, context.relations.schema().typing().reversed(), link.to);
        self.instance(context, [instance.from, link.from])
    }
}

/// The nodes of a shortest chain of at least one step.
fn shortest_path(
    context: &ProofContext,
    property: DirectedProperty,
    [start, goal]: [Upi; 2],
) -> Result<Option<Vec<Upi>>> {
    let mut stepper = context.relations.stepper(property.property, property.is_reversed);
    let (mut reached, mut before) =
        (OrderedSet::new(&context.relations.stored.budget), HashMap::new());
    let mut level = vec![start];
    while !before.contains_key(&goal) {
        if level.is_empty() {
            return Ok(None);
        }
        let known = reached.items().len();
        level.sort_unstable();
        stepper.step(level.clone(), |link| {
            if level.binary_search(&link.from).is_ok() && reached.insert(link.to)? {
                before.insert(link.to, link.from);
            }
            Ok(())
        })?;
        level = reached.items()[known..].to_vec();
    }
    let mut nodes = vec![goal, before[&goal]];
    while let Some(&last) = nodes.last().filter(|last| **last != start) {
        nodes.push(before[&last]);
    }
    nodes.reverse();
    Ok(Some(nodes))
}
