//! One request of the protocol: its parameters, its body, and the transaction that it is part of.

use std::mem;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{RawPathParams, Request};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::Response;
use quadmill_database::operations::{Operation, Streams};
use quadmill_database::sessions::{SOURCE, SessionGuard, Sessions};
use quadmill_database::{Batch, Database, Error, Role, Snapshot, Transaction};
use quadmill_formats::encode::Warnings;
use quadmill_formats::input::is_compressed;
use quadmill_formats::syntax::{Fault, MAX_TERM_BYTES, excerpt};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::reads::Patterns;
use super::{Done, Handler};
use crate::http::body::{HEAD_BYTES, Upload};
use crate::http::sparql::{Parameters, own_url, reply};

use crate::http::{Caller, HttpError, OpenStore};

/// Each request takes a thread. Writes have their own limit, since they can block on a full tail.
static READS: Semaphore = Semaphore::const_new(32);
static CHANGES: Semaphore = Semaphore::const_new(32);

pub struct Call {
    pub database: Arc<Database>,
    pub caller: Caller,
    pub method: Method,
    pub headers: HeaderMap,
    pub parameters: Parameters,
    /// Empty if it was a form.
    pub body: Vec<u8>,
    /// The segment `{name}` of the path.
    pub name: String,
    /// The request's URL, without its parameters.
    pub url: Option<String>,
    pub arrival: Instant,
    pub cancel: CancellationToken,
    pub sessions: Sessions,
    pub session: Option<SessionGuard>,
}

pub async fn answer(
    OpenStore { database, stores }: OpenStore,
    caller: Caller,
    path: RawPathParams,
    request: Request,
    role: Role,
    handler: Handler,
) -> Result<Response, HttpError> {
    let (arrival, url, uri) = (Instant::now(), own_url(&request), request.uri().clone());
    let (method, headers) = (request.method().clone(), request.headers().clone());
    let segment = |name| path.iter().find(|it| it.0 == name).map(|it| it.1);
    let name = segment("name").unwrap_or_default().to_owned();
    // Held from here on, so that a slow upload is not taken for idleness.
    let find = |id| stores.sessions.find(&database, id, |role| caller.require(role));
    let session = segment("transaction").map(find);
    let mut upload = Upload::new(request);
    let body = upload.receive(&stores.spools).await?;
    if body.is_too_large {
        drop(body);
        upload.drain().await;
        let reason =
            format!("{}; a transaction takes any number of them", Fault::too_large("the body"));
        return Err(HttpError(StatusCode::PAYLOAD_TOO_LARGE, reason));
    }
    let session = session.transpose()?;
    let share = match if is_compressed(body.head()) { MAX_TERM_BYTES } else { body.length() } {
        ..=HEAD_BYTES => None,
        bytes => Some(stores.bodies.reserve(bytes).await?),
    };
    let permits = if role == Role::Read && method != Method::PUT { &READS } else { &CHANGES };
    let permit = permits.acquire().await.map_err(|_| Error::Stopping)?;
    let work = reply(&stores.stopping, move |out| {
        let _held = (share, permit);
        let mut call = Call {
            database,
            body: body.load()?,
            parameters: Parameters::of(&uri)?,
            cancel: out.cancel(),
            caller,
            method,
            headers,
            name,
            url,
            arrival,
            sessions: stores.sessions,
            session,
        };
        // Clients label Prolog rules and a prefix's IRI as forms too.
        let is_raw = uri.path().ends_with("/functor") || uri.path().contains("/namespaces/");
        if call.media_type() == "application/x-www-form-urlencoded" && !is_raw {
            call.parameters.read(&mem::take(&mut call.body))?;
        }
        // Ignoring it, like other unknown parameters, would answer from the present.
        if call.parameters.names().any(|name| name == "as_of") {
            return Err(HttpError::bad_request("only /sparql and GET /store take `as_of`"));
        }
        handler(&mut call, out)
    });
    work.await
}

impl Call {
    /// The media type of the body, in lower case and without its parameters.
    pub fn media_type(&self) -> String {
        let named = self.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        named.unwrap_or_default().split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
    }

    pub fn body_text(&mut self) -> Result<String, HttpError> {
        let text = String::from_utf8(mem::take(&mut self.body));
        text.map_err(|_| HttpError::bad_request("the body is not UTF-8"))
    }

    pub fn required(&mut self, name: &str) -> Result<String, HttpError> {
        let missing = || HttpError::bad_request(format!("give the parameter `{name}`"));
        self.parameters.take(name)?.ok_or_else(missing)
    }

    pub fn number<T: FromStr>(&mut self, name: &str) -> Result<Option<T>, HttpError> {
        self.parameters.take(name)?.map(|text| number(name, &text)).transpose()
    }

    pub fn is_set(&mut self, name: &str) -> Result<bool, HttpError> {
        Ok(self.parameters.switch(name)?.unwrap_or(false))
    }

    /// For a request that would do harm, or less than was asked, if a parameter were ignored.
    pub fn refuse_other_parameters(&self) -> Done {
        self.parameters.names().next().map_or(Ok(()), |name| {
            Err(super::unsupported::feature(&format!("the parameter `{}` here", excerpt(name))))
        })
    }

    /// The view of its transaction, or else the latest committed state.
    pub fn snapshot(&self) -> Result<Snapshot, HttpError> {
        let view = self.session.as_ref().map(SessionGuard::view).transpose()?.flatten();
        Ok(view.unwrap_or_else(|| self.database.snapshot()))
    }

    /// Makes a change, whole or not at all. Outside a transaction, other writers wait meanwhile.
    pub fn change(&self, mut change: impl FnMut(&mut Transaction<'_>) -> Done) -> Done {
        match self.change_in_transaction(&mut change)? {
            true => Ok(()),
            false => self.database.write_locked(SOURCE, change),
        }
    }

    /// Outside a transaction this runs nothing and returns false.
    pub fn change_in_transaction(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> Done,
    ) -> Result<bool, HttpError> {
        self.caller.require(Role::Write)?;
        self.session.as_ref().map_or(Ok(false), |session| session.change(change))
    }

    /// Adds statements. That reads nothing, so it shares a sync with other writers.
    pub fn add(&self, mut batch: Batch, warnings: &Warnings) -> Done {
        let is_done = self.change_in_transaction(|transaction| {
            transaction.warn(warnings);
            Ok(transaction.push(mem::take(&mut batch))?)
        })?;
        if !is_done {
            self.database.append(self.database.changes(SOURCE, batch, warnings))?;
        }
        Ok(())
    }

    /// Puts `batch` in the place of the statements that match.
    pub fn replace(&self, patterns: &Patterns, mut batch: Batch, warnings: &Warnings) -> Done {
        self.change(|transaction| {
            for selection in patterns.select(&transaction.view()?)? {
                transaction.delete(&selection)?;
            }
            transaction.warn(warnings);
            Ok(transaction.push(mem::take(&mut batch))?)
        })
    }

    /// Runs an operation. A failure is reported as a bad request unless the store is failing.
    pub fn run<O: Operation>(&self, operation: O) -> Result<O::Answer, HttpError> {
        let (mut input, mut output) = (std::io::empty(), std::io::sink());
        let streams = Streams {
            input: &mut input,
            output: &mut output,
            cancel: &self.cancel,
            role: self.caller.role,
        };
        operation.run(&self.database, streams).map_err(|error| match error {
            Error::Failed(reason) if !self.database.is_failing() => HttpError::bad_request(reason),
            other => other.into(),
        })
    }
}

pub fn number<T: FromStr>(name: &str, text: &str) -> Result<T, HttpError> {
    text.parse().map_err(|_| HttpError::bad_request(format!("`{name}` takes a whole number")))
}
