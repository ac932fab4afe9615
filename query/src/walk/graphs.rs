//! The graphs of a store: their sizes, their content hashes, and where they came from.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use oxrdf::{GraphName, Term};
use quadmill_storage::provenance::provenance;
use quadmill_storage::{Pattern, Place, Snapshot, StatementId, Statements};
use quadmill_upi::{Encoder, Upi};
use sha2::{Digest, Sha256};

use crate::limits::Budget;
use crate::{Error, Result};

/// What a graph takes while it is summed up, beside its name.
const GRAPH_BYTES: usize = 192;
/// Up to this many graphs are given in the order of their names.
const SORTED_GRAPHS: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GraphSummary {
    pub graph: GraphName,
    pub statements: u64,
    /// The sum, modulo 2^128, of the first 16 bytes of the SHA-256 of each triple's line of
    /// canonical N-Triples. So it depends on neither their order nor the store.
    pub hash: u128,
    /// The last replay that had this graph as its target.
    pub origin: Option<Origin>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// A file's URL, or the name of a pipe.
    pub source: String,
    pub loaded: SystemTime,
    /// Whether a statement has been added or deleted since.
    pub is_changed: bool,
}

struct GraphTotals {
    graph: GraphName,
    statements: u64,
    hash: u128,
    newest: StatementId,
}

/// Visits each graph that has a statement. It reads every statement of the store.
pub fn graphs(
    snapshot: &Snapshot,
    budget: &Budget,
    mut visit: impl FnMut(GraphSummary) -> Result<()>,
) -> Result<()> {
    // Restricting the graph to all terms selects the flavour that is sorted by graph first.
    let selection =
        snapshot.select(Pattern::default()).within(Place::Graph, vec![super::ALL_TERMS]);
    let (is_in_order, encoder) = (selection.order()[0] == Place::Graph, snapshot.encoder());
    let mut emit = |sums: BTreeMap<Upi, GraphTotals>| {
        let mut sums = Vec::from_iter(sums);
        sums.sort_by_cached_key(|(upi, sum)| (*upi != Upi::DEFAULT_GRAPH, sum.graph.to_string()));
        sums.into_iter().try_for_each(|(upi, sum)| visit(sum.summary(upi, snapshot)?))
    };
    let (mut sums, mut memory) = (BTreeMap::new(), budget.reserve());
    for found in selection.statements(None)? {
        budget.check()?;
        memory.grow(add(&found?, &encoder, &mut sums)?)?;
        if is_in_order && sums.len() > SORTED_GRAPHS {
            let unfinished = sums.pop_last();
            emit(std::mem::replace(&mut sums, unfinished.into_iter().collect()))?;
            memory.resize(0)?;
        }
    }
    emit(sums)
}

/// Returns the bytes that new graphs take.
fn add(
    Statements { batch, ids }: &Statements,
    encoder: &Encoder,
    sums: &mut BTreeMap<Upi, GraphTotals>,
) -> Result<usize> {
    let (mut line, mut bytes) = (Vec::new(), 0);
    for ((_, [triple @ .., graph]), id) in batch.rows().zip(ids) {
        line.clear();
        for term in triple {
            encoder.write_term(batch.upi(term), batch.text(term), &mut line)?;
            line.push(b' ');
        }
        line.extend(b".\n");
        let hash = Sha256::digest(&line).first_chunk().copied().map_or(0, u128::from_be_bytes);
        let (upi, text) = (batch.upi(graph), batch.text(graph));
        if let Some(sum) = sums.get_mut(&upi) {
            sum.statements += 1;
            (sum.hash, sum.newest) = (sum.hash.wrapping_add(hash), sum.newest.max(*id));
            continue;
        }
        let graph =
            match (upi != Upi::DEFAULT_GRAPH).then(|| encoder.decode(upi, text)).transpose()? {
                None => GraphName::DefaultGraph,
                Some(Term::NamedNode(name)) => name.into(),
                Some(Term::BlankNode(name)) => name.into(),
                Some(other) => return Err(Error::Internal(format!("{other} names a graph"))),
            };
        sums.insert(upi, GraphTotals { graph, statements: 1, hash, newest: *id });
        bytes += GRAPH_BYTES + text.len();
    }
    Ok(bytes)
}

impl GraphTotals {
    fn summary(self, upi: Upi, snapshot: &Snapshot) -> Result<GraphSummary> {
        let Self { graph, statements, hash, newest } = self;
        let origin = provenance(snapshot, upi)?.map(|record| Origin {
            source: record.source,
            loaded: SystemTime::UNIX_EPOCH + Duration::from_millis(record.time.max(0) as u64),
            // An add brings a newer id, and deletes alone change the size.
            is_changed: newest >= record.next_id || statements != record.statements,
        });
        Ok(GraphSummary { graph, statements, hash, origin })
    }
}
