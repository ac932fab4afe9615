//! Writes batches out as a chunk, on all cores.

use std::collections::BTreeMap;
use std::sync::Arc;

use quadmill_upi::Upi;
use rayon::prelude::*;

use super::terms::{self, GROUP_TERMS, TermGroup};
use super::{Chunk, ChunkMeta, Files, NewFolder, flavour_name, rows, terms_name};
use crate::disk::{Draft, File};
use crate::row::Row;
use crate::sorted::SortedRun;
use crate::table::{RowGroup, TableMeta, TableWriter};
use crate::{Batch, Flavour, Flavours, Result, background};

/// Texts are looked up this many at a time and only then copied, so that the cache misses overlap.
const TEXTS_AT_ONCE: usize = 128;

/// `batches` hold at least one row.
pub(crate) fn build(
    files: &Files,
    batches: Vec<Arc<Batch>>,
    first_id: u64,
    flavours: Flavours,
) -> Result<(Chunk, Draft)> {
    background::pool()?.install(|| sort_and_write(files, batches, first_id, flavours))
}

fn sort_and_write(
    files: &Files,
    batches: Vec<Arc<Batch>>,
    first_id: u64,
    flavours: Flavours,
) -> Result<(Chunk, Draft)> {
    let span = batches.iter().map(|batch| batch.len() as u64).sum();
    let run = SortedRun::new(batches)?;
    let folder = NewFolder::create(&files.disk)?;
    let mut written = BTreeMap::new();
    let mut write_flavour = |flavour: Flavour, rows: &[Row]| {
        let file = files.disk.edit(&flavour_name(&folder.name, flavour))?;
        written.insert(flavour, write_rows(flavour, rows, file)?);
        Ok(())
    };
    let (sorted, terms) = rayon::join(
        || run.visit_flavours(flavours.stored_as(run.is_single_graph()), &mut write_flavour),
        || write_terms(&run, files.disk.edit(&terms_name(&folder.name))?),
    );
    let meta = ChunkMeta {
        name: folder.name.clone(),
        first_id,
        span,
        rows: run.rows(Flavour::Spogi).len() as u64,
        deletes: run.deletes(),
        single_graph: run.is_single_graph(),
        terms: terms?,
        flavours: sorted.map(|()| written)?,
    };
    folder.finish(files, meta)
}

fn write_terms(run: &SortedRun, file: File) -> Result<TableMeta> {
    let writer = TableWriter::new(file, terms::COLUMNS)?;
    let encoder = writer.encoder();
    let encode = |(number, upis): (usize, &[Upi])| {
        let (mut group, mut encoded, mut texts) = (TermGroup::default(), Vec::new(), Vec::new());
        let mut ordinals = number * GROUP_TERMS..;
        for upis in upis.chunks(TEXTS_AT_ONCE) {
            let text =
                |(upi, ordinal): (&Upi, _)| if upi.has_text() { run.text(ordinal) } else { "" };
            texts.extend(upis.iter().zip(&mut ordinals).map(text));
            for (upi, text) in upis.iter().zip(texts.drain(..)) {
                group.push(*upi, text);
                if group.is_full() {
                    encoded.extend(group.take(encoder)?);
                }
            }
        }
        encoded.extend(group.take(encoder)?);
        Ok(encoded)
    };
    let groups = run.upis().par_chunks(GROUP_TERMS).enumerate();
    let encoded: Vec<_> = groups.map(encode).collect::<Result<_>>()?;
    finish(writer, encoded.into_iter().flatten())
}

fn write_rows(flavour: Flavour, rows: &[Row], file: File) -> Result<TableMeta> {
    let writer = TableWriter::new(file, rows::COLUMNS)?;
    let encoder = writer.encoder();
    let groups = rows.par_chunks(rows::GROUP_ROWS);
    let encoded = groups.map(|group| rows::encode(encoder, flavour, group));
    let encoded: Vec<_> = encoded.collect::<Result<_>>()?;
    finish(writer, encoded)
}

fn finish(
    mut writer: TableWriter<u128>,
    groups: impl IntoIterator<Item = RowGroup<u128>>,
) -> Result<TableMeta> {
    groups.into_iter().try_for_each(|group| writer.append(group))?;
    writer.finish()
}
