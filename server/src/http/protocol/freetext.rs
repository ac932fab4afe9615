//! AllegroGraph's text search. Its named indices are lists of predicates in the store's one index.

use std::sync::Arc;

use axum::http::{Method, StatusCode};
use oxrdf::NamedNodeRef;
use quadmill_database::Error;
use quadmill_database::Role::{Admin, Read};
use quadmill_database::freetext::{self, NamedIndex, Options, Request, Syntax};
use quadmill_database::operations::{AddText, AwaitText, until_cancelled};
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::{self, excerpt};
use quadmill_query::results::Shape;
use serde_json::json;

use super::answers::{self, ReplyFormat, coded};
use super::{Call, Done, RouteSpec, unsupported};
use crate::http::HttpError;
use crate::http::sparql::ReplyWriter;

const DROP_ACCENTS: &str = "drop-accents";
const STEM: &str = "stem.english";

pub fn routes() -> Vec<RouteSpec> {
    vec![
        (Method::GET, "/freetext", Read, search),
        (Method::GET, "/freetext/predicates", Read, list_predicates),
        (Method::POST, "/freetext/predicates", Admin, add_predicates),
        (Method::GET, "/freetext/indices", Read, |call, out| {
            answers::json(out, &call.database.freetext().names()?)
        }),
        (Method::GET, "/freetext/indices/{name}", Read, describe),
        (Method::PUT, "/freetext/indices/{name}", Admin, |call, _| define(call, None)),
        (Method::POST, "/freetext/indices/{name}", Admin, |call, _| {
            define(call, Some(named(call, &call.name)?))
        }),
        (Method::DELETE, "/freetext/indices/{name}", Admin, |call, _| {
            named(call, &call.name)?;
            Ok(call.database.freetext().set_named(&call.name, None)?)
        }),
    ]
}

impl From<freetext::Error> for HttpError {
    fn from(error: freetext::Error) -> Self {
        use freetext::Error::{NotRegistered, NothingRegistered};
        match error {
            NothingRegistered | NotRegistered(_) => Self::bad_request(error.to_string()),
            other => Error::from(other).into(),
        }
    }
}

fn named(call: &Call, name: &str) -> Result<NamedIndex, HttpError> {
    call.database.freetext().named(name)?.ok_or_else(|| {
        HttpError(StatusCode::NOT_FOUND, format!("there is no freetext index {}", excerpt(name)))
    })
}

fn search(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let expression = match call.parameters.take("expression")? {
        Some(text) => freetext::parse(&text, Syntax::SExpression),
        None => freetext::parse(&call.required("pattern")?, Syntax::Match),
    };
    let expression = expression.map_err(|error| coded("MALFORMED QUERY", error))?;
    let (snapshot, mut predicates) = (call.snapshot()?, Vec::new());
    for name in call.parameters.take_all("index") {
        let encode = |iri: &String| snapshot.encoder().encode(NamedNodeRef::new_unchecked(iri));
        predicates.extend(named(call, &name)?.predicates.iter().map(encode));
    }
    let budget = call.database.budget(None, call.caller.role, call.arrival);
    let watched = budget.clone();
    let request = Request {
        offset: call.number("offset")?.unwrap_or(0),
        limit: call.number("limit")?,
        wait: budget.remaining().unwrap_or_default(),
        cancel: Some(Arc::new(move || watched.check().is_err())),
        predicates,
        ..Request::new(expression)
    };
    let notation = ReplyFormat::of(&call.headers, Shape::Dataset)?;
    let written = until_cancelled(&call.cancel, &budget, || {
        let hits = call.database.freetext().search(&snapshot, request)?;
        if hits.lag() > 0 {
            return Err(HttpError::unavailable(format!(
                "the freetext index is {} rows behind the store, so hits could be missing",
                hits.lag()
            )));
        }
        let found = hits.with_texts().map(|found| Ok(found?.statements));
        answers::statements(found, &snapshot, notation, out)
    });
    // This reports why a search was cancelled, or why the index was still behind.
    budget.check()?;
    written
}

fn bracketed<'a>(iris: impl Iterator<Item = &'a String>) -> Vec<String> {
    iris.map(|iri| format!("<{iri}>")).collect()
}

fn list_predicates(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let registered = call.database.freetext().predicates()?;
    answers::json(out, &bracketed(registered.iter().map(|(iri, _)| iri)))
}

fn add_predicates(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let predicates = bracketed(predicates(call)?.iter());
    call.run(AddText { predicates, options: None })?;
    call.run(AwaitText).map(drop)
}

fn predicates(call: &mut Call) -> Result<Vec<String>, HttpError> {
    let listed = call.parameters.take_all("predicate").into_iter().filter(|iri| !iri.is_empty());
    let known = Namespaces::built_in();
    listed
        .map(|iri| syntax::parse_iri(&iri, &known).map_err(|it| coded("MALFORMED DATA", it)))
        .collect()
}

fn describe(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let NamedIndex { predicates, options, .. } = named(call, &call.name)?;
    let filters = [(DROP_ACCENTS, options.fold_accents), (STEM, options.stem)];
    let filters = Vec::from_iter(filters.iter().filter(|filter| filter.1).map(|filter| filter.0));
    let description = json!({
        "predicates": bracketed(predicates.iter()), "graphs": [], "types": [],
        "indexLiterals": true, "indexResources": false, "indexFields": ["object"],
        "minimumWordSize": 1, "stopWords": [], "wordFilters": filters, "tokenizer": "default",
    });
    answers::json(out, &description)
}

/// What the request leaves out stays as in `earlier`.
fn define(call: &mut Call, earlier: Option<NamedIndex>) -> Done {
    let mut index = earlier.unwrap_or_default();
    if call.parameters.names().any(|name| name == "predicate") {
        index.predicates = predicates(call)?;
    }
    if index.predicates.is_empty() {
        return Err(unsupported::feature("a freetext index of all predicates; list them"));
    }
    let filters = call.parameters.take_all("wordFilter");
    if let Some(other) = filters.iter().find(|it| !["", DROP_ACCENTS, STEM].contains(&it.as_str()))
    {
        return Err(unsupported::feature(&format!("the word filter {}", excerpt(other))));
    }
    if !filters.is_empty() {
        let has = |name| filters.iter().any(|filter| filter == name);
        index.options = Options { fold_accents: has(DROP_ACCENTS), stem: has(STEM), parts: false };
    }
    // These say what the index does anyway.
    for (name, values) in [
        ("indexLiterals", &["true"][..]),
        ("indexResources", &["false"]),
        ("indexField", &["object"]),
        ("minimumWordSize", &["0", "1"]),
        ("stopWord", &[""]),
        ("graph", &[""]),
        ("tokenizer", &["default"]),
        ("reIndex", &["true", "false"]),
    ] {
        if call.parameters.take_all(name).iter().any(|value| !values.contains(&value.as_str())) {
            return Err(unsupported::feature(&format!("this `{name}` in a freetext index")));
        }
    }
    call.refuse_other_parameters()?;
    call.database.freetext().set_named(&call.name, Some(index))?;
    call.run(AwaitText).map(drop)
}
