//! The solutions of one triple pattern, from the statements that a lookup finds.

use quadmill_storage::{Columns, Place};
use quadmill_upi::Upi;

use super::keys::KeySet;
use crate::Result;
use crate::plan::Triple;
use crate::rows::{Rows, cell};
use crate::slots::Slot;
use crate::source::{Lookup, Matches};
use crate::terms::Terms;

/// How duplicates are removed when a triple is in several merged graphs.
enum Duplicates {
    Impossible,
    /// Duplicates are adjacent. This holds the previous triple.
    Adjacent(Option<[Upi; 3]>),
    Scattered(KeySet),
}

pub(super) struct Reader {
    matches: Matches,
    outputs: Vec<(Place, Slot)>,
    /// Places that hold the same variable.
    same_variable: Vec<(Place, Place)>,
    excluded: Vec<Upi>,
    duplicates: Duplicates,
}

impl Reader {
    /// Binds only the variables that are `wanted`.
    pub fn open(
        triple: &Triple,
        lookup: &Lookup,
        wanted: impl Fn(Slot) -> bool,
        terms: &Terms,
    ) -> Result<Self> {
        let (mut outputs, mut same_variable, mut read) = (Vec::new(), Vec::new(), [false; 4]);
        let is_merged = triple.graph.graphs.is_merged();
        for (place, slot) in triple.variables() {
            match triple.variables().find(|(_, other)| *other == slot) {
                Some((first, _)) if first != place => same_variable.push((first, place)),
                _ if wanted(slot) => outputs.push((place, slot)),
                _ => {}
            }
            read[place as usize] = is_merged;
        }
        let compared = same_variable.iter().flat_map(|(first, second)| [first, second]);
        compared
            .chain(outputs.iter().map(|(place, _)| place))
            .for_each(|place| read[*place as usize] = true);
        read[Place::Predicate as usize] |= !triple.excluded.is_empty();
        let duplicates = match is_merged {
            false => Duplicates::Impossible,
            true if terms.source().reads_graph_last(lookup) => Duplicates::Adjacent(None),
            true => Duplicates::Scattered(KeySet::new(3, terms.budget())),
        };
        let matches = match duplicates {
            Duplicates::Adjacent(_) => terms.source().read(lookup, read)?,
            _ => terms.source().read_unsorted(lookup, read)?,
        };
        Ok(Self { matches, outputs, same_variable, excluded: triple.excluded.clone(), duplicates })
    }

    /// The next solutions, possibly none.
    pub fn next(&mut self) -> Result<Option<Rows>> {
        let Some(mut found) = self.matches.next().transpose()? else {
            return Ok(None);
        };
        let is_match = self.test(&found)?;
        let mut rows = Rows::new(found.rows);
        for (place, slot) in &self.outputs {
            rows.set(*slot, std::mem::take(&mut found.terms[*place as usize]));
        }
        Ok(Some(match is_match {
            Some(is_match) => rows.filtered(&is_match),
            None => rows,
        }))
    }

    /// Which statements are solutions; `None` if all are.
    fn test(&mut self, Columns { rows, terms }: &Columns) -> Result<Option<Vec<bool>>> {
        let mut is_match = match &mut self.duplicates {
            Duplicates::Impossible if self.same_variable.is_empty() && self.excluded.is_empty() => {
                return Ok(None);
            }
            Duplicates::Impossible => vec![true; *rows],
            Duplicates::Adjacent(last) => {
                let triples = (0..*rows).map(|row| [0, 1, 2].map(|place| cell(&terms[place], row)));
                triples.map(|triple| last.replace(triple) != Some(triple)).collect()
            }
            Duplicates::Scattered(seen) => {
                seen.mark_new(&[&terms[0], &terms[1], &terms[2]], *rows)?
            }
        };
        for (row, is_match) in is_match.iter_mut().enumerate() {
            let term = |place: Place| cell(&terms[place as usize], row);
            *is_match &=
                self.same_variable.iter().all(|(first, second)| term(*first) == term(*second))
                    && !self.excluded.contains(&term(Place::Predicate));
        }
        Ok(Some(is_match))
    }
}
