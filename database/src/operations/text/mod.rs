//! `text` and `search`.

mod search;

use std::sync::Arc;
use std::thread;

use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax;
use quadmill_freetext::{self as freetext, Cancel};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::{Operation, Streams};
use crate::{Database, Error, Result};

pub use quadmill_freetext::{FreetextStatus, Options as TextOptions};
pub use search::*;

#[derive(Clone, Default)]
pub struct TextSettings {
    /// As the user wrote them. A predicate without options keeps its stored ones.
    pub predicates: Vec<(String, Option<TextOptions>)>,
}

impl From<freetext::Error> for Error {
    fn from(error: freetext::Error) -> Self {
        match error {
            freetext::Error::Store(error) => error.into(),
            freetext::Error::Cancelled => Self::Stopping,
            _ => Self::failed(error),
        }
    }
}

pub(super) fn cancel_of(token: &CancellationToken) -> Cancel {
    let token = token.clone();
    Arc::new(move || token.is_cancelled())
}

fn predicate_iris<'a>(
    names: impl IntoIterator<Item = &'a String>,
    known: &Namespaces,
) -> Result<Vec<String>> {
    let wrong = |fault: syntax::Fault| Error::failed(format!("the predicate {}", fault.message));
    names.into_iter().map(|name| syntax::parse_iri(name, known).map_err(wrong)).collect()
}

impl Database {
    /// Starts the freetext indexer, and registers the configured predicates.
    pub(crate) fn start_freetext(&self, settings: &TextSettings) -> Result<()> {
        // A broken freetext index must not block writes. `status` reports the problem.
        if let Err(error) = self.freetext.start() {
            tracing::warn!("{error}");
        }
        if settings.predicates.is_empty() {
            return Ok(());
        }
        // The prefixes are not checked against the data, which must not prevent a restart.
        let known = self.namespaces()?.unchecked();
        let iris = predicate_iris(settings.predicates.iter().map(|(name, _)| name), &known);
        let iris = iris.map_err(|error| Error::failed(format!("[freetext]: {error}")))?;
        let options = settings.predicates.iter().map(|(_, options)| *options);
        Ok(self.register_text(iris.into_iter().zip(options))?)
    }

    /// Registers predicates for search, by their IRIs. One without options keeps those that it has.
    pub fn register_text(
        &self,
        predicates: impl IntoIterator<Item = (String, Option<TextOptions>)>,
    ) -> freetext::Result<()> {
        let registered = self.freetext.predicates()?;
        let wanted = predicates.into_iter().map(|(iri, options)| {
            let stored = registered.iter().find(|(known, _)| *known == iri).map(|known| known.1);
            (iri, options.or(stored).unwrap_or_default())
        });
        self.freetext.register(&Vec::from_iter(wanted))
    }
}

/// Registers predicates, or gives them other options. Indexing runs in the background.
#[derive(Serialize, Deserialize)]
pub struct AddText {
    pub predicates: Vec<String>,
    /// Without options, predicates that are already registered keep theirs.
    pub options: Option<TextOptions>,
}

impl Operation for AddText {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        let iris = predicate_iris(&self.predicates, &database.namespaces()?)?;
        Ok(database.register_text(iris.into_iter().map(|iri| (iri, self.options)))?)
    }
}

/// Drops all of these predicates, or none if one of them is not registered.
#[derive(Serialize, Deserialize)]
pub struct DropText(pub Vec<String>);

impl Operation for DropText {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        let iris = predicate_iris(&self.0, &database.namespaces()?.unchecked())?;
        let registered = database.freetext.predicates()?;
        match iris.iter().find(|iri| registered.iter().all(|(known, _)| known != *iri)) {
            Some(iri) => Err(Error::failed(format!(
                "<{iri}> is not registered for search; `quadmill text list` shows those that are"
            ))),
            None => Ok(database.freetext.unregister(&iris)?),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct ListText;

impl Operation for ListText {
    type Answer = FreetextStatus;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<FreetextStatus> {
        // An unreadable registry must be an error here. The status would only list it.
        database.freetext.predicates()?;
        Ok(database.freetext.status())
    }
}

/// Throws the index away. It is built again in the background.
#[derive(Serialize, Deserialize)]
pub struct RebuildText;

impl Operation for RebuildText {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        Ok(database.freetext.rebuild()?)
    }
}

/// Answers once all that is stored can be found.
#[derive(Serialize, Deserialize)]
pub struct AwaitText;

impl Operation for AwaitText {
    type Answer = FreetextStatus;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<FreetextStatus> {
        database.freetext.catch_up(Some(&cancel_of(streams.cancel)))?;
        Ok(database.freetext.status())
    }
}

/// Answers once all that is stored is in chunks and can be found.
#[derive(Serialize, Deserialize)]
pub struct FinishReplay;

impl Operation for FinishReplay {
    type Answer = ();

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<()> {
        let cancel = cancel_of(streams.cancel);
        // The last chunk and the last segment are written side by side.
        let (indexed, searchable) = thread::scope(|scope| {
            let searchable = scope.spawn(|| database.freetext.catch_up(Some(&cancel)));
            (database.indexer.index_new(), searchable.join())
        });
        indexed?;
        searchable.map_err(|_| Error::crashed())?.map_err(|error| match error.into() {
            Error::Failed(cause) => Error::Failed(format!(
                "the statements are stored, but `search` cannot find them yet: {cause}"
            )),
            other => other,
        })
    }
}
