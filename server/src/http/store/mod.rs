//! `/store`: the Graph Store Protocol, and `PATCH`. With no graph named, it is the whole dataset.

mod conditions;
mod multipart;
mod upload;

use std::io;

use axum::body::Body;
use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use oxrdf::NamedNodeRef;
use quadmill_database::sessions::SOURCE;
use quadmill_database::{Error, Pattern, Role, Snapshot};
use quadmill_formats::export;
use quadmill_formats::syntax::{check_iri, excerpt};
use quadmill_query::results::{self, Format, Shape};
use quadmill_upi::Upi;
use tokio::sync::Semaphore;

pub use conditions::Conditions;
use conditions::Version;

use super::body::Upload;
use super::sparql::{Parameters, own_url, reply};
use super::{Caller, HttpError, OpenStore, Route, blocking};

/// Each download holds a thread and a batch of results. Further ones wait.
static DOWNLOADS: Semaphore = Semaphore::const_new(16);

pub fn routes() -> Vec<Route> {
    let methods = |path| {
        [
            Route::new(Method::GET, path, Role::Read, download),
            Route::new(Method::POST, path, Role::Write, upload::store),
            Route::new(Method::PUT, path, Role::Write, upload::store),
            Route::new(Method::PATCH, path, Role::Write, upload::store),
            Route::new(Method::DELETE, path, Role::Write, delete),
        ]
    };
    ["/store", "/store/{*path}"].into_iter().flat_map(methods).collect()
}

/// What a request is about.
enum Resource {
    Dataset,
    DefaultGraph,
    Graph(String),
}

impl Resource {
    /// `parameters` are those that the method has not taken. Any that is unknown is refused, since
    /// a misspelt `graph` would mean the whole dataset.
    fn of(request: &Request, mut parameters: Parameters) -> Result<Self, HttpError> {
        let (graph, default) = (parameters.take("graph")?, parameters.take("default")?);
        if let Some(unknown) = parameters.names().next() {
            let unknown = excerpt(unknown);
            let reason = format!("unknown parameter `{unknown}`; give `graph=IRI` or `default`");
            return Err(HttpError::bad_request(reason));
        }
        let wrong = |reason: &str| HttpError::bad_request(reason);
        if default.as_ref().is_some_and(|value| !["", "true"].contains(&value.as_str())) {
            return Err(wrong("`default` takes no value; name any other graph as `graph=IRI`"));
        }
        let route = request.extensions().get::<MatchedPath>();
        let is_named_by_path = route.is_some_and(|route| route.as_str().ends_with("{*path}"));
        match (is_named_by_path, graph, default) {
            (false, None, None) => Ok(Self::Dataset),
            (false, None, Some(_)) => Ok(Self::DefaultGraph),
            (false, Some(iri), None) => match check_iri(&iri).enforce(false) {
                Ok(()) => Ok(Self::Graph(iri)),
                Err(fault) => Err(wrong(&format!("graph: {fault}"))),
            },
            (false, ..) => Err(wrong("give `graph` or `default`, not both")),
            (_, None, None) => own_url(request)
                .map(Self::Graph)
                .ok_or_else(|| wrong("this URL is no IRI; name the graph as /store?graph=IRI")),
            _ => Err(wrong("name the graph by its path or by a parameter, not both")),
        }
    }

    fn pattern(&self, snapshot: &Snapshot) -> Pattern {
        let graph = match self {
            Self::Dataset => None,
            Self::DefaultGraph => Some(Upi::DEFAULT_GRAPH),
            Self::Graph(iri) => Some(snapshot.encoder().encode(NamedNodeRef::new_unchecked(iri))),
        };
        Pattern { graph, ..Pattern::default() }
    }

    /// A named graph exists while it holds a statement.
    fn exists(&self, snapshot: &Snapshot) -> quadmill_database::Result<bool> {
        if !matches!(self, Self::Graph(_)) {
            return Ok(true);
        }
        Ok(snapshot.quads(self.pattern(snapshot))?.next().transpose()?.is_some())
    }
}

fn no_such_graph() -> HttpError {
    HttpError(StatusCode::NOT_FOUND, "no statement is in this graph".into())
}

async fn download(
    OpenStore { database, stores }: OpenStore,
    caller: Caller,
    request: Request,
) -> Result<Response, HttpError> {
    let mut parameters = Parameters::of(request.uri())?;
    let as_of = caller.as_of(&mut parameters)?;
    let preference = parameters.preference(request.headers())?;
    let resource = Resource::of(&request, parameters)?;
    let is_dataset = matches!(resource, Resource::Dataset);
    let chosen = preference.choose(if is_dataset { Shape::Dataset } else { Shape::Graph })?;
    let format = match chosen {
        Format::Rdf(format) if format.has_graphs() || !is_dataset => export::Format::Rdf(format),
        _ => {
            let reason = format!("{chosen} cannot hold this; ask for nquads, trig or jsonld");
            return Err(HttpError(StatusCode::NOT_ACCEPTABLE, reason));
        }
    };
    let conditions = Conditions::of(request.headers());
    let wants_body = request.method() != Method::HEAD;
    let permit = DOWNLOADS.acquire().await.map_err(|_| Error::Stopping)?;
    let (version, snapshot, resource) = blocking(move || {
        let snapshot = database.snapshot_as_of(as_of)?;
        Ok((Version::of(&resource, &snapshot)?, snapshot, resource))
    })
    .await?;
    let (version, syntax) = (version.ok_or_else(no_such_graph)?, chosen.to_string());
    let tag = version.tag(&syntax).map(|tag| [(header::ETAG, tag)]);
    if !conditions.check_read(&version, &syntax)? {
        let vary = [(header::VARY, HeaderValue::from_static("Accept"))];
        return Ok((StatusCode::NOT_MODIFIED, tag, vary, ()).into_response());
    }
    let work = reply(&stores.stopping, move |out| {
        let _permit = permit;
        out.content_type = Some(chosen.content_type());
        if wants_body {
            let options = export::Options::of(&snapshot).map_err(Error::from)?;
            let options = export::Options { drop_graphs: !is_dataset, ..options };
            let found = snapshot.statements(resource.pattern(&snapshot), None);
            let written = export::write(found.map_err(Error::from)?, format, &options, &mut *out);
            // If nothing has been sent yet, the refusal replaces this.
            written.map_err(unwritten).inspect_err(|why| results::mark_incomplete(&why.1, out))?;
        }
        Ok(())
    });
    let response = (tag, work.await?).into_response();
    // An empty body would claim a length of 0.
    let of_unknown_length = |_| Body::from_stream(tokio_stream::empty::<io::Result<Vec<u8>>>());
    Ok(if wants_body { response } else { response.map(of_unknown_length) })
}

pub fn unwritten(error: export::Error) -> HttpError {
    match error {
        export::Error::Inexpressible { format, what } => {
            let reason = format!("{format} cannot express {what}; ask for Turtle or N-Quads");
            HttpError(StatusCode::NOT_ACCEPTABLE, reason)
        }
        other => Error::from(other).into(),
    }
}

async fn delete(
    OpenStore { database, stores }: OpenStore,
    request: Request,
) -> Result<StatusCode, HttpError> {
    let resource = Parameters::of(request.uri()).and_then(|given| Resource::of(&request, given));
    let conditions = Conditions::of(request.headers());
    let mut upload = Upload::new(request);
    let body = upload.receive(&stores.spools).await?;
    if body.is_too_large {
        upload.drain().await;
    }
    // A graph that is named in a form must not be taken for the whole dataset.
    if body.length() > 0 {
        let reason = "DELETE takes no body; name the graph in the URL, as in /store?graph=IRI.\n\
                      Nothing was deleted.";
        return Err(HttpError::bad_request(reason));
    }
    let resource = resource?;
    let select = move |snapshot: &Snapshot| {
        if !resource.exists(snapshot)? {
            return Err(no_such_graph());
        }
        conditions.check_write(&resource, snapshot)?;
        Ok(snapshot.select_values(resource.pattern(snapshot)))
    };
    blocking(move || Ok(database.delete(SOURCE, select))).await??;
    Ok(StatusCode::NO_CONTENT)
}
