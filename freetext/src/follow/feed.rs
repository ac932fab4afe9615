//! Moves the rows of the store into the index.
//!
//! Slots at the same position share a feed. A new slot has its own feed until it has caught up. The
//! feeds advance round-robin, so filling a new slot does not delay the others.

use std::collections::BTreeMap;

use quadmill_storage::{Change, Changed, Changes, Snapshot, StatementId};
use quadmill_upi::Kind;

use super::gaps::Gaps;
use super::sweep::PendingDeletes;
use crate::Result;
use crate::literal::Literal;
use crate::sidecar::{Key, Slot, Tombstone, Writer};

/// One run that is being read, and the numbers of the slots that it is read for.
struct Feed {
    changes: Changes,
    slots: Vec<u32>,
}

#[derive(Default)]
pub(super) struct Feeds(Vec<Feed>);

impl Feeds {
    /// Starts a feed for the slots that are behind and have none.
    pub fn open(&mut self, snapshot: &Snapshot, slots: &mut [Slot], gaps: &Gaps) {
        let mut behind = BTreeMap::<u64, Vec<&mut Slot>>::new();
        for slot in slots.iter_mut().filter(|slot| !slot.is_partial) {
            if slot.position < snapshot.next_id().0 {
                behind.entry(slot.position).or_default().push(slot);
            } else {
                slot.filled = None;
            }
        }
        for (position, mut together) in behind {
            for slot in &mut together {
                slot.is_partial = true;
                if slot.filled.is_some() && slot.expected.is_none() {
                    slot.expected = snapshot.most_statements(&[slot.predicate()]).ok();
                }
            }
            let predicates = Vec::from_iter(together.iter().map(|slot| slot.predicate()));
            let changes = snapshot.changes(StatementId(position), &predicates);
            gaps.note(position, snapshot.deletes_resolved_below().0);
            self.0.push(Feed { changes, slots: together.iter().map(|slot| slot.number).collect() });
        }
    }

    /// Takes one step of each feed, and says whether there were any.
    pub fn step(
        &mut self,
        slots: &mut [Slot],
        writer: &mut Writer,
        pending_deletes: &mut PendingDeletes,
    ) -> Result<bool> {
        let had_any = !self.0.is_empty();
        for mut feed in std::mem::take(&mut self.0) {
            // A slot that has been dropped meanwhile is no longer among these.
            let mut fed =
                Vec::from_iter(slots.iter_mut().filter(|slot| feed.slots.contains(&slot.number)));
            let take = |row: Changed<'_>| match fed
                .iter_mut()
                .find(|slot| slot.predicate() == row.quad[1])
            {
                Some(slot) => index(&row, slot, writer, pending_deletes),
                None => Ok(()),
            };
            if feed.changes.step(take)? && !fed.is_empty() {
                self.0.push(feed);
                continue;
            }
            for slot in fed {
                (slot.position, slot.is_partial) = (feed.changes.end().0, false);
            }
        }
        Ok(had_any)
    }
}

fn index(
    row: &Changed<'_>,
    slot: &mut Slot,
    writer: &mut Writer,
    pending_deletes: &mut PendingDeletes,
) -> Result<()> {
    if let Some(seen) = &mut slot.filled {
        *seen += 1;
    }
    if row.quad[2].tag().kind() != Some(Kind::Literal) {
        return Ok(());
    }
    let key = Key::new(slot.number, row.quad);
    if row.change == Change::Delete {
        pending_deletes.push(key, Tombstone { below: row.id.0 + 1, alive: None });
    } else if let Some(literal) = Literal::read(row.quad[2], row.text) {
        writer.add(row.id.0, key, &literal, slot.options)?;
    }
    Ok(())
}
