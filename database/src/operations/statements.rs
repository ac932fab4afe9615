//! `get`, `export`, `add` and `delete`.

use std::collections::BTreeMap;

use quadmill_formats::encode::Warnings;
use quadmill_formats::export;
use quadmill_storage::{self as storage, Batch, Change, Snapshot, StatementId, Statements, When};
use quadmill_upi::referenced_statements;
use serde::{Deserialize, Serialize};

use super::terms::{Ends, Place, TermReader};
use super::{Operation, Streams, Terms};
use crate::{Changes, Database, Error, Result};

/// The `source` label of statements added on the command line.
const SOURCE: &str = "add";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Selection {
    Matching(Terms),
    Ranged(Terms, Ends),
    Id(u64),
}

type StatementBatches = Box<dyn Iterator<Item = storage::Result<Statements>> + Send>;

impl Selection {
    fn statements(&self, snapshot: &Snapshot, limit: Option<u64>) -> Result<StatementBatches> {
        let reader = || TermReader::of(snapshot);
        Ok(match self {
            Self::Id(_) if limit == Some(0) => Box::new(std::iter::empty()),
            Self::Id(id) => Box::new(snapshot.statement(StatementId(*id))?.map(Ok).into_iter()),
            Self::Matching(terms) => reader()?.selection(snapshot, terms)?.statements(limit)?,
            Self::Ranged(terms, ends) => {
                reader()?.ranged(snapshot, terms, ends)?.statements(limit)?
            }
        })
    }

    fn count(&self, snapshot: &Snapshot) -> Result<u64> {
        let reader = || TermReader::of(snapshot);
        Ok(match self {
            Self::Id(id) => snapshot.statement(StatementId(*id))?.is_some().into(),
            Self::Matching(terms) => reader()?.selection(snapshot, terms)?.count()?,
            Self::Ranged(terms, ends) => reader()?.ranged(snapshot, terms, ends)?.count()?,
        })
    }
}

/// Answers with the number of statements, which stops at the limit.
#[derive(Serialize, Deserialize)]
pub struct Count {
    pub selection: Selection,
    pub limit: Option<u64>,
    pub as_of: Option<When>,
}

impl Operation for Count {
    type Answer = u64;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<u64> {
        let count = self.selection.count(&database.snapshot_as_of(self.as_of)?)?;
        Ok(self.limit.map_or(count, |limit| count.min(limit)))
    }
}

/// Writes statements to the output.
#[derive(Serialize, Deserialize)]
pub struct Export {
    pub selection: Selection,
    pub limit: Option<u64>,
    pub as_of: Option<When>,
    pub format: export::Format,
    pub ids: bool,
    pub drop_graphs: bool,
}

/// What an export holds, and the generation and positions that it was taken at.
#[derive(Serialize, Deserialize)]
pub struct Exported {
    pub statements: u64,
    /// How many of them name a statement by its id.
    pub references: u64,
    pub generation: u64,
    /// For each source, its positions as `source seek` takes them.
    pub positions: BTreeMap<String, Vec<String>>,
}

impl Operation for Export {
    type Answer = Exported;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Exported> {
        let snapshot = database.snapshot_as_of(self.as_of)?;
        let mut references = 0;
        let found = self.selection.statements(&snapshot, self.limit)?.inspect(|found| {
            references += found.as_ref().map_or(0, |found| count_references(&found.batch));
        });
        let (drop_graphs, ids) = (self.drop_graphs, self.ids);
        let options = export::Options { drop_graphs, ids, ..export::Options::of(&snapshot)? };
        let statements = export::write(found, self.format, &options, streams.output)?;

        let mut positions = BTreeMap::<_, Vec<_>>::new();
        for (partition, position) in snapshot.positions() {
            let place = format!("{}:{}:{}", partition.topic, partition.number, position.next);
            positions.entry(partition.source.to_string()).or_default().push(place);
        }
        Ok(Exported { statements, references, generation: snapshot.generation().0, positions })
    }
}

/// The rows that hold a statement's id, as an IRI or as a `triple-id`.
fn count_references(batch: &Batch) -> u64 {
    let refers = |term| !referenced_statements(batch.upi(term), batch.text(term)).is_empty();
    let referring: Vec<bool> = (0..batch.term_count() as u32).map(refers).collect();
    if !referring.contains(&true) {
        return 0;
    }
    let rows = batch.rows().filter(|(_, terms)| terms.iter().any(|term| referring[*term as usize]));
    rows.count() as u64
}

#[derive(Serialize, Deserialize)]
pub struct Add {
    pub subject: String,
    pub predicate: String,
    pub object: String,
    pub graph: String,
}

#[derive(Serialize, Deserialize)]
pub struct Added {
    pub id: u64,
    /// What the user should know of how the statement was stored.
    pub notes: Vec<String>,
}

impl Operation for Add {
    type Answer = Added;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Added> {
        let mut added = Added { id: 0, notes: Vec::new() };
        // Under the write lock, neither the mappings nor the next id can change.
        database.append_locked(Changes::default(), |snapshot, changes| {
            let reader = TermReader::of(snapshot)?;
            let terms = [
                reader.term(Place::Subject, &self.subject)?,
                reader.term(Place::Predicate, &self.predicate)?,
                reader.term(Place::Object, &self.object)?,
                reader.term(Place::Graph, &self.graph)?,
            ];
            let mut batch = Batch::default();
            let row = terms.each_ref().map(|(upi, text)| batch.push_term(*upi, text));
            batch.push(Change::Add, row);
            let batch = snapshot.apply_mappings(batch);
            let warnings = Warnings::of_adds(snapshot, &batch);
            let quad = batch.row(0).1.map(|term| batch.upi(term));
            let id = snapshot.id_of(quad)?.unwrap_or(snapshot.next_id());
            added = Added { id: id.0, notes: warnings.messages() };
            *changes = database.changes(SOURCE, batch, &warnings);
            Ok::<_, Error>(())
        })?;
        Ok(added)
    }
}

/// Deletes all that match, in one commit, and answers with their number.
#[derive(Serialize, Deserialize)]
pub struct Delete(pub Terms);

impl Operation for Delete {
    type Answer = u64;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<u64> {
        let select = |snapshot: &Snapshot| TermReader::of(snapshot)?.selection(snapshot, &self.0);
        Ok(database.delete("delete", select)?.deleted)
    }
}
