//! A set of documents that no new snapshot can see, and the tantivy query that deletes them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use tantivy::query::{
    BitSetDocSet, ConstScorer, EnableScoring, Explanation, Query, Scorer, Weight,
};
use tantivy::schema::IndexRecordOption;
use tantivy::{BitSet, DocId, DocSet, Score, SegmentReader, TERMINATED, TantivyError, Term};

use super::segments::Columns;
use super::{Key, TAGS};

/// Marks all of a statement's documents with an id below `below` as dead, except `alive`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tombstone {
    pub below: u64,
    pub alive: Option<u64>,
}

#[derive(Debug, Default)]
pub(crate) struct DeleteSet {
    statements: HashMap<Key, Tombstone>,
    /// Slots, each with the id from which on all its documents are deleted.
    slots: Vec<(u32, u64)>,
}

impl DeleteSet {
    /// About what one tombstone takes in memory.
    pub const TOMBSTONE_BYTES: usize = 128;

    pub fn of_slot(slot: u32, from: u64) -> Self {
        Self { statements: HashMap::new(), slots: vec![(slot, from)] }
    }

    pub fn push(&mut self, key: Key, tombstone: Tombstone) {
        let known = self.statements.entry(key).or_insert(tombstone);
        if tombstone.below > known.below {
            *known = tombstone;
        }
    }

    /// A snapshot with a lower next id may still hold one of the statements.
    pub fn below(&self) -> u64 {
        self.statements.values().map(|tombstone| tombstone.below).max().unwrap_or(0)
    }

    pub fn len(&self) -> usize {
        self.statements.len() + self.slots.len()
    }

    pub(super) fn into_query(self) -> Box<dyn Query> {
        let buckets = BTreeSet::from_iter(self.statements.keys().map(|key| key.bucket()));
        let term = |bucket: [u8; 3]| Term::from_field_text(TAGS, &String::from_utf8_lossy(&bucket));
        Box::new(DeleteQuery(Arc::new((self, buckets.into_iter().map(term).collect()))))
    }
}

/// The set, and the bucket terms of its statements.
#[derive(Clone, Debug)]
struct DeleteQuery(Arc<(DeleteSet, Vec<Term>)>);

impl Query for DeleteQuery {
    fn weight(&self, _: EnableScoring<'_>) -> tantivy::Result<Box<dyn Weight>> {
        Ok(Box::new(self.clone()))
    }
}

impl Weight for DeleteQuery {
    fn scorer(&self, reader: &SegmentReader, boost: Score) -> tantivy::Result<Box<dyn Scorer>> {
        let (dead, buckets) = &*self.0;
        let (columns, tags) = (Columns::open(reader)?, reader.inverted_index(TAGS)?);
        let mut found = BitSet::with_max_value(reader.max_doc());
        for (slot, from) in &dead.slots {
            for document in 0..reader.max_doc() {
                if columns.slot(document) == *slot && columns.id(document) >= *from {
                    found.insert(document);
                }
            }
        }
        for bucket in buckets {
            let Some(mut documents) = tags.read_postings(bucket, IndexRecordOption::Basic)? else {
                continue;
            };
            while documents.doc() != TERMINATED {
                if let Some(tombstone) = dead.statements.get(&columns.key(documents.doc())) {
                    let id = columns.id(documents.doc());
                    if id < tombstone.below && Some(id) != tombstone.alive {
                        found.insert(documents.doc());
                    }
                }
                documents.advance();
            }
        }
        Ok(Box::new(ConstScorer::new(BitSetDocSet::from(found), boost)))
    }

    fn explain(&self, _: &SegmentReader, _: DocId) -> tantivy::Result<Explanation> {
        Err(TantivyError::InvalidArgument("a delete has no score".into()))
    }
}
