//! Writes batches out as a chunk, on all cores.

use std::collections::BTreeMap;
use std::sync::Arc;

use quadmill_upi::Upi;
use rayon::prelude::*;

use super::rows::{self, Shape};
use super::terms::{self, GROUP_TERMS, TermGroup};
use super::{Chunk, ChunkMeta, Files, NewFolder};
use crate::disk::{Draft, File};
use crate::row::Row;
use crate::sorted::SortedRun;
use crate::table::{RowGroup, TableMeta, TableWriter};
use crate::{Batch, Flavour, Flavours, Result, background};

/// Texts are looked up this many at a time and only then copied, so that the cache misses overlap.
const TEXTS_AT_ONCE: usize = 128;

/// Writes every row, repeats included, with ids that count from 0.
pub(crate) fn build(
    files: &Files,
    batches: Vec<Arc<Batch>>,
    flavours: Flavours,
    is_history: bool,
) -> Result<(Chunk, Draft)> {
    background::pool()?.install(|| sort_and_write(files, batches, flavours, is_history))
}

fn sort_and_write(
    files: &Files,
    batches: Vec<Arc<Batch>>,
    flavours: Flavours,
    is_history: bool,
) -> Result<(Chunk, Draft)> {
    let span = batches.iter().map(|batch| batch.len() as u64).sum();
    let run = SortedRun::with_every_row(batches)?;
    let (folder, single_graph) =
        (NewFolder::create(&files.disk, is_history)?, run.is_single_graph());
    let meta = ChunkMeta { with_ids: flavours.with_ids(single_graph), ..folder.meta.clone() };
    let mut written = BTreeMap::new();
    let mut write_flavour = |flavour: Flavour, rows: &[Row]| {
        let file = files.disk.edit(&meta.flavour_name(flavour))?;
        written.insert(flavour, write_rows(meta.shape(flavour), rows, file)?);
        Ok(())
    };
    let (sorted, terms) = rayon::join(
        || run.visit_flavours(flavours.stored_as(single_graph), &mut write_flavour),
        || write_terms(&run, files.disk.edit(&meta.terms_name())?),
    );
    let meta = ChunkMeta {
        span,
        rows: span,
        deletes: run.deletes(),
        distinct: run.is_distinct(),
        single_graph,
        terms: terms?,
        flavours: sorted.map(|()| written)?,
        ..meta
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

fn write_rows(shape: Shape, rows: &[Row], file: File) -> Result<TableMeta> {
    let writer = TableWriter::new(file, shape.columns())?;
    let encoder = writer.encoder();
    let groups = rows.par_chunks(rows::GROUP_ROWS);
    let encoded = groups.map(|group| rows::encode(encoder, shape, group));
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
