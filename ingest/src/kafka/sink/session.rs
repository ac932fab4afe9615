//! A sink's thread. Each session finds the position in Kafka, and sends from there until it fails.

use std::time::{Duration, Instant};

use quadmill_formats::export::PatchPart;
use quadmill_formats::namespaces::Namespaces;
use quadmill_storage::{self as storage, Feed, FeedEvent, FeedOptions, Pattern, When};

use super::patches::Patches;
use super::position::{Position, SentRows};
use super::record::Record;
use super::state::Sink;
use super::stop::{Halt, Sending, StopReason};
use super::topic::{Committed, Topic};
use super::transactions::{Transactions, check_topic};
use crate::kafka::error::Result;

const TICK: Duration = Duration::from_millis(100);
const AFTER_ERROR: Duration = Duration::from_secs(1);
/// How often a node that does not send reads the position.
const STANDBY: Duration = Duration::from_secs(1);
/// For how long a transaction takes in further commits of a backlog. Also the least time between
/// two that only move the position.
const TRANSACTION: Duration = Duration::from_secs(1);
const SNAPSHOT_TRANSACTION: Duration = Duration::from_secs(5);
/// Kafka forgets the offsets of a group that has no members, so the position is committed again.
const COMMIT_AGAIN: Duration = Duration::from_secs(20);

pub(super) fn run(sink: &Sink, topic: &Topic) {
    loop {
        sink.lag();
        let pause = match step(sink, topic) {
            Ok(pause) => pause,
            Err(Halt::Interrupted | Halt::Stopped(_)) => TICK,
            Err(Halt::Failed(error)) => {
                sink.set_problem(&error);
                AFTER_ERROR
            }
        };
        sink.early_follower.lock().take();
        if !sink.sleep(pause) {
            return;
        }
    }
}

/// Does what the sink's record and the node's role allow, and says how long to pause after it.
fn step(sink: &Sink, topic: &Topic) -> Sending<Duration> {
    let Some(record) = sink.record()? else { return Ok(TICK) };
    if let Some(reason) = record.stop_under(&sink.config) {
        sink.log_stop(Some(reason));
        return Ok(TICK);
    }
    sink.log_stop(None);
    if !sink.is_sender() {
        observe(sink, topic)?;
        return Ok(STANDBY);
    }
    let id = record.id;
    match Session::open(sink, topic, record).and_then(Session::send) {
        Err(Halt::Stopped(reason)) => {
            Record::update(&sink.store, &sink.config, |stored| {
                let mut record = stored.filter(|stored| stored.id == id)?;
                record.stop = Some(reason);
                Some(record)
            })?;
            sink.clear_problem();
            Ok(Duration::ZERO)
        }
        ended => ended.map(|()| TICK),
    }
}

/// Reads the position for the status, without disturbing a node that sends.
pub(super) fn observe(sink: &Sink, topic: &Topic) -> Result<()> {
    topic.id()?;
    if let Some(position) = topic.committed()?.and_then(|committed| committed.position) {
        sink.set_position(position);
    }
    sink.clear_problem();
    Ok(())
}

/// The position to go on from, or `None` if the sink has yet to begin.
fn own_position(committed: Option<&Committed>, record: &Record) -> Sending<Option<Position>> {
    match committed.and_then(|committed| committed.position) {
        Some(position) if position.id == record.id => Ok(Some(position)),
        Some(_) if !record.is_restart => Err(StopReason::ForeignPosition.into()),
        None if record.is_registered => Err(StopReason::PositionLost.into()),
        _ => Ok(None),
    }
}

struct Session<'a> {
    sink: &'a Sink,
    out: Transactions<'a>,
    position: Position,
}

impl<'a> Session<'a> {
    fn open(sink: &'a Sink, topic: &'a Topic, record: Record) -> Sending<Self> {
        let topic_id = topic.id()?;
        check_topic(topic_id, &record)?;
        let mut out = Transactions::open(sink, topic, record.clone())?;
        let committed = topic.committed()?;
        // Another node may have sent commits, or restarted the sink, unseen by this one.
        sink.store.refresh()?;
        out.check()?;
        let (id, now) = (record.id, sink.store.snapshot().generation());
        let mut position = Position {
            id,
            generation: record.since.unwrap_or(now),
            is_in_snapshot: record.since.is_none(),
            sent: SentRows::default(),
        };
        if let Some((own, committed)) = own_position(committed.as_ref(), &record)?.zip(committed) {
            if topic.high_watermark()?.is_some_and(|end| end < committed.end) {
                return Err(StopReason::Truncated.into());
            }
            out.end = committed.end;
            // A snapshot of which nothing was sent may as well be a new one.
            if !own.is_in_snapshot || own.sent.count > 0 {
                position = own;
            }
        }
        if !record.is_registered {
            out.commit(position)?;
            let registered = record.clone().registered(&sink.config, topic_id);
            Record::update(&sink.store, &sink.config, |stored| {
                (stored == Some(record)).then(|| registered.clone())
            })?;
            out.record = registered;
            out.check()?;
        }
        sink.set_position(position);
        Ok(Self { sink, out, position })
    }

    fn feed_options(&self) -> FeedOptions {
        let graphs = self.sink.config.graphs.clone();
        FeedOptions { is_exact: true, graphs, ..FeedOptions::default() }
    }

    fn send(mut self) -> Sending {
        // It opens first, so that the store keeps the commits that are made during the snapshot.
        let feed = Feed::open(&self.sink.store, self.position.generation, self.feed_options());
        let feed = feed.map_err(|error| match error.into() {
            Halt::Stopped(StopReason::BehindHistory(since)) if self.position.is_in_snapshot => {
                StopReason::SnapshotGone(since).into()
            }
            halt => halt,
        })?;
        self.sink.early_follower.lock().take();
        if self.position.is_in_snapshot {
            self.send_snapshot()?;
        }
        self.follow(feed)
    }

    fn send_snapshot(&mut self) -> Sending {
        let (store, options) = (&self.sink.store, self.feed_options());
        let Position { generation, sent, .. } = self.position;
        let gone = || Halt::from(StopReason::SnapshotGone(generation));
        let snapshot = match store.snapshot() {
            present if present.generation() == generation => present,
            present => {
                present.as_of(When::Generation(generation)).map_err(|error| match error {
                    storage::Error::Gone(_) => gone(),
                    error => error.into(),
                })?
            }
        };
        let encoder = snapshot.encoder();
        let mut patches = Patches::new(generation, true, sent, self.out.most_message_bytes);
        for found in snapshot.statements(Pattern::default(), None)? {
            // What a purge has erased meanwhile must not be sent.
            if generation < options.earliest(&store.snapshot()) {
                return Err(gone());
            }
            let batch = match &options.graphs {
                Some(graphs) => graphs.keep(&found?.batch, &encoder)?,
                None => found?.batch,
            };
            patches.write(PatchPart::Rows(&batch), &encoder, &mut self.out)?;
            self.cut_if_older(SNAPSHOT_TRANSACTION, &mut patches)?;
        }
        // The past has the present prefixes. They come last, since they may differ at each reading.
        let namespaces = Namespaces::load(&snapshot)?;
        let is_sent = |(name, _): &(&str, &str)| namespaces.is_stored(name);
        for (name, iri) in namespaces.iter().filter(is_sent).filter(|_| options.graphs.is_none()) {
            patches.write(PatchPart::Prefix(name, Some(iri)), &encoder, &mut self.out)?;
        }
        patches.finish(&mut self.out)?;
        (self.position.is_in_snapshot, self.position.sent) = (false, SentRows::default());
        self.out.commit(self.position)
    }

    fn follow(&mut self, mut feed: Feed) -> Sending {
        let mut committed: Option<(Instant, Position)> = None;
        loop {
            let is_open = self.out.age().is_some();
            let event = feed.next(if is_open { Duration::ZERO } else { TICK })?;
            if let Some(FeedEvent::Begin(generation)) = event {
                self.position.generation = feed.reached();
                let most_bytes = self.out.most_message_bytes;
                let patches = Patches::new(generation, false, self.position.sent, most_bytes);
                self.send_commit(&mut feed, patches)?;
            } else if self.position.sent.count > 0 {
                return Err(StopReason::OtherRows.into());
            }
            self.position.generation = feed.reached();
            let is_due = match (self.out.age(), committed) {
                (Some(age), _) => event.is_none() || age >= TRANSACTION.min(self.out.timeout / 3),
                (None, Some((at, old))) if old == self.position => at.elapsed() >= COMMIT_AGAIN,
                (None, Some((at, _))) => at.elapsed() >= TRANSACTION,
                (None, None) => true,
            };
            if is_due || !self.sink.is_running() {
                self.out.commit(self.position)?;
                committed = Some((Instant::now(), self.position));
            }
            self.out.check()?;
        }
    }

    fn send_commit(&mut self, feed: &mut Feed, mut patches: Patches) -> Sending {
        let encoder = self.sink.store.encoder();
        loop {
            match feed.next(TICK)? {
                Some(FeedEvent::Rows(batch)) => {
                    patches.write(PatchPart::Rows(&batch), &encoder, &mut self.out)?;
                }
                Some(FeedEvent::Prefix(name, iri)) => {
                    let part = PatchPart::Prefix(&name, iri.as_deref());
                    patches.write(part, &encoder, &mut self.out)?;
                }
                Some(FeedEvent::End(_)) => {
                    self.position.sent = SentRows::default();
                    return patches.finish(&mut self.out);
                }
                Some(FeedEvent::Begin(_)) | None => {}
            }
            // Readers get a commit whole, unless it is too large for the transaction's timeout.
            self.cut_if_older(Duration::MAX, &mut patches)?;
        }
    }

    /// Commits in the middle of a snapshot or a commit, if the transaction has lasted long enough.
    fn cut_if_older(&mut self, most: Duration, patches: &mut Patches) -> Sending {
        if self.out.age().is_some_and(|age| age >= most.min(self.out.timeout / 3)) {
            self.position.sent = patches.cut(&mut self.out)?;
            self.out.commit(self.position)?;
        }
        self.out.check()
    }
}
