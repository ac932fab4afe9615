//! Takes what has arrived from some partitions, each in order and from a known offset.
//!
//! After any error in a partition, what librdkafka has queued for it is dropped and read again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::checkpoint::{Anchor, Checkpoint};
use super::client::FIXED;
use super::config::SourceConfig;
use super::cursor::{Break, State, Track};
use super::error::Result;
use super::fetch_size::{Budget, Window};
use super::fetch_wait::Deadline;
use super::message_batch::{MESSAGE_OVERHEAD, MessageBatch, Note};
use super::native::{Event, Fetcher};
use super::scheduler::{Next, Rounds};
use super::source::View;
use super::stalls::STALL;
use super::tombstones::{Sample, Tombstones};

/// The longest that [`Reader::fill`] waits for a first message.
const WAIT: Duration = Duration::from_millis(50);

/// What an event asks of the reader beyond its lot.
enum Step {
    Stop(usize),
    Break(usize, Break),
}

pub(super) struct Reader {
    fetcher: Fetcher,
    tracks: Tracks,
    /// The topic of each track, as the fetcher counts them.
    topics: Vec<usize>,
    budget: Budget,
    window: Window,
    deadline: Deadline,
    rounds: Rounds,
    observed: Option<Arc<View>>,
}

struct Tracks {
    all: Vec<Track>,
    /// The track of each partition of each topic.
    index: Vec<Vec<Option<usize>>>,
}

impl Reader {
    pub fn open(config: &SourceConfig, budget: Budget, tracks: Vec<Track>) -> Result<Self> {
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
        let mut index = vec![Vec::new(); config.topics.len()];
        let mut topics = Vec::new();
        for (number, track) in tracks.iter().enumerate() {
            let topic = config.topics.iter().position(|name| *name == track.partition.topic);
            let (topic, slot) = (topic.unwrap_or_default(), track.partition.number as usize);
            let of_topic = &mut index[topic];
            of_topic.resize(of_topic.len().max(slot + 1), None);
            of_topic[slot] = Some(number);
            topics.push(topic);
        }
        let mut reader = Self {
            fetcher: Fetcher::new(consumer, &config.topics)?,
            tracks: Tracks { all: tracks, index },
            topics,
            budget,
            window: Window::new(budget),
            deadline: Deadline::new(&config.client),
            rounds: Rounds::new(Instant::now()),
            observed: None,
        };
        reader.fetcher.limit_fetches(reader.window.bytes);
        reader.fetcher.time_fetches(reader.deadline.wait, reader.deadline.enough());
        reader.start_due()?;
        Ok(reader)
    }

    pub fn tracks(&self) -> &[Track] {
        &self.tracks.all
    }

    pub fn is_finished(&self) -> bool {
        self.tracks().iter().all(|track| track.state == State::Finished)
    }

    /// One of the unfinished tracks, if all of them have had nothing for too long.
    pub fn stalled(&self) -> Option<&Track> {
        let mut open = self.tracks().iter().filter(|track| track.state != State::Finished);
        open.clone().all(|track| track.starved >= STALL).then(|| open.next()).flatten()
    }

    /// Tells the reader where partitions end, so that it knows which of them are waiting.
    pub fn observe(&mut self, view: &Arc<View>) {
        if self.observed.replace(Arc::clone(view)).is_some_and(|old| Arc::ptr_eq(&old, view)) {
            return;
        }
        for track in &mut self.tracks.all {
            let high = view.offsets.get(&track.partition).map(|bounds| bounds.span.high);
            (track.high, track.has_leader) = (track.high.max(high), high.is_some());
            if let Some(tombstones) = &mut track.tombstones {
                let retention = view.retentions.get(&track.partition.topic).copied();
                tombstones.observe(retention, high.map(|end| Sample { time: view.time, end }));
            }
        }
    }

    /// Puts what has arrived into an empty lot. What precedes a track's break is in the lot.
    pub fn fill(&mut self, lot: &mut MessageBatch) -> Result<Option<(usize, Break)>> {
        self.update_tombstones(lot);
        let began = Instant::now();
        let mut longest = WAIT;
        while lot.size() < self.budget.lot {
            let wait = if lot.is_empty() {
                longest.saturating_sub(began.elapsed())
            } else {
                Duration::ZERO
            };
            match self.fetcher.poll(wait, |event| self.tracks.take(event, lot, began)) {
                None => break,
                Some(None) => {}
                Some(Some(Step::Stop(track))) => {
                    self.stop(track);
                    // It may be due again at once.
                    longest = Duration::ZERO;
                }
                Some(Some(Step::Break(track, found))) => return Ok(Some((track, found))),
            }
        }
        // Time that the store holds the reader back is not the broker's fault, and does not count.
        // Nor does the turn of a partition whose backlog fills the fetches.
        let is_turn =
            !lot.is_empty() && self.tracks().iter().any(|it| it.served && it.is_fetching_backlog());
        let waited = if is_turn { Duration::ZERO } else { began.elapsed() };
        for track in &mut self.tracks.all {
            track.seal(lot);
            if track.is_fetching_backlog() {
                track.starved += waited;
            }
        }
        let lagging = self.tracks().iter().filter(|track| track.is_behind());
        let starved = lagging.map(|track| track.starved).max();
        if self.deadline.observe(starved) {
            self.fetcher.time_fetches(self.deadline.wait, self.deadline.enough());
        }
        let before = self.window.bytes;
        self.window.observe(lot.size());
        self.take_turns(waited);
        if self.window.bytes != before {
            self.fetcher.limit_fetches(self.window.bytes);
        }
        self.start_due()?;
        Ok(None)
    }

    fn update_tombstones(&mut self, lot: &mut MessageBatch) {
        let now = Timestamp::now().as_millisecond();
        for (number, track) in self.tracks.all.iter_mut().enumerate() {
            if let Some(horizon) =
                track.tombstones.as_mut().and_then(|it| it.update(track.next, now))
            {
                let checkpoint = Checkpoint::Horizon(horizon);
                lot.notes.push(Note { track: number, from: track.next, checkpoint });
            }
        }
        let is_overdue =
            |track: &Track| track.tombstones.as_ref().is_some_and(Tombstones::is_overdue);
        self.fetcher.finds_markers = self.tracks().iter().any(is_overdue);
    }

    fn take_turns(&mut self, waited: Duration) {
        let now = Instant::now();
        match self.rounds.after_lot(&self.tracks.all, waited, self.window.is_narrow(), now) {
            Next::GoOn => {}
            Next::Rest => {
                for number in 0..self.tracks().len() {
                    let track = &mut self.tracks.all[number];
                    if track.served && track.is_fetching_backlog() {
                        track.state = State::Resting;
                        self.stop(number);
                    }
                }
            }
            Next::NewRound => {
                self.window.end_round();
                for track in &mut self.tracks.all {
                    track.served = false;
                    if track.state == State::Resting {
                        track.state = State::Due(now);
                    }
                }
            }
        }
    }

    fn stop(&mut self, track: usize) {
        self.fetcher.stop(self.topics[track], self.tracks.all[track].partition.number);
    }

    fn start_due(&mut self) -> Result<()> {
        let now = Instant::now();
        for (track, topic) in self.tracks.all.iter_mut().zip(&self.topics) {
            if matches!(track.state, State::Due(time) if time <= now) {
                let Anchor { offset, leader_epoch } = track.start();
                self.fetcher.start(*topic, track.partition.number, offset, leader_epoch)?;
                track.state = State::Fetching;
            }
        }
        Ok(())
    }
}

impl Tracks {
    fn fetching(&self, topic: usize, partition: i32) -> Option<usize> {
        let number = (*self.index[topic].get(usize::try_from(partition).ok()?)?)?;
        (self.all[number].state == State::Fetching).then_some(number)
    }

    fn take(&mut self, event: Event<'_>, lot: &mut MessageBatch, now: Instant) -> Option<Step> {
        let (number, taken) = match event {
            Event::Message(message) => {
                let number = self.fetching(message.topic, message.partition)?;
                (number, self.all[number].take_message(number, message, lot, now))
            }
            Event::Notice { topic, partition, kind } => {
                let number = self.fetching(topic, partition)?;
                (number, self.all[number].take_notice(number, kind, lot))
            }
            Event::Other => return None,
        };
        match taken {
            Err(found) => Some(Step::Break(number, found)),
            Ok(()) => (self.all[number].state != State::Fetching).then_some(Step::Stop(number)),
        }
    }
}
