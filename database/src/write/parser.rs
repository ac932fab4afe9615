//! Turns the RDF of a request into rows, with the same checks as any other input.

use std::cell::RefCell;

use oxrdf::Quad;
use quadmill_formats::encode::Warnings;
use quadmill_formats::syntax::{self, Fault, Format};
use quadmill_ingest::message::{Content, Message, Messages, Settings, Take};
use quadmill_storage::{Batch, Change, Error, Result};

use super::{Changes, Transaction};
use crate::Database;

const QUADS_AT_ONCE: usize = 16 << 10;

/// Gathers the statements of one request. A push that fails leaves nothing behind.
pub struct Parser {
    messages: Messages,
}

impl Database {
    /// `graph` takes the statements that name none, and `base` resolves relative IRIs.
    pub fn parser(
        &self,
        source: &'static str,
        format: Format,
        graph: Option<String>,
        base: Option<String>,
    ) -> Parser {
        let options =
            syntax::Options { base, contexts: (*self.contexts).clone(), ..Default::default() };
        let settings = Settings { format, graph, options, ..Settings::default() };
        Parser { messages: Messages::new(&self.store, source, settings) }
    }

    /// Pushes a row for each quad to `transaction`, or none at all. Blank nodes keep their labels.
    pub fn push_quads(
        &self,
        transaction: &mut Transaction<'_>,
        change: Change,
        quads: impl IntoIterator<Item = Quad>,
    ) -> Result<()> {
        let quads = RefCell::new(quads.into_iter().fuse());
        let read = |take: Take<'_>| {
            quads.borrow_mut().by_ref().take(QUADS_AT_ONCE).try_for_each(|quad| take(&quad))
        };
        let mut parser = self.parser(transaction.source, Format::NQuads, None, None);
        let mut nested = transaction.nest();
        loop {
            let pushed = parser.push(Content::Parsed(&read), true);
            pushed.map_err(|fault| Error::Invalid(fault.to_string()))?;
            if parser.messages.is_empty() {
                return self.commit(nested);
            }
            let (mut batch, _) = parser.take_rows()?;
            // The texts stay, since a mapping needs them to find the stored form.
            if change == Change::Delete {
                batch.take_rows().for_each(|(_, terms)| batch.push(change, terms));
            }
            nested.push(batch)?;
        }
    }
}

impl Parser {
    /// Reads a document in any format, compressed or not, as a Kafka message is read.
    pub fn push_document(&mut self, format: Format, bytes: &[u8]) -> Result<(), Fault> {
        let content_type = Some(format.media_type().as_bytes());
        let message = Message { value: Some(bytes), content_type, ..Message::default() };
        self.messages.push(&message).map(drop)
    }

    /// Blank nodes are new ones, unless it `keeps_labels`.
    pub fn push(&mut self, content: Content<'_>, keeps_labels: bool) -> Result<(), Fault> {
        self.messages.push_request(content, keeps_labels)
    }

    /// Keeps refused input as a reject, which commits with the changes.
    pub fn reject(&mut self, bytes: &[u8], fault: Fault) {
        self.messages.reject_request(&Message { value: Some(bytes), ..Message::default() }, fault);
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        self.messages.bytes()
    }

    /// The rows so far, for a caller that changes them or gives them to a transaction.
    pub fn take_rows(&mut self) -> Result<(Batch, Warnings)> {
        let prepared = self.messages.take();
        let warnings = prepared.warnings.clone();
        Ok((prepared.into_rows()?.0, warnings))
    }

    /// The rows with their prefixes and rejects, ready to commit.
    pub fn finish(mut self) -> Result<Changes> {
        let (batch, write) = self.messages.take().into_rows()?;
        Ok(Changes { batch, write })
    }
}
