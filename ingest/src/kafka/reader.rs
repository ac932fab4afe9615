//! Fills message batches with what librdkafka has fetched. Each partition has a [`Cursor`], which
//! checks that its messages arrive in order and without a gap.
//!
//! After any error in a partition, what librdkafka has queued for it is dropped and read again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::checkpoint::{Checkpoint, OffsetAndEpoch};
use super::client::FIXED;
use super::config::SourceConfig;
use super::cursor::{Cursor, Discontinuity, State};
use super::error::Result;
use super::fetch_size::{Budget, FetchSize};
use super::fetch_wait::FetchWait;
use super::message_batch::{MESSAGE_OVERHEAD, MessageBatch, PendingCheckpoint};
use super::native::{Event, Fetcher};
use super::scheduler::{Decision, Scheduler};
use super::source::ClusterView;
use super::stalls::STALL;
use super::tombstones::{Sample, Tombstones};

/// The longest that [`Reader::fill`] waits for a first message.
const WAIT: Duration = Duration::from_millis(50);

/// What the reader must do after an event, for the cursor with this index.
enum Action {
    Stop(usize),
    Report(usize, Discontinuity),
}

pub(super) struct Reader {
    fetcher: Fetcher,
    cursors: Cursors,
    /// For each cursor, the index of its topic in the fetcher.
    topics: Vec<usize>,
    budget: Budget,
    fetch_size: FetchSize,
    fetch_wait: FetchWait,
    scheduler: Scheduler,
    observed: Option<Arc<ClusterView>>,
}

struct Cursors {
    all: Vec<Cursor>,
    /// The index of each cursor, by topic index and partition number.
    by_partition: Vec<Vec<Option<usize>>>,
}

impl Reader {
    pub fn open(config: &SourceConfig, budget: Budget, cursors: Vec<Cursor>) -> Result<Self> {
        let queue_kib = (budget.queue() >> 10).to_string();
        let queue_messages = (budget.queue() / MESSAGE_OVERHEAD).to_string();
        let mut fixed = FIXED.to_vec();
        fixed.push(("queued.max.messages.kbytes", &queue_kib));
        fixed.push(("queued.min.messages", &queue_messages));
        let defaults = [
            ("check.crcs", "true"),
            ("fetch.queue.backoff.ms", "1"),
            // Room for the largest message once decompressed, so that it can be refused by name.
            ("receive.message.max.bytes", "268435456"),
        ];
        let consumer = (config.client).create(&config.brokers, &defaults, &fixed, ())?;
        let mut by_partition = vec![Vec::new(); config.topics.len()];
        let mut topics = Vec::new();
        for (index, cursor) in cursors.iter().enumerate() {
            let topic = config.topics.iter().position(|name| *name == cursor.partition.topic);
            let (topic, slot) = (topic.unwrap_or_default(), cursor.partition.number as usize);
            let of_topic = &mut by_partition[topic];
            of_topic.resize(of_topic.len().max(slot + 1), None);
            of_topic[slot] = Some(index);
            topics.push(topic);
        }
        let mut reader = Self {
            fetcher: Fetcher::new(consumer, &config.topics)?,
            cursors: Cursors { all: cursors, by_partition },
            topics,
            budget,
            fetch_size: FetchSize::new(budget),
            fetch_wait: FetchWait::new(&config.client),
            scheduler: Scheduler::new(Instant::now()),
            observed: None,
        };
        reader.fetcher.limit_fetches(reader.fetch_size.bytes);
        reader.fetcher.time_fetches(reader.fetch_wait.wait, reader.fetch_wait.min_bytes());
        reader.start_due()?;
        Ok(reader)
    }

    pub fn cursors(&self) -> &[Cursor] {
        &self.cursors.all
    }

    pub fn is_finished(&self) -> bool {
        self.cursors().iter().all(|cursor| cursor.state == State::Finished)
    }

    /// Returns an unfinished cursor if none of the unfinished ones has received a message for too
    /// long.
    pub fn stalled(&self) -> Option<&Cursor> {
        let mut open = self.cursors().iter().filter(|cursor| cursor.state != State::Finished);
        open.clone().all(|cursor| cursor.starved >= STALL).then(|| open.next()).flatten()
    }

    /// Tells the reader where partitions end, so that it knows which of them are waiting.
    pub fn observe(&mut self, view: &Arc<ClusterView>) {
        if self.observed.replace(Arc::clone(view)).is_some_and(|old| Arc::ptr_eq(&old, view)) {
            return;
        }
        for cursor in &mut self.cursors.all {
            let high = view.offsets.get(&cursor.partition).map(|bounds| bounds.span.high);
            (cursor.high, cursor.has_leader) = (cursor.high.max(high), high.is_some());
            if let Some(tombstones) = &mut cursor.tombstones {
                let retention = view.retentions.get(&cursor.partition.topic).copied();
                tombstones.observe(retention, high.map(|end| Sample { time: view.time, end }));
            }
        }
    }

    /// Moves the fetched messages into an empty batch. If a cursor meets a discontinuity, this
    /// returns it with the cursor's index, and the batch holds the messages before it.
    pub fn fill(&mut self, batch: &mut MessageBatch) -> Result<Option<(usize, Discontinuity)>> {
        self.update_tombstones(batch);
        let began = Instant::now();
        let mut longest = WAIT;
        while batch.size() < self.budget.batch_bytes {
            let wait = if batch.is_empty() {
                longest.saturating_sub(began.elapsed())
            } else {
                Duration::ZERO
            };
            match self.fetcher.poll(wait, |event| self.cursors.take(event, batch, began)) {
                None => break,
                Some(None) => {}
                Some(Some(Action::Stop(index))) => {
                    self.stop(index);
                    // The partition may have to be restarted at once.
                    longest = Duration::ZERO;
                }
                Some(Some(Action::Report(index, found))) => return Ok(Some((index, found))),
            }
        }
        // Only time spent waiting for the broker counts as starvation. Time spent waiting for the
        // store does not, and neither does time in which another partition's backlog fills the
        // fetches.
        let served_backlog = !batch.is_empty()
            && self.cursors().iter().any(|it| it.served && it.is_fetching_backlog());
        let waited = if served_backlog { Duration::ZERO } else { began.elapsed() };
        for cursor in &mut self.cursors.all {
            cursor.end_batch(batch);
            if cursor.is_fetching_backlog() {
                cursor.starved += waited;
            }
        }
        let lagging = self.cursors().iter().filter(|cursor| cursor.is_behind());
        let starved = lagging.map(|cursor| cursor.starved).max();
        if self.fetch_wait.observe(starved) {
            self.fetcher.time_fetches(self.fetch_wait.wait, self.fetch_wait.min_bytes());
        }
        let before = self.fetch_size.bytes;
        self.fetch_size.observe(batch.size());
        self.schedule(waited);
        if self.fetch_size.bytes != before {
            self.fetcher.limit_fetches(self.fetch_size.bytes);
        }
        self.start_due()?;
        Ok(None)
    }

    fn update_tombstones(&mut self, batch: &mut MessageBatch) {
        let now = Timestamp::now().as_millisecond();
        for (partition_index, cursor) in self.cursors.all.iter_mut().enumerate() {
            let from = cursor.next;
            if let Some(horizon) = cursor.tombstones.as_mut().and_then(|it| it.update(from, now)) {
                let checkpoint = Checkpoint::Horizon(horizon);
                batch.checkpoints.push(PendingCheckpoint { partition_index, from, checkpoint });
            }
        }
        let is_overdue =
            |cursor: &Cursor| cursor.tombstones.as_ref().is_some_and(Tombstones::is_overdue);
        self.fetcher.finds_markers = self.cursors().iter().any(is_overdue);
    }

    fn schedule(&mut self, waited: Duration) {
        let now = Instant::now();
        match self.scheduler.after_batch(&self.cursors.all, waited, self.fetch_size.can_grow(), now)
        {
            Decision::Continue => {}
            Decision::SuspendServed => {
                for index in 0..self.cursors().len() {
                    let cursor = &mut self.cursors.all[index];
                    if cursor.served && cursor.is_fetching_backlog() {
                        cursor.state = State::Suspended;
                        self.stop(index);
                    }
                }
            }
            Decision::NewRound => {
                self.fetch_size.end_round();
                for cursor in &mut self.cursors.all {
                    cursor.served = false;
                    if cursor.state == State::Suspended {
                        cursor.state = State::Due(now);
                    }
                }
            }
        }
    }

    fn stop(&mut self, index: usize) {
        self.fetcher.stop(self.topics[index], self.cursors.all[index].partition.number);
    }

    fn start_due(&mut self) -> Result<()> {
        let now = Instant::now();
        for (cursor, topic) in self.cursors.all.iter_mut().zip(&self.topics) {
            if matches!(cursor.state, State::Due(time) if time <= now) {
                let OffsetAndEpoch { offset, leader_epoch } = cursor.start();
                self.fetcher.start(*topic, cursor.partition.number, offset, leader_epoch)?;
                cursor.state = State::Fetching;
            }
        }
        Ok(())
    }
}

impl Cursors {
    fn fetching(&self, topic: usize, partition: i32) -> Option<usize> {
        let index = (*self.by_partition[topic].get(usize::try_from(partition).ok()?)?)?;
        (self.all[index].state == State::Fetching).then_some(index)
    }

    fn take(&mut self, event: Event<'_>, batch: &mut MessageBatch, now: Instant) -> Option<Action> {
        let (index, taken) = match event {
            Event::Message(message) => {
                let index = self.fetching(message.topic, message.partition)?;
                (index, self.all[index].on_message(index, message, batch, now))
            }
            Event::Notice { topic, partition, kind } => {
                let index = self.fetching(topic, partition)?;
                (index, self.all[index].on_notice(index, kind, batch))
            }
            Event::Other => return None,
        };
        match taken {
            Err(found) => Some(Action::Report(index, found)),
            Ok(()) => (self.all[index].state != State::Fetching).then_some(Action::Stop(index)),
        }
    }
}
