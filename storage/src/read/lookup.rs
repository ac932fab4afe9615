//! Looks up many statements at once, and gives rows the ids that their flavour lacks.

use std::cell::OnceCell;

use quadmill_upi::Upi;

use super::dead::DeadRows;
use super::run::RunTerms;
use super::{Finder, Located, Part, PartRef, Run, Snapshot};
use crate::chunk::Probes;
use crate::row::{G, O, P, Row, S, Visibility};
use crate::table::Caching;
use crate::{Change, Error, Flavour, Result, StatementId};

impl Snapshot {
    /// As [`id_of`](Self::id_of) for each statement, but quicker.
    pub fn ids_of(&self, quads: &[[Upi; 4]]) -> Result<Vec<Option<StatementId>>> {
        if self.is_private() {
            quads.iter().for_each(|quad| self.note_read(quad.map(Some).into()));
        }
        ids_in_parts(self.state.parts(), quads)
    }
}

/// The id of each statement that the parts, given oldest first, hold. A part that has none of the
/// subjects is neither read nor sorted.
pub(super) fn ids_in_parts<'a>(
    parts: impl Iterator<Item = PartRef<'a>>,
    quads: &[[Upi; 4]],
) -> Result<Vec<Option<StatementId>>> {
    let (mut ids, probes) = (vec![None; quads.len()], OnceCell::new());
    let probes = || probes.get_or_init(|| Probes::of(quads.iter().map(|quad| quad[S])));
    for part in parts {
        // Only a delete changes a statement that has been found.
        let is_open = |id: &Option<_>| id.is_none() || part.has_live_deletes();
        if !ids.iter().any(is_open) {
            continue;
        }
        let candidates = match part {
            Part::Chunk(chunk) => {
                chunk.filter().map(|filter| filter.candidates(probes(), Caching::Keep))
            }
            Part::Tail(run) => run.unsorted_subjects().map(|index| index.candidates(probes())),
        };
        let mut indexes =
            candidates.transpose()?.unwrap_or_else(|| (0..quads.len() as u32).collect());
        indexes.retain(|at| is_open(&ids[*at as usize]));
        if !indexes.is_empty() {
            apply_run(&part.sorted()?, quads, indexes, &mut ids)?;
        }
    }
    Ok(ids)
}

/// The same for runs.
pub(crate) fn ids_in(runs: &[Run], quads: &[[Upi; 4]]) -> Result<Vec<Option<StatementId>>> {
    let mut ids = vec![None; quads.len()];
    for run in runs {
        apply_run(run, quads, (0..quads.len() as u32).collect(), &mut ids)?;
    }
    Ok(ids)
}

/// Changes the ids of the statements at `indexes` by the rows that `run` has of them.
fn apply_run(
    run: &Run,
    quads: &[[Upi; 4]],
    mut indexes: Vec<u32>,
    ids: &mut [Option<StatementId>],
) -> Result<()> {
    // The statements of a few predicates share few pages of `posgi`, which so stay cached.
    let is_on_disk = run.chunk().is_some();
    let flavour =
        if is_on_disk && run.has_ids(Flavour::Posgi) { Flavour::Posgi } else { Flavour::Spogi };
    indexes.sort_unstable_by_key(|at| (quads[*at as usize][P], quads[*at as usize][O]));
    let mut readers = [(); 4].map(|()| run.terms(Caching::Keep));
    let mut finder = Finder::new(run, flavour, Caching::Keep);
    let mut dead = DeadRows::of(run, flavour, Caching::Keep)?;
    for at in indexes.into_iter().map(|at| at as usize) {
        let Some(statement) = ordinals_of(&mut readers, quads[at])? else { continue };
        for position in finder.positions_of(&statement)? {
            if !dead.contains(position)? {
                let row = finder.row(position)?;
                let id = run.statement_id(run.id_of(row))?;
                ids[at] = if row.is_delete() { None } else { ids[at].or(Some(id)) };
            }
        }
    }
    Ok(())
}

/// `None` if the run lacks one of the terms.
fn ordinals_of(readers: &mut [RunTerms; 4], quad: [Upi; 4]) -> Result<Option<Row>> {
    let mut ordinals = [0; 4];
    // The rarest term comes first, so that most runs cost one lookup.
    for place in [O, S, P, G] {
        match readers[place].find(quad[place])?.next() {
            Some(ordinal) => ordinals[place] = ordinal,
            None => return Ok(None),
        }
    }
    Ok(Some(Row::new(ordinals, 0, Change::Add)))
}

/// Gives visible rows that were read in `flavour` their ids, where its file has none.
pub(super) fn complete_ids(runs: &[Run], flavour: Flavour, matches: &mut [Located]) -> Result<()> {
    if runs.iter().all(|run| run.has_ids(flavour)) {
        return Ok(());
    }
    let lacking = matches.iter_mut().filter(|found| !runs[found.run as usize].has_ids(flavour));
    let mut lacking = Vec::from_iter(lacking);
    // Rows that lie together in `flavour` share most pages in the file that is sorted most alike.
    let source =
        |run: u32| match flavour == Flavour::Gposi && runs[run as usize].has_ids(Flavour::Posgi) {
            true => Flavour::Posgi,
            false => Flavour::Spogi,
        };
    lacking.sort_by_cached_key(|found| (found.run, source(found.run).key(&found.row)));
    let mut history = Vec::new();
    for of_run in lacking.chunk_by_mut(|a, b| a.run == b.run) {
        let number = of_run[0].run;
        let run = &runs[number as usize];
        let mut finder = Finder::new(run, source(number), Caching::Keep);
        let mut cut = run.cut().map(|cut| cut.reader());
        for found in of_run {
            history.clear();
            for position in finder.positions_of(&found.row)? {
                let row = finder.row(position)?;
                if cut.as_mut().map_or(Ok(Some(0)), |it| it.shown_id(run.id_of(row).0))?.is_some() {
                    history.push(row);
                }
            }
            let add = Visibility::of(&history, |row| row).add;
            found.row = history[add.ok_or_else(|| Error::internal("two flavours differ"))?];
        }
    }
    Ok(())
}
