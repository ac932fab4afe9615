//! Writes commits to archive files, in the frame format of the log.
//!
//! A delete may lack the texts of its terms. The store is only sure to have them until the delete
//! is indexed, so they are looked up before that. One commit may then take several frames.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::{ArchiveFile, PendingArchive};
use crate::chunk::Chunk;
use crate::commit::Commit;
use crate::disk::{Disk, Draft, File, unique_name};
use crate::folder::HISTORY;
use crate::log::{Framing, Segments, segment_name, segments};
use crate::read::read_back;
use crate::records::Record;
use crate::{Batch, Generation, Result, Snapshot, Table};

pub(super) const DRAFT: &str = "draft-";

/// How many rows have their texts looked up at once.
const SLICE_ROWS: usize = 1024;

pub(crate) fn lacks_texts(batch: &Batch) -> bool {
    let lacks = |term: u32| batch.text(term).is_empty() && batch.upi(term).has_text();
    batch.rows().any(|(_, terms)| terms.into_iter().any(lacks))
}

/// Returns some rows of `batch` from `start` on, with all their texts, and the index of the next
/// row. A delete with a term that the store does not know has deleted nothing, and is left out.
pub(crate) fn with_texts(batch: &Batch, start: usize, store: &Snapshot) -> Result<(Batch, usize)> {
    let rows = start..batch.len().min(start + SLICE_ROWS);
    let mut terms = Vec::from_iter(rows.clone().flat_map(|row| batch.row(row).1));
    terms.sort_unstable();
    terms.dedup();
    let is_whole = |term: &u32| !batch.text(*term).is_empty() || !batch.upi(*term).has_text();
    let (whole, lacking): (Vec<u32>, Vec<u32>) = terms.into_iter().partition(is_whole);
    let (mut slice, mut moved) = (Batch::default(), HashMap::new());
    for term in whole {
        moved.insert(term, slice.push_term(batch.upi(term), batch.text(term)));
    }
    let upis = Vec::from_iter(lacking.iter().map(|term| batch.upi(*term)));
    store.texts(&upis, |at, text| {
        moved.insert(lacking[at], slice.push_term(upis[at], text));
    })?;
    for (change, terms) in rows.clone().map(|row| batch.row(row)) {
        if let [Some(s), Some(p), Some(o), Some(g)] = terms.map(|term| moved.get(&term).copied()) {
            slice.push(change, [s, p, o, g]);
        }
    }
    Ok((slice, rows.end))
}

struct ArchiveWriter<'a> {
    store: &'a Snapshot,
    name: String,
    file: File,
    size: u64,
    frame: Vec<u8>,
    _draft: Draft,
}

impl<'a> ArchiveWriter<'a> {
    fn new(store: &'a Snapshot) -> Result<Self> {
        let (disk, name) = (&store.files.disk, format!("{HISTORY}/{DRAFT}{}", unique_name()?));
        disk.create_folder(HISTORY)?;
        let (_draft, file) = (Draft::new(disk, name.clone()), disk.create(&name)?);
        Ok(Self { store, name, file, size: 0, frame: Vec::new(), _draft })
    }

    fn frame(&mut self, generation: Generation, commit: Commit) -> Result<()> {
        let framing = Framing::new(self.store.manifest().key);
        framing.encode(generation, &commit, &mut self.frame)?;
        self.file.write_at(self.size, &self.frame)?;
        self.size += self.frame.len() as u64;
        Ok(())
    }

    /// Writes a commit's first frame. Every commit has one, so that a missing commit is detected.
    fn begin(&mut self, generation: Generation, records: &[Arc<Record>]) -> Result<()> {
        let prefixes = records.iter().filter(|record| record.key[0] == Table::Namespaces as u8);
        self.frame(generation, Commit { records: prefixes.cloned().collect(), ..Commit::new() })
    }

    fn rows(&mut self, generation: Generation, batch: Arc<Batch>) -> Result<()> {
        let of = |batch| Commit { batches: vec![batch], ..Commit::new() };
        if !lacks_texts(&batch) {
            return self.frame(generation, of(batch));
        }
        let mut start = 0;
        while start < batch.len() {
            let slice;
            (slice, start) = with_texts(&batch, start, self.store)?;
            self.frame(generation, of(Arc::new(slice)))?;
        }
        Ok(())
    }

    fn finish(self, archive: PendingArchive) -> Result<()> {
        self.file.sync()?;
        archive.link_file(&self.store.files.disk, &self.name, self.size)
    }
}

impl PendingArchive {
    /// Archives the tail of `sealed`, before a manifest covers it.
    pub fn write_tail(self, sealed: &Snapshot) -> Result<()> {
        let (disk, manifest) = (&sealed.files.disk, &sealed.state.manifest);
        let mut batches = sealed.state.tail.runs().iter().flat_map(|run| &run.batches);
        let (covered, first) = (&manifest.covered, manifest.covered.next_generation());
        let is_later_segment = |other: &Generation| *other > first && *other <= self.last;
        if !segments(disk)?.iter().any(is_later_segment) && !batches.any(|each| lacks_texts(each)) {
            let segment = segment_name(first);
            disk.create_folder(HISTORY)?;
            return self.link_file(disk, &segment, disk.open(&segment)?.size()?);
        }
        let mut generation = covered.generation;
        let mut writer = ArchiveWriter::new(sealed)?;
        Segments::open(disk, manifest, Some(self.last))?.read(|_, commit, _| {
            generation = covered.gaps.after(generation);
            writer.begin(generation, &commit.records)?;
            commit.batches.iter().try_for_each(|batch| writer.rows(generation, batch.clone()))
        })?;
        writer.finish(self)
    }

    /// Archives a commit that was written as chunks. `after` is the state just after that commit.
    pub fn write_chunks(
        self,
        chunks: &[Arc<Chunk>],
        records: &[Arc<Record>],
        after: &Snapshot,
    ) -> Result<()> {
        let mut writer = ArchiveWriter::new(after)?;
        writer.begin(self.last, records)?;
        for chunk in chunks {
            writer.rows(self.last, Arc::new(read_back(chunk)?))?;
        }
        writer.finish(self)
    }

    /// Archives the commit that leads from one manifest of a cluster to the next.
    pub fn write_difference(self, before: &Snapshot, after: &Snapshot) -> Result<()> {
        let prefixes = |of: &Snapshot| -> Result<BTreeMap<_, _>> {
            of.records(Table::Namespaces, &[])?.collect()
        };
        let (old, new) = (prefixes(before)?, prefixes(after)?);
        let dropped = old.keys().filter(|name| !new.contains_key(*name));
        let set = new.keys().filter(|name| old.get(*name) != new.get(*name));
        let record = |name: &Vec<u8>| Record {
            key: Table::Namespaces.key(name),
            value: new.get(name).cloned(),
        };
        let records = Vec::from_iter(dropped.chain(set).map(record).map(Arc::new));
        let chunks = after.state.chunks.get(before.state.chunks.len()..).unwrap_or_default();
        self.write_chunks(chunks, &records, after)
    }

    fn link_file(self, disk: &Disk, name: &str, bytes: u64) -> Result<()> {
        let archive = ArchiveFile::new(self.first, self.last, bytes);
        disk.link(name, &archive.name())?;
        self.register(archive);
        disk.sync_folder(HISTORY)
    }
}
