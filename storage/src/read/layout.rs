//! Where the rows of a store lie, as plain values for planning and for `status`.

use std::collections::BTreeMap;
use std::time::SystemTime;

use super::State;
use crate::chunk::ChunkMeta;
use crate::row::MAX_SPAN;
use crate::{Flavour, Flavours, Memory};

#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub flavours: Flavours,
    /// Oldest first.
    pub chunks: Vec<ChunkLayout>,
    /// Rows below this id took part in the last `index all`.
    pub merged_below: u64,
    pub record_bytes: u64,
    pub history_bytes: u64,
    pub tail_rows: u64,
    /// The memory that the tail may take.
    pub tail_bytes: u64,
    /// When the oldest commit in the tail was made; `None` if there is none.
    pub tail_since: Option<SystemTime>,
    /// The size at which the tail has filled its share of memory.
    pub most_tail_bytes: u64,
    /// How many terms the merges that run at one time may take in.
    pub most_merge_terms: u64,
    /// How many ids one chunk can cover.
    pub most_span: u64,
}

#[derive(Clone, Debug, Default)]
pub struct ChunkLayout {
    /// Also the name of its folder.
    pub name: String,
    pub first_id: u64,
    /// How many ids it covers.
    pub span: u64,
    pub rows: u64,
    /// How many of the rows are delete markers.
    pub deletes: u64,
    /// Whether each row that is not dead is a statement which no other resolved chunk has.
    pub resolved: bool,
    /// How many of the rows its deletion bitmaps mark.
    pub dead: u64,
    pub terms: u64,
    /// The size of its terms, origins, filter and deletion bitmaps.
    pub shared_bytes: u64,
    /// The size of each flavour's file.
    pub files: BTreeMap<Flavour, u64>,
    /// With one graph this is more than it has files for.
    pub serves: Flavours,
}

impl Layout {
    pub(crate) fn of(state: &State, memory: Memory) -> Self {
        let manifest = &state.manifest;
        Self {
            flavours: manifest.flavours,
            chunks: manifest.chunks.iter().map(ChunkLayout::of).collect(),
            merged_below: manifest.merged_below,
            record_bytes: manifest.records.iter().map(|file| file.table.bytes).sum(),
            history_bytes: manifest.history.bytes(),
            tail_rows: state.tail.rows(),
            tail_bytes: state.tail.footprint() as u64,
            tail_since: state.tail.oldest(),
            most_tail_bytes: memory.build_at() as u64,
            most_merge_terms: memory.merge_terms(),
            most_span: MAX_SPAN,
        }
    }

    /// The rows of the tail, and of the chunks that have not been resolved.
    pub fn unresolved_rows(&self) -> u64 {
        let unresolved = self.chunks.iter().filter(|chunk| !chunk.resolved);
        self.tail_rows + unresolved.map(|chunk| chunk.rows).sum::<u64>()
    }
}

impl ChunkLayout {
    fn of(meta: &ChunkMeta) -> Self {
        let files = meta.flavours.iter();
        let flavours = Flavour::ALL.into_iter();
        Self {
            name: meta.name.clone(),
            first_id: meta.first_id,
            span: meta.span,
            rows: meta.rows,
            deletes: meta.deletes,
            terms: meta.terms.rows,
            resolved: meta.resolved,
            dead: meta.dead,
            shared_bytes: meta.terms.bytes
                + meta.loose_files().map(|it| it.table.bytes).sum::<u64>(),
            files: files.map(|(flavour, table)| (*flavour, table.bytes)).collect(),
            serves: flavours.filter(|flavour| meta.serves(*flavour)).collect(),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.shared_bytes + self.files.values().sum::<u64>()
    }
}
