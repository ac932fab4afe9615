//! `history` and `undo`.

use std::io::{self, Write};

use jiff::Timestamp;
use quadmill_formats::export::{PatchPart, write_patch_part};
use quadmill_formats::syntax::printable;
use quadmill_storage::{
    self as storage, Batch, Cancel, Change, PastChange, UndoTarget, Undone, When, Written,
};
use quadmill_upi::{Encoder, Upi};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::query::on_cancel;
use super::terms::TermReader;
use super::{Operation, Streams, Terms};
use crate::{Database, Error, Result};

/// How much of an update's text, and how many ranges of undone writes, a person is shown.
const SHOWN_TEXT: usize = 200;
const SHOWN_RANGES: usize = 5;

/// Writes a line for each write or, with a pattern, for each change. Answers with their number.
#[derive(Serialize, Deserialize)]
pub struct History {
    pub pattern: Option<Terms>,
    pub source: Option<String>,
    pub since: Option<When>,
    pub limit: Option<u64>,
    pub json: bool,
}

impl Operation for History {
    type Answer = u64;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<u64> {
        let (snapshot, output) = (database.history()?, streams.output);
        let (most, mut count) = (self.limit.unwrap_or(u64::MAX), 0);
        // Returns whether more lines are wanted.
        let mut show = |line: Line<'_>| -> Result<bool> {
            if count < most && self.source.as_deref().is_none_or(|it| line.source == Some(it)) {
                count += 1;
                if self.json {
                    serde_json::to_writer(&mut *output, &line).map_err(io::Error::from)?;
                } else {
                    line.write_for_person(output)?;
                }
                writeln!(output)?;
            }
            if streams.cancel.is_cancelled() { Err(Error::Stopping) } else { Ok(count < most) }
        };
        if let Some(pattern) = &self.pattern {
            let selection = TermReader::of(&snapshot)?.selection(&snapshot, pattern)?;
            let encoder = snapshot.encoder();
            cancellable(streams.cancel, |cancel| {
                selection
                    .visit_changes(self.since, cancel, |it| show(Line::of_change(&it, &encoder)?))
            })?;
        } else {
            let mut writes = snapshot.writes(self.since);
            while let Some(written) = writes.next().transpose()?
                && show(Line::of(&written))?
            {}
        }
        output.flush()?;
        Ok(count)
    }
}

fn cancellable<T>(token: &CancellationToken, work: impl FnOnce(&Cancel) -> T) -> T {
    let cancel = Cancel::default();
    let flag = cancel.clone();
    on_cancel(token, move || flag.cancel(), || work(&cancel))
}

/// Leaves out what does not apply. A statement whose origin is unknown has no write.
#[derive(Default, Serialize)]
struct Line<'a> {
    write: Option<u64>,
    generation: Option<u64>,
    time: Option<String>,
    source: Option<&'a str>,
    added: Option<u64>,
    deleted: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    topic: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    partition: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    offset: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    timestamp: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<&'a str>,
    #[serde(skip_serializing_if = "str::is_empty")]
    text: &'a str,
    /// The first and the last write of each range.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    undoes: Vec<[u64; 2]>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    undone: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    change: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    statement: Option<String>,
}

fn time_of(milliseconds: i64) -> Option<String> {
    Some(format!("{:.3}", Timestamp::from_millisecond(milliseconds).ok()?))
}

impl<'a> Line<'a> {
    fn of(written: &'a Written) -> Self {
        let Written { sender, message, .. } = written;
        Self {
            write: Some(written.write),
            generation: Some(written.generation.0),
            time: time_of(written.time),
            source: sender.source.as_deref(),
            added: Some(written.added),
            deleted: Some(written.deleted),
            topic: sender.topic.as_deref(),
            partition: message.map(|place| place.partition),
            offset: message.map(|place| place.offset),
            timestamp: message.and_then(|place| time_of(place.timestamp?)),
            file: sender.file.as_deref(),
            user: sender.user.as_deref(),
            text: &written.text,
            undoes: written.undoes.iter().map(|range| [range.start, range.end - 1]).collect(),
            undone: written.is_undone,
            ..Self::default()
        }
    }

    fn of_change(past: &PastChange<'a>, encoder: &Encoder) -> Result<Self> {
        let ((batch, terms), mut statement) = (past.statement, String::new());
        for term in terms.into_iter().filter(|term| batch.upi(*term) != Upi::DEFAULT_GRAPH) {
            statement +=
                &encoder.term_text(batch.upi(term), batch.text(term)).map_err(Error::failed)?;
            statement.push(' ');
        }
        let change = Some(if past.change == Change::Add { "add" } else { "delete" });
        Ok(Self {
            change,
            statement: Some(statement + "."),
            ..past.written.map(Self::of).unwrap_or_default()
        })
    }

    fn write_for_person(&self, output: &mut dyn Write) -> io::Result<()> {
        let mut parts = Vec::new();
        if let (Some(write), Some(generation), Some(time)) =
            (self.write, self.generation, &self.time)
        {
            parts.push(format!("write {write}  generation {generation}  {time}"));
        } else {
            parts.push("an unknown write".into());
        }
        parts.extend(self.source.map(str::to_owned));
        if let (Some(topic), Some(partition), Some(offset)) =
            (self.topic, self.partition, self.offset)
        {
            parts.push(format!("{topic}:{partition}:{offset}"));
        }
        parts.extend(self.file.map(str::to_owned));
        parts.extend(self.user.map(|user| format!("by {user}")));
        if let Some((change, statement)) = self.change.zip(self.statement.as_ref()) {
            parts.push(format!("{change} {statement}"));
        } else {
            parts.extend(
                self.added.zip(self.deleted).map(|(adds, deletes)| format!("+{adds} -{deletes}")),
            );
            parts.extend(self.undone.then(|| "(undone)".into()));
            parts.extend(
                (!self.undoes.is_empty()).then(|| format!("takes back {}", self.undone_writes())),
            );
            let words = Vec::from_iter(self.text.split_whitespace()).join(" ");
            parts.extend((!words.is_empty()).then(|| printable(&words, SHOWN_TEXT)));
        }
        write!(output, "{}", printable(&parts.join("  "), usize::MAX))
    }

    fn undone_writes(&self) -> String {
        let shown =
            self.undoes.iter().take(SHOWN_RANGES).map(|[first, last]| match first == last {
                true => first.to_string(),
                false => format!("{first} to {last}"),
            });
        let more = (self.undoes.len() > SHOWN_RANGES).then(|| "and more".to_owned());
        Vec::from_iter(shown.chain(more)).join(", ")
    }
}

/// A dry run writes the change to the output, as RDF Patch.
#[derive(Serialize, Deserialize)]
pub struct Undo {
    pub target: UndoTarget,
    pub dry_run: bool,
}

impl Operation for Undo {
    type Answer = Undone;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Undone> {
        cancellable(streams.cancel, |cancel| match self.dry_run {
            true => preview(database, &self.target, cancel, streams.output),
            false => Ok(database.undo(&self.target, cancel)?),
        })
    }
}

fn preview(
    database: &Database,
    target: &UndoTarget,
    cancel: &Cancel,
    output: &mut dyn Write,
) -> Result<Undone> {
    let snapshot = database.history()?;
    // A refusal comes before the first row, and must leave no patch that has begun.
    let mut start = Some(b"TX .\n");
    let mut begin = |output: &mut dyn Write| start.take().map_or(Ok(()), |it| output.write_all(it));
    let undone = snapshot.preview_undo(target, cancel, |rows: &Batch| -> Result<()> {
        begin(output)?;
        Ok(write_patch_part(PatchPart::Rows(rows), &snapshot.encoder(), output)?)
    })?;
    begin(output)?;
    output.write_all(b"TC .\n")?;
    output.flush()?;
    Ok(undone)
}

impl Database {
    /// Takes writes back in one commit, while other writers go on.
    pub fn undo(&self, target: &UndoTarget, cancel: &Cancel) -> storage::Result<Undone> {
        storage::undo(&self.store, target, cancel)
    }
}
