//! Queries, updates and Prolog rules. With no dataset given, both clients expect all graphs as one.

use axum::http::Method;
use oxrdf::NamedNode;
use quadmill_database::Role::{Read, Write};
use quadmill_database::operations::{
    Language, QueryOptions, Sparql, UpdateOptions, until_cancelled,
};
use quadmill_formats::syntax::{bare_iri, check_iri};
use quadmill_query::bindings::Bindings;
use quadmill_query::limits::Budget;
use quadmill_query::{self as query, Graphs};
use spargebra::algebra::QueryDataset;

use super::answers::{self, ReplyFormat, coded};
use super::{Call, Done, RouteSpec, transactions, unsupported};
use crate::http::HttpError;
use crate::http::sparql::{ReplyWriter, UPDATE_DATASET};

const MALFORMED: &str = "MALFORMED QUERY";

/// An update asks for its role once the request has shown that it is one.
pub fn routes() -> Vec<RouteSpec> {
    vec![(Method::GET, "", Read, query), (Method::POST, "", Read, query)]
}

pub fn infers(call: &mut Call) -> Result<bool, HttpError> {
    match call.parameters.take("infer")?.map(|value| value.to_ascii_lowercase()).as_deref() {
        None | Some("false") => Ok(false),
        Some("true" | "rdfs++") => Ok(true),
        Some(_) => Err(unsupported::feature("any reasoning but RDFS++; `infer` is true or false")),
    }
}

pub fn define_rules(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let text = call.body_text()?;
    let defined = transactions::session(call)?.rules().lock().define(&text);
    defined.map_err(|error| coded(MALFORMED, error))
}

pub fn query(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let (text, is_update) = text_of(call)?;
    if call.parameters.take("explain")?.is_some() || call.is_set("analyzeIndicesUsed")? {
        return Err(unsupported::feature("plans here; ask /sparql with `explain=true`"));
    }
    let language = call.parameters.take("queryLn")?.map(|name| name.parse()).transpose();
    let language = language.map_err(|why| coded("UNSUPPORTED QUERY LANGUAGE", why))?;
    let sparql = Sparql {
        text,
        language: language.unwrap_or_default(),
        base: call.parameters.take("baseURI")?.filter(|iri| !iri.is_empty()),
        union: Some(true),
        infer: infers(call)?,
        timeout: call.parameters.timeout()?,
    };
    let budget = call.database.budget(sparql.timeout, call.caller.role, call.arrival);
    let bindings = call.parameters.bindings(|fault| coded("MALFORMED DATA", fault))?;
    let cancel = call.cancel.clone();
    until_cancelled(&cancel, &budget, || match is_update || is_update_in_disguise(call, &sparql) {
        true => run_update(call, &sparql, bindings, &budget, out),
        false => run_query(call, &sparql, bindings, &budget, out),
    })
}

/// The text, and whether it came as an update.
fn text_of(call: &mut Call) -> Result<(String, bool), HttpError> {
    // In a transaction, RDF4J sends the text as the body and an empty parameter beside it.
    let [query, update] = ["query", "update"].map(|name| call.parameters.take(name));
    let is_given = |text: &String| !text.is_empty() || call.body.is_empty();
    match (query?.filter(is_given), update?.filter(is_given)) {
        (Some(text), None) => Ok((text, false)),
        (None, Some(text)) => Ok((text, true)),
        (None, None) if call.media_type() == "application/sparql-update" => {
            Ok((call.body_text()?, true))
        }
        (None, None) if !call.body.is_empty() => Ok((call.body_text()?, false)),
        _ => Err(HttpError::bad_request("give one `query` or one `update`")),
    }
}

/// AllegroGraph's client sends both kinds as `query`.
fn is_update_in_disguise(call: &Call, sparql: &Sparql) -> bool {
    sparql.language == Language::Sparql
        && answers::wants_json(&call.headers)
        && query::parse::is_update(&sparql.text)
}

/// The graphs that any of these parameters name, bare or in brackets.
fn graphs(call: &mut Call, names: &[&str]) -> Result<Vec<NamedNode>, HttpError> {
    let listed = names.iter().flat_map(|name| call.parameters.take_all(name));
    let graph = |text: String| match bare_iri(&text) {
        "null" => Ok(NamedNode::new_unchecked(Graphs::NIL)),
        iri => (check_iri(iri).enforce(false).map(|()| NamedNode::new_unchecked(iri)))
            .map_err(|fault| coded("MALFORMED DATA", format!("a graph of the dataset: {fault}"))),
    };
    listed.filter(|text| !text.is_empty()).map(graph).collect()
}

fn dataset(
    call: &mut Call,
    [default, named]: [&str; 2],
) -> Result<Option<QueryDataset>, HttpError> {
    let (default, named) =
        (graphs(call, &[default, "context"])?, graphs(call, &[named, "namedContext"])?);
    let is_given = !default.is_empty() || !named.is_empty();
    Ok(is_given.then_some(QueryDataset { default, named: Some(named) }))
}

fn refusal(error: query::Error) -> HttpError {
    match error {
        query::Error::Syntax(_) => coded(MALFORMED, error),
        other => other.into(),
    }
}

fn run_query(
    call: &mut Call,
    sparql: &Sparql,
    bindings: Bindings,
    budget: &Budget,
    out: &mut ReplyWriter,
) -> Done {
    let dataset = dataset(call, ["default-graph-uri", "named-graph-uri"])?;
    if dataset.is_none() && !graphs(call, &["using-graph-uri", "using-named-graph-uri"])?.is_empty()
    {
        return Err(HttpError::bad_request(UPDATE_DATASET));
    }
    let rules = call.session.as_ref().map(|session| session.rules().lock().clone());
    let given = QueryOptions {
        bindings,
        is_distinct: call.is_set("distinct")?,
        rules: rules.unwrap_or_default(),
        offset: call.number("offset")?.unwrap_or(0),
        limit: call.number("limit")?,
    };
    out.close_after(budget.remaining());
    let prepared = sparql
        .prepare(&call.database, call.snapshot()?, budget.clone(), &given)
        .map_err(refusal)?;
    let notation = ReplyFormat::of(&call.headers, prepared.shape())?;
    prepared.run(dataset, |answer| answers::answer(answer, notation, out)).map_err(refusal)
}

fn run_update(
    call: &mut Call,
    sparql: &Sparql,
    bindings: Bindings,
    budget: &Budget,
    out: &mut ReplyWriter,
) -> Done {
    if matches!(call.method, Method::GET | Method::HEAD) {
        return Err(HttpError::bad_request("send an update by POST"));
    }
    call.caller.require(Write)?;
    let using = dataset(call, ["using-graph-uri", "using-named-graph-uri"])?;
    let has_query_dataset = !graphs(call, &["default-graph-uri", "named-graph-uri"])?.is_empty();
    let insert_into = graphs(call, &["insert-graph-uri"])?;
    let delete_from = graphs(call, &["remove-graph-uri"])?;
    let deletes_everywhere = delete_from.is_empty();
    let options = UpdateOptions {
        bindings,
        using,
        has_query_dataset,
        insert_into,
        delete_from,
        deletes_everywhere,
    };
    let update = sparql.prepare_update(&call.database, options).map_err(refusal)?;
    if !call.change_in_transaction(|transaction| Ok(update.run_in(transaction, budget)?))? {
        update.commit(budget)?;
    }
    if answers::wants_json(&call.headers) { answers::json(out, &true) } else { Ok(()) }
}
