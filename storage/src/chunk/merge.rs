//! Merges neighbouring chunks into one. It streams: only the remap of ordinals is held in memory.
//!
//! Once the remap is known, the files do not depend on each other, and are written side by side.

use std::ops::Range;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::loser_tree::{Head, LoserTree};
use super::rows::{RowWriter, Shape};
use super::{Chunk, ChunkMeta, Files, NewFolder, TermFile, add_flavours, union};
use crate::background::run_in_parallel;
use crate::disk::{Draft, File};
use crate::row::{G, MAX_SPAN, Row};
use crate::table::{Caching, TableMeta};
use crate::{Cancel, Error, Flavour, Flavours, Result};

/// About what the pages and buffers of writing one file take.
const BUFFER_BYTES: usize = 8 << 20;

pub(crate) struct Input {
    pub chunk: Arc<Chunk>,
    /// The positions in `spogi` of the rows to take. Without them, all that are not dead are taken.
    pub only: Option<RoaringBitmap>,
}

impl Input {
    fn taken(&self) -> u64 {
        let meta = &self.chunk.meta;
        self.only.as_ref().map_or(meta.rows - meta.dead, RoaringBitmap::len)
    }

    pub(super) fn is_whole(&self) -> bool {
        self.taken() == self.chunk.meta.rows
    }

    /// The rows that are taken, page by page.
    pub(super) fn pages(&self, flavour: Flavour) -> Result<impl Iterator<Item = Result<Vec<Row>>>> {
        let file = self.chunk.rows(flavour)?;
        let mut dead = self.chunk.deletions().map(|it| it.reader(file.flavour, Caching::Bypass));
        Ok(file.pages().map(move |page| {
            let page = page?;
            let (start, mut rows, mut next) = (page.rows.start, Vec::new(), 0);
            if let Some(only) = &self.only {
                let taken = only.range(start as u32..page.rows.end as u32);
                return Ok(taken.map(|at| page.values[(u64::from(at) - start) as usize]).collect());
            }
            rows.reserve_exact(page.values.len());
            if let Some(dead) = &mut dead {
                dead.visit(page.rows.clone(), |at| {
                    rows.extend_from_slice(&page.values[next..(at - start) as usize]);
                    next = (at - start) as usize + 1;
                })?;
            }
            rows.extend_from_slice(&page.values[next..]);
            Ok(rows)
        }))
    }
}

/// What to merge, and into what.
pub(crate) struct Merge<'a> {
    /// In id order.
    pub inputs: &'a [Input],
    pub flavours: Flavours,
    pub is_history: bool,
    /// Term tables that may have the texts which the inputs lack.
    pub lenders: &'a [TermFile],
}

/// A new chunk, which has no filter and no origins yet.
pub(crate) struct Merged {
    pub chunk: Chunk,
    pub draft: Draft,
    /// One for each input.
    taken_ids: Vec<union::TakenIds>,
}

impl Merged {
    /// Whether a row of this input was taken whose id, counted from the input's first, is in `ids`.
    pub fn took_any(&self, input: usize, mut ids: Range<u64>) -> bool {
        let Some(bits) = &self.taken_ids[input] else { return !ids.is_empty() };
        ids.any(|id| bits.get(id as usize / 64).is_some_and(|word| word >> (id % 64) & 1 == 1))
    }
}

impl Merge<'_> {
    /// `None` if no row is taken.
    pub fn run(&self, files: &Files, cancel: &Cancel) -> Result<Option<Merged>> {
        let Self { inputs, flavours, .. } = *self;
        let (Some(first), Some(last)) = (inputs.first(), inputs.last()) else {
            return Ok(None);
        };
        if inputs.iter().all(|input| input.taken() == 0) {
            return Ok(None);
        }
        let first_id = first.chunk.meta.first_id;
        let span = last.chunk.meta.end() - first_id;
        if span > MAX_SPAN {
            return Err(Error::internal("a merge covers too many ids"));
        }
        let folder = NewFolder::create(&files.disk, self.is_history)?;
        let terms: usize = inputs.iter().map(|input| input.chunk.terms.len() as usize).sum();
        let buffers = files.memory.merge_threads() * BUFFER_BYTES;
        let reservation = files.cache.reserve(terms * 4 + span as usize / 8 + buffers);
        let (remaps, taken_ids) = union::remaps(inputs, cancel)?;

        // `None` stands for the term table, which takes longest and so starts first.
        let write = |file: Option<Shape>| {
            let Some(shape) = file else {
                let file = files.disk.edit(&folder.meta.terms_name())?;
                return Ok((union::write_terms(self, &remaps, file, cancel)?, RowStats::default()));
            };
            let sources = inputs.iter().zip(&remaps).map(|(input, remap)| {
                let shift = (input.chunk.meta.first_id - first_id) as u32;
                Ok(input.pages(shape.flavour)?.map(move |rows| {
                    let mut rows = rows?;
                    Row::move_all(&mut rows, remap, shift);
                    Ok(rows)
                }))
            });
            let file = files.disk.edit(&folder.meta.flavour_name(shape.flavour))?;
            merge_rows(sources.collect::<Result<_>>()?, shape, file, cancel)
        };
        let write_all = |tasks: Vec<Option<Shape>>| -> Result<Vec<_>> {
            let results =
                run_in_parallel(files.memory.merge_threads(), &tasks, |task| write(*task))?;
            Ok(tasks.into_iter().zip(results).collect())
        };
        // Only the rows tell whether more than one graph survives.
        let is_needed_anyway = |shape: &Shape| flavours.contains(shape.flavour);
        let at_once = Vec::from_iter(self.streamed(true).filter(is_needed_anyway));
        let mut written =
            write_all([None].into_iter().chain(at_once.iter().copied().map(Some)).collect())?;
        let [(_, (terms, _)), (Some(Shape { flavour: Flavour::Spogi, .. }), (spogi, stats)), ..] =
            written[..]
        else {
            return Err(Error::internal("a chunk to be merged lacks spogi"));
        };
        let is_left = |shape: &Shape| at_once.iter().all(|done| done.flavour != shape.flavour);
        let rest = self.streamed(!stats.many_graphs).filter(is_left);
        written.extend(write_all(rest.map(Some).collect())?);
        drop((remaps, reservation));

        let written = || written.iter().filter_map(|(shape, (table, _))| Some(((*shape)?, *table)));
        let meta = ChunkMeta {
            first_id,
            span,
            generation: last.chunk.meta.generation,
            rows: spogi.rows,
            deletes: stats.deletes,
            distinct: !stats.has_repeats,
            single_graph: !stats.many_graphs,
            resolved: !self.is_history,
            terms,
            flavours: written().map(|(shape, table)| (shape.flavour, table)).collect(),
            with_ids: written().filter(|it| it.0.has_ids).map(|it| it.0.flavour).collect(),
            ..folder.meta.clone()
        };
        let (chunk, draft) = folder.finish(files, meta)?;
        let (chunk, additions) = add_flavours(files, &chunk, flavours, cancel)?;
        additions.into_iter().for_each(Draft::keep);
        Ok(Some(Merged { chunk, draft, taken_ids }))
    }

    /// The files that can be merged from those of the inputs. The others are sorted afterwards.
    fn streamed(&self, single_graph: bool) -> impl Iterator<Item = Shape> {
        let with_ids = self.flavours.with_ids(single_graph);
        let files = self.flavours.stored_as(single_graph).without(Flavour::Ispog).iter();
        let shapes =
            files.map(move |flavour| Shape { flavour, has_ids: with_ids.contains(flavour) });
        shapes.filter(|shape| {
            self.inputs.iter().all(|Input { chunk, only }| {
                let Shape { flavour, has_ids } = *shape;
                (only.is_none() || flavour == Flavour::Spogi)
                    && if has_ids {
                        chunk.meta.has_ids(flavour)
                    } else {
                        chunk.meta.serves(flavour)
                    }
            })
        })
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct RowStats {
    deletes: u64,
    many_graphs: bool,
    has_repeats: bool,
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

/// Merges sorted sources into `file`. Of equal keys the lower id comes first.
pub(super) fn merge_rows(
    sources: Vec<impl Iterator<Item = Result<Vec<Row>>>>,
    shape: Shape,
    file: File,
    cancel: &Cancel,
) -> Result<(TableMeta, RowStats)> {
    let source = |pages| PageSource { pages, page: Vec::new().into_iter() };
    let mut sources: Vec<_> = sources.into_iter().map(source).collect();
    let head = |source: &mut PageSource<_>, number| {
        Ok(source.peek()?.map(|row| Head::new(shape.flavour.key(row), row.id(), number)))
    };
    let heads = sources.iter_mut().zip(0..).map(|(source, number)| head(source, number));
    let mut heads = LoserTree::new(heads.collect::<Result<_>>()?);

    let mut writer = RowWriter::new(file, shape)?;
    let (mut stats, mut previous) = (RowStats::default(), None::<Row>);
    while let Some(number) = heads.least().map(Head::source) {
        cancel.check()?;
        let Some(row) = sources[number].page.next() else {
            return Err(Error::internal("a merge lost its place"));
        };
        heads.advance(head(&mut sources[number], number)?);
        if let Some(previous) = previous {
            stats.has_repeats |= previous.terms == row.terms;
            stats.many_graphs |= previous.terms[G] != row.terms[G];
        }
        stats.deletes += u64::from(row.is_delete());
        writer.push(row)?;
        previous = Some(row);
    }
    Ok((writer.finish()?, stats))
}
