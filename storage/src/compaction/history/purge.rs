//! Takes the rows of some statements, and the texts of all updates, out of the history.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::writer::{flavours_for, merge_rows};
use crate::chunk::{Chunk, Input, OriginFile};
use crate::disk::Draft;
use crate::folder::HISTORY;
use crate::origin::{Effects, Entry, to_json};
use crate::period::Period;
use crate::read::{Cursor, Finder, Located, Run, Window};
use crate::table::Caching;
use crate::{Cancel, Error, Flavour, Result, Snapshot, Store, ValueSelection};

pub(crate) fn purge_history(store: &Store, purged: &ValueSelection, cancel: &Cancel) -> Result<()> {
    let (snapshot, mut drafts) = (store.snapshot(), Vec::new());
    let known = snapshot.state.periods.clone();
    let rewrite = |period| without(&snapshot, period, purged, &mut drafts, cancel);
    let rewritten = known.iter().map(rewrite).collect::<Result<Vec<_>>>()?;
    let has_lost_rows =
        |(old, new): &(&Arc<Period>, &Arc<Period>)| old.meta.chunk != new.meta.chunk;
    let last = known.iter().zip(&rewritten).rfind(has_lost_rows).map(|it| it.0.meta.generation);
    drop(snapshot);
    store.core().publish(drafts, |next| {
        let current = next.periods.iter().take(known.len()).map(|period| &period.meta);
        if !current.eq(known.iter().map(|period| &period.meta)) {
            return Err(Error::LostRace("the history has changed".into()));
        }
        next.periods.splice(..known.len(), rewritten.clone());
        next.history.follow_from = next.history.follow_from.max(last.unwrap_or_default());
        let deletes_below = known.iter().map(|period| period.meta.deletes_below);
        next.deletes_kept_from = deletes_below.fold(next.deletes_kept_from, u64::max);
        Ok(())
    })
}

fn without(
    snapshot: &Snapshot,
    period: &Arc<Period>,
    purged: &ValueSelection,
    drafts: &mut Vec<Draft>,
    cancel: &Cancel,
) -> Result<Arc<Period>> {
    let (files, mut period) = (&snapshot.files, Period::clone(period));
    if let Some(chunk) = period.chunk.clone() {
        let (positions, ids) = matching_rows(snapshot, &chunk, purged)?;
        if !positions.is_empty() {
            let is_kept =
                |[delete, _]: &[u64; 2]| !ids.contains((delete - chunk.meta.first_id) as u32);
            let ends = period.ends.iter().flat_map(|ends| ends.rows());
            let ends = ends.filter(|end| end.as_ref().map_or(true, is_kept));
            period.ends = Period::write_ends(files, ends, drafts)?;
            let only = Some(RoaringBitmap::from_iter(0..chunk.meta.rows as u32) - positions);
            let flavours = flavours_for(snapshot.manifest().flavours, period.ends.is_some());
            period.chunk =
                merge_rows(files, &[Input { chunk, only }], flavours, &[], drafts, cancel)?;
        }
    }
    let may_have_texts = |origins: &OriginFile| origins.meta.empty > 0 && !period.meta.whole;
    if let Some(origins) = period.origins.clone().filter(may_have_texts) {
        let entries = origins.reader(Caching::Bypass).map(|entry| without_text(entry?));
        period.origins = OriginFile::write(files, HISTORY, entries, drafts)?;
    }
    Ok(period.listing_files())
}

/// Their positions in `spogi`, and their ids.
fn matching_rows(
    snapshot: &Snapshot,
    chunk: &Arc<Chunk>,
    purged: &ValueSelection,
) -> Result<(RoaringBitmap, RoaringBitmap)> {
    let runs: Arc<[Run]> = Arc::from([chunk.clone().into()]);
    let mut cursor = Cursor::new(runs.clone(), snapshot.manifest().flavours, purged.filter())?;
    let mut spogi = Finder::new(&runs[0], Flavour::Spogi, Caching::Keep);
    let (mut positions, mut ids) = (RoaringBitmap::new(), RoaringBitmap::new());
    while let Some(&[found @ Located { row, .. }, ..]) = cursor.next_history()? {
        let is_match = purged.as_pattern().is_some() || {
            let found = Window::new(&runs, &[found]).with_texts(&runs, usize::MAX)?;
            found.is_some_and(|it| purged.matches(&it.batch, it.batch.row(0).1))
        };
        for position in spogi.positions_of(&row)?.filter(|_| is_match) {
            positions.insert(position as u32);
            ids.insert(spogi.row(position)?.id());
        }
    }
    Ok((positions, ids))
}

/// An update may name a term without having written a row with it, so no text can stay.
fn without_text(mut entry: Entry) -> Result<Entry> {
    if entry.share.rows == 0 {
        entry.share.effects = Some(to_json(&Effects { text: String::new(), ..entry.effects()? }));
    }
    Ok(entry)
}
