//! Many small documents into one commit: Kafka messages, request bodies and retried rejects.
//!
//! Each message is taken whole or not at all, in order, and its neighbours never notice which.
//! Gathering touches no store, so it can run on any thread while an earlier batch commits.

mod labels;
mod prepared;
pub(crate) mod reject_record;
mod replace;
mod request;
mod settings;

use std::cell::OnceCell;
use std::mem;

use quadmill_formats::encode::{
    BatchBuilder, Context, Interner, Target, Warnings, document, random_scope,
};
use quadmill_formats::input;
use quadmill_formats::syntax::{Fault, Format, Options, Reason, is_anonymous};
use quadmill_storage::{Batch, Store, Write};
use quadmill_upi::{Encoder, Scope};

pub use labels::{LABEL_HEADER, Labels};
pub use prepared::Prepared;
use reject_record::{Origin, Reading, RejectBuffer};
pub use replace::PARTIAL_HEADER;
use replace::{DocumentKey, Ticket, Version, Versions, check_no_other_graph};
pub(crate) use replace::{in_graph, is_partial};
pub use request::{Content, Take};
pub use settings::{Mode, Settings, check_base, check_graph};

#[derive(Clone, Copy, Debug, Default)]
pub struct Message<'a> {
    /// `None` is a tombstone, which differs from an empty value only in a dead letter.
    pub value: Option<&'a [u8]>,
    pub key: Option<&'a [u8]>,
    pub content_type: Option<&'a [u8]>,
    /// Its producer says that it is not a whole document.
    pub is_partial: bool,
    /// `None` for a request, whose blank nodes are new each time that it is sent.
    pub address: Option<Address<'a>>,
}

/// Where a message lies in Kafka.
#[derive(Clone, Copy, Debug)]
pub struct Address<'a> {
    pub topic: &'a str,
    pub partition: i32,
    pub offset: i64,
}

/// Gathers the messages of one source. Keep it: it reuses its tables from batch to batch.
pub struct Messages {
    store: Store,
    encoder: Encoder,
    source: String,
    settings: Settings,
    formats: settings::Formats,
    targets: settings::Targets,
    bases: settings::Bases,
    draft: BatchBuilder,
    versions: Versions,
    rejects: RejectBuffer,
    mentioned: Warnings,
}

impl Messages {
    pub fn new(store: &Store, source: &str, settings: Settings) -> Self {
        let encoder = store.snapshot().encoder();
        Self {
            store: store.clone(),
            encoder,
            source: source.to_owned(),
            formats: settings::Formats::new(settings.format),
            targets: settings::Targets::new(encoder, &settings),
            bases: settings::Bases::new(&settings),
            draft: BatchBuilder::new(Interner::new(encoder, settings.options.strict, 0)),
            versions: Versions::default(),
            rejects: RejectBuffer::default(),
            mentioned: Warnings::default(),
            settings,
        }
    }

    /// Takes a message and returns the number of its rows. A fault leaves nothing of it behind.
    pub fn push(&mut self, message: &Message<'_>) -> Result<usize, Fault> {
        let replaces = self.settings.mode == Mode::ReplaceGraph;
        let value = message.value.unwrap_or_default();
        if value.is_empty() && !replaces {
            return Ok(0);
        }
        if replaces && message.is_partial {
            let why = "`publish` sent only part of a document in this message, so it cannot replace \
                       a graph; publish one sound file that fits a message, or use `replay --replace`";
            return Err(Fault::new(Reason::Graph, why));
        }
        let target = self.targets.of(message.key)?;
        let first_row = self.draft.interner.rows();
        if !value.is_empty() {
            let format = self.formats.of(message.content_type)?;
            if replaces && format == Format::Patch {
                let why = "a patch cannot replace a graph; send it to a source in the mode \"add\"";
                return Err(Fault::new(Reason::Format, why));
            }
            let scope = OnceCell::new();
            let new_scope = || scope_for(self.encoder, message, replaces.then_some(target));
            let scope_of = |label: &str| {
                let scoped = format != Format::Patch || is_anonymous(label);
                scoped.then(|| *scope.get_or_init(new_scope))
            };
            let context = Context { target, scope_of: &scope_of };
            let (text, start) = (input::decode(value)?, self.draft.accepted());
            let options = self.bases.options(format, message.key);
            document::read(&mut self.draft, format, &text, options, context, &mut |_| Ok(()))?;
            if replaces {
                let others = self.draft.interner.graphs_other_than(target, first_row);
                check_no_other_graph(others, || target.shown(self.encoder))
                    .inspect_err(|_| self.draft.rewind(start))?;
            }
        }
        let rows = first_row..self.draft.interner.rows();
        if replaces {
            let key = DocumentKey::new(self.encoder, &self.source, message.key);
            self.versions.push(key, Version::Good { graph: target.clone(), rows: rows.clone() });
        }
        Ok(rows.len())
    }

    /// Rejects the body of a request. Of one over the size limit, the start is enough.
    pub fn reject_request(&mut self, message: &Message<'_>, fault: Fault) {
        self.reject(message, fault, Origin::Request);
    }

    /// Keeps a message that [`Messages::push`] refused, so that it commits with the rest of the batch.
    pub(crate) fn reject(&mut self, message: &Message<'_>, fault: Fault, origin: Origin) {
        let ticket = (self.settings.mode == Mode::ReplaceGraph).then(|| {
            let ticket = Ticket::new();
            let key = DocumentKey::new(self.encoder, &self.source, message.key);
            let graph = self.targets.of(message.key).ok().cloned();
            self.versions.push(key, Version::Rejected { graph, ticket });
            ticket
        });
        let reading = Reading::Message {
            mode: self.settings.mode,
            graph: self.settings.graph.clone(),
            format: self.settings.format,
            base: self.settings.options.base.clone(),
            content_type: message.content_type.map(<[u8]>::to_vec),
            ticket,
        };
        let value = message.value.unwrap_or_default();
        self.rejects.push(&self.source, fault, origin, reading, value);
    }

    /// Takes text that a replay skipped, whole or not at all.
    pub(crate) fn push_excerpt(
        &mut self,
        format: Format,
        text: &[u8],
        options: &Options,
        context: Context<'_>,
    ) -> Result<(), Fault> {
        document::read(&mut self.draft, format, text, options, context, &mut |_| Ok(()))
    }

    /// The graph that a message with this key goes to.
    pub(crate) fn target(&mut self, key: Option<&[u8]>) -> Result<&Target, Fault> {
        self.targets.of(key)
    }

    /// The memory that has been gathered, rejects included.
    pub fn bytes(&self) -> usize {
        self.draft.bytes() + self.versions.bytes() + self.rejects.bytes()
    }

    /// Whether there is nothing to commit.
    pub fn is_empty(&self) -> bool {
        self.draft.interner.rows() == 0
            && !self.draft.has_prefixes()
            && self.versions.is_empty()
            && self.rejects.is_empty()
    }

    /// Hands over the rows of a trial, which is never committed, and starts afresh.
    pub(crate) fn take_trial(&mut self) -> Batch {
        self.draft.take_prefixes();
        self.versions = Versions::default();
        self.draft.take_rows(0).0
    }

    /// Hands over all that was gathered, and starts afresh.
    pub fn take(&mut self) -> Prepared {
        let mut write = Write::default();
        let (batch, mut warnings) = self.draft.take_rows(0);
        let snapshot = self.store.snapshot();
        warnings.apply_mappings(&snapshot, &batch);
        self.draft.interner.set_encoder(snapshot.encoder());
        for message in warnings.new_messages(&self.mentioned) {
            tracing::warn!(source = self.source, "{message}; more of this kind are only counted");
        }
        self.mentioned.merge(&warnings);
        self.draft.take_prefixes().iter().for_each(|edit| edit.apply_accepted(&mut write));
        Prepared {
            write,
            statements: batch.len() as u64,
            rejected: self.rejects.len() as u64,
            warnings,
            store: self.store.clone(),
            source: self.source.clone(),
            batch,
            versions: mem::take(&mut self.versions),
            rejects: mem::take(&mut self.rejects),
        }
    }
}

/// Reading a message again gives the same nodes. A document's scope leaves out its position, so
/// that sending it again unchanged writes nothing.
fn scope_for(encoder: Encoder, message: &Message<'_>, document: Option<&Target>) -> Scope {
    let value = message.value.unwrap_or_default();
    match (document, message.address) {
        (Some(graph), _) => encoder.scope(&[b"document", &graph.name().to_bytes(), value]),
        (None, Some(Address { topic, partition, offset })) => encoder.scope(&[
            b"message",
            topic.as_bytes(),
            &partition.to_le_bytes(),
            &offset.to_le_bytes(),
            value,
        ]),
        (None, None) => random_scope(),
    }
}
