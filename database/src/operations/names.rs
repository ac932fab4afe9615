//! The flags of `replay` that may use the store's prefixes.

use quadmill_formats::syntax::TableMapping;
use serde::{Deserialize, Serialize};

use super::terms::{DEFAULT_GRAPH, graph_iri};
use super::{Operation, Streams};
use crate::{Database, Error, Result};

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
    /// The flags that say how values are written, each with its value.
    pub settings: Vec<(String, String)>,
}

#[derive(Serialize, Deserialize)]
pub struct Resolved {
    /// `None` is the default graph.
    pub graph: Option<String>,
    pub table: Option<TableMapping>,
}

impl Operation for ResolveNames {
    type Answer = Resolved;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Resolved> {
        let known = database.namespaces()?;
        let graph = self.graph.filter(|graph| graph != DEFAULT_GRAPH);
        let graph = graph.map(|graph| graph_iri(&graph, &known)).transpose();
        let table = self.table.map(|TableNames { subject, vocabulary, columns, settings }| {
            let mut mapping = TableMapping::new(&subject, &vocabulary, &columns, &known)?;
            settings.iter().try_for_each(|(flag, value)| mapping.set(flag, value)).map(|()| mapping)
        });
        Ok(Resolved {
            graph: graph.map_err(|fault| Error::usage(format!("--graph: {fault}")))?,
            table: table.transpose().map_err(Error::usage)?,
        })
    }
}
