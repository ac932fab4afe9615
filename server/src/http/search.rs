//! `GET /search`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::RawQuery;
use axum::http::Method;
use axum::response::Response;
use quadmill_database::Role;
use quadmill_database::operations::{Search, SearchOutput, until_cancelled};
use quadmill_formats::syntax::excerpt;

use super::sparql::{duration, reply};
use super::{HttpError, OpenStore, Route};

/// A waiting search holds a thread.
const MAX_WAIT: Duration = Duration::from_secs(60);
const PARAMETERS: &str = "q, p, g, lang, prefix, limit, offset, wait, subjects, ids and count";

pub fn routes() -> Vec<Route> {
    vec![Route::new(Method::GET, "/search", Role::Read, search)]
}

async fn search(
    OpenStore { database, stores }: OpenStore,
    RawQuery(parameters): RawQuery,
) -> Result<Response, HttpError> {
    let search = read(parameters.as_deref().unwrap_or_default()).map_err(HttpError::bad_request)?;
    // A search has the time limit of a query, and shares time slices with long queries.
    let budget = database.budget(None, Role::Read, Instant::now());
    reply(&stores.stopping, move |out| {
        out.content_type = Some("application/json");
        out.close_after(budget.remaining());
        let watched = budget.clone();
        let is_over = Arc::new(move || watched.check().is_err());
        let written =
            until_cancelled(&out.cancel(), &budget, || search.write_json(&database, is_over, out));
        // This reports why a search was cancelled, and withholds highlights that are incomplete.
        budget.check()?;
        Ok(written?)
    })
    .await
}

fn read(parameters: &str) -> Result<Search, String> {
    let (mut search, mut text) = (Search::default(), None);
    for (name, value) in form_urlencoded::parse(parameters.as_bytes()) {
        let number = || value.parse().map_err(|_| format!("`{name}` takes a whole number"));
        let is_set = || match &*value {
            "" | "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(format!("`{name}` takes true or false")),
        };
        let mut output = |output| match (is_set()?, search.output) {
            (false, _) => Ok(()),
            (true, SearchOutput::Statements) => {
                search.output = output;
                Ok(())
            }
            (true, _) => Err("give only one of `subjects`, `ids` and `count`".to_owned()),
        };
        match &*name {
            "q" if text.is_some() => return Err("give `q` only once".into()),
            "q" => text = Some(value.to_string()),
            "p" | "predicate" => search.predicates.push(value.to_string()),
            "g" | "graph" => search.graphs.push(value.to_string()),
            "lang" => search.language = Some(value.to_string()),
            "prefix" => search.prefix = is_set()?,
            "limit" => search.limit = Some(number()?),
            "offset" => search.offset = number()?,
            "wait" => search.wait = Some(wait(&value)?),
            "subjects" => output(SearchOutput::Subjects)?,
            "ids" => output(SearchOutput::Ids)?,
            "count" => output(SearchOutput::Count)?,
            _ => {
                return Err(format!(
                    "there is no parameter '{}'; use {PARAMETERS}",
                    excerpt(&name)
                ));
            }
        }
    }
    search.text = text.ok_or("say what to look for, as in /search?q=kettle")?;
    Ok(search)
}

fn wait(text: &str) -> Result<Duration, &'static str> {
    let wait = duration(text).filter(|wait| *wait <= MAX_WAIT);
    wait.ok_or("`wait` takes a duration of at most 60s, such as 500ms or 30s")
}
