//! Takes what has arrived from some partitions, each in order and from a known offset.
//!
//! No offset is ever skipped unless Kafka says that it holds no committed message. After any error
//! in a partition, what librdkafka has queued for it is dropped and read again.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quadmill_storage::{Fingerprint, Partition};
use rdkafka::error::RDKafkaErrorCode;

use super::client::FIXED;
use super::cluster::Span;
use super::config::SourceConfig;
use super::error::Result;
use super::lot::{Lot, MESSAGE_OVERHEAD, Record};
use super::native::{Event, Fetcher, Message};
use super::window::{Budget, Window};

/// The longest that [`Reader::fill`] waits for a first message.
const WAIT: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(2);
/// How long partitions may keep others waiting.
const SLICE: Duration = Duration::from_millis(500);
/// The lots of a slice while the window is still opening.
const OPENING_SLICE: usize = 4;

/// One partition that is being read.
pub(super) struct Track {
    pub partition: Partition,
    /// The offset of the next message to deliver.
    pub next: i64,
    /// Where reading ends, if it does.
    until: Option<i64>,
    /// The last message of an earlier run, which is read again to see that it is the same.
    proof: Option<Fingerprint>,
    /// The last end that is known.
    high: Option<i64>,
    state: State,
    served: bool,
    /// The error that holds it up.
    pub error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Fetching,
    /// Stands back until the others have had their turn.
    Resting,
    /// Starts at that time.
    Due(Instant),
    Finished,
}

impl Track {
    pub fn new(
        partition: Partition,
        next: i64,
        proof: Option<Fingerprint>,
        until: Option<i64>,
    ) -> Self {
        let mut track = Self {
            partition,
            next,
            until,
            proof,
            high: until,
            state: State::Due(Instant::now()),
            served: false,
            error: None,
        };
        track.reach(next);
        track
    }

    fn reach(&mut self, next: i64) {
        self.next = self.until.map_or(next, |until| next.min(until));
        if self.until == Some(self.next) {
            self.state = State::Finished;
        }
    }

    fn is_waiting(&self) -> bool {
        self.state == State::Fetching
            && !self.served
            && self.high.is_none_or(|high| self.next < high)
    }
}

/// Why a track cannot go on.
#[derive(Clone, Copy, Debug)]
pub(super) enum Break {
    /// The partition does not hold the track's next offset.
    OutOfRange(usize),
    /// Another message stands where the track's last one stood.
    Changed(usize),
}

/// What an event asks of the reader beyond its lot.
enum Step {
    Stop(usize),
    Break(Break),
}

pub(super) struct Reader {
    fetcher: Fetcher,
    tracks: Tracks,
    /// The topic of each track, as the fetcher counts them.
    topics: Vec<usize>,
    budget: Budget,
    window: Window,
    slice_began: Instant,
    slice_lots: usize,
    noted: Arc<BTreeMap<Partition, Span>>,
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
            // The broker gathers a stream for a moment. Without that, thousands of tiny fetches and
            // commits a second take so much processor time that messages wait longer.
            ("fetch.min.bytes", "500000"),
            ("fetch.wait.max.ms", "10"),
            // Room for the largest message once decompressed, so that it can be refused by name.
            ("receive.message.max.bytes", "268435456"),
        ];
        let consumer =
            (config.client).create(&config.brokers, &defaults, &fixed, |listener| listener)?;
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
            slice_began: Instant::now(),
            slice_lots: 0,
            noted: Arc::default(),
        };
        reader.fetcher.limit_fetches(reader.window.bytes());
        reader.start_due()?;
        Ok(reader)
    }

    pub fn tracks(&self) -> &[Track] {
        &self.tracks.all
    }

    pub fn is_finished(&self) -> bool {
        self.tracks().iter().all(|track| track.state == State::Finished)
    }

    /// Tells the reader where partitions end, so that it knows which of them are waiting.
    pub fn note_spans(&mut self, spans: &Arc<BTreeMap<Partition, Span>>) {
        if Arc::ptr_eq(spans, &self.noted) {
            return;
        }
        self.noted = Arc::clone(spans);
        for track in &mut self.tracks.all {
            track.high = track.high.max(spans.get(&track.partition).map(|span| span.high));
        }
    }

    /// Puts what has arrived into an empty lot. What precedes a break is in the lot.
    pub fn fill(&mut self, lot: &mut Lot) -> Result<Option<Break>> {
        let began = Instant::now();
        while lot.size() < self.budget.lot {
            let wait =
                if lot.is_empty() { WAIT.saturating_sub(began.elapsed()) } else { Duration::ZERO };
            match self.fetcher.poll(wait, |event| self.tracks.take(event, lot)) {
                None => break,
                Some(None) => {}
                Some(Some(Step::Stop(track))) => self.stop(track),
                Some(Some(Step::Break(found))) => return Ok(Some(found)),
            }
        }
        let before = self.window.bytes();
        self.window.observe(lot.size());
        self.take_turns(lot)?;
        if self.window.bytes() != before {
            self.fetcher.limit_fetches(self.window.bytes());
        }
        Ok(None)
    }

    /// Under a backlog librdkafka starts every fetch with the same partition, which then fills
    /// it. So partitions that were served rest until those that wait have been served too.
    fn take_turns(&mut self, lot: &Lot) -> Result<()> {
        self.slice_lots += 1;
        let opening = self.window.is_narrow() && self.slice_lots >= OPENING_SLICE;
        let is_resting = |track: &Track| track.state == State::Resting;
        let is_fetching =
            |track: &Track| track.state == State::Fetching && track.high > Some(track.next);
        let drained = self.tracks().iter().any(is_resting)
            && (lot.is_empty() || !self.tracks().iter().any(is_fetching));
        if !(opening || drained || self.slice_began.elapsed() >= SLICE) {
            return Ok(());
        }
        (self.slice_began, self.slice_lots) = (Instant::now(), 0);
        if !lot.is_empty() && self.tracks().iter().any(Track::is_waiting) {
            for number in 0..self.tracks().len() {
                let track = &mut self.tracks.all[number];
                if track.served && track.state == State::Fetching {
                    track.state = State::Resting;
                    self.stop(number);
                }
            }
            return Ok(());
        }
        self.window.end_round();
        self.tracks.all.iter_mut().for_each(|track| track.served = false);
        self.start_due()
    }

    fn stop(&mut self, track: usize) {
        self.fetcher.stop(self.topics[track], self.tracks.all[track].partition.number);
    }

    fn start_due(&mut self) -> Result<()> {
        let now = Instant::now();
        for (track, topic) in self.tracks.all.iter_mut().zip(&self.topics) {
            if track.state == State::Resting
                || matches!(track.state, State::Due(time) if time <= now)
            {
                let offset = track.proof.map_or(track.next, |proof| proof.offset);
                self.fetcher.start(*topic, track.partition.number, offset)?;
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

    fn take(&mut self, event: Event<'_>, lot: &mut Lot) -> Option<Step> {
        let number = match event {
            Event::Message(message) => {
                let number = self.fetching(message.topic, message.partition)?;
                if !self.take_message(number, message, lot) {
                    return Some(Step::Break(Break::Changed(number)));
                }
                number
            }
            Event::Notice { topic, partition, offset, code, text } => {
                let number = self.fetching(topic, partition)?;
                if !self.take_notice(number, offset, code, text, lot) {
                    return Some(Step::Break(Break::OutOfRange(number)));
                }
                number
            }
            Event::Other => return None,
        };
        (self.all[number].state != State::Fetching).then_some(Step::Stop(number))
    }

    /// False if the message is not the one that was read at its offset before.
    fn take_message(&mut self, number: usize, message: Message<'_>, lot: &mut Lot) -> bool {
        let track = &mut self.all[number];
        let Message { offset, timestamp, key, value, headers, .. } = message;
        let record = Record { track: number, offset, timestamp, key, value };
        if let Some(proof) = track.proof.take_if(|proof| proof.offset <= offset)
            && proof.offset == offset
            && proof != record.fingerprint()
        {
            return false;
        }
        (track.served, track.error) = (true, None);
        if offset >= track.next {
            if track.until.is_none_or(|until| offset < until) {
                lot.push(record, headers);
            }
            track.reach(offset + 1);
        }
        true
    }

    /// False if the partition does not hold the track's next offset.
    fn take_notice(
        &mut self,
        number: usize,
        offset: i64,
        code: RDKafkaErrorCode,
        text: String,
        lot: &mut Lot,
    ) -> bool {
        let track = &mut self.all[number];
        match code {
            RDKafkaErrorCode::PartitionEOF if offset < track.next => return false,
            RDKafkaErrorCode::PartitionEOF => {
                (track.high, track.proof, track.error) = (Some(offset), None, None);
                if offset > track.next {
                    track.reach(offset);
                    lot.ends.push((number, track.next));
                }
            }
            // The last message may have expired while the next has not.
            RDKafkaErrorCode::AutoOffsetReset if track.proof.take().is_some() => {
                track.state = State::Due(Instant::now());
            }
            RDKafkaErrorCode::AutoOffsetReset => return false,
            // After a bad checksum, for one, librdkafka would go on with the next batch.
            _ => (track.state, track.error) = (State::Due(Instant::now() + RETRY), Some(text)),
        }
        true
    }
}
