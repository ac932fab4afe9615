//! Retraces how [`Relations`](super::relations::Relations) finds a link. Each search says whether
//! it has succeeded, and adds to the proof only if it has.

use hashbrown::HashMap;
use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::distinct::Seen;
use super::links::{Ends, Link};
use super::schema::Directed;
use super::vocabulary::Word;
use super::why::{Goal, Proof, Setting, between};
use crate::Result;
use crate::source::Allowed;

impl Proof<'_> {
    pub fn link(&mut self, setting: &Setting, property: Upi, ends: [Upi; 2]) -> Result<bool> {
        let (schema, property) = (setting.relations.schema(), Directed::forward(property));
        if self.step(setting, property, ends)? {
            return Ok(true);
        }
        for chain in schema.chains(&schema.below(property)) {
            let Some(nodes) = way(setting, chain, ends)? else {
                continue;
            };
            for step in nodes.windows(2) {
                self.step(setting, chain, [step[0], step[1]])?;
            }
            let class = schema.term(Word::TransitiveProperty);
            if !self.fact(setting, Word::TransitiveProperty, [chain.property, class]) {
                self.axiom(setting, chain.property);
            }
            self.implication(setting, chain, property);
            return Ok(true);
        }
        Ok(false)
    }

    fn step(
        &mut self,
        setting: &Setting,
        property: Directed,
        [from, to]: [Upi; 2],
    ) -> Result<bool> {
        let schema = setting.relations.schema();
        let below = schema.below(property);
        if let Some((sub, _)) = self.stored(setting, &below, &between([from, to]))? {
            self.implication(setting, sub, property);
            return Ok(true);
        }
        for (typing, ends) in
            [(schema.typing(), [from, to]), (schema.typing().reversed(), [to, from])]
        {
            if below.contains(&typing) && self.instance(setting, ends)? {
                self.implication(setting, typing, property);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Takes up a stored statement of one of the properties, and gives that and its far end.
    fn stored(
        &mut self,
        setting: &Setting,
        properties: &[Directed],
        ends: &Ends,
    ) -> Result<Option<(Directed, Upi)>> {
        let (stored, identity) = (&setting.relations.stored, &setting.relations.schema().identity);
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
                [1, if is_reversed { 0 } else { 2 }].map(|at| identity.representative(quad[at]));
            return Ok(Some((Directed { is_reversed, property }, far)));
        }
        Ok(None)
    }

    fn instance(&mut self, setting: &Setting, [node, class]: [Upi; 2]) -> Result<bool> {
        let schema = setting.relations.schema();
        let classes = schema.classes.down.reach([class]);
        let found = match self.grounded(setting, node, Some(&classes))? {
            Some(found) => found,
            None => {
                let of_typed = schema.domains_of(schema.typing());
                let Some(found) = of_typed.into_iter().find(|each| classes.contains(each)) else {
                    return Ok(false);
                };
                if self.grounded(setting, node, None)?.is_none() {
                    return Ok(false);
                }
                self.domain(setting, schema.typing(), found);
                found
            }
        };
        for (sub, of) in schema.classes.up.way(found, class).unwrap_or_default() {
            self.fact(setting, Word::SubClassOf, [sub, of]);
        }
        self.word(setting, Word::Type);
        Ok(true)
    }

    /// Shows that one of the classes, or any, is stated for a node or is the domain of what it has.
    fn grounded(
        &mut self,
        setting: &Setting,
        node: Upi,
        classes: Option<&[Upi]>,
    ) -> Result<Option<Upi>> {
        let (relations, schema) = (&setting.relations, setting.relations.schema());
        let allowed = classes.map_or(Allowed::Any, |classes| Allowed::among(classes.to_vec()));
        let ends = Ends::new(Allowed::One(node), allowed);
        if let Some((sub, class)) = self.stored(setting, &schema.below(schema.typing()), &ends)? {
            self.implication(setting, sub, schema.typing());
            return Ok(Some(class));
        }
        let direct = schema.domains.all().iter().filter(|(_, class)| ends.to.contains(*class));
        let properties = schema.properties.down.reach(direct.map(|(property, _)| *property));
        if let Some((property, _)) =
            self.stored(setting, &properties, &ends.towards(Allowed::Any))?
        {
            let class = schema.domains_of(property).into_iter().find(|it| ends.to.contains(*it));
            class.iter().for_each(|class| self.domain(setting, property, *class));
            return Ok(class);
        }
        let feedback = relations.feedback()?;
        let Some(&(link, round)) = feedback.links.iter().find(|(link, _)| ends.hold(link)) else {
            return Ok(None);
        };
        let earlier = feedback.links.iter().copied().filter(|(_, own)| *own < round).collect();
        let relations = relations.fed_with(earlier);
        self.goals.push_back(Goal::Fed(Setting { relations, ..*setting }, link));
        Ok(Some(link.to))
    }

    /// Takes up the facts by which a class is a domain of a property.
    fn domain(&mut self, setting: &Setting, property: Directed, class: Upi) {
        let schema = setting.relations.schema();
        let above = schema.properties.up.reach([property]).into_iter();
        for owner in above.filter(|it| schema.domains.of(*it).any(|it| it == class)).take(1) {
            self.implication(setting, property, owner);
            let word = if owner.is_reversed { Word::Range } else { Word::Domain };
            self.fact(setting, word, [owner.property, class]);
        }
    }

    pub fn fed(&mut self, setting: &Setting, link: Link) -> Result<bool> {
        if self.link(setting, link.via, [link.from, link.to])? {
            return Ok(true);
        }
        // It is a class with an instance, and `rdf:type` has a range.
        let ends = Ends::new(Allowed::Any, Allowed::One(link.from));
        let Some(instance) = setting.relations.types(&ends).next().transpose()? else {
            return Ok(false);
        };
        self.domain(setting, setting.relations.schema().typing().reversed(), link.to);
        self.instance(setting, [instance.from, link.from])
    }
}

/// The nodes of a shortest chain of at least one step.
fn way(setting: &Setting, property: Directed, [start, goal]: [Upi; 2]) -> Result<Option<Vec<Upi>>> {
    let mut stepper = setting.relations.stepper(property.property, property.is_reversed);
    let (mut reached, mut before) = (Seen::new(&setting.relations.stored.budget), HashMap::new());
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
