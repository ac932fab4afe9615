//! Merges neighbouring chunks into one. It streams: only the remap of ordinals is held in memory.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;

use quadmill_upi::Upi;
use roaring::RoaringBitmap;

use super::rows::{RowFile, RowWriter};
use super::terms::{self, TermGroup};
use super::{Chunk, ChunkMeta, Files, NewFolder, add_flavours, flavour_name, terms_name};
use crate::disk::{Draft, File};
use crate::row::{G, MAX_SPAN, Row};
use crate::sorted::supplies_text;
use crate::table::{Caching, TableMeta};
use crate::{Cancel, Error, Flavour, Flavours, Result};

/// Marks a term that no surviving row uses.
const UNUSED: u32 = u32::MAX;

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
    let mut remaps = inputs.iter().map(used_terms).collect::<Result<Vec<_>>>()?;
    let terms_file = files.disk.edit(&terms_name(&folder.name))?;
    let terms = merge_terms(inputs, &mut remaps, terms_file, cancel)?;

    let write = |flavour: Flavour| {
        let sources = inputs.iter().zip(&remaps).map(|(input, remap)| {
            let shift = (input.chunk.meta.first_id - first_id) as u32;
            Ok(surviving_rows(input, input.chunk.rows(flavour)?, remap, shift))
        });
        let file = files.disk.edit(&flavour_name(&folder.name, flavour))?;
        merge_rows(sources.collect::<Result<_>>()?, flavour, file, cancel)
    };
    let (spogi, tally) = write(Flavour::Spogi)?;
    let mut written = BTreeMap::from([(Flavour::Spogi, spogi)]);
    // Repeated adds are found by lying side by side, which they do not in id order.
    let streamed = flavours.stored_as(!tally.many_graphs).without(Flavour::Ispog);
    for flavour in streamed.without(Flavour::Spogi).iter() {
        if inputs.iter().all(|input| input.chunk.meta.serves(flavour)) {
            written.insert(flavour, write(flavour)?.0);
        }
    }
    drop(remaps);

    let meta = ChunkMeta {
        name: folder.name.clone(),
        first_id,
        span,
        rows: spogi.rows,
        deletes: tally.deletes,
        single_graph: !tally.many_graphs,
        terms,
        flavours: written,
    };
    let (chunk, draft) = folder.finish(files, meta)?;
    let (chunk, additions) = add_flavours(files, &chunk, flavours, cancel)?;
    additions.into_iter().for_each(Draft::keep);
    Ok(Some((chunk, draft)))
}

/// One entry for each term of the input, [`UNUSED`] for those to drop.
fn used_terms(input: &Input) -> Result<Vec<u32>> {
    let terms = input.chunk.terms.len() as usize;
    if input.dead.is_empty() {
        return Ok(vec![0; terms]);
    }
    let mut used = vec![UNUSED; terms];
    for page in input.chunk.rows(Flavour::Spogi)?.pages() {
        let page = page?;
        let alive = (page.values.iter()).filter(|row| !input.dead.contains(row.id()));
        for term in alive.flat_map(|row| row.terms) {
            used[term as usize] = 0;
        }
    }
    Ok(used)
}

/// Writes the union of the used terms, and puts each one's new ordinal into `remaps`.
fn merge_terms(
    inputs: &[Input],
    remaps: &mut [Vec<u32>],
    file: File,
    cancel: &Cancel,
) -> Result<TableMeta> {
    let mut writer = terms::table_writer(file)?;
    let reader = |input: &Input| input.chunk.terms.reader(Caching::Bypass);
    let mut readers: Vec<_> = inputs.iter().map(reader).collect();
    let used_from =
        |remap: &[u32], from: usize| (from..remap.len()).find(|at| remap[*at] != UNUSED);
    // A UPI above the number of its input, so that the heap compares single integers.
    let entry = |upi: Upi, input: usize| Reverse(upi.to_u128() << 32 | input as u128);
    let mut heads = vec![0; inputs.len()];
    let mut heap = BinaryHeap::new();
    for (input, remap) in remaps.iter().enumerate() {
        if let Some(first) = used_from(remap, 0) {
            heads[input] = first as u32;
            heap.push(entry(readers[input].upi(first as u32)?, input));
        }
    }

    let (mut group, mut text, mut ordinal) = (TermGroup::default(), String::new(), 0);
    while let Some(least) = heap.peek().map(|top| top.0 >> 32) {
        let upi = Upi::from_u128(least);
        text.clear();
        while let Some(mut top) = heap.peek_mut().filter(|top| top.0 >> 32 == least) {
            let input = top.0 as u32 as usize;
            let (reader, head) = (&mut readers[input], heads[input]);
            if upi.has_text() {
                let found = reader.text(head)?;
                if supplies_text(&text, found)? {
                    text.push_str(found);
                }
            }
            remaps[input][head as usize] = ordinal;
            if let Some(next) = used_from(&remaps[input], head as usize + 1) {
                heads[input] = next as u32;
                *top = entry(reader.upi(next as u32)?, input);
            } else {
                PeekMut::pop(top);
            }
        }
        group.push(upi, &text);
        ordinal += 1;
        if group.is_full() || heap.is_empty() {
            cancel.check()?;
            if let Some(encoded) = group.take(writer.encoder())? {
                writer.append(encoded)?;
            }
        }
    }
    writer.finish()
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
        let mut rows = Vec::with_capacity(page.values.len());
        let alive = (page.values.iter()).filter(|row| all_alive || !input.dead.contains(row.id()));
        rows.extend(alive.map(|row| row.moved(remap, shift)));
        Ok(rows)
    })
}

#[derive(Default)]
pub(super) struct Tally {
    deletes: u64,
    many_graphs: bool,
}

struct Source<I> {
    pages: I,
    page: std::vec::IntoIter<Row>,
}

impl<I: Iterator<Item = Result<Vec<Row>>>> Source<I> {
    /// Loads pages until there is a row, which stays in place.
    #[inline]
    fn peek(&mut self) -> Result<Option<&Row>> {
        while self.page.len() == 0 {
            match self.pages.next() {
                Some(page) => self.page = page?.into_iter(),
                None => break,
            }
        }
        Ok(self.page.as_slice().first())
    }
}

/// Merges sorted sources into `file`. Of equal keys the lower id comes first, and an add that
/// follows an add of the same statement is dropped.
pub(super) fn merge_rows(
    sources: Vec<impl Iterator<Item = Result<Vec<Row>>>>,
    flavour: Flavour,
    file: File,
    cancel: &Cancel,
) -> Result<(TableMeta, Tally)> {
    let source = |pages| Source { pages, page: Vec::new().into_iter() };
    let mut sources: Vec<_> = sources.into_iter().map(source).collect();
    let entry = |row: &Row, source: usize| Reverse((flavour.key(row), row.id(), source as u32));
    let mut heap = BinaryHeap::new();
    for (number, source) in sources.iter_mut().enumerate() {
        heap.extend(source.peek()?.map(|row| entry(row, number)));
    }

    let mut writer = RowWriter::new(file, flavour)?;
    let (mut tally, mut previous) = (Tally::default(), None::<Row>);
    while let Some(mut top) = heap.peek_mut() {
        cancel.check()?;
        let number = top.0.2 as usize;
        let Some(row) = sources[number].page.next() else {
            return Err(Error::internal("a merge lost its place"));
        };
        match sources[number].peek()? {
            Some(next) => *top = entry(next, number),
            None => drop(PeekMut::pop(top)),
        }
        if let Some(previous) = previous {
            if previous.terms == row.terms && !previous.is_delete() && !row.is_delete() {
                continue;
            }
            tally.many_graphs |= previous.terms[G] != row.terms[G];
        }
        tally.deletes += u64::from(row.is_delete());
        writer.push(row)?;
        previous = Some(row);
    }
    Ok((writer.finish()?, tally))
}
