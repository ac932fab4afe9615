//! Finishes the migration of a folder from format 1, when it is opened.
//!
//! The first step installs the [upgraded](crate::format1) manifest. The others convert the history,
//! which was a copy of the log, a few files at a time and the newest first. Each step is one
//! manifest, so after a power cut the next opening goes on from there.

use std::sync::Arc;

use crate::backend::Core;
use crate::chunk::{self, Files, OriginFile};
use crate::commit::Commit;
use crate::disk::{Disk, Draft};
use crate::folder::{HISTORY, is_log_archive};
use crate::log::{Framing, HEADER_BYTES, read_frame};
use crate::origin::{self, Base, Entry};
use crate::period::{Period, PeriodMeta};
use crate::{Batch, Error, Flavour, Flavours, Generation, Result};

/// The copied rows never had their ids with them. They are given new ones, downwards from here.
const HIGHEST_ID: u64 = 1 << 52;

/// A file of log frames, named `<first>-<last>-<seconds since 1970>-<bytes>.log`.
struct Archive {
    name: String,
    /// The generation before its first.
    after: Generation,
    last: Generation,
    /// In milliseconds since 1970.
    written: u64,
    bytes: u64,
}

impl Archive {
    fn parse(name: &str) -> Option<Self> {
        let stem = name.strip_prefix("history/")?.strip_suffix(".log")?;
        let numbers = stem.split('-').map(|number| number.parse::<u64>().ok());
        let [first, last, seconds, bytes] = numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let (after, last) = (Generation(first.checked_sub(1)?), Generation(last));
        Some(Self { name: name.into(), after, last, written: seconds.checked_mul(1000)?, bytes })
    }
}

pub(crate) fn finish(core: &Core) -> Result<()> {
    let disk = &core.files.disk;
    let names = old_history(disk)?;
    if core.state().manifest.is_upgraded {
        let kept = names.iter().filter_map(|name| name.strip_prefix("history/keep-")?.parse().ok());
        let (keep, generation) =
            (kept.max().filter(|keep| *keep > 0), core.state().meta.generation);
        core.publish(Vec::new(), |next| {
            // The commits of its log do not say which graphs they replaced.
            (next.history.retention.keep, next.history.undo_from) = (keep, generation);
            Ok(())
        })?;
        tracing::info!("migrated {} to format {}", disk.root().display(), crate::FORMAT_VERSION);
    }
    if names.is_empty() {
        return Ok(());
    }
    let mut archives = Vec::from_iter(names.iter().filter_map(|name| Archive::parse(name)));
    archives.sort_by_key(|archive| archive.last);
    let mut most_bytes = core.files.memory.transaction() as u64;
    loop {
        let group = newest_unconverted(core, &archives, most_bytes);
        match convert(core, &group) {
            // The files after the damaged one are still converted.
            Err(Error::Damaged { .. }) if group.len() > 1 => most_bytes = 0,
            Err(damage @ Error::Damaged { .. }) => {
                tracing::warn!("older commits are missing from the history of /changes: {damage}");
                break;
            }
            // The statements must stay within reach, so that a full store can still delete.
            Err(error) => {
                tracing::warn!("older commits cannot be followed until the next start: {error}");
                return Ok(());
            }
            Ok(()) if group.is_empty() => break,
            Ok(()) => group.iter().for_each(|archive| disk.discard(&archive.name)),
        }
    }
    remove_old_history(disk)
}

fn old_history(disk: &Disk) -> Result<Vec<String>> {
    let names = disk.list(HISTORY)?.into_iter().map(|name| format!("{HISTORY}/{name}"));
    Ok(names.filter(|name| is_log_archive(name)).collect())
}

/// Removes what has not been converted.
pub(crate) fn remove_old_history(disk: &Disk) -> Result<()> {
    old_history(disk)?.iter().try_for_each(|name| disk.remove(name))
}

/// The files that lead without a gap to where the converted history starts, oldest first.
fn newest_unconverted<'a>(
    core: &Core,
    archives: &'a [Archive],
    most_bytes: u64,
) -> Vec<&'a Archive> {
    let state = core.state();
    let (history, gaps) = (&state.manifest.history, &state.meta.gaps);
    let (mut group, mut from, mut bytes) = (Vec::<&Archive>::new(), history.from, 0);
    let was_kept = history.retention.keep > Some(0);
    for archive in archives.iter().rev().filter(|it| was_kept && !gaps.skips(it.last)) {
        if archive.last == from && archive.after < from {
            bytes += archive.bytes;
            let age = group.first().map(|newest| newest.written.saturating_sub(archive.written));
            if age.is_some_and(|age| bytes > most_bytes || age > history.longest_period()) {
                break;
            }
            from = archive.after;
            group.push(archive);
        }
    }
    group.reverse();
    group
}

fn convert(core: &Core, group: &[&Archive]) -> Result<()> {
    let (Some(oldest), Some(newest)) = (group.first(), group.last()) else { return Ok(()) };
    let (files, state) = (&core.files, core.state());
    let mut converter = Converter {
        files,
        drafts: Vec::new(),
        periods: Vec::new(),
        open: Rows::default(),
        next_id: 0,
    };
    let framing = Framing::new(state.manifest.key);
    for archive in group {
        let (file, mut at) = (files.disk.open(&archive.name)?, 0);
        while at < archive.bytes {
            let bad = || file.damaged(format!("bad commit at byte {at}"));
            let generation =
                framing.header(&file.read_at(at, HEADER_BYTES)?).ok_or_else(bad)?.generation;
            let (commit, frame) =
                read_frame(&file, framing, at, archive.bytes, generation)?.ok_or_else(bad)?;
            converter.push(generation, commit)?;
            at += frame.len() as u64;
        }
    }
    converter.end_period(newest.last)?;
    let converted = state.periods.iter().filter(|period| period.meta.whole);
    let converted = converted.filter_map(|period| period.origins.as_ref());
    let end = converted.map(|origins| origins.meta.base.id).min().unwrap_or(HIGHEST_ID);
    let base = Base { id: end - converter.next_id, ..Base::default() };
    let placed = converter.periods.into_iter().map(|mut period| {
        (period.meta.began, period.meta.ended) = (oldest.written, newest.written);
        period.chunk.iter_mut().for_each(|chunk| Arc::make_mut(chunk).meta.first_id += base.id);
        period.origins.iter_mut().for_each(|origins| origins.meta.base = base);
        period.listing_files()
    });
    let periods = Vec::from_iter(placed);
    core.publish(converter.drafts, |next| {
        next.periods.splice(..0, periods.clone());
        next.history.from = oldest.after;
        Ok(())
    })
}

/// Writes commits as periods that hold all their rows.
struct Converter<'a> {
    files: &'a Files,
    drafts: Vec<Draft>,
    periods: Vec<Period>,
    open: Rows,
    next_id: u64,
}

#[derive(Default)]
struct Rows {
    batches: Vec<Arc<Batch>>,
    entries: Vec<Entry>,
    bytes: usize,
}

impl Converter<'_> {
    fn push(&mut self, generation: Generation, commit: Commit) -> Result<()> {
        let base = Base { generation: generation.0, id: self.next_id, write: 0 };
        let entries = origin::entries(&commit.shares, commit.time, &commit.batches);
        self.open.entries.extend(entries.into_iter().map(|entry| entry.placed(base)));
        self.next_id += commit.rows();
        self.open.bytes += commit.batches.iter().map(|batch| batch.footprint()).sum::<usize>();
        self.open.batches.extend(commit.batches);
        if self.open.bytes > self.files.memory.build_at() {
            self.end_period(generation)
        } else {
            Ok(())
        }
    }

    fn end_period(&mut self, generation: Generation) -> Result<()> {
        let Rows { batches, entries, .. } = std::mem::take(&mut self.open);
        let meta = PeriodMeta { generation, whole: true, ..PeriodMeta::default() };
        let origins =
            OriginFile::write(self.files, HISTORY, entries.into_iter().map(Ok), &mut self.drafts)?;
        let mut period = Period { meta, origins, ..Period::default() };
        if !batches.is_empty() {
            let (mut chunk, draft) =
                chunk::build(self.files, batches, Flavours::from_iter([Flavour::Spogi]), true)?;
            chunk.place(Base {
                id: self.next_id - chunk.meta.span,
                generation: generation.0,
                write: 0,
            });
            self.drafts.push(draft);
            period.chunk = Some(Arc::new(chunk));
        }
        self.periods.push(period);
        Ok(())
    }
}
