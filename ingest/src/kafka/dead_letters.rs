//! Forwards a source's stored rejects to its dead-letter topic.
//!
//! The thread reads the rejects in the order of their numbers, and advances a stored cursor once
//! Kafka has acknowledged them. So none is lost, a crash may send a few twice, and ingestion never
//! waits.

use std::time::{Duration, Instant};

use quadmill_formats::syntax::MAX_TERM_BYTES;
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::message::{Header, OwnedHeaders};

use super::cluster::partition;
use super::config::SourceConfig;
use super::error::Result;
use super::producer::{Producer, is_about_content};
use super::records;
use super::source::{Component, Source};
use crate::rejects::{self, MessageOrigin, Origin, Reject};

const IDLE: Duration = Duration::from_millis(100);
const AFTER_ERROR: Duration = Duration::from_secs(2);
/// A delivery that takes longer shows as a problem.
const SLOW: Duration = Duration::from_secs(3);
const MOST_REJECTS: usize = 2000;

fn connect(config: &SourceConfig, topic: &str) -> Result<Producer> {
    let largest = (MAX_TERM_BYTES + (1 << 20)).to_string();
    let defaults = [
        // A timeout followed by a retry would send duplicates.
        ("message.timeout.ms", "0"),
        // Leave the limit to the topic. The original may have fitted its own only when compressed.
        ("message.max.bytes", &largest),
        ("compression.codec", "gzip"),
    ];
    Producer::connect(&config.brokers, topic, &config.client, &defaults)
}

pub(super) fn run(source: &Source, topic: &str) {
    let mut kept = None;
    let (mut has_failed, mut sent) = (false, None);
    loop {
        // After a failure, send one letter at a time, or each retry would repeat the later ones.
        let most_letters = if has_failed { 1 } else { usize::MAX };
        // A producer that has failed may refuse everything after, so it is not used again.
        let producer = kept.take().map_or_else(|| connect(&source.config, topic), Ok);
        let forwarded = producer.and_then(|producer| {
            Ok((forward(source, &producer, most_letters, &mut sent)?, producer))
        });
        has_failed = forwarded.is_err();
        let pause = match forwarded {
            Ok((busy, producer)) => {
                kept = Some(producer);
                source.clear_problem(&Component::DeadLetters);
                if busy { Duration::ZERO } else { IDLE }
            }
            Err(_) if !source.is_running() => return,
            Err(error) => {
                report_delay(source, &error);
                AFTER_ERROR
            }
        };
        if !source.sleep(pause) {
            return;
        }
    }
}

fn report_delay(source: &Source, cause: &dyn std::fmt::Display) {
    let problem = format!("dead letters wait in the store, and ingestion goes on: {cause}");
    source.set_problem(Component::DeadLetters, problem);
}

struct Letter {
    number: u64,
    reject: Reject,
    value: Option<Vec<u8>>,
}

/// How much of the original a letter carries. A topic that refuses it whole gets less.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    Whole,
    OffsetOnly,
}

/// Sends the next rejects, and returns whether there were any. `sent` holds the number of the last
/// reject that was sent, for as long as the cursor could not be stored.
fn forward(
    source: &Source,
    producer: &Producer,
    most_letters: usize,
    sent: &mut Option<u64>,
) -> Result<bool> {
    let name = &source.config.name;
    let snapshot = source.store.snapshot();
    let stored = rejects::dead_letter_cursor::load(&snapshot, name)?;
    let cursor = stored.unwrap_or_default();
    let advance = |sent: &mut Option<u64>| -> Result<()> {
        if let Some(reached) = sent.filter(|reached| *reached > cursor) {
            source.store.append(records::moving_dead_letter_cursor(name, stored, reached))?;
        }
        *sent = None;
        Ok(())
    };
    if sent.is_some() {
        return advance(sent).map(|()| true);
    }
    // In a cluster one node forwards the rejects of all.
    let is_sender = source.has(&partition(name, &source.config.topics[0], 0));
    if !is_sender || cursor >= snapshot.rejected_total() {
        return Ok(false);
    }
    let (mut letters, mut bytes, mut reached) = (Vec::new(), 0, snapshot.rejected_total());
    for (seen, found) in rejects::scan(&snapshot, cursor + 1)?.enumerate() {
        let (number, reject) = found?;
        if let Origin::Message(origin) = &reject.origin
            && reject.source == *name
        {
            let value = rejects::bytes(&snapshot, number)?.filter(|_| !origin.null_value);
            let headers =
                origin.headers.iter().flat_map(|(name, value)| value.iter().chain([name]));
            bytes += headers.chain(&origin.key).chain(&value).map(Vec::len).sum::<usize>();
            letters.push(Letter { number, reject, value });
        }
        let is_full = letters.len() == most_letters || bytes > source.budget.batch_bytes;
        if is_full || seen == MOST_REJECTS {
            reached = number;
            break;
        }
    }
    drop(snapshot);
    let (delivered, error) = deliver(source, producer, &letters);
    *sent = Some(letters.get(delivered).map_or(reached, |letter| letter.number - 1));
    advance(sent)?;
    error.map_or(Ok(true), |code| Err(producer.explain(code)))
}

/// Returns how many letters from the start were delivered, and why the next one failed.
fn deliver(
    source: &Source,
    producer: &Producer,
    letters: &[Letter],
) -> (usize, Option<RDKafkaErrorCode>) {
    let attempt = |range: std::ops::Range<usize>, extent| {
        for index in range.clone() {
            send(source, producer, index, &letters[index], extent);
        }
        let began = Instant::now();
        while producer.wait() > 0 {
            if began.elapsed() > SLOW {
                report_delay(source, &producer.explain(RDKafkaErrorCode::OperationTimedOut));
                if !source.sleep(IDLE) {
                    return vec![(range.start, RDKafkaErrorCode::OperationTimedOut)];
                }
            }
        }
        let mut failures = producer.take_failures();
        failures.sort_by_key(|(index, _)| *index);
        failures
    };
    for (index, code) in attempt(0..letters.len(), Extent::Whole) {
        let mut failure = Some(code);
        // Kafka refuses a whole batch, so each of its letters is tried alone first.
        for extent in [Extent::Whole, Extent::OffsetOnly] {
            if failure.is_some_and(is_about_content) {
                failure = attempt(index..index + 1, extent).first().map(|(_, code)| *code);
            }
        }
        if failure.is_some() {
            return (index, failure);
        }
    }
    (letters.len(), None)
}

fn send(source: &Source, producer: &Producer, tag: usize, letter: &Letter, extent: Extent) {
    let Origin::Message(origin) = &letter.reject.origin else {
        return;
    };
    let whole = extent == Extent::Whole;
    let mut headers = OwnedHeaders::new();
    for (name, value) in origin.headers.iter().filter(|_| whole) {
        let key = &String::from_utf8_lossy(name);
        headers = headers.insert(Header { key, value: value.as_deref() });
    }
    let kept = letter.value.as_ref().map_or(0, Vec::len) as u64;
    let omitted = (!whole || kept < letter.reject.size)
        .then(|| ("Dead-Letter-Original-Size", letter.reject.size.to_string()));
    for (key, value) in explanation(source, letter, origin).into_iter().chain(omitted) {
        headers = headers.insert(Header { key, value: Some(&value) });
    }
    match extent {
        Extent::Whole => {
            producer.send(tag, origin.key.as_deref(), letter.value.as_deref(), headers)
        }
        Extent::OffsetOnly => {
            let key = format!("{}:{}:{}", origin.topic, origin.partition, origin.offset);
            producer.send(tag, Some(key.as_bytes()), Some(&[]), headers)
        }
    }
}

/// The headers of Telicent's and of Kafka Connect's dead letters.
fn explanation(
    source: &Source,
    letter: &Letter,
    origin: &MessageOrigin,
) -> [(&'static str, String); 15] {
    let fault = letter.reject.fault.to_string();
    let class = format!("quadmill.{}", letter.reject.fault.reason);
    [
        ("Dead-Letter-Reason", fault.clone()),
        ("Dead-Letter-Exception-Class", class.clone()),
        ("Dead-Letter-Root-Cause", letter.reject.fault.message.clone()),
        ("Dead-Letter-Root-Cause-Class", class.clone()),
        ("Dead-Letter-Reject", letter.number.to_string()),
        ("__connect.errors.topic", origin.topic.clone()),
        ("__connect.errors.partition", origin.partition.to_string()),
        ("__connect.errors.offset", origin.offset.to_string()),
        ("__connect.errors.connector.name", source.config.name.clone()),
        ("__connect.errors.task.id", "0".to_owned()),
        ("__connect.errors.stage", "VALUE_CONVERTER".to_owned()),
        ("__connect.errors.class.name", "quadmill".to_owned()),
        ("__connect.errors.exception.stacktrace", format!("{class}: {fault}")),
        ("__connect.errors.exception.class.name", class),
        ("__connect.errors.exception.message", fault),
    ]
}
