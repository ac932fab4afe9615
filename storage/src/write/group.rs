//! On a node of a cluster, the waiting writes become one chunk and one manifest, not a log entry.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::queue::Queued;
use super::{Advance, Receipt, Write};
use crate::chunk::{self, Chunk};
use crate::disk::Draft;
use crate::log::Commit;
use crate::records::Record;
use crate::remote::Link;
use crate::store::{Shared, State};
use crate::{Batch, Error, Result, Snapshot};

/// A write stays as it was given, since each attempt may find other positions and settings.
struct Member {
    queued: Queued,
    batches: Vec<Arc<Batch>>,
}

/// The chunk of a group's rows. It serves while the settings and the writes stay the same.
struct Built {
    inputs: (u64, usize),
    chunk: Option<(Chunk, Draft)>,
}

pub(super) fn publish_group(store: &Shared, link: &Link, group: Vec<Queued>) -> Result<()> {
    let member = |mut queued: Queued| {
        let batches = queued.write.batches.drain(..).map(Arc::new).collect();
        Member { queued, batches }
    };
    let mut members = Vec::from_iter(group.into_iter().map(member));
    let mut built: Option<Built> = None;
    let result = link.commit(store, |state| {
        let snapshot = Snapshot { files: store.files.clone(), state: state.clone() };
        let mut commit = Commit::new();
        members.retain(|member| {
            let joined = member.join(&mut commit, &snapshot);
            joined.map_err(|error| member.refuse(error)).is_ok()
        });
        let inputs = (state.rules.version, members.len());
        let current = match built.take().filter(|earlier| earlier.inputs == inputs) {
            Some(earlier) => earlier,
            None => Built { inputs, chunk: build(store, state, &members)? },
        };
        Ok((commit, built.insert(current).chunk.iter().map(|(chunk, _)| chunk.clone()).collect()))
    });
    drop(built);

    for member in members {
        match &result {
            Ok(generation) => {
                let (Queued { write, answer, .. }, receipt) =
                    (member.queued, Receipt { generation: *generation });
                write.callbacks.into_iter().for_each(|callback| callback(&receipt));
                // A writer that has left needs no answer.
                drop(answer.send(Ok(receipt)));
            }
            Err(error) => member.refuse(error.clone()),
        }
    }
    // The writers have been told of these, and neither is a fault of this node.
    result.map(drop).or_else(|error| match error {
        Error::Overtaken(_) | Error::Remote(_) => Ok(()),
        other => Err(other),
    })
}

fn build(store: &Shared, state: &State, members: &[Member]) -> Result<Option<(Chunk, Draft)>> {
    let settled = |batch: &Arc<Batch>| match state.rules.leaves(batch) {
        true => batch.clone(),
        false => Arc::new(state.rules.settle(Batch::clone(batch))),
    };
    let batches = Vec::from_iter(members.iter().flat_map(|member| &member.batches).map(settled));
    if batches.is_empty() {
        return Ok(None);
    }
    chunk::build(&store.files, batches, 0, state.manifest.flavours).map(Some)
}

impl Member {
    /// Adds all but the rows to `commit`, or leaves it as it was.
    fn join(&self, commit: &mut Commit, snapshot: &Snapshot) -> Result<()> {
        let Queued { write, broken, .. } = &self.queued;
        if broken.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Error::Invalid("an earlier write of this source failed".into()));
        }
        snapshot.state.ledger.settings.check()?;
        write.check_premises(commit, snapshot)?;
        let advance = |it: &Advance| Advance { partition: it.partition.clone(), ..*it };
        let record = |it: &Record| Record { key: it.key.clone(), value: it.value.clone() };
        let copy = Write {
            advances: write.advances.iter().map(advance).collect(),
            rejects: write.rejects.clone(),
            records: write.records.iter().map(record).collect(),
            ..Write::default()
        };
        copy.join(commit, &snapshot.state.ledger).map(drop)
    }

    fn refuse(&self, error: Error) {
        let Queued { broken, answer, .. } = &self.queued;
        broken.iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
        drop(answer.send(Err(error)));
    }
}
