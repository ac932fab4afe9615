//! The segments of one commit, opened for reading. They never change.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use quadmill_upi::{Encoder, Upi};
use tantivy::columnar::ColumnValues;
use tantivy::query::Bm25StatisticsProvider;
use tantivy::schema::{Field, Value};
use tantivy::store::StoreReader;
use tantivy::{DocId, SegmentReader, TantivyDocument, Term};

use super::document::{COLUMNS, TEXT};
use super::folder::{FileStamp, files_of, lock_files};
use super::{Folder, Key};
use crate::{Error, Result};

/// The id and the key of each document.
pub(crate) struct Columns(Vec<Arc<dyn ColumnValues<u64>>>);

impl Columns {
    pub fn open(reader: &SegmentReader) -> tantivy::Result<Self> {
        let columns = COLUMNS.iter().map(|name| reader.fast_fields().column_first_or_default(name));
        columns.collect::<Result<_, _>>().map(Self)
    }

    #[inline]
    pub fn id(&self, document: DocId) -> u64 {
        self.0[0].get_val(document)
    }

    #[inline]
    pub fn key(&self, document: DocId) -> Key {
        Key(std::array::from_fn(|at| self.0[at + 1].get_val(document)))
    }

    #[inline]
    pub fn slot(&self, document: DocId) -> u32 {
        self.0[5].get_val(document) as u32
    }
}

pub(crate) struct Segment {
    pub reader: SegmentReader,
    pub columns: Columns,
    /// The names of its files, and how they were when they were first mapped.
    files: Vec<(PathBuf, FileStamp)>,
    pub bytes: u64,
    literals: StoreReader,
}

impl Segment {
    /// The stored text of a document's literal, whose UPI is `upi`.
    pub fn literal(&self, document: DocId, upi: Upi, encoder: &Encoder) -> Result<String> {
        if !upi.has_text() {
            return Ok(String::new());
        }
        let stored: TantivyDocument = self.literals.get(document)?;
        let text = stored.get_first(TEXT).and_then(|text| text.as_str());
        // The UPI has been checked against the store, and is the hash of the text.
        match text.filter(|text| encoder.encode_text(text) == upi) {
            Some(text) => Ok(text.to_owned()),
            None => Err(Error::Sidecar(format!(
                "{}.store is damaged, and is being built again",
                self.reader.segment_id().uuid_string()
            ))),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Segments(pub Arc<[Arc<Segment>]>);

impl Segments {
    /// Opens the last commit. Segments that `self` has open already keep their mapped pages.
    pub fn reopened(&self, folder: &Folder) -> Result<Self> {
        self.open(folder, &self.0)
    }

    pub fn remapped(&self, folder: &Folder) -> Result<Self> {
        self.open(folder, &[])
    }

    fn open(&self, folder: &Folder, kept: &[Arc<Segment>]) -> Result<Self> {
        let index = folder.open()?;
        let _files_lock = lock_files(&index)?;
        let stamps: HashMap<_, _> = self.files().map(|(name, stamp)| (name, *stamp)).collect();
        let version = |reader: &SegmentReader| (reader.segment_id(), reader.delete_opstamp());
        let known: HashMap<_, _> = kept.iter().map(|open| (version(&open.reader), open)).collect();
        let mut segments = Vec::new();
        for segment in index.searchable_segments()? {
            segments.push(match known.get(&(segment.id(), segment.meta().delete_opstamp())) {
                Some(open) => Arc::clone(*open),
                None => {
                    let reader = SegmentReader::open(&segment)?;
                    let mut files = Vec::new();
                    for name in files_of(segment.meta()) {
                        let earlier = stamps.get(&name).copied();
                        let stamp = earlier.map_or_else(|| folder.stamp(&name), Ok)?;
                        files.push((name, stamp));
                    }
                    let bytes = files.iter().map(|(_, stamp)| stamp.bytes).sum();
                    let (columns, literals) =
                        (Columns::open(&reader)?, reader.get_store_reader(0)?);
                    Arc::new(Segment { reader, columns, files, bytes, literals })
                }
            });
        }
        // Equal scores are ranked in this order, which later commits then mostly keep.
        segments.sort_by_key(|segment| segment.columns.0[0].min_value());
        Ok(Self(segments.into()))
    }

    /// Names a file that has changed, or the list of segments if that has gone.
    pub fn loss(&self, folder: &Folder) -> Option<String> {
        if self.0.is_empty() {
            return None;
        }
        folder.missing().or_else(|| self.change(folder))
    }

    /// Names a file that has been cut short or written to.
    pub fn change(&self, folder: &Folder) -> Option<String> {
        self.files().find_map(|(name, stamp)| folder.change(name, *stamp))
    }

    fn files(&self) -> impl Iterator<Item = &(PathBuf, FileStamp)> {
        self.0.iter().flat_map(|segment| &segment.files)
    }

    pub fn documents(&self) -> u64 {
        self.0.iter().map(|segment| u64::from(segment.reader.num_docs())).sum()
    }

    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|segment| segment.bytes).sum()
    }

    fn sum(&self, of: impl Fn(&SegmentReader) -> tantivy::Result<u64>) -> tantivy::Result<u64> {
        self.0.iter().map(|segment| of(&segment.reader)).sum()
    }
}

/// The totals are at least 1, so that a literal can be scored against an empty index.
impl Bm25StatisticsProvider for Segments {
    fn total_num_tokens(&self, field: Field) -> tantivy::Result<u64> {
        Ok(self.sum(|reader| Ok(reader.inverted_index(field)?.total_num_tokens()))?.max(1))
    }

    fn total_num_docs(&self) -> tantivy::Result<u64> {
        Ok(self.sum(|reader| Ok(reader.max_doc().into()))?.max(1))
    }

    fn doc_freq(&self, term: &Term) -> tantivy::Result<u64> {
        self.sum(|reader| Ok(reader.inverted_index(term.field())?.doc_freq(term)?.into()))
    }
}
