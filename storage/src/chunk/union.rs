//! Joins the term tables of the chunks that are being merged.

use std::sync::mpsc::{self, SyncSender};
use std::thread;

use quadmill_upi::Upi;

use super::loser_tree::{Head, LoserTree};
use super::terms::{self, TermGroup};
use super::{Input, Merge, TermReader};
use crate::disk::File;
use crate::sorted::supplies_text;
use crate::table::{Caching, TableMeta, TableWriter};
use crate::{Cancel, Error, Flavour, Result};

/// Marks a term that no surviving row uses.
const UNUSED: u32 = u32::MAX;

/// A bit for each id of an input that is taken, unless all are.
pub(super) type TakenIds = Option<Vec<u64>>;

/// For each input, the ordinal that each of its terms has in the merged chunk.
pub(super) fn remaps(inputs: &[Input], cancel: &Cancel) -> Result<(Vec<Vec<u32>>, Vec<TakenIds>)> {
    let (mut remaps, taken_ids): (Vec<_>, _) =
        inputs.iter().map(used_terms).collect::<Result<_>>()?;
    let (mut union, mut ordinal) = (Union::new(inputs, &remaps)?, 0);
    while union.next(&remaps)?.is_some() {
        cancel.check()?;
        for (input, old) in &union.holders {
            remaps[*input][*old as usize] = ordinal;
        }
        ordinal += 1;
    }
    Ok((remaps, taken_ids))
}

/// Writes the terms that `remaps` keeps. Compressing them is half of the work, and has its own thread.
pub(super) fn write_terms(
    merge: &Merge<'_>,
    remaps: &[Vec<u32>],
    file: File,
    cancel: &Cancel,
) -> Result<TableMeta> {
    let mut writer = TableWriter::new(file, terms::COLUMNS)?;
    let (groups, gathered) = mpsc::sync_channel(0);
    thread::scope(|scope| {
        let gather = move || gather_terms(merge, remaps, &groups, cancel);
        let gathering = thread::Builder::new().name("merge".into()).spawn_scoped(scope, gather);
        let gathering = gathering.map_err(Error::internal)?;
        let written = gathered.into_iter().try_for_each(|mut group: TermGroup| {
            group.take(writer.encoder())?.map_or(Ok(()), |encoded| writer.append(encoded))
        });
        written.and(gathering.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    writer.finish()
}

fn gather_terms(
    Merge { inputs, lenders, .. }: &Merge<'_>,
    remaps: &[Vec<u32>],
    groups: &SyncSender<TermGroup>,
    cancel: &Cancel,
) -> Result<()> {
    let (mut union, mut group) = (Union::new(inputs, remaps)?, TermGroup::default());
    let mut lenders = Vec::from_iter(lenders.iter().map(|terms| terms.reader(Caching::Bypass)));
    let mut text = String::new();
    while let Some(upi) = union.next(remaps)? {
        text.clear();
        for (input, old) in union.holders.iter().filter(|_| upi.has_text()) {
            let found = union.readers[*input].text(*old)?;
            if supplies_text(&text, found)? {
                text.push_str(found);
            }
        }
        for lender in &mut lenders {
            if text.is_empty()
                && upi.has_text()
                && let Ok(ordinal) = lender.search(upi)?
            {
                text.push_str(lender.text(ordinal as u32)?);
            }
        }
        group.push(upi, &text);
        if group.is_full() || union.heads.least().is_none() {
            cancel.check()?;
            groups.send(std::mem::take(&mut group)).map_err(|_| Error::Cancelled)?;
        }
    }
    Ok(())
}

/// One entry for each term of the input, [`UNUSED`] for those to drop.
fn used_terms(input: &Input) -> Result<(Vec<u32>, TakenIds)> {
    let terms = input.chunk.terms.len() as usize;
    if input.is_whole() {
        return Ok((vec![0; terms], None));
    }
    let mut used = vec![UNUSED; terms];
    let mut ids = vec![0_u64; input.chunk.meta.span.div_ceil(64) as usize];
    for rows in input.pages(Flavour::Spogi)? {
        for row in rows? {
            row.terms.into_iter().for_each(|term| used[term as usize] = 0);
            ids[row.id() as usize / 64] |= 1 << (row.id() % 64);
        }
    }
    Ok((used, Some(ids)))
}

/// Walks the used terms of all inputs in order.
struct Union {
    readers: Vec<TermReader>,
    heads: LoserTree,
    /// The ordinal of each input's head.
    ordinals: Vec<u32>,
    /// The inputs that hold the current term, and its ordinal in each.
    holders: Vec<(usize, u32)>,
}

impl Union {
    fn new(inputs: &[Input], remaps: &[Vec<u32>]) -> Result<Self> {
        let reader = |input: &Input| input.chunk.terms.reader(Caching::Bypass);
        let mut readers: Vec<_> = inputs.iter().map(reader).collect();
        let (mut heads, mut ordinals) = (vec![None; inputs.len()], vec![0; inputs.len()]);
        for (input, remap) in remaps.iter().enumerate() {
            if let Some(first) = used_from(remap, 0) {
                ordinals[input] = first;
                heads[input] = Some(head(readers[input].upi(first)?, input));
            }
        }
        Ok(Self { readers, heads: LoserTree::new(heads), ordinals, holders: Vec::new() })
    }

    #[inline]
    fn next(&mut self, remaps: &[Vec<u32>]) -> Result<Option<Upi>> {
        let least = self.heads.least().map(|top| top.key);
        self.holders.clear();
        while let Some(top) = self.heads.least().filter(|top| Some(top.key) == least) {
            let input = top.source();
            self.holders.push((input, self.ordinals[input]));
            if let Some(next) = used_from(&remaps[input], self.ordinals[input] + 1) {
                self.ordinals[input] = next;
                self.heads.advance(Some(head(self.readers[input].upi(next)?, input)));
            } else {
                self.heads.advance(None);
            }
        }
        Ok(least.map(Upi::from_u128))
    }
}

#[inline]
fn head(upi: Upi, input: usize) -> Head {
    Head::new(upi.to_u128(), 0, input)
}

#[inline]
fn used_from(remap: &[u32], from: u32) -> Option<u32> {
    (from..remap.len() as u32).find(|at| remap[*at as usize] != UNUSED)
}
