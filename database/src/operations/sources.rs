//! `source`, and `replay` of an offset range of a topic.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use quadmill_formats::syntax::Format;
use quadmill_ingest::kafka::{self, Moved, Replayed, SourceConfig, SourceStatus};
use quadmill_storage::SeekTarget;
use serde::{Deserialize, Serialize};

use super::{Operation, Streams};
use crate::{Database, Result};

/// The name of a source that is given by its brokers and topic alone.
const UNNAMED_SOURCE: &str = "replay";
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Serialize, Deserialize)]
pub struct ListSources;

impl Operation for ListSources {
    type Answer = Vec<SourceStatus>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Self::Answer> {
        if !database.is_daemon() {
            database.sources.poll_brokers();
        }
        Ok(database.sources.status())
    }
}

/// Pauses a source, or resumes it.
#[derive(Serialize, Deserialize)]
pub struct PauseSource {
    pub name: String,
    pub paused: bool,
}

impl Operation for PauseSource {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        let (sources, name) = (&database.sources, &self.name);
        Ok(if self.paused { sources.pause(name) } else { sources.resume(name) }?)
    }
}

#[derive(Serialize, Deserialize)]
pub struct SeekSource {
    pub name: String,
    pub place: SeekTarget,
    pub accept_loss: bool,
}

impl Operation for SeekSource {
    type Answer = Vec<Moved>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Self::Answer> {
        Ok(database.sources.seek(&self.name, &self.place, self.accept_loss)?)
    }
}

#[derive(Serialize, Deserialize)]
pub enum RangeOf {
    Source(String),
    Topics { brokers: String, topics: Vec<String> },
}

/// Loads an offset range. Meanwhile it writes its progress to the output, a [`Replayed`] a line.
#[derive(Serialize, Deserialize)]
pub struct ReplayOffsetRange {
    pub of: RangeOf,
    pub from: SeekTarget,
    pub to: SeekTarget,
    pub format: Option<Format>,
    pub graph: Option<String>,
    pub base: Option<String>,
    pub contexts: BTreeMap<String, String>,
    /// Goes ahead even if that may undo later messages.
    pub force: bool,
}

impl Operation for ReplayOffsetRange {
    type Answer = Replayed;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Replayed> {
        let mut source = match self.of {
            RangeOf::Source(name) => database.sources.config(&name)?,
            RangeOf::Topics { brokers, topics } => {
                SourceConfig::new(UNNAMED_SOURCE, brokers, topics)
            }
        };
        source.format = self.format.unwrap_or(source.format);
        source.graph = self.graph.or(source.graph);
        source.base = self.base.or(source.base);
        kafka::check(std::slice::from_ref(&source)).map_err(kafka::Error::from)?;
        // In a cluster the sources run on other nodes.
        let may_run = database.is_daemon() || database.is_node();
        let mut beside = Vec::new();
        for name in database.sources.settings().into_keys().filter(|_| may_run) {
            if database.sources.config(&name)?.topics.iter().any(|it| source.topics.contains(it)) {
                beside.push(name);
            }
        }
        let range = kafka::OffsetRange { from: self.from, to: self.to, beside, force: self.force };
        let contexts = database.contexts_with(self.contexts);

        let mut reported = Instant::now();
        let progress = |so_far: &Replayed| {
            if reported.elapsed() >= PROGRESS_INTERVAL {
                reported = Instant::now();
                // A reader that has gone cancels the request, which is checked below.
                let _ = serde_json::to_writer(&mut *streams.output, so_far);
                let _ = writeln!(streams.output).and_then(|()| streams.output.flush());
            }
            !streams.cancel.is_cancelled()
        };
        Ok(kafka::replay(&database.store, &source, contexts, &range, progress)?)
    }
}
