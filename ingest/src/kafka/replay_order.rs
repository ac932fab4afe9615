//! Keeps a replay from leaving old documents and patches on top of newer ones.
//!
//! A replay that would end too early is refused. One that may be interrupted first leaves a record
//! of where it began, and a source that finds that record goes back there.

use quadmill_storage::{Partition, Snapshot, Store, Write};

use super::checkpoint::PositionReset;
use super::cluster::{Topics, name};
use super::error::{Error, Result};
use super::offsets::{Span, Spans};
use super::records;
use crate::message::Mode;

/// The record of the offset at which an unfinished replay began.
const UNFINISHED: &str = "unfinished-replay";

/// The sources' positions in a partition. Any source counts, since `--brokers` and `--topic` may
/// name the topic of another.
fn readers<'a>(
    snapshot: &'a Snapshot,
    topics: &Topics,
    partition: &Partition,
) -> impl Iterator<Item = (&'a Partition, i64)> {
    let same = snapshot.positions().iter().filter(move |(other, position)| {
        (&other.topic, other.number) == (&partition.topic, partition.number)
            && !topics.is_recreated(&other.topic, position.topic_id)
    });
    same.map(|(other, position)| (other, position.next))
}

/// The source that has read furthest past a range which is not empty, and its position.
fn position_beyond<'a>(
    snapshot: &'a Snapshot,
    topics: &Topics,
    partition: &Partition,
    range: Span,
) -> Option<(&'a str, i64)> {
    let (furthest, next) = readers(snapshot, topics, partition).max_by_key(|(_, next)| *next)?;
    (range.low < range.high && range.high < next).then_some((&*furthest.source, next))
}

/// The offsets at which a patch would be applied out of order. If a source has read past a range,
/// they reach from the start of the range to the source's position. Otherwise they are the range
/// itself, provided that a source is running (`races`).
pub(super) fn at_risk(
    snapshot: &Snapshot,
    topics: &Topics,
    ranges: &Spans,
    held: &Spans,
    races: bool,
) -> Spans {
    let at_risk = ranges.iter().filter_map(|(partition, range)| {
        let high = match position_beyond(snapshot, topics, partition, *range) {
            Some((_, position)) => position.min(held[partition].high),
            None if races && range.low < range.high => range.high,
            None => return None,
        };
        Some((partition.clone(), Span { high, ..*range }))
    });
    at_risk.collect()
}

pub(super) fn check_end(
    snapshot: &Snapshot,
    topics: &Topics,
    mode: Mode,
    partition: &Partition,
    range: Span,
) -> Result<()> {
    let Some((source, position)) = position_beyond(snapshot, topics, partition, range) else {
        return Ok(());
    };
    Err(Error::EndsEarly {
        old: match mode {
            Mode::ReplaceGraph => "old versions of documents",
            Mode::Add => "old values that patches have changed",
        },
        name: source.to_owned(),
        location: name(partition),
        start: format!("{}:{}:{}", partition.topic, partition.number, range.low),
        end: range.high,
        position,
    })
}

/// The part that sources have read of each range that reaches their positions.
pub(super) fn read_before(snapshot: &Snapshot, topics: &Topics, ranges: &Spans) -> Spans {
    let read = ranges.iter().filter_map(|(partition, &Span { low, high })| {
        let next = readers(snapshot, topics, partition).map(|(_, next)| next).max()?;
        (low < next && next <= high).then(|| (partition.clone(), Span { low, high: next }))
    });
    read.collect()
}

/// Records that a replay reads `spans` again. Returns the write that says that it has finished.
pub(super) fn begin_replay(store: &Store, topics: &Topics, spans: &Spans) -> Result<Write> {
    let (snapshot, mut begin, mut finish) = (store.snapshot(), Write::default(), Write::default());
    for (partition, span) in spans {
        for (read, _) in readers(&snapshot, topics, partition).filter(|(_, next)| *next > span.low)
        {
            if unfinished(&snapshot, read)?.is_none_or(|earlier| span.low <= earlier) {
                records::put(&mut begin, UNFINISHED, read, &span.low)?;
                records::remove(&mut finish, UNFINISHED, read);
            }
        }
    }
    if !begin.is_empty() {
        store.append(begin)?;
    }
    Ok(finish)
}

fn unfinished(snapshot: &Snapshot, partition: &Partition) -> Result<Option<i64>> {
    records::get(snapshot, UNFINISHED, partition)
}

/// Describes the unfinished replay of a partition, if there is one.
pub(super) fn problem(snapshot: &Snapshot, partition: &Partition) -> Option<String> {
    let offset = unfinished(snapshot, partition).ok()??;
    Some(format!(
        "source {}: a replay of {} from offset {offset} has not finished, so old values may stand \
         in place of newer ones. Let it finish or run it again; otherwise the source reads on \
         from that offset when it next runs.",
        partition.source,
        name(partition)
    ))
}

/// Moves a partition's position back to the start of its unfinished replay, if there is one.
pub(super) fn rewind(store: &Store, partition: &Partition) -> Result<()> {
    let (snapshot, mut write) = (store.snapshot(), Write::default());
    let Some(next) = unfinished(&snapshot, partition)? else {
        return Ok(());
    };
    if let Some(position) = snapshot.positions().get(partition).filter(|it| next < it.next) {
        let (source, location, topic_id) = (&partition.source, name(partition), position.topic_id);
        tracing::info!("source {source}: {location} goes back to offset {next} to finish a replay");
        PositionReset { partition, next, topic_id, bounds: None, stop: None, is_first: false }
            .store(&mut write, &snapshot)?;
    }
    records::remove(&mut write, UNFINISHED, partition);
    store.append(write)?;
    Ok(())
}
