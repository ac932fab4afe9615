//! Merges neighbouring chunks into one. It streams: only the remap of ordinals is held in memory.
//!
//! Once the remap is known, the files do not depend on each other, and are written side by side.

use std::collections::BTreeMap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::loser_tree::{Head, LoserTree};
use super::rows::{RowFile, RowWriter};
use super::{Chunk, ChunkMeta, Files, NewFolder, add_flavours, flavour_name, terms_name, union};
use crate::background::run_in_parallel;
use crate::disk::{Draft, File};
use crate::row::{G, MAX_SPAN, Row};
use crate::table::TableMeta;
use crate::{Cancel, Error, Flavour, Flavours, Result};

/// About what the pages and buffers of writing one file take.
const BUFFER_BYTES: usize = 8 << 20;

pub(crate) struct Input {
    pub chunk: Arc<Chunk>,
    /// The ids of the rows to leave out. Repeated adds need not be among them.
    pub dead: RoaringBitmap,
}

/// `None` if no row survives. `inputs` are in id order.
pub(crate) fn merge(
    files: &Files,
    inputs: &[Input],
    flavours: Flavours,
    cancel: &Cancel,
) -> Result<Option<(Chunk, Draft)>> {
    let (Some(first), Some(last)) = (inputs.first(), inputs.last()) else {
        return Ok(None);
    };
    if (inputs.iter()).all(|input| input.dead.len() == input.chunk.meta.rows) {
        return Ok(None);
    }
    let first_id = first.chunk.meta.first_id;
    let span = last.chunk.meta.first_id + last.chunk.meta.span - first_id;
    if span > MAX_SPAN {
        return Err(Error::internal("a merge covers too many ids"));
    }
    let folder = NewFolder::create(&files.disk)?;
    let remap_bytes: usize = inputs.iter().map(|input| input.chunk.terms.len() as usize * 4).sum();
    let reservation =
        files.cache.reserve(remap_bytes + files.memory.merge_threads() * BUFFER_BYTES);
    let remaps = union::remaps(inputs, cancel)?;

    // `None` stands for the term table, which takes longest and so starts first.
    let write = |file: Option<Flavour>| {
        let Some(flavour) = file else {
            let file = files.disk.edit(&terms_name(&folder.name))?;
            return Ok((union::write_terms(inputs, &remaps, file, cancel)?, RowStats::default()));
        };
        let sources = inputs.iter().zip(&remaps).map(|(input, remap)| {
            let shift = (input.chunk.meta.first_id - first_id) as u32;
            Ok(surviving_rows(input, input.chunk.rows(flavour)?, remap, shift))
        });
        let file = files.disk.edit(&flavour_name(&folder.name, flavour))?;
        merge_rows(sources.collect::<Result<_>>()?, flavour, file, cancel)
    };
    let write_all = |tasks: Vec<Option<Flavour>>| -> Result<BTreeMap<_, _>> {
        let results = run_in_parallel(files.memory.merge_threads(), &tasks, |task| write(*task))?;
        Ok(tasks.into_iter().zip(results).collect())
    };
    // Repeated adds are detected by being adjacent, which they are not in id order.
    let streamed = |single_graph| {
        let is_served = |flavour: &_| inputs.iter().all(|input| input.chunk.meta.serves(*flavour));
        flavours.stored_as(single_graph).without(Flavour::Ispog).iter().filter(is_served)
    };
    // Only the rows tell whether more than one graph survives.
    let needed_anyway = streamed(true).filter(|flavour| flavours.contains(*flavour));
    let mut written = write_all([None].into_iter().chain(needed_anyway.map(Some)).collect())?;
    let (Some((terms, _)), Some(&(spogi, stats))) =
        (written.remove(&None), written.get(&Some(Flavour::Spogi)))
    else {
        return Err(Error::internal("a chunk to be merged lacks spogi"));
    };
    let rest = streamed(!stats.many_graphs).map(Some).filter(|task| !written.contains_key(task));
    written.extend(write_all(rest.collect())?);
    drop((remaps, reservation));

    let meta = ChunkMeta {
        name: folder.name.clone(),
        first_id,
        span,
        rows: spogi.rows,
        deletes: stats.deletes,
        single_graph: !stats.many_graphs,
        terms,
        flavours: written.into_iter().filter_map(|(file, made)| Some((file?, made.0))).collect(),
    };
    let (chunk, draft) = folder.finish(files, meta)?;
    let (chunk, additions) = add_flavours(files, &chunk, flavours, cancel)?;
    additions.into_iter().for_each(Draft::keep);
    Ok(Some((chunk, draft)))
}

fn surviving_rows<'a>(
    input: &'a Input,
    file: &'a RowFile,
    remap: &'a [u32],
    shift: u32,
) -> impl Iterator<Item = Result<Vec<Row>>> {
    let all_alive = input.dead.is_empty();
    file.pages().map(move |page| {
        let page = page?;
        let mut rows = page.values.clone();
        if !all_alive {
            rows.retain(|row| !input.dead.contains(row.id()));
        }
        Row::move_all(&mut rows, remap, shift);
        Ok(rows)
    })
}

#[derive(Clone, Copy, Default)]
pub(super) struct RowStats {
    deletes: u64,
    many_graphs: bool,
}

struct PageSource<I> {
    pages: I,
    page: std::vec::IntoIter<Row>,
}

impl<I: Iterator<Item = Result<Vec<Row>>>> PageSource<I> {
    /// Loads pages until there is a row, which stays in place.
    #[inline(always)]
    fn peek(&mut self) -> Result<Option<&Row>> {
        if self.page.len() == 0 {
            self.next_page()?;
        }
        Ok(self.page.as_slice().first())
    }

    #[cold]
    fn next_page(&mut self) -> Result<()> {
        while self.page.len() == 0
            && let Some(page) = self.pages.next()
        {
            self.page = page?.into_iter();
        }
        Ok(())
    }
}

/// Merges sorted sources into `file`. Of equal keys the lower id comes first, and an add that
/// follows an add of the same statement is dropped.
pub(super) fn merge_rows(
    sources: Vec<impl Iterator<Item = Result<Vec<Row>>>>,
    flavour: Flavour,
    file: File,
    cancel: &Cancel,
) -> Result<(TableMeta, RowStats)> {
    let source = |pages| PageSource { pages, page: Vec::new().into_iter() };
    let mut sources: Vec<_> = sources.into_iter().map(source).collect();
    let head = |source: &mut PageSource<_>, number| {
        Ok(source.peek()?.map(|row| Head::new(flavour.key(row), row.id(), number)))
    };
    let heads = sources.iter_mut().zip(0..).map(|(source, number)| head(source, number));
    let mut heads = LoserTree::new(heads.collect::<Result<_>>()?);

    let mut writer = RowWriter::new(file, flavour)?;
    let (mut stats, mut previous) = (RowStats::default(), None::<Row>);
    while let Some(number) = heads.least().map(Head::source) {
        cancel.check()?;
        let Some(row) = sources[number].page.next() else {
            return Err(Error::internal("a merge lost its place"));
        };
        heads.advance(head(&mut sources[number], number)?);
        if let Some(previous) = previous {
            if previous.terms == row.terms && !previous.is_delete() && !row.is_delete() {
                continue;
            }
            stats.many_graphs |= previous.terms[G] != row.terms[G];
        }
        stats.deletes += u64::from(row.is_delete());
        writer.push(row)?;
        previous = Some(row);
    }
    Ok((writer.finish()?, stats))
}
