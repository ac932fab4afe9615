//! Which job is due. Nothing here reads a clock or a file.

#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::{Duration, SystemTime};

use quadmill_storage::{ChunkLayout, Layout};

use crate::Thresholds;

/// Each input of a merge holds a few pages and open files.
const MAX_MERGE_INPUTS: usize = 48;

/// A chunk is swept once one of its rows in this many is dead.
const ROWS_PER_DEAD: u64 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    /// Turns the tail into a chunk.
    Build,
    /// Marks the rows that new chunks make dead, in themselves and in older chunks.
    Resolve,
    Merge,
    /// Rewrites one chunk without its dead rows.
    Sweep,
    /// Gives a chunk the flavours that it lacks.
    Flavour,
    /// Drops history that has expired, or merges its files.
    History,
}

impl Kind {
    pub const ALL: [Self; 6] =
        [Self::Build, Self::Resolve, Self::Merge, Self::Sweep, Self::Flavour, Self::History];

    /// Builds and resolves run one at a time, and never wait for a rewrite.
    pub fn is_rewrite(self) -> bool {
        !matches!(self, Self::Build | Self::Resolve)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Build => "build",
            Self::Resolve => "resolve",
            Self::Merge => "merge",
            Self::Sweep => "sweep",
            Self::Flavour => "flavour",
            Self::History => "history",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Job {
    pub kind: Kind,
    /// The input chunks. They are adjacent, and the oldest comes first.
    pub chunks: Vec<String>,
    pub rows: u64,
    /// How much of [`Layout::most_merge_terms`] the job takes while it runs.
    pub load: u64,
    /// An estimate of the extra disk space that the job needs until its inputs are removed.
    pub bytes: u64,
}

impl Job {
    pub fn build(layout: &Layout) -> Self {
        Self { rows: layout.tail_rows, ..Self::on(Kind::Build, &[]) }
    }

    pub fn history() -> Self {
        Self::on(Kind::History, &[])
    }

    fn on(kind: Kind, chunks: &[ChunkLayout]) -> Self {
        let rows = chunks.iter().map(|chunk| chunk.rows).sum();
        let surviving = |chunk: &ChunkLayout| {
            let live = u128::from(chunk.rows - chunk.dead);
            (u128::from(chunk.bytes()) * live / u128::from(chunk.rows.max(1))) as u64
        };
        let (bytes, load) = match kind {
            // These write little or free room, so they also run on a full disk.
            Kind::Build | Kind::Resolve | Kind::History => (0, 0),
            Kind::Merge | Kind::Sweep => {
                (chunks.iter().map(surviving).sum(), chunks.iter().map(|chunk| chunk.terms).sum())
            }
            Kind::Flavour => {
                let files = chunks.iter().flat_map(|chunk| chunk.files.values().copied());
                // Sorting a row takes the memory of remapping five terms.
                (files.max().unwrap_or(0), rows * 5)
            }
        };
        let chunks = chunks.iter().map(|chunk| chunk.name.clone()).collect();
        Self { kind, chunks, rows, load, bytes }
    }
}

/// The chunks that have been resolved, and the others, which all come after them.
fn split_resolved(layout: &Layout) -> (&[ChunkLayout], &[ChunkLayout]) {
    layout.chunks.split_at(layout.chunks.partition_point(|chunk| chunk.resolved))
}

pub(crate) fn resolve_due(layout: &Layout) -> Option<Job> {
    let (_, unresolved) = split_resolved(layout);
    (!unresolved.is_empty()).then(|| Job::on(Kind::Resolve, unresolved))
}

/// How long until a build is due; `None` while the tail is empty.
pub(crate) fn build_due_in(
    layout: &Layout,
    limits: &Thresholds,
    now: SystemTime,
) -> Option<Duration> {
    let age = now.duration_since(layout.tail_since?).unwrap_or_default();
    let is_full = layout.tail_rows >= limits.unindexed_threshold
        || layout.tail_bytes >= layout.most_tail_bytes;
    Some(match is_full {
        true => Duration::ZERO,
        false => limits.max_unindexed_age.saturating_sub(age),
    })
}

/// The next job on chunks, given those that are `running`.
pub(crate) fn rewrite_due(layout: &Layout, limits: &Thresholds, running: &[&Job]) -> Option<Job> {
    let is_taken = |name: &String| running.iter().any(|job| job.chunks.contains(name));
    let is_free = |chunk: &ChunkLayout| chunk.resolved && !is_taken(&chunk.name);
    let merging = running.iter().filter(|job| job.kind == Kind::Merge);
    let being_merged_away: usize = merging.map(|job| job.chunks.len() - 1).sum();
    let excess = countable_chunks(layout)
        .saturating_sub(being_merged_away)
        .saturating_sub(limits.max_chunks);
    // A large backlog is merged only as far as it must be.
    let max_inputs = excess.max(limits.max_chunks).saturating_add(1);
    let merge = (excess > 0).then(|| most_balanced_merge(layout, max_inputs, is_free)).flatten();
    let is_wasteful = |chunk: &ChunkLayout| chunk.dead * ROWS_PER_DEAD >= chunk.rows;
    let sweep = sweep(layout, |chunk| is_free(chunk) && is_wasteful(chunk));
    // A merge drops the dead rows of its inputs too.
    let is_merged =
        |sweep: &Job| merge.as_ref().is_some_and(|it| it.chunks.contains(&sweep.chunks[0]));
    let sweep = sweep.filter(|sweep| !is_merged(sweep));
    let job = sweep.or(merge).or_else(|| missing_flavours(layout, is_free))?;
    let load: u64 = running.iter().map(|job| job.load).sum();
    (load == 0 || load + job.load <= layout.most_merge_terms).then_some(job)
}

/// The next job that is assigned to this node. Earlier jobs are assumed to run on other nodes.
pub(crate) fn own_rewrite_due(
    layout: &Layout,
    limits: &Thresholds,
    running: &[&Job],
    is_own: impl Fn(&str) -> bool,
) -> Option<Job> {
    let mut elsewhere = Vec::new();
    loop {
        let taken = Vec::from_iter(running.iter().copied().chain(&elsewhere));
        let job = rewrite_due(layout, limits, &taken)?;
        if job.chunks.first().is_none_or(|name| is_own(name)) {
            return Some(job);
        }
        elsewhere.push(Job { load: 0, ..job });
    }
}

/// Whether delaying a merge could give it more inputs, so that its rows are rewritten less often.
pub(crate) fn can_wait(job: &Job, layout: &Layout, limits: &Thresholds) -> bool {
    job.kind == Kind::Merge
        && countable_chunks(layout) < limits.max_chunks.saturating_add(MAX_MERGE_INPUTS)
}

/// Whether two chunks of this size would be too large to merge.
pub(crate) fn is_full_grown(layout: &Layout, chunk: &ChunkLayout) -> bool {
    chunk.terms * 2 > layout.most_merge_terms || chunk.span * 2 > layout.most_span
}

/// The number of chunks that count toward `max_chunks`. It leaves out unresolved chunks, each
/// full-grown chunk, and one chunk before that, which has nothing to merge with.
fn countable_chunks(layout: &Layout) -> usize {
    let mut groups = split_resolved(layout).0.rsplit(|chunk| is_full_grown(layout, chunk));
    let newest = groups.next().map_or(0, <[_]>::len);
    newest + groups.map(|group| group.len().saturating_sub(1)).sum::<usize>()
}

/// How many chunks from the front can be merged into one.
fn mergeable_prefix(layout: &Layout, chunks: &[ChunkLayout]) -> usize {
    let mut terms = 0;
    let fits = |chunk: &&ChunkLayout| {
        terms += chunk.terms;
        let span = chunk.first_id + chunk.span - chunks[0].first_id;
        terms <= layout.most_merge_terms && span <= layout.most_span
    };
    chunks.iter().take(MAX_MERGE_INPUTS).take_while(fits).count()
}

/// Picks the adjacent chunks among which the largest has the smallest share of the rows.
///
/// Such a merge grows each row's chunk by the largest factor, so rows are rarely rewritten.
fn most_balanced_merge(
    layout: &Layout,
    max_inputs: usize,
    is_free: impl Fn(&ChunkLayout) -> bool,
) -> Option<Job> {
    let groups = (layout.chunks).split(|chunk| is_full_grown(layout, chunk) || !is_free(chunk));
    let windows = groups.flat_map(|group| {
        let tails = (0..group.len()).map(|start| &group[start..]);
        tails.flat_map(|tail| {
            (2..=mergeable_prefix(layout, tail).min(max_inputs)).map(|width| &tail[..width])
        })
    });
    let skew = |window: &&[ChunkLayout]| {
        let rows = window.iter().map(|chunk| chunk.rows - chunk.dead);
        let (largest, total) = (rows.clone().max().unwrap_or(0), rows.sum::<u64>());
        ((u128::from(largest) << 32) / u128::from(total.max(1)), total)
    };
    windows.min_by_key(skew).map(|window| Job::on(Kind::Merge, window))
}

/// One round of merging the chunks that start within `ids` into as few as can be.
pub(crate) fn merge_fully(layout: &Layout, ids: &Range<u64>) -> Vec<Job> {
    let (resolved, _) = split_resolved(layout);
    let position = |id| resolved.partition_point(|chunk| chunk.first_id < id);
    let mut rest = &resolved[position(ids.start)..position(ids.end.max(ids.start))];
    let mut jobs = Vec::new();
    while let Some(group) = rest.split_off(..mergeable_prefix(layout, rest).max(1)) {
        jobs.extend((group.len() > 1).then(|| Job::on(Kind::Merge, group)));
    }
    jobs
}

/// Takes the one of the `eligible` chunks that has the most dead rows.
pub(crate) fn sweep(layout: &Layout, eligible: impl Fn(&ChunkLayout) -> bool) -> Option<Job> {
    let chunks = layout.chunks.iter().filter(|chunk| chunk.dead > 0 && eligible(chunk));
    Some(Job::on(Kind::Sweep, std::slice::from_ref(chunks.max_by_key(|chunk| chunk.dead)?)))
}

pub(crate) fn missing_flavours(
    layout: &Layout,
    is_free: impl Fn(&ChunkLayout) -> bool,
) -> Option<Job> {
    let lacks =
        |chunk: &ChunkLayout| layout.flavours.iter().any(|kept| !chunk.serves.contains(kept));
    let chunk = layout.chunks.iter().find(|chunk| lacks(chunk) && is_free(chunk))?;
    Some(Job::on(Kind::Flavour, std::slice::from_ref(chunk)))
}
