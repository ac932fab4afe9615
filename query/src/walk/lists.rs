//! RDF lists and containers.

use std::collections::BTreeSet;

use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, NamedNodeRef, NamedOrBlankNode, Term, TermRef};
use quadmill_storage::{Batch, Change, Place, Snapshot, Store, Transaction};
use quadmill_upi::Upi;

use super::decoded;
use crate::limits::{Budget, ResourcePool};
use crate::reason::{OrderedSet, Stepper};
use crate::source::{Lookup, Source};
use crate::terms::Terms;
use crate::{Error, Result};

const MEMBERSHIP: &str = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#_";
/// What a member of a container takes while they are put in order.
const MEMBER_BYTES: usize = 64;

/// The members of a list, or of a container by their numbers. A list is checked to its end before
/// any member is given.
pub fn members<'a>(
    snapshot: &Snapshot,
    node: impl Into<TermRef<'a>>,
    budget: &Budget,
) -> Result<impl Iterator<Item = Result<Term>>> {
    /// How many members have their texts fetched together.
    const PART: usize = 1024;
    let terms = Terms::new(Source::new(snapshot.clone()), budget.clone());
    let node = terms.intern(node)?;
    let about = Lookup::default().with(Place::Subject, node);
    let links = vec![terms.intern(rdf::FIRST)?, terms.intern(rdf::REST)?];
    let is_list = node == terms.intern(rdf::NIL)?
        || terms.source().has_match(&about.clone().among(Place::Predicate, links))?;
    let members =
        if is_list { of_list(node, &terms)? } else { of_container(node, &about, &terms)? };
    Ok((0..members.len()).step_by(PART).flat_map(move |start| {
        match decoded(&members[start..members.len().min(start + PART)], &terms) {
            Ok(part) => part.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        }
    }))
}

fn of_list(head: Upi, terms: &Terms) -> Result<Vec<Upi>> {
    let along = |link| -> Result<_> {
        Ok(Stepper::stored(terms.source(), terms.intern(link)?, false, terms.budget()))
    };
    let mut steppers = [("rdf:first", along(rdf::FIRST)?), ("rdf:rest", along(rdf::REST)?)];
    let (nil, mut cells, mut cell) =
        (terms.intern(rdf::NIL)?, OrderedSet::new(terms.budget()), head);
    let mut members = Vec::new();
    while cell != nil {
        let (number, name) = (members.len() + 1, |node| terms.term(node));
        if !cells.insert(cell)? {
            let (head, cell) = (name(head)?, name(cell)?);
            return Err(Error::Invalid(format!(
                "the list {head} is cyclic: the rdf:rest of cell {} leads back to {cell}",
                number - 1
            )));
        }
        let [first, rest] = steppers.each_mut().map(|(link, stepper)| {
            let (mut value, mut has_several) = (None, false);
            stepper.step(vec![cell], |found| {
                has_several |= *value.get_or_insert(found.to) != found.to;
                Ok(())
            })?;
            let fault = match value {
                Some(value) if !has_several => return Ok(value),
                Some(_) => "more than one",
                None => "no",
            };
            let (head, cell) = (name(head)?, name(cell)?);
            Err(Error::Invalid(format!(
                "the list {head} is broken: cell {number}, {cell}, has {fault} {link}"
            )))
        });
        members.push(first?);
        cell = rest?;
    }
    Ok(members)
}

fn of_container(node: Upi, about: &Lookup, terms: &Terms) -> Result<Vec<Upi>> {
    let (mut numbered, mut memory) = (BTreeSet::new(), terms.budget().reserve());
    for found in terms.source().read(about, [false, true, true, false])? {
        let [_, predicates, objects, _] = found?.terms;
        let texts = terms.texts(&predicates)?;
        let number = |at: usize| {
            let digits = texts.get(at).strip_prefix(MEMBERSHIP)?.strip_suffix('>')?;
            digits.parse::<u64>().ok().filter(|_| !digits.starts_with(['0', '+']))
        };
        numbered.extend(objects.iter().enumerate().filter_map(|(at, it)| Some((number(at)?, *it))));
        memory.resize(numbered.len() * MEMBER_BYTES)?;
    }
    let kinds = [rdf::SEQ, rdf::BAG, rdf::ALT].map(|kind| terms.encoder().encode(kind));
    let typed = about.clone().with(Place::Predicate, terms.encoder().encode(rdf::TYPE));
    if numbered.is_empty()
        && !terms.source().has_match(&typed.among(Place::Object, kinds.into()))?
    {
        return Err(Error::Invalid(format!(
            "{} is no list and no container: it has no rdf:first, rdf:rest or numbered member",
            terms.term(node)?
        )));
    }
    Ok(numbered.into_iter().map(|(_, member)| member).collect())
}

/// Commits a list of new blank nodes, and returns its head: `rdf:nil` if it has no members.
pub fn build_list<'a>(
    store: &Store,
    members: impl IntoIterator<Item = impl Into<TermRef<'a>>>,
    graph: GraphNameRef<'_>,
) -> Result<NamedOrBlankNode> {
    /// How many cells go into one batch.
    const CELLS: usize = 4096;
    // It only names the cells, which takes no memory.
    let terms = Terms::new(
        Source::new(store.snapshot()),
        Budget::new(&ResourcePool::new(usize::MAX), None),
    );
    let encode = |term: TermRef<'_>| terms.encoder().encode_with_text(term);
    let word = |word: NamedNodeRef<'_>| encode(word.into());
    let graph = match graph {
        GraphNameRef::NamedNode(name) => encode(name.into()),
        GraphNameRef::BlankNode(name) => encode(name.into()),
        GraphNameRef::DefaultGraph => (Upi::DEFAULT_GRAPH, String::new()),
    };
    let shared = [word(rdf::FIRST), word(rdf::REST), word(rdf::NIL), graph];
    let (mut members, mut rows) = (members.into_iter().peekable(), Transaction::begin(store));
    if members.peek().is_none() {
        return Ok(rdf::NIL.into());
    }
    let head = terms.fresh_blank_node();
    let mut cell = head;
    while members.peek().is_some() {
        let mut batch = Batch::default();
        let [first, rest, nil, graph] =
            shared.each_ref().map(|(upi, text)| batch.push_term(*upi, text));
        let mut own = batch.push_term(cell, "");
        while batch.len() < 2 * CELLS
            && let Some((member, text)) = members.next().map(|member| encode(member.into()))
        {
            cell = terms.fresh_blank_node();
            let next = if members.peek().is_some() { batch.push_term(cell, "") } else { nil };
            let member = batch.push_term(member, &text);
            batch.push(Change::Add, [own, first, member, graph]);
            batch.push(Change::Add, [own, rest, next, graph]);
            own = next;
        }
        rows.push(batch)?;
    }
    rows.commit(Default::default())?;
    terms.term(head)?.try_into().map_err(|_| Error::Internal("a cell is no blank node".into()))
}
