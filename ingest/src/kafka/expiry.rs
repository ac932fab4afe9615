//! Deletes the statements of a source with `expire_after` once they are due.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use quadmill_storage as storage;

use super::cluster::partition;
use super::source::{Component, Source};

/// A pass runs about this many times in one `expire_after`, within the two limits below.
const PASSES_PER_LIFETIME: u32 = 100;
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// A pause is at least this many times as long as a pass that found nothing.
const PAUSE_PER_IDLE_PASS: u32 = 20;

/// `lifetimes` has the `expire_after` of every source of the store that has one.
pub(super) fn run(source: &Source, lifetime: Duration, lifetimes: &[(String, Duration)]) {
    let (name, topic) = (&source.config.name, &source.config.topics[0]);
    let usual = (lifetime / PASSES_PER_LIFETIME).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
    loop {
        let (began, mut pause) = (Instant::now(), usual);
        // In a cluster one node expires the statements of all.
        if source.has(&partition(name, topic, 0)) {
            let cutoff = |lifetime| SystemTime::now().checked_sub(lifetime).unwrap_or(UNIX_EPOCH);
            let cutoffs =
                Vec::from_iter(lifetimes.iter().map(|(name, time)| (&**name, cutoff(*time))));
            match storage::expire(&source.store, name, &cutoffs, &source.stopped) {
                Ok(expired) => {
                    source.clear_problem(&Component::Expiry);
                    if expired == 0 {
                        pause = pause.max(began.elapsed() * PAUSE_PER_IDLE_PASS);
                    } else {
                        tracing::debug!("source {name}: {expired} statements have expired");
                    }
                }
                Err(storage::Error::Cancelled | storage::Error::Closed) => return,
                Err(storage::Error::LostRace(_)) => pause = SHORTEST_PAUSE,
                Err(error) => {
                    source.set_problem(
                        Component::Expiry,
                        format!("statements cannot expire: {error}"),
                    );
                }
            }
        } else {
            pause = SHORTEST_PAUSE;
        }
        if !source.sleep(pause) {
            return;
        }
    }
}
