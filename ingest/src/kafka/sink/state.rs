//! The state that a sink's thread shares with the status.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{Feed, Generation, Store};

use super::config::SinkConfig;
use super::position::Position;
use super::record::Record;
use super::stop::StopReason;
use crate::kafka::error::{Error, Result};

/// Whether this node of a cluster is the one that sends. Correctness does not depend on it, since
/// a new sender fences the old one.
pub type IsSender = Arc<dyn Fn() -> bool + Send + Sync>;

pub(super) struct Sink {
    pub config: SinkConfig,
    pub store: Store,
    /// How much may wait in librdkafka's queue.
    pub most_queued_bytes: usize,
    /// Has a purge wait for the sink while it first connects, as it does for one that is sending.
    pub early_follower: Mutex<Option<Feed>>,
    is_sender: IsSender,
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    is_running: bool,
    /// The last one that is known to be committed.
    position: Option<Position>,
    problem: Option<String>,
    logged_stop: Option<StopReason>,
    /// Every commit before this time has been sent.
    sent_until: Instant,
    /// The store's generation at a later time, which becomes `sent_until` once that is sent.
    next_mark: (Generation, Instant),
}

impl Sink {
    pub fn new(config: SinkConfig, store: Store, queue_bytes: usize, is_sender: IsSender) -> Self {
        let now = Instant::now();
        let state = Mutex::new(State {
            is_running: false,
            position: None,
            problem: None,
            logged_stop: None,
            sent_until: now,
            next_mark: (store.snapshot().generation(), now),
        });
        let (changed, early_follower) = Default::default();
        Self {
            config,
            store,
            most_queued_bytes: queue_bytes,
            early_follower,
            is_sender,
            state,
            changed,
        }
    }

    pub fn record(&self) -> Result<Option<Record>> {
        Record::load(&self.store.snapshot(), &self.config)
    }

    pub fn is_sender(&self) -> bool {
        (self.is_sender)()
    }

    pub fn position(&self) -> Option<Position> {
        self.state.lock().position
    }

    pub fn set_position(&self, position: Position) {
        self.state.lock().position = Some(position);
    }

    /// How long ago the sink last had sent all commits. It is as exact as this is called often.
    pub fn lag(&self) -> Duration {
        let (now, generation) = (Instant::now(), self.store.snapshot().generation());
        let state = &mut *self.state.lock();
        let has_sent = |generation| state.position.is_some_and(|it| it.has_sent(generation));
        if has_sent(generation) {
            (state.sent_until, state.next_mark) = (now, (generation, now));
        } else if has_sent(state.next_mark.0) {
            (state.sent_until, state.next_mark) = (state.next_mark.1, (generation, now));
        }
        now.saturating_duration_since(state.sent_until)
    }

    pub fn problem(&self) -> Option<String> {
        self.state.lock().problem.clone()
    }

    /// Shows a problem in the status until it is cleared, and logs it when it begins.
    pub fn set_problem(&self, error: &Error) {
        let advice = match error {
            Error::Panicked => "It sends nothing until quadmill is restarted.",
            Error::Store(_) | Error::Record { .. } | Error::Patch(_) => {
                "Nothing is skipped: it tries again from its position."
            }
            _ => {
                "Check the brokers, the topic and the client's rights. Ingestion goes on, and the \
                 sink continues by itself as long as the history has its changes."
            }
        };
        let (name, cause) = (&self.config.name, error.to_string());
        let problem = format!("sink {name}: {}. {advice}", cause.trim_end_matches('.'));
        if self.state.lock().problem.replace(problem.clone()).is_none() {
            tracing::warn!("{problem}");
        }
    }

    pub fn clear_problem(&self) {
        if let Some(problem) = self.state.lock().problem.take() {
            tracing::info!("resolved: {problem}");
        }
    }

    /// Logs each stop once.
    pub fn log_stop(&self, stop: Option<StopReason>) {
        let logged = std::mem::replace(&mut self.state.lock().logged_stop, stop.clone());
        if let Some(reason) = stop.filter(|reason| logged.as_ref() != Some(reason)) {
            tracing::error!("{}", reason.explain(&self.config.name));
        }
    }

    pub fn set_running(&self, is_running: bool) {
        self.state.lock().is_running = is_running;
        self.changed.notify_all();
    }

    pub fn is_running(&self) -> bool {
        self.state.lock().is_running
    }

    /// Sleeps, unless the sink is told to stop. Says whether it still runs.
    pub fn sleep(&self, time: Duration) -> bool {
        let mut state = self.state.lock();
        self.changed.wait_while_for(&mut state, |state| state.is_running, time);
        state.is_running
    }
}
