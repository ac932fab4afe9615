//! `POST`, `PUT` and `PATCH`: a body is stored whole or not at all.
//!
//! A body asks for its share of memory only once it has arrived, so none waits for a slow client.

use std::mem;

use axum::extract::Request;
use axum::http::{Method, StatusCode, header};
use axum::response::Json;
use quadmill_database::sessions::SOURCE;
use quadmill_database::{Change, Changes, Database, Generation, Labels, Parser};
use quadmill_formats::input::is_compressed;
use quadmill_formats::syntax::{self, Fault, Format, MAX_TERM_BYTES, Reason, excerpt};
use quadmill_upi::Upi;
use serde::Serialize;
use tokio::runtime::Handle;

use super::{Conditions, Parameters, Resource, multipart};
use crate::http::body::{Body, HEAD_BYTES, Upload};
use crate::http::{Caller, HttpError, OpenStore, blocking};

#[derive(Serialize)]
pub(super) struct Stored {
    statements: u64,
    generation: u64,
}

type Reply = Result<(StatusCode, Json<Stored>), HttpError>;

pub(super) async fn store(
    OpenStore { database, stores }: OpenStore,
    caller: Caller,
    request: Request,
) -> Reply {
    let write = WriteRequest::of(&request, caller.labels)?;
    let mut upload = Upload::new(request);
    let body = match upload.receive(&stores.spools).await {
        Ok(body) => body,
        Err(refusal) => {
            if refusal.0.is_server_error() {
                upload.drain().await;
            }
            return Err(refusal);
        }
    };
    let is_too_large = body.is_too_large;
    // A compressed body says nothing of its true size, and any part of a form may be one.
    let is_form = matches!(write.content, BodyKind::Form { .. });
    let expands = !is_too_large && (is_form || is_compressed(body.head()));
    let length = if expands { MAX_TERM_BYTES } else { body.length().max(HEAD_BYTES) };
    let share = stores.bodies.reserve(length).await?;
    let outcome = blocking(move || {
        let _share = share;
        Ok(write.run(&database, body))
    });
    let outcome = outcome.await;
    if is_too_large {
        upload.drain().await;
    }
    outcome?
}

enum BodyKind {
    Document(Format),
    Form { boundary: String },
}

struct WriteRequest {
    resource: Resource,
    content: BodyKind,
    replaces: bool,
    has_type: bool,
    conditions: Conditions,
    labels: Labels,
}

impl WriteRequest {
    fn of(request: &Request, labels: Labels) -> Result<Self, HttpError> {
        let (uri, headers, method) = (request.uri(), request.headers(), request.method());
        let resource = Resource::of(request, Parameters::of(uri)?)?;
        let unsupported = |reason: String| HttpError(StatusCode::UNSUPPORTED_MEDIA_TYPE, reason);
        let content = match headers.get(header::CONTENT_TYPE) {
            Some(named) => {
                content(&String::from_utf8_lossy(named.as_bytes())).map_err(unsupported)?
            }
            None if method == Method::PATCH => BodyKind::Document(Format::Patch),
            None => BodyKind::Document(Format::NQuads),
        };
        if method == Method::PATCH && !matches!(content, BodyKind::Document(Format::Patch)) {
            let reason =
                "PATCH takes application/rdf-patch; POST statements here, and updates to /sparql";
            return Err(unsupported(reason.into()));
        }
        Ok(Self {
            resource,
            content,
            replaces: method == Method::PUT,
            has_type: headers.contains_key(header::CONTENT_TYPE),
            conditions: Conditions::of(headers),
            labels,
        })
    }

    fn run(&self, database: &Database, body: Body) -> Reply {
        let is_too_large = body.is_too_large;
        let mut bytes = body.load()?;
        if self.replaces && !self.has_type && bytes.is_empty() && !is_too_large {
            let reason = "this PUT has neither a body nor a Content-Type; to empty a graph, use \
                          DELETE.\nNothing was changed.";
            return Err(HttpError::bad_request(reason));
        }
        let url_graph = self.resource.pattern(&database.snapshot()).graph;
        let mut parser = self.parser(database);
        let read = match is_too_large {
            true => Err(Fault::too_large("the body")),
            false => self.read(&mut bytes, &mut parser),
        };
        if let Err(fault) = read {
            return Err(self.refuse(database, fault, &bytes, parser)?);
        }
        drop(bytes);
        let changes = parser.finish()?;
        let statements = changes.batch.len() as u64;
        let (status, Generation(generation)) = match self.replaces {
            true => self.replace(database, changes)?,
            false => (StatusCode::OK, self.add(database, changes, url_graph)?),
        };
        Ok((status, Json(Stored { statements, generation })))
    }

    /// `url_graph` is the graph in the URL, as the body's terms were encoded.
    fn add(
        &self,
        database: &Database,
        changes: Changes,
        url_graph: Option<Upi>,
    ) -> Result<Generation, HttpError> {
        // A document may add to the graphs that it names. Nothing may delete from them.
        let (batch, is_patch) =
            (&changes.batch, matches!(self.content, BodyKind::Document(Format::Patch)));
        let names_other_graph = |own| {
            batch.rows().any(|(change, [.., graph])| {
                (is_patch || change == Change::Delete) && batch.upi(graph) != own
            })
        };
        if url_graph.is_some_and(names_other_graph) {
            let reason = "the patch names a graph other than the one in the URL; send it to \
                          /store itself.\nNothing was changed.";
            return Err(HttpError::bad_request(reason));
        }
        if !self.conditions.are_given() {
            return Ok(database.append(changes)?);
        }
        database.append_locked(changes, |snapshot, _| {
            self.conditions.check_write(&self.resource, snapshot)
        })
    }

    fn replace(
        &self,
        database: &Database,
        mut changes: Changes,
    ) -> Result<(StatusCode, Generation), HttpError> {
        let current = database.snapshot();
        changes.batch = current.apply_mappings(mem::take(&mut changes.batch));
        let (batch, url_graph) = (&changes.batch, self.resource.pattern(&current).graph);
        drop(current);
        if url_graph.is_some_and(|own| batch.rows().any(|(_, [.., graph])| own != batch.upi(graph)))
        {
            let reason = "the body names a graph other than the one that it replaces; PUT a dataset \
                          to /store itself.\nNothing was stored.";
            return Err(HttpError::bad_request(reason));
        }
        let mut is_new = !batch.is_empty();
        let outcome = database.replace(changes, |snapshot| {
            self.conditions.check_write(&self.resource, snapshot)?;
            is_new = is_new && !self.resource.exists(snapshot)?;
            Ok::<_, HttpError>(self.resource.pattern(snapshot).graph)
        })?;
        Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, outcome.generation))
    }

    fn parser(&self, database: &Database) -> Parser {
        let graph = match &self.resource {
            Resource::Graph(iri) => Some(iri.clone()),
            Resource::Dataset | Resource::DefaultGraph => None,
        };
        let base = graph.clone().filter(|iri| syntax::check_iri(iri).enforce(true).is_ok());
        let format = match self.content {
            BodyKind::Document(format) => format,
            // Each file has its own.
            BodyKind::Form { .. } => Format::NQuads,
        };
        database.parser(SOURCE, format, graph, base)
    }

    /// Takes the bytes of a form, since that is never kept as a reject.
    fn read(&self, bytes: &mut Vec<u8>, parser: &mut Parser) -> Result<(), Fault> {
        let mut push = |format, bytes: &[u8]| {
            if self.replaces && format == Format::Patch {
                return Err(Fault::new(
                    Reason::Format,
                    "a patch cannot replace a graph; use PATCH",
                ));
            }
            if parser.bytes() > 2 * MAX_TERM_BYTES {
                return Err(Fault::too_large("the content of the form"));
            }
            parser.push_document(format, bytes)
        };
        match &self.content {
            BodyKind::Document(format) => push(*format, bytes),
            BodyKind::Form { boundary } => {
                let files = multipart::files(mem::take(bytes), boundary, self.labels);
                let files = Handle::current().block_on(files)?;
                files.into_iter().try_for_each(|(format, bytes)| push(format, &bytes))
            }
        }
    }

    /// Keeps the body as a reject, if `rejects retry` would do with it what the request asked for.
    fn refuse(
        &self,
        database: &Database,
        fault: Fault,
        bytes: &[u8],
        mut parser: Parser,
    ) -> quadmill_database::Result<HttpError> {
        let status = match fault.reason {
            Reason::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        };
        let is_form = matches!(self.content, BodyKind::Form { .. });
        if self.replaces || is_form || self.conditions.are_given() {
            return Ok(HttpError(status, format!("{fault}\nNothing was stored.")));
        }
        let reason = format!("{fault}\nNothing was stored; `quadmill rejects list` has the body.");
        parser.reject(bytes, fault);
        database.append(parser.finish()?)?;
        Ok(HttpError(status, reason))
    }
}

fn content(content_type: &str) -> Result<BodyKind, String> {
    if content_type.trim_start().to_ascii_lowercase().starts_with("multipart/form-data") {
        let boundary = multipart::parameter(content_type, "boundary").filter(|it| !it.is_empty());
        let boundary = boundary.ok_or("multipart/form-data needs a boundary")?.to_owned();
        return Ok(BodyKind::Form { boundary });
    }
    match Format::from_media_type(content_type).map_err(|fault| fault.message)? {
        Some(format) if !format.is_table() => Ok(BodyKind::Document(format)),
        Some(_) => Err("a table needs a mapping; load it with `quadmill replay`".to_owned()),
        None => {
            let syntaxes = Format::ALL.into_iter().filter(|format| !format.is_table());
            let known = Vec::from_iter(syntaxes.map(Format::media_type)).join(", ");
            Err(format!(
                "the Content-Type \"{}\" is not RDF; use one of {known}",
                excerpt(content_type)
            ))
        }
    }
}
