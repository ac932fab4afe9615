//! Keeps a replay from leaving old documents and patches on top of newer ones.
//!
//! A replay that would end too early is refused. One that may be interrupted first leaves a record
//! of where it began, and a source that finds that record goes back there.

use quadmill_storage::{Partition, Snapshot, Store, Write};

use super::checkpoint::Jump;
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

/// The source that has read furthest past a stretch which is not empty, and its position.
fn position_beyond<'a>(
    snapshot: &'a Snapshot,
    topics: &Topics,
    partition: &Partition,
    stretch: Span,
) -> Option<(&'a str, i64)> {
    let (furthest, next) = readers(snapshot, topics, partition).max_by_key(|(_, next)| *next)?;
    (stretch.low < stretch.high && stretch.high < next).then_some((&*furthest.source, next))
}

/// The offsets at which a patch would end up out of order: those of a stretch that a source
/// `races` with or has passed, and those that the source has read after it.
pub(super) fn exposed(
    snapshot: &Snapshot,
    topics: &Topics,
    stretches: &Spans,
    held: &Spans,
    races: bool,
) -> Spans {
    let exposed = stretches.iter().filter_map(|(partition, stretch)| {
        let high = match position_beyond(snapshot, topics, partition, *stretch) {
            Some((_, position)) => position.min(held[partition].high),
            None if races && stretch.low < stretch.high => stretch.high,
            None => return None,
        };
        Some((partition.clone(), Span { high, ..*stretch }))
    });
    exposed.collect()
}

pub(super) fn check_end(
    snapshot: &Snapshot,
    topics: &Topics,
    mode: Mode,
    partition: &Partition,
    stretch: Span,
) -> Result<()> {
    let Some((source, position)) = position_beyond(snapshot, topics, partition, stretch) else {
        return Ok(());
    };
    Err(Error::EndsEarly {
        old: match mode {
            Mode::ReplaceGraph => "old versions of documents",
            Mode::Add => "old values that patches have changed",
        },
        name: source.to_owned(),
        place: name(partition),
        start: format!("{}:{}:{}", partition.topic, partition.number, stretch.low),
        end: stretch.high,
        position,
    })
}

/// The part that sources have read of each stretch that reaches their positions.
pub(super) fn read_before(snapshot: &Snapshot, topics: &Topics, stretches: &Spans) -> Spans {
    let read = stretches.iter().filter_map(|(partition, &Span { low, high })| {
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
                records::set_fact(&mut begin, UNFINISHED, read, &span.low)?;
                records::clear_fact(&mut finish, UNFINISHED, read);
            }
        }
    }
    if !begin.is_empty() {
        store.append(begin)?;
    }
    Ok(finish)
}

fn unfinished(snapshot: &Snapshot, partition: &Partition) -> Result<Option<i64>> {
    records::fact(snapshot, UNFINISHED, partition)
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

/// Takes a partition back to the start of its unfinished replay, if there is one.
pub(super) fn rewind(store: &Store, partition: &Partition) -> Result<()> {
    let (snapshot, mut write) = (store.snapshot(), Write::default());
    let Some(next) = unfinished(&snapshot, partition)? else {
        return Ok(());
    };
    if let Some(position) = snapshot.positions().get(partition).filter(|it| next < it.next) {
        let (source, place, topic_id) = (&partition.source, name(partition), position.topic_id);
        tracing::info!("source {source}: {place} goes back to offset {next} to finish a replay");
        Jump { partition, next, topic_id, bounds: None, stop: None, is_first: false }
            .store(&mut write, &snapshot)?;
    }
    records::clear_fact(&mut write, UNFINISHED, partition);
    store.append(write)?;
    Ok(())
}
