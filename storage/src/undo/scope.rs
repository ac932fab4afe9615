//! Which writes an undo concerns, and what the origins say of the writes around them.
//!
//! Before the oldest write that it takes back, the store held what it should, and so the undo need
//! look no further. That holds only if no later undo has reached back past that point. Each undo
//! therefore records how far it looked, and the next one looks at least as far.

use foldhash::HashMap;
use quadmill_upi::Upi;
use rangemap::RangeSet;

use super::UndoTarget;
use super::messages::{with_other_readings, writes_of_messages};
use crate::chunk::origins::Wanted;
use crate::expiry::EXPIRY_SOURCE;
use crate::origin::{Entry, Senders, Undoes};
use crate::undone_offsets::OffsetChanges;
use crate::{Cancel, Error, Generation, Replaced, Result, Snapshot};

#[derive(Default)]
pub(super) struct Scope {
    pub undoes: Undoes,
    /// How many of those writes counted until now.
    pub writes: u64,
    /// The id of the first row after the commit `undoes.after`.
    pub from_id: u64,
    /// The rows of the writes that stop counting or count again, and the graphs that they replaced.
    pub ids: RangeSet<u64>,
    pub graphs: Replaced,
    /// Whether one of those writes expired statements.
    pub has_expiry: bool,
    /// The rows that never decide: those of undone writes, and those of undos.
    pub silent: RangeSet<u64>,
    /// For each graph, the id after the last write that counts and that replaced it.
    replaced_below: HashMap<Upi, u64>,
    named_graphs_replaced_below: u64,
    pub offsets: OffsetChanges,
    /// The records of the files that can now be loaded again.
    pub progress: Vec<[u8; 16]>,
}

/// The writes up to this commit can no longer be undone.
pub(super) fn horizon(snapshot: &Snapshot) -> Result<Generation> {
    let history = &snapshot.manifest().history;
    if !history.is_kept() {
        let why = "the store keeps no history, so nothing can be undone; set `history` to a time";
        return Err(Error::Gone(why.into()));
    }
    let encoded = snapshot.state.meta.settings.encoded_after;
    let encoded = encoded.map(|after| snapshot.state.meta.gaps.after(after)).unwrap_or_default();
    Ok(snapshot.reach().generation.max(history.undo_from).max(encoded))
}

pub(super) fn too_old(what: &str, horizon: Generation) -> Error {
    Error::Gone(format!(
        "{what} is no longer kept; only the writes after generation {horizon} can be undone, and \
         `quadmill history` lists them"
    ))
}

/// The writes that do not count, given the undos from the newest to the oldest.
fn undone_by<'a>(undos: impl Iterator<Item = (u64, &'a RangeSet<u64>)>) -> RangeSet<u64> {
    undos.fold(RangeSet::new(), |mut undone, (write, targets)| {
        if !undone.contains(&write) {
            undone.extend(targets.iter().cloned());
        }
        undone
    })
}

impl Scope {
    /// `None` if each of the writes has been undone already.
    pub fn of(snapshot: &Snapshot, target: &UndoTarget, cancel: &Cancel) -> Result<Option<Self>> {
        let (horizon, next_write) = (horizon(snapshot)?, snapshot.state.meta.next_write);
        let writes = match target {
            UndoTarget::Writes(writes) => {
                if let Some(unknown) = writes.iter().find(|it| !(1..next_write).contains(it)) {
                    let why = format!("there is no write {unknown}; `quadmill history` lists them");
                    return Err(Error::Invalid(why));
                }
                let writes = writes.iter().map(|write| *write..write + 1).collect();
                with_other_readings(snapshot, writes, horizon)?
            }
            UndoTarget::Messages { source, from, to } => {
                writes_of_messages(snapshot, source, [from, to], horizon)?
            }
        };
        let Some(oldest) = writes.first().map(|range| range.start) else { return Ok(None) };
        let (after, undos) = look_back(snapshot, oldest, horizon, cancel)?;
        let undos = || undos.iter().map(|(write, targets)| (*write, targets));
        let before = undone_by(undos());
        let undone = undone_by([(next_write, &writes)].into_iter().chain(undos()));
        let new = writes.iter().flat_map(|range| before.gaps(range));
        let count = new.map(|range| range.end - range.start).sum();
        let is_undo = RangeSet::from_iter(undos().map(|(write, _)| write..write + 1));
        let undoes = Undoes { writes, after };
        let from_id = snapshot.state.first_id_after(after)?;
        let mut scope = Self { undoes, writes: count, from_id, ..Self::default() };
        let has_late_rows = scope.gather(snapshot, [&before, &undone, &is_undo], cancel)?;
        Ok((count > 0 || has_late_rows).then_some(scope))
    }

    /// Whatever rows before this id say of a statement in this graph stands, whoever wrote them.
    pub fn settled_below(&self, graph: Upi) -> u64 {
        let named = if graph == Upi::DEFAULT_GRAPH { 0 } else { self.named_graphs_replaced_below };
        self.replaced_below.get(&graph).copied().unwrap_or(0).max(named).max(self.from_id)
    }

    /// Returns whether one of the writes went on after the last undo, as a file that was still
    /// loading can have.
    fn gather(
        &mut self,
        snapshot: &Snapshot,
        [before, undone, is_undo]: [&RangeSet<u64>; 3],
        cancel: &Cancel,
    ) -> Result<bool> {
        let (mut senders, mut commit) = (Senders::default(), CommitReplacements::default());
        let mut has_late_rows = false;
        let known = [before, undone, &self.undoes.writes].into_iter().flat_map(RangeSet::iter);
        let wanted = Wanted::UnusualOr(known.cloned().collect());
        for entry in snapshot.state.select_entries(self.undoes.after, &wanted)? {
            cancel.check()?;
            let entry = entry?;
            if std::mem::replace(&mut commit.generation, entry.generation) != entry.generation {
                self.note_replacements(&mut commit, undone);
            }
            let (write, replaced) = (entry.write(), entry.effects()?.replaced);
            let (is_undone, is_target) =
                (undone.contains(&write), self.undoes.writes.contains(&write));
            let is_undo = is_undo.contains(&write);
            if entry.share.rows > 0 && (is_undone || is_undo) {
                self.silent.insert(entry.ids());
            }
            has_late_rows = !is_undo && (has_late_rows || is_target);
            if (is_target || is_undone != before.contains(&write)) && !is_undo {
                self.ids.extend((entry.share.rows > 0).then(|| entry.ids()));
                self.graphs.extend(replaced.clone());
                let sender = senders.of(&entry)?;
                self.has_expiry |=
                    sender.topic.is_none() && sender.source.as_deref() == Some(EXPIRY_SOURCE);
                self.offsets.note(sender, entry.share.message, is_undone);
                self.progress.extend(sender.progress.iter().filter(|_| is_undone));
            }
            commit.note(&entry, replaced);
        }
        self.note_replacements(&mut commit, undone);
        self.graphs.sort();
        self.progress.sort_unstable();
        self.progress.dedup();
        Ok(has_late_rows)
    }

    fn note_replacements(&mut self, commit: &mut CommitReplacements, undone: &RangeSet<u64>) {
        // A version without rows may stand among the rows of the version before it.
        let mut ends = HashMap::<Upi, u64>::default();
        for (write, (end, replaced)) in std::mem::take(&mut commit.writes) {
            let counts = !undone.contains(&write);
            for graph in replaced.graphs {
                let end = *ends.entry(graph).and_modify(|it| *it = end.max(*it)).or_insert(end);
                self.replaced_below.extend(counts.then_some((graph, end)));
            }
            if counts && replaced.all_named_graphs {
                self.named_graphs_replaced_below = end;
            }
        }
    }
}

/// The writes of one commit that replace graphs, each with the id after its last row.
#[derive(Default)]
struct CommitReplacements {
    generation: Generation,
    writes: std::collections::BTreeMap<u64, (u64, Replaced)>,
}

impl CommitReplacements {
    /// A write names its graphs before or with its first rows.
    fn note(&mut self, entry: &Entry, replaced: Replaced) {
        if !replaced.is_empty() {
            self.writes.entry(entry.write()).or_default().1.extend(replaced);
        }
        self.writes.entry(entry.write()).and_modify(|(end, _)| *end = entry.end());
    }
}

/// An undo's own number, and the writes that it took back.
type EarlierUndo = (u64, RangeSet<u64>);

/// Returns the last commit that is of no concern, and the undos since, the newest first.
fn look_back(
    snapshot: &Snapshot,
    oldest: u64,
    horizon: Generation,
    cancel: &Cancel,
) -> Result<(Generation, Vec<EarlierUndo>)> {
    let (state, unusual) = (&snapshot.state, Wanted::UnusualOr(RangeSet::new()));
    let first = state.first_commit_of(oldest, horizon)?;
    let first = first.ok_or_else(|| too_old(&format!("write {oldest}"), horizon))?;
    let mut after = state.meta.gaps.before(first);
    loop {
        let (mut undos, mut furthest) = (Vec::new(), (after, 0));
        for entry in state.select_entries(after, &unusual)? {
            cancel.check()?;
            let entry = entry?;
            let effects = (entry.share.rows == 0).then(|| entry.effects()).transpose()?;
            if let Some(undo) = effects.and_then(|effects| effects.undo) {
                furthest = furthest.min((undo.after, entry.write()));
                undos.push((entry.write(), undo.writes));
            }
        }
        let (reached, undo) = furthest;
        if reached == after {
            undos.reverse();
            return Ok((after, undos));
        } else if reached < horizon {
            return Err(Error::Gone(format!(
                "write {oldest} can no longer be undone, because write {undo} has since undone older \
                 writes, which are no longer kept; only the writes after that one can be undone"
            )));
        }
        after = reached;
    }
}
