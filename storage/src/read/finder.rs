//! Finds rows of one run by key or by position, dead ones too. It is quickest when those rise.

use std::collections::BTreeMap;
use std::ops::Range;

use roaring::RoaringBitmap;

use super::run::{Run, RunData};
use crate::chunk::RowPage;
use crate::row::{Row, gallop};
use crate::table::Caching;
use crate::{Cancel, Error, Flavour, Flavours, Result};

/// How many rows are sorted into another flavour at once.
const SORTED_AT_ONCE: usize = 1 << 17;

pub(crate) struct Finder<'a> {
    run: &'a Run,
    flavour: Flavour,
    caching: Caching,
    page: Option<RowPage>,
    /// The last key that was sought, and its rank.
    last: (u128, u64),
}

impl<'a> Finder<'a> {
    pub fn new(run: &'a Run, flavour: Flavour, caching: Caching) -> Self {
        let flavour = flavour.stored_as(run.is_single_graph());
        Self { run, flavour, caching, page: None, last: (u128::MAX, 0) }
    }

    /// The row at a position, which must be below the number of rows.
    #[inline]
    pub fn row(&mut self, position: u64) -> Result<Row> {
        let row = match &self.run.data {
            RunData::Memory(run) => run.rows(self.flavour).get(position as usize),
            RunData::Chunk(chunk) => {
                let page = match self.page.take_if(|page| page.rows.contains(&position)) {
                    Some(page) => page,
                    None => chunk.rows(self.flavour)?.page(position, self.caching)?,
                };
                let page = self.page.insert(page);
                page.values.get((position - page.rows.start) as usize).copied()
            }
        };
        row.ok_or_else(|| Error::internal("a run has no row at a position"))
    }

    /// How many rows have a lower key.
    #[inline]
    pub fn rank(&mut self, key: u128) -> Result<u64> {
        let (flavour, (sought, rank)) = (self.flavour, self.last);
        let before = |row: &Row| flavour.key(row) < key;
        let spans = |page: &&RowPage| {
            page.values.first().is_some_and(before) && !page.values.last().is_some_and(before)
        };
        let rank = match (&self.run.data, self.page.as_ref().filter(spans)) {
            (RunData::Memory(run), _) => run.rows(flavour).partition_point(before) as u64,
            (_, Some(page)) => {
                let from = if sought <= key { rank.max(page.rows.start) } else { page.rows.start };
                from + gallop(&page.values[(from - page.rows.start) as usize..], before) as u64
            }
            (RunData::Chunk(chunk), None) => match chunk.rows(flavour)?.last_page_before(key)? {
                None => 0,
                Some(start) => {
                    self.row(start)?;
                    let rows = self.page.as_ref().map_or(&[][..], |page| &page.values);
                    start + rows.partition_point(before) as u64
                }
            },
        };
        self.last = (key, rank);
        Ok(rank)
    }

    /// The positions of the rows of one statement.
    #[inline]
    pub fn positions_of(&mut self, statement: &Row) -> Result<Range<u64>> {
        let start = self.rank(self.flavour.key(statement))?;
        let mut end = start;
        while end < self.run.len() && self.row(end)?.terms == statement.terms {
            end += 1;
            if self.run.is_distinct() {
                break;
            }
        }
        Ok(start..end)
    }
}

/// Translates positions in `spogi` into those of the same rows in each of `flavours`.
pub(crate) fn positions_in(
    run: &Run,
    in_spogi: &RoaringBitmap,
    flavours: Flavours,
    (caching, cancel): (Caching, &Cancel),
) -> Result<BTreeMap<Flavour, RoaringBitmap>> {
    let mut found = BTreeMap::from_iter(flavours.iter().map(|it| (it, RoaringBitmap::new())));
    let (mut positions, mut spogi) = (in_spogi.iter(), Finder::new(run, Flavour::Spogi, caching));
    let mut statement = None;
    while flavours.without(Flavour::Spogi).iter().next().is_some() && positions.len() > 0 {
        // The rows of one statement have the same order in every flavour.
        let with_rank = positions.by_ref().take(SORTED_AT_ONCE).map(|position| {
            let (position, row) = (u64::from(position), spogi.row(position.into())?);
            let first = match statement.filter(|(terms, _)| *terms == row.terms) {
                _ if run.is_distinct() => position,
                Some((_, first)) => first,
                None => spogi.rank(Flavour::Spogi.key(&row))?,
            };
            statement = Some((row.terms, first));
            Ok((row, (position - first) as u32))
        });
        let rows = with_rank.collect::<Result<Vec<_>>>()?;
        for (flavour, bitmap) in found.iter_mut().filter(|it| *it.0 != Flavour::Spogi) {
            cancel.check()?;
            let mut keys = Vec::from_iter(rows.iter().map(|(row, rank)| (flavour.key(row), *rank)));
            keys.sort_unstable();
            let mut finder = Finder::new(run, *flavour, caching);
            let positions = keys.into_iter().map(|(key, rank)| Ok(finder.rank(key)? as u32 + rank));
            *bitmap |= RoaringBitmap::from_iter(positions.collect::<Result<Vec<_>>>()?);
        }
    }
    found.entry(Flavour::Spogi).and_modify(|bitmap| bitmap.clone_from(in_spogi));
    Ok(found)
}
