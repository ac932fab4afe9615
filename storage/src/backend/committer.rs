//! The thread that turns waiting writes into commits.

use std::sync::atomic::Ordering;

use super::Receipt;
use super::publisher::publish_group;
use super::queue::Queued;
use crate::log::Commit;
use crate::store::Shared;
use crate::{Error, Result};

pub(crate) fn commit_until_closed(store: &Shared) {
    let commit = |group| {
        let result = Error::catch_panic(|| match &store.link {
            Some(link) => Ok(publish_group(store, link, group)),
            None => Ok(commit_group(store, group)),
        });
        store.stop_on_doubt(result.unwrap_or_else(|panic| Err(Error::Stopped(Box::new(panic)))))
    };
    let interval = store.link.as_ref().map(|link| link.joining.commit_interval);
    while store.queue.serve(store.commit_bytes(), interval.unwrap_or_default(), commit) {}
}

fn commit_group(store: &Shared, group: Vec<Queued>) -> Result<()> {
    // Held until the commit is visible, so that a seal sees log and tail agree.
    let mut log = store.log.lock();
    let ledger = store.state().ledger.clone();
    let mut commit = Commit::new();
    let mut accepted = Vec::with_capacity(group.len());
    for Queued { write, broken, answer, .. } in group {
        let is_broken = broken.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed));
        let refuse = move |error: Error| {
            broken.inspect(|flag| flag.store(true, Ordering::Relaxed));
            error
        };
        let joined = match is_broken {
            true => Err(Error::Invalid("an earlier write of this source failed".into())),
            false => write.join(&mut commit, &ledger),
        };
        match joined {
            Ok(callbacks) => accepted.push((callbacks, refuse, answer)),
            // A writer that has left needs no answer.
            Err(error) => drop(answer.send(Err(refuse(error)))),
        }
    }

    let result = store.queue.check_not_stopped().and_then(|()| {
        let mut generation = ledger.generation;
        if !commit.is_empty() {
            generation = ledger.next_generation();
            store.stop_on_doubt(log.append(generation, &commit))?;
            store.change_state(|state| state.apply(commit));
        }
        Ok(Receipt { generation })
    });
    drop(log);
    for (callbacks, refuse, answer) in accepted {
        if let Ok(receipt) = &result {
            callbacks.into_iter().for_each(|callback| callback(receipt));
        }
        drop(answer.send(result.clone().map_err(refuse)));
    }
    store.announce();
    result.map(drop)
}
