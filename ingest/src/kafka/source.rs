//! The state that the threads of one source share, and the lock that runs commands between
//! sessions.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use quadmill_formats::syntax::Options;
use quadmill_storage::{Cancel, Partition, Position, Snapshot, Store};

use super::cluster::Topics;
use super::config::SourceConfig;
use super::fetch_size::Budget;
use super::offsets::Offsets;
use super::tombstones::Retentions;
use crate::Assignment;
use crate::message::Settings;

/// The shortest time between two log lines about rejected messages.
const REJECT_LOG: Duration = Duration::from_secs(10);

/// The components of a source that can fail. Each has at most one problem at a time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Component {
    Brokers,
    Topic(String),
    Reading,
    Partition(Partition),
    Leader(Partition),
    Transaction(Partition),
    Progress(Partition),
    Group,
    Membership,
    DeadLetters,
    Expiry,
    Threads,
}

impl Component {
    /// The partition that is stalled while this component has a problem.
    pub fn stalled(&self) -> Option<&Partition> {
        match self {
            Self::Leader(it) | Self::Transaction(it) | Self::Progress(it) => Some(it),
            _ => None,
        }
    }

    /// What an operator can do about a problem of this component.
    pub fn advice(&self) -> &'static str {
        match self {
            Self::Brokers => {
                "Check that the brokers run, and the source's `brokers` and `client` settings; \
                 reading continues by itself where it stopped."
            }
            Self::Topic(_) => {
                "Create the topic, or check its name and the client's rights; it is read once it \
                 is there."
            }
            Self::Reading => "Nothing is skipped: it tries again from its stored positions.",
            Self::Partition(_) => {
                "Check the partition's leader and the client's rights; it is tried again."
            }
            Self::Leader(_) => {
                "Bring back a broker that holds it; the other partitions go on, and it continues \
                 by itself where it stopped."
            }
            Self::Transaction(_) => {
                "Have its producer commit or abort; Kafka's `kafka-transactions` tool finds and \
                 aborts one that hangs. Reading then continues by itself."
            }
            Self::Progress(_) => {
                "Unless another problem holds the store back, check the partition's leader and any \
                 tiered storage behind it; nothing is skipped."
            }
            Self::Group => "Give the client the right to read the group, or set another `group`.",
            Self::Membership => {
                "Give the client the right to read the group, and check its `session.timeout.ms`."
            }
            Self::DeadLetters => "Check that `dead_letter_topic` exists and may be written.",
            Self::Expiry => "They stay in the store, and it is tried again.",
            Self::Threads => "It reads nothing until quadmill is restarted.",
        }
    }
}

/// The metadata and offsets that the monitor last fetched from the Kafka cluster.
pub(super) struct ClusterView {
    /// When it was asked, in milliseconds since 1970.
    pub time: i64,
    pub topics: Topics,
    pub offsets: Offsets,
    pub retentions: Retentions,
}

#[derive(Default)]
struct Control {
    running: bool,
    /// Commands that wait for the session to end, or are at work.
    commands: usize,
    in_session: bool,
}

pub(super) struct Source {
    pub config: SourceConfig,
    pub store: Store,
    contexts: BTreeMap<String, String>,
    pub budget: Budget,
    pub assignment: Assignment,
    pub view: Mutex<Option<Arc<ClusterView>>>,
    /// On a node of a cluster: its partitions, and the id of the last command before its session
    /// began.
    pub assigned: Mutex<BTreeSet<Partition>>,
    pub command_id: Mutex<Option<Vec<u8>>>,
    /// Ends long work once the source has been told to stop.
    pub stopped: Cancel,
    problems: Mutex<BTreeMap<Component, String>>,
    /// When a reject was last logged, and how many have gone unlogged since.
    reject_log: Mutex<(Option<Instant>, u64)>,
    control: Mutex<Control>,
    changed: Condvar,
}

impl Source {
    pub fn new(
        config: SourceConfig,
        store: Store,
        contexts: BTreeMap<String, String>,
        budget: Budget,
    ) -> Self {
        Self {
            config,
            store,
            contexts,
            budget,
            view: Mutex::default(),
            assignment: Assignment::All,
            assigned: Mutex::default(),
            command_id: Mutex::default(),
            stopped: Cancel::default(),
            problems: Mutex::default(),
            reject_log: Mutex::default(),
            control: Mutex::default(),
            changed: Condvar::new(),
        }
    }

    /// How this source's messages are read.
    pub fn settings(&self) -> Settings {
        Settings {
            mode: self.config.mode,
            graph: self.config.graph.clone(),
            format: self.config.format,
            options: Options {
                base: self.config.base.clone(),
                contexts: self.contexts.clone(),
                ..Options::default()
            },
            labels: self.config.labels,
        }
    }

    /// The stored positions of this source.
    pub fn positions<'a>(
        &'a self,
        snapshot: &'a Snapshot,
    ) -> impl Iterator<Item = (&'a Partition, &'a Position)> {
        (snapshot.positions().iter()).filter(|(partition, _)| {
            partition.source == self.config.name && self.config.reads(&partition.topic)
        })
    }

    /// Shows a problem in the status until it is cleared, and logs it when it begins.
    pub fn set_problem(&self, component: Component, problem: impl Display) {
        let problem = format!("source {}: {problem}", self.config.name);
        if self.problems.lock().insert(component, problem.clone()).is_none() {
            tracing::warn!("{problem}");
        }
    }

    pub fn clear_problem(&self, component: &Component) {
        if let Some(problem) = self.problems.lock().remove(component) {
            tracing::info!("resolved: {problem}");
        }
    }

    pub fn problems(&self) -> BTreeMap<Component, String> {
        self.problems.lock().clone()
    }

    /// The current problems, each followed by what to do about it.
    pub fn problems_with_advice(&self) -> Vec<String> {
        let advise = |(component, problem): (Component, String)| {
            format!("{}. {}", problem.trim_end_matches('.'), component.advice())
        };
        self.problems().into_iter().map(advise).collect()
    }

    /// Logs the `first` of `count` rejects, unless one was logged a moment ago.
    pub fn log_rejects(&self, first: &str, count: u64) {
        let (logged, unlogged) = &mut *self.reject_log.lock();
        *unlogged += count;
        if logged.is_none_or(|logged| logged.elapsed() >= REJECT_LOG) {
            *logged = Some(Instant::now());
            let others = match std::mem::take(unlogged).saturating_sub(1) {
                0 => String::new(),
                others => format!(" (and {others} more; see `quadmill rejects summary`)"),
            };
            tracing::warn!("source {}: rejected {first}{others}", self.config.name);
        }
    }

    fn change(&self, change: impl FnOnce(&mut Control)) {
        change(&mut self.control.lock());
        self.changed.notify_all();
    }

    pub fn set_running(&self, running: bool) {
        if !running {
            self.stopped.cancel();
        }
        self.change(|control| control.running = running);
    }

    pub fn is_running(&self) -> bool {
        self.control.lock().running
    }

    /// Sleeps, unless the source is told to stop. Says whether it still runs.
    pub fn sleep(&self, time: Duration) -> bool {
        let mut control = self.control.lock();
        self.changed.wait_while_for(&mut control, |control| control.running, time);
        control.running
    }

    /// Whether the session should commit what it holds and end.
    pub fn is_interrupted(&self) -> bool {
        let control = self.control.lock();
        !control.running || control.commands > 0
    }

    /// Runs a session once no command is at work, or returns `None` if the source has stopped.
    pub fn session<T>(&self, session: impl FnOnce() -> T) -> Option<T> {
        let mut control = self.control.lock();
        self.changed.wait_while(&mut control, |control| control.running && control.commands > 0);
        if !control.running {
            return None;
        }
        control.in_session = true;
        drop(control);
        let _end = OnDrop(|| self.change(|control| control.in_session = false));
        Some(session())
    }

    /// Ends the session and runs `command`. The next session starts from what it leaves stored.
    pub fn between_sessions<T>(&self, command: impl FnOnce() -> T) -> T {
        let mut control = self.control.lock();
        control.commands += 1;
        self.changed.wait_while(&mut control, |control| control.in_session);
        drop(control);
        let _end = OnDrop(|| self.change(|control| control.commands -= 1));
        command()
    }
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}
