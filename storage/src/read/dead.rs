//! The dead rows of a run: those in its published bitmaps, and those that a reader has found by
//! resolving newer runs in memory. No row is in two of these sets. In a snapshot of the past, the rows
//! that its cut leaves out count as dead too.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use roaring::RoaringBitmap;

use super::Run;
use super::finder::{Finder, positions_in};
use crate::chunk::{Cut, CutReader, DeletionReader};
use crate::table::Caching;
use crate::{Cancel, Flavour, Flavours, Result};

/// From so many rows on, it pays to work out the lifetimes of their whole page and to cache them.
const MANY: u64 = if cfg!(test) { 3 } else { 32 };

/// Dead rows of one run that no manifest lists. It holds no file and no row of that run.
pub(crate) struct Marks {
    in_spogi: Arc<RoaringBitmap>,
    /// Each is worked out when a reader first needs that flavour.
    in_others: [OnceLock<Arc<RoaringBitmap>>; Flavour::ALL.len()],
}

impl Marks {
    pub fn new(in_spogi: RoaringBitmap) -> Self {
        Self { in_spogi: Arc::new(in_spogi), in_others: Default::default() }
    }

    pub fn count(&self) -> u64 {
        self.in_spogi.len()
    }

    fn positions(&self, run: &Run, file: Flavour) -> Result<Arc<RoaringBitmap>> {
        if file == Flavour::Spogi {
            return Ok(self.in_spogi.clone());
        }
        let cell = &self.in_others[file as usize];
        if let Some(known) = cell.get() {
            return Ok(known.clone());
        }
        let (flavours, how) = (Flavours::from_iter([file]), (Caching::Keep, &Cancel::default()));
        let found = positions_in(run, &self.in_spogi, flavours, how)?.remove(&file);
        Ok(cell.get_or_init(|| Arc::new(found.unwrap_or_default())).clone())
    }
}

/// Reads the positions of a run's dead rows in one flavour.
#[derive(Default)]
pub(crate) struct DeadRows {
    published: Option<DeletionReader>,
    marked: Vec<Arc<RoaringBitmap>>,
    cut: Option<Box<(Run, Flavour, CutReader)>>,
}

impl DeadRows {
    pub fn of(run: &Run, flavour: Flavour, caching: Caching) -> Result<Self> {
        let file = flavour.stored_as(run.is_single_graph());
        let deletions = run.chunk().and_then(|chunk| chunk.deletions());
        let marked = run.marks.iter().map(|marks| marks.positions(run, file));
        Ok(Self {
            published: deletions.map(|deletions| deletions.reader(file, caching)),
            marked: marked.collect::<Result<_>>()?,
            cut: run.cut().map(|cut| Box::new((run.clone(), file, cut.reader()))),
        })
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.published.is_none() && self.marked.is_empty() && self.cut.is_none()
    }

    /// It does not count those that a cut leaves out, which only a scan can find.
    pub fn count(&mut self, rows: Range<u64>) -> Result<u64> {
        let in_range =
            |it: &Arc<RoaringBitmap>| it.range_cardinality(rows.start as u32..rows.end as u32);
        let marked: u64 = self.marked.iter().map(in_range).sum();
        Ok(marked + self.published.as_mut().map_or(Ok(0), |it| it.count(rows))?)
    }

    #[inline]
    pub fn contains(&mut self, position: u64) -> Result<bool> {
        let mut is_dead = self.marked.iter().any(|marked| marked.contains(position as u32));
        if let Some(published) = &mut self.published {
            published.visit(position..position + 1, |_| is_dead = true)?;
        }
        if !is_dead && self.cut.is_some() {
            self.visit_cut(position..position + 1, |_| is_dead = true)?;
        }
        Ok(is_dead)
    }

    /// Visits the dead ones among `rows`, in no set order. One that a cut leaves out may come twice.
    #[inline]
    pub fn visit(&mut self, rows: Range<u64>, mut visit: impl FnMut(u64)) -> Result<()> {
        for marked in &self.marked {
            marked.range(rows.start as u32..rows.end as u32).for_each(|row| visit(row.into()));
        }
        self.visit_cut(rows.clone(), &mut visit)?;
        self.published.as_mut().map_or(Ok(()), |published| published.visit(rows, visit))
    }

    fn visit_cut(&mut self, mut rows: Range<u64>, mut visit: impl FnMut(u64)) -> Result<()> {
        let Some((run, flavour, cut)) = self.cut.as_deref_mut() else { return Ok(()) };
        let is_plain = run.has_ids(*flavour) && !run.cut().is_some_and(Cut::is_of_period);
        // Many neighbours are the versions of one value, or part of a scan.
        while let Some(chunk) = run.chunk().filter(|_| !is_plain && rows.end - rows.start >= MANY) {
            let page = chunk.rows(*flavour)?.lifetimes(rows.start, |positions| {
                ids(run, *flavour, positions).map(|id| cut.lifetime(id?)).collect()
            })?;
            let lifetimes = &page.values[(rows.start - page.rows.start) as usize..];
            let hidden = rows.clone().zip(lifetimes).filter(|(_, it)| !cut.shows(**it));
            hidden.for_each(|(position, _)| visit(position));
            rows.start = page.rows.end.min(rows.end);
        }
        for (position, id) in rows.clone().zip(ids(run, *flavour, rows)) {
            if cut.shown_id(id?)?.is_none() {
                visit(position);
            }
        }
        Ok(())
    }
}

/// The ids of the rows at these positions, even in a flavour that stores none.
fn ids(run: &Run, flavour: Flavour, positions: Range<u64>) -> impl Iterator<Item = Result<u64>> {
    let mut own = Finder::new(run, flavour, Caching::Keep);
    let mut spogi = Finder::new(run, Flavour::Spogi, Caching::Keep);
    let has_ids = run.has_ids(flavour);
    positions.map(move |position| {
        let mut row = own.row(position)?;
        if !has_ids {
            // The rows of one statement have the same order in every flavour.
            let first = if run.is_distinct() { position } else { own.rank(flavour.key(&row))? };
            let in_spogi = spogi.rank(Flavour::Spogi.key(&row))? + (position - first);
            row = spogi.row(in_spogi)?;
        }
        Ok(run.id_of(row).0)
    })
}
