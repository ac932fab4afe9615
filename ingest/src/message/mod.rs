//! Parses many small documents into one write: Kafka messages, request bodies and retried rejects.
//!
//! [`Messages`] parses each message with `formats` and encodes its terms as UPIs. A message is
//! taken whole or not at all, and a bad one does not affect the others. Parsing writes nothing to
//! the store, so it can run on any thread while an earlier batch commits. The result is a
//! [`Prepared`] write.

mod labels;
mod prepared;
pub(crate) mod reject_record;
mod replace;
mod request;
mod settings;
#[cfg(feature = "kafka")]
mod stale;

use std::cell::OnceCell;
use std::mem;

use quadmill_formats::encode::{
    BatchBuilder, Context, Interner, Target, Warnings, document, random_scope,
};
use quadmill_formats::input;
use quadmill_formats::syntax::{Fault, Format, Options, Reason, is_anonymous};
use quadmill_storage::{self as storage, Batch, Store, Write};
use quadmill_upi::{Encoder, Scope};

pub use labels::{LABEL_HEADER, Labels};
pub use prepared::Prepared;
use reject_record::{Origin, ParseSettings, RejectBuffer};
pub use replace::PARTIAL_HEADER;
use replace::{DocumentKey, Version, VersionId, Versions, check_no_other_graph};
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

/// Parses the messages of one source into batches. It reuses its tables from batch to batch.
pub struct Messages {
    store: Store,
    encoder: Encoder,
    source: String,
    settings: Settings,
    formats: settings::Formats,
    targets: settings::Targets,
    bases: settings::Bases,
    builder: BatchBuilder,
    /// The origin of each message that was given one, with the number of rows up to its end.
    origins: Vec<(storage::Origin, usize)>,
    versions: Versions,
    rejects: RejectBuffer,
    logged_warnings: Warnings,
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
            builder: BatchBuilder::new(Interner::new(encoder, settings.options.strict, 0)),
            origins: Vec::new(),
            versions: Versions::default(),
            rejects: RejectBuffer::default(),
            logged_warnings: Warnings::default(),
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
                       a graph; publish one valid file that fits a message, or use `replay --replace`";
            return Err(Fault::new(Reason::Graph, why));
        }
        let target = self.targets.of(message.key)?;
        let first_row = self.builder.interner.rows();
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
            let (text, start) = (input::decode(value)?, self.builder.accepted());
            let options = self.bases.options(format, message.key);
            document::read(&mut self.builder, format, &text, options, context, &mut |_| Ok(()))?;
            if replaces {
                let others = self.builder.interner.graphs_other_than(target, first_row);
                check_no_other_graph(others, || target.shown(self.encoder))
                    .inspect_err(|_| self.builder.rewind(start))?;
            }
        }
        let rows = first_row..self.builder.interner.rows();
        if replaces {
            let key = DocumentKey::new(self.encoder, &self.source, message.key);
            self.versions.push(
                key,
                Version::Good {
                    graph: target.clone(),
                    rows: rows.clone(),
                    #[cfg(feature = "kafka")]
                    original: None,
                },
            );
        }
        Ok(rows.len())
    }

    /// Says where the message that was just taken came from. A batch whose messages have no origins
    /// is one write.
    pub(crate) fn attribute(&mut self, origin: storage::Origin) {
        self.origins.push((origin, self.builder.interner.rows()));
    }

    /// Keeps the document that was just taken, since it may yet turn out to be stale.
    #[cfg(feature = "kafka")]
    pub(crate) fn keep_original(
        &mut self,
        message: &Message<'_>,
        origin: impl FnOnce() -> reject_record::MessageOrigin,
    ) {
        if self.settings.mode == Mode::ReplaceGraph {
            let (parse_settings, value) = (self.parse_settings(message, None), message.value);
            let value = value.unwrap_or_default().to_vec();
            self.versions.keep_original(stale::Original {
                origin: origin(),
                parse_settings,
                value,
            });
        }
    }

    /// Rejects the body of a request. Of one over the size limit, the start is enough.
    pub fn reject_request(&mut self, message: &Message<'_>, fault: Fault) {
        self.reject(message, fault, Origin::Request);
    }

    /// Keeps a message that [`Messages::push`] refused, so that it commits with the rest of the
    /// batch.
    pub(crate) fn reject(&mut self, message: &Message<'_>, fault: Fault, origin: Origin) {
        let version_id = (self.settings.mode == Mode::ReplaceGraph).then(|| {
            let version_id = VersionId::new();
            let key = DocumentKey::new(self.encoder, &self.source, message.key);
            let graph = self.targets.of(message.key).ok().cloned();
            self.versions.push(key, Version::Rejected { graph, version_id });
            version_id
        });
        let (parse_settings, value) = (self.parse_settings(message, version_id), message.value);
        self.rejects.push(&self.source, fault, origin, parse_settings, value.unwrap_or_default());
    }

    fn parse_settings(
        &self,
        message: &Message<'_>,
        version_id: Option<VersionId>,
    ) -> ParseSettings {
        ParseSettings::Message {
            mode: self.settings.mode,
            graph: self.settings.graph.clone(),
            format: self.settings.format,
            base: self.settings.options.base.clone(),
            content_type: message.content_type.map(<[u8]>::to_vec),
            version_id,
        }
    }

    /// Takes text that a replay skipped, whole or not at all.
    pub(crate) fn push_excerpt(
        &mut self,
        format: Format,
        text: &[u8],
        options: &Options,
        context: Context<'_>,
    ) -> Result<(), Fault> {
        document::read(&mut self.builder, format, text, options, context, &mut |_| Ok(()))
    }

    /// The graph that a message with this key goes to.
    pub(crate) fn target(&mut self, key: Option<&[u8]>) -> Result<&Target, Fault> {
        self.targets.of(key)
    }

    /// The memory that the current batch takes, rejects included.
    pub fn bytes(&self) -> usize {
        self.builder.bytes() + self.versions.bytes() + self.rejects.bytes()
    }

    /// Whether there is nothing to commit.
    pub fn is_empty(&self) -> bool {
        self.builder.interner.rows() == 0
            && !self.builder.has_prefixes()
            && self.versions.is_empty()
            && self.rejects.is_empty()
    }

    /// Returns the rows of a trial parse, which is never committed, and starts a new batch.
    pub(crate) fn take_trial(&mut self) -> Batch {
        self.builder.take_prefixes();
        self.versions = Versions::default();
        self.builder.take_rows(0).0
    }

    /// Returns the current batch as a write, and starts a new one.
    pub fn take(&mut self) -> Prepared {
        let mut write = Write::default();
        let (batch, mut warnings) = self.builder.take_rows(0);
        let snapshot = self.store.snapshot();
        warnings.apply_mappings(&snapshot, &batch);
        self.builder.interner.set_encoder(snapshot.encoder());
        for message in warnings.new_messages(&self.logged_warnings) {
            tracing::warn!(source = self.source, "{message}; more of this kind are only counted");
        }
        self.logged_warnings.merge(&warnings);
        self.builder.take_prefixes().iter().for_each(|edit| edit.apply_accepted(&mut write));
        Prepared {
            write,
            statements: batch.len() as u64,
            rejected: self.rejects.len() as u64,
            warnings,
            store: self.store.clone(),
            source: self.source.clone(),
            batch,
            origins: mem::take(&mut self.origins),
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
