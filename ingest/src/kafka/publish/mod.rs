//! Sends files to a topic as N-Quads messages.
//!
//! A blank node's label holds only within its message, so statements that share one must travel
//! together. A file is therefore read to its end, and its groups are measured, before any of it
//! is sent.
//!
//! A source that replaces graphs takes a keyed message for a whole document. So messages under a
//! key are marked as partial, unless one holds all of the input.

mod spool;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use quadmill_formats::input::{self, Detection, Hints};
use quadmill_formats::syntax::{self, Format, Options, ReadError};
use rdkafka::message::{Header, OwnedHeaders};
use serde::{Deserialize, Serialize};

use super::client::ClientSettings;
use super::config::{check_brokers, check_topic};
use super::error::{ConfigError, Error, Result};
use super::producer::Producer;
use crate::message::PARTIAL_HEADER;
use spool::Spool;

/// Kafka's default limit on a message.
const DEFAULT_LIMIT: usize = 1_000_000;
/// Room within the limit for headers and framing.
const FRAMING: usize = 512;
/// Messages without a key are kept small, so that they spread over the partitions.
const SPREAD_BYTES: usize = 16 << 10;
/// The key of patches that were given none, which keeps them in order in one partition.
const PATCH_KEY: &str = "patch";
const MOST_PENDING_BYTES: usize = 16 << 20;

/// What was sent.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Published {
    pub messages: u64,
    pub statements: u64,
    /// Bad statements and unfinished files. The log names them.
    pub skipped: u64,
}

pub struct Publisher {
    producer: Producer,
    key: Option<String>,
    /// The first message under the key waits here until it is known whether it is the only one.
    first: Option<Vec<u8>>,
    /// A file failed or was unfinished.
    is_incomplete: bool,
    /// The most bytes in a value.
    limit: usize,
    /// Bytes queued since the producer was last empty.
    pending_bytes: usize,
    published: Published,
}

impl Publisher {
    pub fn connect(
        brokers: &str,
        topic: &str,
        key: Option<String>,
        client: &ClientSettings,
    ) -> Result<Self> {
        let wrong = |key, message| ConfigError { index: 0, key, message };
        check_brokers(brokers).map_err(|message| wrong("brokers", message))?;
        check_topic(topic).map_err(|message| wrong("topic", message))?;
        let defaults = [("compression.codec", "lz4"), ("message.timeout.ms", "60000")];
        let producer = Producer::connect(brokers, topic, client, &defaults)?;
        producer.check_connection(Duration::from_secs(10))?;
        let limit = client.get("message.max.bytes").and_then(|limit| limit.parse().ok());
        let limit = limit.unwrap_or(DEFAULT_LIMIT).min(syntax::MAX_TERM_BYTES);
        Ok(Self {
            producer,
            limit: limit.saturating_sub(FRAMING + key.as_ref().map_or(0, String::len)),
            key,
            first: None,
            is_incomplete: false,
            pending_bytes: 0,
            published: Published::default(),
        })
    }

    /// Sends the statements of a file in any format, or of standard input for `-`.
    pub fn send_file(
        &mut self,
        path: &Path,
        format: Option<Format>,
        options: &Options,
    ) -> Result<()> {
        let sent = self.read_and_send(path, format, options);
        self.is_incomplete |= !matches!(sent, Ok(()) | Err(Error::NotRdf { .. }));
        sent
    }

    fn read_and_send(
        &mut self,
        path: &Path,
        format: Option<Format>,
        options: &Options,
    ) -> Result<()> {
        let failed =
            |cause: &dyn ToString| Error::File { path: path.to_owned(), cause: cause.to_string() };
        let is_pipe = path == Path::new("-");
        let bytes: Box<dyn Read> = match is_pipe {
            true => Box::new(io::stdin().lock()),
            false => Box::new(File::open(path).map_err(|error| failed(&error))?),
        };
        let mut text = input::open(bytes);
        let hints = Hints {
            format,
            path: (!is_pipe).then_some(path),
            strict: options.strict,
            table: options.table.is_some(),
        };
        let format = match text.detect(&hints).map_err(|error| failed(&error))? {
            Detection::Format(format) => format,
            Detection::NotRdf(fault) => {
                let (path, cause) = (path.to_owned(), fault.message);
                return Err(Error::NotRdf { path, cause });
            }
        };
        if format == Format::Patch {
            let mut patch = Vec::new();
            (text.by_ref().take(self.limit as u64 + 1).read_to_end(&mut patch))
                .and_then(|kept| Ok(kept + io::copy(&mut text, &mut io::sink())? as usize))
                .map_err(|error| failed(&error))
                .and_then(|bytes| self.check_size(path, "the patch".to_owned(), bytes))?;
            self.send_first(true)?;
            return self.send(Format::Patch, &patch, false);
        }
        let mut spool = Spool::new(path, options.strict).map_err(|error| failed(&error))?;
        match syntax::read(format, text, options, &mut spool) {
            Ok(()) => {}
            Err(ReadError::Fault(fault)) if options.strict => return Err(failed(&fault)),
            Err(ReadError::Fault(fault)) => {
                tracing::warn!("{} is unfinished: {fault}", path.display());
                self.published.skipped += 1;
                self.is_incomplete = true;
            }
            Err(ReadError::Io(error) | ReadError::Sink(error)) => return Err(failed(&error)),
        }
        self.published.skipped += spool.skipped;
        let (what, bytes) = spool.largest_group().map_err(|error| failed(&error))?;
        self.check_size(path, what, bytes)?;
        self.send_groups(spool, failed)
    }

    fn check_size(&self, path: &Path, what: String, bytes: usize) -> Result<()> {
        if bytes > self.limit {
            return Err(Error::GroupTooLarge { path: path.into(), what, bytes, limit: self.limit });
        }
        Ok(())
    }

    fn send_groups(&mut self, spool: Spool, failed: impl Fn(&dyn ToString) -> Error) -> Result<()> {
        // A keyed file may be a document that replaces a graph, which only one message can do.
        let target = if self.key.is_some() { self.limit } else { SPREAD_BYTES.min(self.limit) };
        let mut groups = spool.into_groups().map_err(|error| failed(&error))?;
        let mut message = Vec::new();
        loop {
            let held = message.len();
            if !groups.append_next(&mut message).map_err(|error| failed(&error))? {
                break;
            }
            if message.len() > target && held > 0 {
                self.send_message(&message[..held])?;
                message.drain(..held);
            }
        }
        if !message.is_empty() || self.key.is_some() {
            self.send_message(&message)?;
        }
        Ok(())
    }

    /// Sends N-Quads, a statement a line, as one message.
    pub fn send_message(&mut self, nquads: &[u8]) -> Result<()> {
        self.published.statements += memchr::memchr_iter(b'\n', nquads).count() as u64;
        if self.key.is_some() && self.published.messages == 0 && self.first.is_none() {
            self.first = Some(nquads.to_vec());
            return Ok(());
        }
        self.send_first(true)?;
        self.send(Format::NQuads, nquads, self.key.is_some())
    }

    fn send_first(&mut self, is_partial: bool) -> Result<()> {
        self.first.take().map_or(Ok(()), |first| self.send(Format::NQuads, &first, is_partial))
    }

    fn send(&mut self, format: Format, value: &[u8], is_partial: bool) -> Result<()> {
        let mut headers = OwnedHeaders::new()
            .insert(Header { key: "Content-Type", value: Some(format.media_type()) });
        if is_partial {
            headers = headers.insert(Header { key: PARTIAL_HEADER, value: Some("true") });
        }
        let key = self.key.as_deref().or((format == Format::Patch).then_some(PATCH_KEY));
        self.producer.send(0, key.map(str::as_bytes), Some(value), headers);
        self.published.messages += 1;
        self.pending_bytes += value.len();
        self.check_deliveries(self.pending_bytes > MOST_PENDING_BYTES)
    }

    /// Fails if a delivery has failed. With `drain`, it first waits for all deliveries.
    fn check_deliveries(&mut self, drain: bool) -> Result<()> {
        let mut pending = self.producer.pending();
        loop {
            if let Some(&(_, code)) = self.producer.take_failures().first() {
                return Err(self.producer.explain(code));
            }
            if pending == 0 {
                self.pending_bytes = 0;
            }
            if pending == 0 || !drain {
                return Ok(());
            }
            pending = self.producer.wait();
        }
    }

    /// Waits until the brokers have acknowledged every message.
    pub fn finish(mut self) -> Result<Published> {
        let Published { statements, skipped, .. } = self.published;
        // As for `replay --replace`, a document may lose up to a tenth, and must not be empty.
        let is_lossy = statements == 0 || skipped * 10 > statements + skipped;
        self.send_first(self.is_incomplete || is_lossy)?;
        self.check_deliveries(true)?;
        Ok(self.published)
    }
}
