//! `replay --replace` of one graph.
//!
//! Its files must share a transaction, so one input stream carries them all: for each a document with
//! its [`Input`], its data and an end, and after the last a document that is null.

use std::io::{self, Read, Write};
use std::iter::Fuse;

use quadmill_formats::export::{PatchPart, write_patch_part};
use quadmill_ingest::replay::{Input, Refusal, ReplaceOptions, Replacement, Report};

use serde::{Deserialize, Serialize};

use super::replay::with_contexts;
use super::{Operation, Streams};
use crate::frames::{self, FrameEncoder, Unframed};
use crate::{Database, Error, Result};

/// Its input stream is an [`InputSeries`]. A dry run writes the change to the output, as RDF Patch.
#[derive(Serialize, Deserialize)]
pub struct ReplaceGraph(pub ReplaceOptions);

#[derive(Serialize, Deserialize)]
pub enum Replaced {
    /// There is a report for each input.
    Done { reports: Vec<Report>, deleted: u64 },
    /// The graph keeps its content, although each input was read to its end.
    Refused { reports: Vec<Report>, refusal: Refusal },
    /// The graph keeps its content, because of the input with this index.
    Abandoned { index: usize, report: Box<Report> },
}

impl Operation for ReplaceGraph {
    type Answer = Replaced;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Replaced> {
        let unreadable = |error| Error::failed(format!("cannot read the input: {error}"));
        let mut replacement = Replacement::new(&database.store, self.0);
        let mut reports = Vec::new();
        loop {
            let mut bytes = Unframed::new(&mut *streams.input);
            let head = bytes.document().map_err(unreadable)?;
            let Some(input) = serde_json::from_slice(&head).map_err(Error::usage)? else {
                break;
            };
            let report = replacement.add(&with_contexts(input, database), &mut bytes)?;
            if replacement.has_failed_input() {
                return Ok(Replaced::Abandoned { index: reports.len(), report: Box::new(report) });
            }
            reports.push(report);
            // A file that is skipped has not been read to its end.
            io::copy(&mut bytes, &mut io::sink()).map_err(unreadable)?;
        }
        let deleted = match self.0.dry_run {
            true => preview(replacement, database, streams.output)?.map_or(Ok(0), Err),
            false => replacement.commit()?,
        };
        Ok(match deleted {
            Ok(deleted) => Replaced::Done { reports, deleted },
            Err(refusal) => Replaced::Refused { reports, refusal },
        })
    }
}

fn preview(
    replacement: Replacement<'_>,
    database: &Database,
    output: &mut dyn Write,
) -> Result<Option<Refusal>> {
    let current = database.snapshot();
    output.write_all(b"TX .\n")?;
    let refusal = replacement.preview(&current, |rows| -> Result<()> {
        Ok(write_patch_part(PatchPart::Rows(&rows), &current.encoder(), output)?)
    })?;
    output.write_all(b"TC .\n")?;
    Ok(refusal)
}

/// Inputs and their bytes, one after another. Each is opened only when it is reached.
pub struct InputSeries<I, R> {
    inputs: Fuse<I>,
    current: Option<FrameEncoder<R>>,
    /// The null document that follows the last input.
    end: io::Cursor<Vec<u8>>,
    /// Why the latest input could not be opened or read.
    pub failure: Option<io::Error>,
}

impl<I: Iterator<Item = io::Result<(Input, R)>>, R: Read> InputSeries<I, R> {
    pub fn new(inputs: I) -> io::Result<Self> {
        let end = io::Cursor::new(frames::document(&None::<Input>)?);
        Ok(Self { inputs: inputs.fuse(), current: None, end, failure: None })
    }
}

impl<I: Iterator<Item = io::Result<(Input, R)>>, R: Read> Read for InputSeries<I, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match (&self.failure, &mut self.current) {
                (Some(error), _) => return Err(io::Error::other(error.to_string())),
                (None, Some(current)) => match current.read(buffer) {
                    Ok(0) if !buffer.is_empty() => self.current = None,
                    Ok(length) => return Ok(length),
                    Err(error) => self.failure = current.input_error.take().or(Some(error)),
                },
                (None, None) => match self.inputs.next() {
                    Some(Ok((input, bytes))) => {
                        self.current = Some(FrameEncoder::new(&input, bytes)?)
                    }
                    Some(Err(error)) => self.failure = Some(error),
                    None => return self.end.read(buffer),
                },
            }
        }
    }
}
