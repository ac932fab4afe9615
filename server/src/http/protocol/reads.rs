//! Statements by pattern, by range and by id; their number; the graphs.

use axum::http::Method;
use oxrdf::{NamedNodeRef, Variable};
use quadmill_database::Role::Read;
use quadmill_database::operations::{Ends, TermReader, Terms, until_cancelled};
use quadmill_database::{Place, Snapshot, Statements, ValueSelection};
use quadmill_formats::syntax::bare_iri;
use quadmill_query::results::Shape;
use quadmill_query::{self as query, Answer, Environment, Source, extensions, reason};
use serde_json::json;
use spargebra::algebra::GraphPattern;

use super::answers::{self, ReplyFormat};
use super::{Call, Done, RouteSpec, call, queries, unsupported};
use crate::http::HttpError;
use crate::http::sparql::ReplyWriter;

/// The most combinations of terms that one request may list.
const MAX_PATTERNS: usize = 10_000;

pub fn routes() -> Vec<RouteSpec> {
    vec![
        (Method::GET, "/statements", Read, statements),
        (Method::GET, "/statements/id", Read, by_id),
        (Method::GET, "/size", Read, size),
        (Method::GET, "/contexts", Read, contexts),
        (Method::GET, "/generation", Read, |call, out| {
            answers::json(out, &call.snapshot()?.generation().0)
        }),
    ]
}

/// The patterns of a request. Each place may list several terms, or have a range.
pub struct Patterns {
    places: [Vec<String>; 4],
    ends: Ends,
}

impl Patterns {
    pub fn of(call: &mut Call) -> Result<Self, HttpError> {
        let parameters = &mut call.parameters;
        if parameters.take("predEnd")?.is_some() {
            return Err(unsupported::feature("ranges of predicates"));
        }
        let mut places = ["subj", "pred", "obj", "context"].map(|name| parameters.take_all(name));
        places[3].iter_mut().for_each(|graph| *graph = graph_term(graph).into());
        let count = places.iter().fold(1_usize, |all, list| all.saturating_mul(list.len().max(1)));
        if count > MAX_PATTERNS {
            let reason = format!("the terms make more patterns than the limit of {MAX_PATTERNS}");
            return Err(HttpError::bad_request(reason));
        }
        let (subject, object) = (parameters.take("subjEnd")?, parameters.take("objEnd")?);
        let ends = Ends { subject, object, graph: parameters.take("contextEnd")? };
        let ranged = [(0, &ends.subject), (2, &ends.object), (3, &ends.graph)];
        if ranged.iter().any(|(place, end)| end.is_some() && places[*place].len() != 1) {
            return Err(HttpError::bad_request("a range has one start and one end"));
        }
        Ok(Self { places, ends })
    }

    /// Every statement in these graphs, or in all.
    pub fn in_graphs(graphs: Vec<String>) -> Self {
        let named = |graph: String| graph_term(&graph).into();
        let places = [Vec::new(), Vec::new(), Vec::new(), graphs.into_iter().map(named).collect()];
        Self { places, ends: Ends::default() }
    }

    /// Returns disjoint selections, one for each combination of terms.
    pub fn select(&self, snapshot: &Snapshot) -> Result<Vec<ValueSelection>, HttpError> {
        let reader = TermReader::of(snapshot)?;
        let wrong = |error: quadmill_database::Error| answers::coded("MALFORMED DATA", error);
        let source = Source::new(snapshot.clone());
        for graph in &self.places[3] {
            extensions::check_graph(NamedNodeRef::new_unchecked(bare_iri(graph)), &source)?;
        }
        let mut choices = [(); 4].map(|()| Vec::new());
        for (place, choice) in Place::ALL.into_iter().zip(&mut choices) {
            let mut seen = std::collections::HashSet::new();
            for text in &self.places[place as usize] {
                if seen.insert(reader.term(place, text).map_err(wrong)?.0) {
                    choice.push(Some(text.clone()));
                }
            }
            choice.resize(choice.len().max(1), None);
        }
        let count: usize = choices.iter().map(Vec::len).product();
        let selections = (0..count).map(|mut number| {
            let [subject, predicate, object, graph] = choices.each_ref().map(|choice| {
                let chosen = choice[number % choice.len()].clone();
                number /= choice.len();
                chosen
            });
            let terms = Terms { subject, predicate, object, graph };
            reader.ranged(snapshot, &terms, &self.ends).map_err(wrong)
        });
        selections.collect()
    }
}

/// A `context` as a term. The protocol has several names for the default graph.
pub fn graph_term(context: &str) -> &str {
    let is_nil = query::Graphs::NILS.contains(&bare_iri(context));
    if is_nil || context == "null" { "default" } else { context }
}

type StatementBatches<'a> = Box<dyn Iterator<Item = Result<Statements, HttpError>> + 'a>;

pub fn statements(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let (patterns, snapshot) = (Patterns::of(call)?, call.snapshot()?);
    let (offset, limit) = (call.number("offset")?.unwrap_or(0), call.number::<u64>("limit")?);
    let notation = ReplyFormat::of(&call.headers, Shape::Dataset)?;
    let selections = patterns.select(&snapshot)?;
    let (infers, budget) = (queries::infers(call)?, call.database.untimed_budget());
    if notation == ReplyFormat::Count && !infers {
        let count = count(&selections)?.saturating_sub(offset);
        return answers::json(out, &limit.map_or(count, |limit| count.min(limit)));
    }
    let most = limit.map(|limit| limit.saturating_add(offset));
    let stored = selections.iter().flat_map(|selection| flattened(selection.statements(most)));
    let inferring = selections.iter().filter(|_| infers);
    let inferred = inferring.flat_map(|selection| flattened(reason::inferred(selection, &budget)));
    let found = window(stored.chain(inferred), offset, limit);
    until_cancelled(&call.cancel, &budget, || answers::statements(found, &snapshot, notation, out))
}

fn flattened<'a, E: Into<HttpError> + 'a>(
    found: Result<impl Iterator<Item = Result<Statements, E>> + 'a, E>,
) -> StatementBatches<'a> {
    match found {
        Ok(found) => Box::new(found.map(|found| found.map_err(E::into))),
        Err(error) => Box::new(std::iter::once(Err(error.into()))),
    }
}

fn window(
    mut found: impl Iterator<Item = Result<Statements, HttpError>>,
    mut offset: u64,
    limit: Option<u64>,
) -> impl Iterator<Item = Result<Statements, HttpError>> {
    let mut left = limit.unwrap_or(u64::MAX);
    std::iter::from_fn(move || {
        let next = if left == 0 { None } else { found.next() }?;
        Some(next.map(|found| {
            let rows = found.ids.len() as u64;
            let first = offset.min(rows);
            let kept = first as usize..(first + left.min(rows - first)) as usize;
            (offset, left) = (offset - first, left - kept.len() as u64);
            if kept.len() == found.ids.len() {
                return found;
            }
            let batch = found.batch.filtered(|row| kept.contains(&row));
            Statements { batch, ids: found.ids[kept].to_vec() }
        }))
    })
}

fn count(selections: &[ValueSelection]) -> Result<u64, HttpError> {
    selections.iter().map(|selection| Ok(selection.count()?)).sum()
}

fn by_id(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let ids = call.parameters.take_all("id").into_iter().map(|id| call::number("id", &id));
    let (ids, snapshot) = (ids.collect::<Result<Vec<u64>, _>>()?, call.snapshot()?);
    // AllegroGraph's client asks for quints here, and then reads them as quads.
    let notation = match ReplyFormat::of(&call.headers, Shape::Dataset)? {
        ReplyFormat::Quints => ReplyFormat::Arrays,
        other => other,
    };
    let found = ids.into_iter().filter_map(|id| super::ids::find(id, &snapshot).transpose());
    answers::statements(found.map(|found| Ok(found?)), &snapshot, notation, out)
}

pub fn size(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let patterns = Patterns::in_graphs(call.parameters.take_all("context"));
    answers::text(out, count(&patterns.select(&call.snapshot()?)?)?)
}

fn contexts(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let notation = ReplyFormat::of(&call.headers, Shape::Solutions)?;
    let name = Variable::new_unchecked("contextID").into();
    let graphs = GraphPattern::Graph { name, inner: Box::default() };
    let budget = call.database.budget(None, call.caller.role, call.arrival);
    let environment = Environment::new(call.snapshot()?, budget.clone());
    until_cancelled(&call.cancel, &budget, || {
        let solutions = query::select(&graphs, None, None, environment)?;
        if notation != ReplyFormat::Arrays {
            return Ok(answers::answer(Answer::Solutions(solutions), notation, out)?);
        }
        let mut rows = answers::json_array(out)?;
        for page in solutions {
            let page = page?;
            (0..page.len())
                .try_for_each(|at| rows.push(&json!({"contextID": page.text(at, 0)})))?;
        }
        Ok(rows.close()?)
    })
}
