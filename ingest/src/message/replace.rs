//! `replace-graph`: each message is a document that replaces the content of its graph.
//!
//! It also keeps, for each document whose newest version was rejected, that reject's [`VersionId`]
//! and a digest of the graph as it then stood. A retry goes ahead only while both still hold, so
//! it overwrites neither a later message nor what any other writer has done to the graph.

use std::ops::Range;

use foldhash::{HashMap, HashSet};
use quadmill_formats::encode::{Target, random_scope};
use quadmill_formats::syntax::{Fault, Reason, excerpt};
use quadmill_storage::{Batch, Origin, Pattern, Result, Snapshot, Table, Transaction, Write};
use quadmill_upi::{Encoder, Upi};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

#[cfg(feature = "kafka")]
use super::stale::{NewestVersions, Original};

const MOST_GRAPHS_NAMED: usize = 5;

/// Marks a message that holds only some of the statements which were published under its key.
pub const PARTIAL_HEADER: &str = "Quadmill-Partial";

type Triple = [Upi; 3];

pub(crate) fn is_partial<'a>(mut header_names: impl Iterator<Item = &'a [u8]>) -> bool {
    header_names.any(|name| name.eq_ignore_ascii_case(PARTIAL_HEADER.as_bytes()))
}

/// A document is one graph. Merging others into it would show their statements to its readers.
pub(super) fn check_no_other_graph(
    mut others: impl Iterator<Item = String>,
    own: impl FnOnce() -> String,
) -> Result<(), Fault> {
    let named = others.by_ref().take(MOST_GRAPHS_NAMED).map(|graph| excerpt(&graph));
    let named = Vec::from_iter(named);
    if named.is_empty() {
        return Ok(());
    }
    let named = named.join(", ");
    let more = if others.next().is_some() { " and more" } else { "" };
    let why = format!(
        "the message replaces the graph {} but has statements of other graphs: {named}{more}; \
         send each graph as a message of its own",
        excerpt(&own())
    );
    Err(Fault::new(Reason::Graph, why))
}

/// Identifies a document by its source and message key. The graph would not do, since a bad key has
/// none.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DocumentKey([u8; 16]);

impl DocumentKey {
    pub fn new(encoder: Encoder, source: &str, key: Option<&[u8]>) -> Self {
        Self(encoder.scope(&[b"key", source.as_bytes(), key.unwrap_or_default()]).to_bytes())
    }
}

/// Tells one rejected version of a document from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct VersionId([u8; 16]);

impl VersionId {
    pub(super) fn new() -> Self {
        Self(random_scope().to_bytes())
    }

    /// Whether this is still the document's newest version, and `graph` is as it was then.
    pub fn is_current(
        self,
        snapshot: &Snapshot,
        key: DocumentKey,
        graph: Option<Upi>,
    ) -> Result<bool> {
        let Some(record) = self.own_record(snapshot, key)? else {
            return Ok(false);
        };
        graph.map_or(Ok(true), |graph| Ok(record == self.record(stored_digest(snapshot, graph)?)))
    }

    /// Removes the document's record, unless it now belongs to a later reject.
    pub fn release(self, snapshot: &Snapshot, key: DocumentKey, write: &mut Write) -> Result<()> {
        if self.own_record(snapshot, key)?.is_some() {
            write.remove(Table::RejectedDocuments, &key.0);
        }
        Ok(())
    }

    fn own_record(self, snapshot: &Snapshot, key: DocumentKey) -> Result<Option<Vec<u8>>> {
        let record = snapshot.record(Table::RejectedDocuments, &key.0)?;
        Ok(record.filter(|record| record.starts_with(&self.0)))
    }

    fn record(self, digest: u128) -> Vec<u8> {
        [self.0, digest.to_le_bytes()].concat()
    }
}

pub(super) enum Version {
    Good {
        graph: Target,
        rows: Range<usize>,
        #[cfg(feature = "kafka")]
        original: Option<Box<Original>>,
    },
    Rejected {
        graph: Option<Target>,
        version_id: VersionId,
    },
}

/// The documents of one batch in their order, and the size of their originals.
#[derive(Default)]
pub(super) struct Versions(Vec<(DocumentKey, Version)>, usize);

/// The last good version of one graph in a batch.
struct Replaced {
    /// Its index among the batch's versions.
    index: usize,
    rows: Range<usize>,
}

impl Versions {
    pub fn push(&mut self, key: DocumentKey, version: Version) {
        self.0.push((key, version));
    }

    /// Gives the last version its message.
    #[cfg(feature = "kafka")]
    pub fn keep_original(&mut self, message: Original) {
        if let Some((_, Version::Good { original, .. })) = self.0.last_mut() {
            self.1 += message.value.len();
            *original = Some(message.into());
        }
    }

    /// Takes out the versions that are older than what their graphs have, and their `origins`, which
    /// are those of the good versions. Returns each with its fault.
    #[cfg(feature = "kafka")]
    pub fn take_stale<T>(
        &mut self,
        origins: &mut Vec<T>,
        snapshot: &Snapshot,
        source: &str,
    ) -> Result<Vec<(Original, Fault)>> {
        let (mut newest, mut stale) = (NewestVersions::new(snapshot, source)?, Vec::new());
        let mut all_origins = std::mem::take(origins).into_iter();
        for (key, mut version) in std::mem::take(&mut self.0) {
            if let Version::Good { graph, original, .. } = &mut version {
                let origin = all_origins.next();
                if let Some(original) = original.take()
                    && let Some(fault) =
                        newest.admit(graph.upi(snapshot.encoder()), &original.origin)?
                {
                    stale.push((*original, fault));
                    continue;
                }
                origins.extend(origin);
            }
            self.0.push((key, version));
        }
        Ok(stale)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The graphs that [`Self::replace_graphs`] reads.
    #[cfg(feature = "kafka")]
    pub fn graphs(&self, encoder: Encoder) -> Vec<Upi> {
        let graphs = self.0.iter().filter_map(|(_, version)| match version {
            Version::Good { graph, .. } => Some(graph),
            Version::Rejected { graph, .. } => graph.as_ref(),
        });
        graphs.map(|graph| graph.upi(encoder)).collect()
    }

    /// A tombstone is small but may delete many statements, so each version counts for more than
    /// its size.
    pub fn bytes(&self) -> usize {
        self.0.len() * 1024 + self.1
    }

    /// Has `transaction` replace each graph by its good versions in turn. `origins` are those of
    /// the good versions.
    pub fn replace_graphs(
        &self,
        batch: Batch,
        mut origins: impl Iterator<Item = Origin>,
        transaction: &mut Transaction,
        write: &mut Write,
    ) -> Result<()> {
        let snapshot = &transaction.lock()?;
        // What is compared must be what would be stored.
        let batch = &snapshot.apply_mappings(batch);
        let (mut replaced, mut in_turn) = (HashMap::default(), Vec::new());
        for (index, (_, version)) in self.0.iter().enumerate() {
            if let Version::Good { graph, rows, .. } = version {
                let graph = graph.upi(snapshot.encoder());
                origins.next().into_iter().for_each(|it| write.push_origin(it.replacing(graph), 0));
                replaced.insert(graph, Replaced { index, rows: rows.clone() });
                in_turn.push((graph, rows.clone()));
            }
        }
        self.record_rejects(&replaced, batch, snapshot, write)?;
        transaction.replace_in_turn(&in_turn, batch)
    }

    fn record_rejects(
        &self,
        replaced: &HashMap<Upi, Replaced>,
        batch: &Batch,
        snapshot: &Snapshot,
        write: &mut Write,
    ) -> Result<()> {
        let any_stored =
            snapshot.records(Table::RejectedDocuments, &[])?.next().transpose()?.is_some();
        let newest: HashMap<DocumentKey, usize> =
            self.0.iter().enumerate().map(|(index, (key, _))| (*key, index)).collect();
        let mut digests = HashMap::default();
        for (key, index) in newest {
            let record = match &self.0[index].1 {
                Version::Good { .. } => None,
                Version::Rejected { graph: None, version_id } => {
                    Some(version_id.record(digest([])))
                }
                Version::Rejected { graph: Some(graph), version_id } => {
                    let graph = graph.upi(snapshot.encoder());
                    match replaced.get(&graph) {
                        Some(later) if later.index > index => None,
                        earlier => {
                            let sum = match (digests.get(&graph), earlier) {
                                (Some(known), _) => *known,
                                (None, Some(good)) => rows_digest(batch, good.rows.clone()),
                                (None, None) => stored_digest(snapshot, graph)?,
                            };
                            digests.insert(graph, sum);
                            Some(version_id.record(sum))
                        }
                    }
                }
            };
            match record {
                Some(record) => write.put(Table::RejectedDocuments, &key.0, record),
                None if any_stored
                    && snapshot.record(Table::RejectedDocuments, &key.0)?.is_some() =>
                {
                    write.remove(Table::RejectedDocuments, &key.0);
                }
                None => {}
            }
        }
        Ok(())
    }
}

pub(crate) fn in_graph(graph: Upi) -> Pattern {
    Pattern { graph: Some(graph), ..Pattern::default() }
}

fn triple(batch: &Batch, row: usize) -> Triple {
    let (_, [subject, predicate, object, _]) = batch.row(row);
    [subject, predicate, object].map(|term| batch.upi(term))
}

/// A sum, so that the order of distinct triples does not matter.
fn digest(triples: impl IntoIterator<Item = Triple>) -> u128 {
    let hashes =
        triples.into_iter().map(|triple| xxh3_128(triple.map(Upi::to_bytes).as_flattened()));
    hashes.fold(0, u128::wrapping_add)
}

fn rows_digest(batch: &Batch, rows: Range<usize>) -> u128 {
    digest(rows.map(|row| triple(batch, row)).collect::<HashSet<_>>())
}

fn stored_digest(snapshot: &Snapshot, graph: Upi) -> Result<u128> {
    snapshot.quads(in_graph(graph))?.try_fold(0u128, |sum, quad| {
        let ([subject, predicate, object, _], _) = quad?;
        Ok(sum.wrapping_add(digest([[subject, predicate, object]])))
    })
}
