//! Gives a chunk the flavours that it lacks, by an external sort of one that it has.

use super::merge::merge_rows;
use super::rows::{RowFile, RowWriter, Shape};
use super::{Chunk, Files};
use crate::disk::Draft;
use crate::row::Row;
use crate::table::TableMeta;
use crate::{Cancel, Flavour, Flavours, Result};

/// The chunk with every file that `wanted` needs, and the drafts of the new ones. Its deletion
/// bitmaps do not cover those.
pub(crate) fn add_flavours(
    files: &Files,
    chunk: &Chunk,
    wanted: Flavours,
    cancel: &Cancel,
) -> Result<(Chunk, Vec<Draft>)> {
    let (mut grown, mut drafts) = (chunk.clone(), Vec::new());
    let needed = wanted.stored_as(chunk.meta.single_graph).iter();
    for flavour in needed.filter(|flavour| !chunk.meta.serves(*flavour)) {
        if wanted.with_ids(chunk.meta.single_graph).contains(flavour) {
            grown.meta.with_ids = grown.meta.with_ids.with(flavour);
        }
        let name = chunk.meta.flavour_name(flavour);
        drafts.push(Draft::new(&files.disk, name.clone()));
        let table = sort_into(files, chunk, grown.meta.shape(flavour), &name, cancel)?;
        grown.open_flavour(files, flavour, table)?;
    }
    if !drafts.is_empty() {
        files.disk.sync_folder(&chunk.meta.folder())?;
    }
    Ok((grown, drafts))
}

fn sort_into(
    files: &Files,
    chunk: &Chunk,
    shape: Shape,
    name: &str,
    cancel: &Cancel,
) -> Result<TableMeta> {
    let _reservation = files.cache.reserve(files.memory.merge());
    let run_rows = files.memory.merge() / 2 / size_of::<Row>();
    let mut rows = Vec::new();
    let mut runs = Vec::new();
    let (flavour, scratch) = (shape.flavour, Shape { has_ids: true, ..shape });
    let source = chunk.meta.with_ids.iter().next().unwrap_or(Flavour::Spogi);
    for page in chunk.rows(source)?.pages() {
        cancel.check()?;
        if rows.len() >= run_rows {
            let run = format!("{name}.{}", runs.len());
            // The file is unlinked while it is open, so its space is freed when the sort ends.
            let _draft = Draft::new(&files.disk, run.clone());
            let table = write_sorted(files, &run, scratch, &mut rows)?;
            runs.push(RowFile::open(files, &run, scratch, table, true)?);
        }
        rows.extend_from_slice(&page?.values);
    }
    sort(&mut rows, flavour);
    let copy = |page: super::rows::RowPage| page.values.clone();
    let mut sources: Vec<Box<dyn Iterator<Item = _>>> = vec![Box::new([Ok(rows)].into_iter())];
    for run in &runs {
        sources.push(Box::new(run.pages().map(move |page| page.map(copy))));
    }
    Ok(merge_rows(sources, shape, files.disk.create(name)?, cancel)?.0)
}

fn sort(rows: &mut [Row], flavour: Flavour) {
    rows.sort_unstable_by_key(|row| (flavour.key(row), row.id()));
}

fn write_sorted(files: &Files, name: &str, shape: Shape, rows: &mut Vec<Row>) -> Result<TableMeta> {
    sort(rows, shape.flavour);
    let mut writer = RowWriter::new(files.disk.create(name)?, shape)?;
    rows.drain(..).try_for_each(|row| writer.push(row))?;
    writer.finish()
}
