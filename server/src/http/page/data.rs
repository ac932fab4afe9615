//! What the page reads: the answers of the commands' operations, cut to what a screen can show.

use std::io::{self, Write};
use std::sync::Arc;

use axum::Json;
use axum::http::StatusCode;
use oxrdf::Term;
use quadmill_database::operations::{
    Export, ListNamespaces, Operation, Reject, RejectFilter, RejectGroup, Selection, Streams,
    SummariseRejects, Terms,
};
use quadmill_database::{Database, Role, Status};
use quadmill_formats::namespaces::Namespaces;

use quadmill_formats::syntax::Reason;
use quadmill_formats::{export, syntax};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::http::{HttpError, OpenStore, QueryString, blocking};

const MAX_STATEMENTS: usize = 200;
const MAX_STATEMENT_BYTES: usize = 1 << 20;
const MAX_REJECTS: usize = 50;
const MAX_REJECT_BYTES: usize = 16 << 10;

type Answer<T> = Result<Json<T>, HttpError>;

#[derive(Serialize)]
pub struct Live {
    ingested: u64,
    status: Status,
}

pub async fn live(OpenStore { database, .. }: OpenStore) -> Answer<Live> {
    let ingested = database.metrics().ingested_total();
    Ok(Json(Live { ingested, status: blocking(move || Ok(database.status())).await? }))
}

pub async fn prefixes(OpenStore { database, .. }: OpenStore) -> Answer<Vec<(String, String)>> {
    Ok(Json(run(database, ListNamespaces).await?.0))
}

#[derive(Serialize)]
pub struct Lines {
    /// N-Quads.
    lines: Vec<String>,
    more: bool,
}

pub async fn statements(
    OpenStore { database, .. }: OpenStore,
    QueryString(terms): QueryString<Terms>,
) -> Answer<Lines> {
    for text in
        [&terms.subject, &terms.predicate, &terms.object, &terms.graph].into_iter().flatten()
    {
        let term = syntax::parse_term(text, &Namespaces::built_in());
        if !matches!(term, Ok(Term::NamedNode(_) | Term::BlankNode(_))) {
            let reason = format!("'{}' must be an IRI or a blank node", syntax::excerpt(text));
            return Err(HttpError::bad_request(reason));
        }
    }
    let export = Export {
        as_of: None,
        selection: Selection::Matching(terms),
        limit: Some(MAX_STATEMENTS as u64 + 1),
        format: export::Format::Rdf(syntax::Format::NQuads),
        ids: false,
        drop_graphs: false,
    };
    let (exported, OutputHead(output)) = run(database, export).await?;
    let text = String::from_utf8_lossy(&output);
    let whole_lines = text.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
    let lines = Vec::from_iter(whole_lines.take(MAX_STATEMENTS).map(str::to_owned));
    Ok(Json(Lines { more: exported.statements > lines.len() as u64, lines }))
}

pub async fn reasons(OpenStore { database, .. }: OpenStore) -> Answer<Vec<RejectGroup>> {
    Ok(Json(run(database, SummariseRejects(RejectFilter::default())).await?.0))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RejectsQuery {
    source: Option<String>,
    reason: Option<Reason>,
    #[serde(default)]
    after: u64,
}

#[derive(Serialize)]
pub struct RejectPage {
    entries: Vec<Reject>,
    more: bool,
}

pub async fn rejects(
    OpenStore { database, .. }: OpenStore,
    QueryString(RejectsQuery { source, reason, after }): QueryString<RejectsQuery>,
) -> Answer<RejectPage> {
    let filter = RejectFilter { source, reason };
    let list = move || database.rejects_after(&filter, after, MAX_REJECTS, Role::Read);
    let (entries, more) = blocking(list).await?;
    Ok(Json(RejectPage { entries, more }))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RejectQuery {
    number: u64,
}

#[derive(Serialize)]
pub struct RejectDetails {
    entry: Reject,
    text: String,
    cut: bool,
}

pub async fn reject(
    OpenStore { database, .. }: OpenStore,
    QueryString(RejectQuery { number }): QueryString<RejectQuery>,
) -> Answer<RejectDetails> {
    let found = blocking(move || database.reject(number, Role::Read)).await?;
    let Some((entry, bytes)) = found else {
        let reason = format!("there is no reject {number}; it may have been retried or cleared");
        return Err(HttpError(StatusCode::NOT_FOUND, reason));
    };
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_REJECT_BYTES)]).into_owned();
    Ok(Json(RejectDetails { entry, text, cut: bytes.len() > MAX_REJECT_BYTES }))
}

async fn run<O>(database: Arc<Database>, operation: O) -> Result<(O::Answer, OutputHead), HttpError>
where
    O: Operation<Answer: Send + 'static> + Send + 'static,
{
    let cancel = CancellationToken::new();
    let _when_the_client_leaves = cancel.clone().drop_guard();
    let work = move || {
        let (mut input, mut output) = (io::empty(), OutputHead::default());
        let streams =
            Streams { input: &mut input, output: &mut output, cancel: &cancel, role: Role::Read };
        Ok((operation.run(&database, streams)?, output))
    };
    blocking(work).await
}

/// Keeps the start of an output and discards the rest, since one literal may fill 64 MiB.
#[derive(Default)]
struct OutputHead(Vec<u8>);

impl Write for OutputHead {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = MAX_STATEMENT_BYTES - self.0.len();
        self.0.extend_from_slice(&bytes[..bytes.len().min(room)]);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
