//! Writes batches out as a chunk, on all cores.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::terms::{self, GROUP_TERMS, TermGroup};
use super::{Chunk, ChunkMeta, Files, NewFolder, flavour_name, rows, terms_name};
use crate::disk::{Draft, File};
use crate::sorted::SortedRun;
use crate::table::TableMeta;
use crate::{Batch, Flavour, Flavours, Result};

/// `batches` hold at least one row.
pub(crate) fn build(
    files: &Files,
    batches: Vec<Arc<Batch>>,
    first_id: u64,
    flavours: Flavours,
) -> Result<(Chunk, Draft)> {
    let span = batches.iter().map(|batch| batch.len() as u64).sum();
    let run = SortedRun::new(batches)?;
    let folder = NewFolder::create(&files.disk)?;
    let flavours: Vec<_> = flavours.stored_as(run.is_single_graph()).iter().collect();
    let write_flavour = |flavour: &Flavour| {
        let file = files.disk.edit(&flavour_name(&folder.name, *flavour))?;
        Ok((*flavour, write_rows(&run, *flavour, file)?))
    };
    let (terms, flavours) = rayon::join(
        || write_terms(&run, files.disk.edit(&terms_name(&folder.name))?),
        || {
            flavours
                .par_iter()
                .map(write_flavour)
                .collect::<Result<BTreeMap<_, _>>>()
        },
    );
    let meta = ChunkMeta {
        name: folder.name.clone(),
        first_id,
        span,
        rows: run.rows(Flavour::Spogi).len() as u64,
        deletes: run.deletes(),
        single_graph: run.is_single_graph(),
        terms: terms?,
        flavours: flavours?,
    };
    folder.finish(files, meta)
}

fn groups(total: usize, size: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    let starts = (0..total).into_par_iter().step_by(size);
    starts.map(move |start| start..total.min(start + size))
}

fn write_terms(run: &SortedRun, file: File) -> Result<TableMeta> {
    let mut writer = terms::table_writer(file)?;
    let encoder = writer.encoder();
    let encode = |ordinals: Range<usize>| {
        let (mut group, mut encoded) = (TermGroup::default(), Vec::new());
        for ordinal in ordinals {
            let upi = run.upis()[ordinal];
            group.push(
                upi,
                if upi.has_text() {
                    run.text(ordinal)
                } else {
                    ""
                },
            );
            if group.is_full() {
                encoded.extend(group.take(encoder)?);
            }
        }
        encoded.extend(group.take(encoder)?);
        Ok(encoded)
    };
    let encoded: Result<Vec<_>> = groups(run.upis().len(), GROUP_TERMS).map(encode).collect();
    for group in encoded?.into_iter().flatten() {
        writer.append(group)?;
    }
    writer.finish()
}

fn write_rows(run: &SortedRun, flavour: Flavour, file: File) -> Result<TableMeta> {
    let ordered = run.rows(flavour);
    let mut writer = rows::table_writer(file)?;
    let encoder = writer.encoder();
    let encoded: Result<Vec<_>> = groups(ordered.len(), rows::GROUP_ROWS)
        .map(|range| rows::encode(encoder, flavour, &ordered.slice(range)))
        .collect();
    for group in encoded? {
        writer.append(group)?;
    }
    writer.finish()
}
