//! Finds the statements of one run in another, whose terms have other ordinals.

use crate::read::{Finder, Run};
use crate::row::Row;
use crate::table::Caching;
use crate::{Change, Flavour, Result};

/// It translates each term once, and in their order.
pub(crate) struct Translator<'a> {
    from: &'a Run,
    caching: Caching,
    /// For each term of `from`, its ordinal in the run that is being searched.
    ordinals: Vec<u32>,
}

const UNASKED: u32 = u32::MAX;
const MISSING: u32 = u32::MAX - 1;

impl<'a> Translator<'a> {
    pub fn new(from: &'a Run, caching: Caching) -> Self {
        Self { from, caching, ordinals: Vec::new() }
    }

    /// Visits each row that `other` has of the statements at `indexes` of `rows`, with the index
    /// and its own position in `spogi`. The statements must be in that order.
    pub fn find(
        &mut self,
        rows: &[Row],
        indexes: &[usize],
        other: &Run,
        mut visit: impl FnMut(usize, u64, Row) -> Result<()>,
    ) -> Result<()> {
        self.ordinals.resize(self.from.term_count() as usize, UNASKED);
        let mut asked = Vec::new();
        for term in indexes.iter().flat_map(|index| rows[*index].terms) {
            if std::mem::replace(&mut self.ordinals[term as usize], MISSING) == UNASKED {
                asked.push(term);
            }
        }
        asked.sort_unstable();
        let (mut ours, mut theirs) = (self.from.terms(self.caching), other.terms(self.caching));
        for term in &asked {
            self.ordinals[*term as usize] =
                theirs.find(ours.upi(*term)?)?.next().unwrap_or(MISSING);
        }
        let mut finder = Finder::new(other, Flavour::Spogi, self.caching);
        for index in indexes {
            let terms = rows[*index].terms.map(|term| self.ordinals[term as usize]);
            if !terms.contains(&MISSING) {
                for position in finder.positions_of(&Row::new(terms, 0, Change::Add))? {
                    visit(*index, position, finder.row(position)?)?;
                }
            }
        }
        asked.into_iter().for_each(|term| self.ordinals[term as usize] = UNASKED);
        Ok(())
    }
}
