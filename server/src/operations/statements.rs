//! `get`, `export`, `add` and `delete`.

use std::collections::BTreeMap;

use quadmill_ingest::export;
use quadmill_storage::{self as storage, Batch, Change, StatementId, Statements, Write};
use serde::{Deserialize, Serialize};

use super::terms::{Place, TermReader};
use super::{Operation, Streams, Terms};
use crate::{Error, Result, Service};

/// The `source` label of statements added on the command line.
const SOURCE: &str = "add";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Selection {
    Matching(Terms),
    Id(u64),
}

/// Answers with the number of statements, which stops at the limit.
#[derive(Serialize, Deserialize)]
pub struct Count {
    pub selection: Selection,
    pub limit: Option<u64>,
}

impl Operation for Count {
    type Answer = u64;

    fn run(self, service: &Service, _: Streams<'_>) -> Result<u64> {
        let snapshot = service.store.snapshot();
        let count = match self.selection {
            Selection::Id(id) => snapshot.statement(StatementId(id))?.is_some().into(),
            Selection::Matching(terms) => {
                snapshot.count(TermReader::new(service, &snapshot)?.pattern(&terms)?)?
            }
        };
        Ok(self.limit.map_or(count, |limit| count.min(limit)))
    }
}

/// Writes statements to the output.
#[derive(Serialize, Deserialize)]
pub struct Export {
    pub selection: Selection,
    pub limit: Option<u64>,
    pub format: export::Format,
    pub ids: bool,
    pub drop_graphs: bool,
}

/// What an export holds, and where the store stood.
#[derive(Serialize, Deserialize)]
pub struct Exported {
    pub statements: u64,
    pub generation: u64,
    /// For each source, its positions as `source seek` takes them.
    pub positions: BTreeMap<String, Vec<String>>,
}

impl Operation for Export {
    type Answer = Exported;

    fn run(self, service: &Service, streams: Streams<'_>) -> Result<Exported> {
        let snapshot = service.store.snapshot();
        let reader = TermReader::new(service, &snapshot)?;
        let found: Box<dyn Iterator<Item = storage::Result<Statements>>> = match &self.selection {
            Selection::Id(_) if self.limit == Some(0) => Box::new(std::iter::empty()),
            Selection::Id(id) => {
                Box::new(snapshot.statement(StatementId(*id))?.map(Ok).into_iter())
            }
            Selection::Matching(terms) => {
                Box::new(snapshot.statements(reader.pattern(terms)?, self.limit)?)
            }
        };
        let options = export::Options {
            namespaces: reader.namespaces,
            drop_graphs: self.drop_graphs,
            ids: self.ids,
        };
        let statements = export::write(found, self.format, &options, streams.output)?;

        let mut positions = BTreeMap::<_, Vec<_>>::new();
        for (partition, position) in snapshot.positions() {
            let place = format!("{}:{}:{}", partition.topic, partition.number, position.next);
            positions.entry(partition.source.to_string()).or_default().push(place);
        }
        Ok(Exported { statements, generation: snapshot.generation().0, positions })
    }
}

/// Answers with the statement's id.
#[derive(Serialize, Deserialize)]
pub struct Add {
    pub subject: String,
    pub predicate: String,
    pub object: String,
    pub graph: String,
}

impl Operation for Add {
    type Answer = u64;

    fn run(self, service: &Service, _: Streams<'_>) -> Result<u64> {
        let reader = TermReader::new(service, &service.store.snapshot())?;
        let terms = [
            reader.term(Place::Subject, &self.subject)?,
            reader.term(Place::Predicate, &self.predicate)?,
            reader.term(Place::Object, &self.object)?,
            reader.term(Place::Graph, &self.graph)?,
        ];
        let mut batch = Batch::default();
        let row = terms.each_ref().map(|(upi, text)| batch.push_term(*upi, text));
        batch.push(Change::Add, row);
        let mut write = Write::default();
        write.push(batch);
        service.store.commit(write)?;
        service.store.metrics().ingested_statements.with_label_values(&[SOURCE]).inc();
        let id = service.store.snapshot().id_of(terms.map(|(upi, _)| upi))?;
        let gone = || Error::failed("the statement was added, but another writer has deleted it");
        Ok(id.ok_or_else(gone)?.0)
    }
}

/// Deletes all that match, in one commit, and answers with their number.
#[derive(Serialize, Deserialize)]
pub struct Delete(pub Terms);

impl Operation for Delete {
    type Answer = u64;

    fn run(self, service: &Service, _: Streams<'_>) -> Result<u64> {
        let pattern = TermReader::new(service, &service.store.snapshot())?.pattern(&self.0)?;
        Ok(service.store.transaction().commit_replacing(pattern, Write::default())?.deleted)
    }
}
