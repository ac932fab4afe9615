//! Replays an offset range of a Kafka topic.

use std::io::{self, LineWriter, Write};

use anyhow::Result;
use quadmill_database::SeekTarget;
use quadmill_database::operations::{RangeOf, ReplayOffsetRange, ResolveNames};
use quadmill_formats::syntax;
use quadmill_ingest::kafka::Replayed;
use quadmill_server::StoreHandle;

use super::Replay;
use crate::commands::Outcome;
use crate::terminal::{self, Counted, Progress, say};

pub fn replay(store: &StoreHandle, flags: Replay, syntax: syntax::Options) -> Result<Outcome> {
    let graph = match flags.graph {
        Some(template) if template.contains("{key}") => Some(template),
        graph => store.run(ResolveNames { graph, table: None })?.graph,
    };
    let of = match flags.source {
        Some(name) => RangeOf::Source(name),
        None => RangeOf::Topics {
            brokers: flags.brokers.unwrap_or_default(),
            topics: flags.topic.into_iter().collect(),
        },
    };
    let range = ReplayOffsetRange {
        of,
        from: flags.from.unwrap_or(SeekTarget::Earliest),
        to: flags.to.unwrap_or(SeekTarget::Latest),
        format: flags.reading.format,
        graph,
        base: syntax.base,
        contexts: syntax.contexts,
        force: flags.force,
    };
    let mut progress = LineWriter::new(ProgressLines(Progress::new(terminal::MESSAGES_BAR, 0)));
    let Replayed { messages, statements, rejected, .. } = store.write_to(range, &mut progress)?;
    drop(progress);
    super::index(store)?;

    let summary = format!(
        "loaded {} from {}",
        Counted(statements, "statement"),
        Counted(messages, "message")
    );
    if rejected == 0 {
        say(summary);
        return Ok(Outcome::Done);
    }
    say(format_args!(
        "{summary}; {}, which `quadmill rejects list` shows",
        Counted(rejected, "reject")
    ));
    Ok(Outcome::SomeRejected)
}

/// Moves the bar by the reports that the operation writes.
struct ProgressLines(Progress);

impl Write for ProgressLines {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        let reports = serde_json::Deserializer::from_slice(lines).into_iter::<Replayed>();
        if let Some(latest) = reports.map_while(Result::ok).last() {
            self.0.0.set_length(latest.total);
            self.0.0.set_position(latest.messages);
        }
        Ok(lines.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
