//! `replay` of files and pipes, one input at a time.

use quadmill_ingest::namespaces::Namespaces;
use quadmill_ingest::replay::{self, Input, Report};
use quadmill_ingest::syntax::TableMapping;
use serde::{Deserialize, Serialize};

use super::terms::{DEFAULT_GRAPH, graph_iri};
use super::{Operation, Streams};
use crate::{Error, Result, Service};

/// Loads the input stream.
#[derive(Serialize, Deserialize)]
pub struct Replay(pub Input);

impl Operation for Replay {
    type Answer = Report;

    fn run(self, service: &Service, streams: Streams<'_>) -> Result<Report> {
        Ok(replay::replay(&service.store, &with_contexts(self.0, service), streams.input)?)
    }
}

/// Whether an input would be skipped, so that it need not be sent.
#[derive(Serialize, Deserialize)]
pub struct IsReplayed(pub Input);

impl Operation for IsReplayed {
    type Answer = bool;

    fn run(self, service: &Service, _: Streams<'_>) -> Result<bool> {
        Ok(replay::is_finished(&service.store, &with_contexts(self.0, service))?)
    }
}

pub(super) fn with_contexts(mut input: Input, service: &Service) -> Input {
    let contexts = &mut input.options.syntax.contexts;
    *contexts = service.contexts_with(std::mem::take(contexts));
    input
}

/// Reads the flags of `replay` that may use the store's prefixes.
#[derive(Serialize, Deserialize)]
pub struct ResolveNames {
    pub graph: Option<String>,
    pub table: Option<TableNames>,
}

#[derive(Serialize, Deserialize)]
pub struct TableNames {
    pub subject: String,
    pub vocabulary: String,
    pub columns: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Resolved {
    /// `None` is the default graph.
    pub graph: Option<String>,
    pub table: Option<TableMapping>,
}

impl Operation for ResolveNames {
    type Answer = Resolved;

    fn run(self, service: &Service, _: Streams<'_>) -> Result<Resolved> {
        let known = Namespaces::load(&service.store.snapshot())?;
        let graph = self.graph.filter(|graph| graph != DEFAULT_GRAPH);
        let graph = graph.map(|graph| graph_iri(&graph, &known)).transpose();
        let table = self.table.map(|TableNames { subject, vocabulary, columns }| {
            TableMapping::new(&subject, &vocabulary, &columns, &known)
        });
        Ok(Resolved {
            graph: graph.map_err(|fault| Error::usage(format!("--graph: {fault}")))?,
            table: table.transpose().map_err(Error::usage)?,
        })
    }
}
