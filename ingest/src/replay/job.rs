//! The settings that all threads share while they load one input.

use quadmill_formats::encode::{Context, Target, random_scope};
use quadmill_formats::syntax::{self, Fault, Format, Reason, Skipped, is_anonymous};
use quadmill_storage::Store;
use quadmill_upi::{Encoder, Scope};

use super::{BlankNodes, Error, Input, SOURCE, budget, versions};
use crate::message::reject_record::{Excerpt, Origin, ParseSettings, RejectBuffer};

/// What is kept of text that is over the size limit.
pub(super) const KEPT_OF_TOO_LARGE: usize = 4 << 10;

pub(super) struct Job {
    pub encoder: Encoder,
    pub format: Format,
    pub syntax: syntax::Options,
    pub target: Target,
    /// Whether a line that is refused ends the replay.
    pub stops_at_fault: bool,
    /// What all replays together may have in flight.
    pub budget_bytes: usize,
    /// The size of a block of text, and the most that the rejects of one block should take.
    pub block_bytes: usize,
    name: String,
    graph: Option<String>,
    pub scope: Scope,
    /// The scope that is derived from its content. A corrected file uses that of its earlier
    /// version.
    pub own_scope: Scope,
    pub store_wide_labels: bool,
    /// The progress at which reading ends early.
    pub until: Option<u64>,
}

impl Job {
    pub fn new(store: &Store, input: &Input, format: Format) -> Result<Self, Error> {
        let (encoder, options) = (store.snapshot().encoder(), &input.options);
        let graph = input.graph()?;
        let target = Target::new(encoder, graph)
            .map_err(|fault| Error::Option { flag: "--graph", fault })?;
        let base = input.stated_base()?.or(input.implied_base(format));
        let own_scope = input.content.map_or_else(random_scope, |content| {
            let base = base.unwrap_or_default().as_bytes();
            encoder.scope(&[b"file", &content.0, base, &target.name().to_bytes()])
        });
        let scope = match input.content {
            Some(_) => versions::scope_of(&store.snapshot(), input, own_scope)?,
            None => own_scope,
        };
        // The other half is for the batches that the text turns into.
        let budget_bytes = store.memory().ingest() / 2;
        Ok(Self {
            encoder,
            format,
            syntax: syntax::Options { base: base.map(str::to_owned), ..options.syntax.clone() },
            target,
            stops_at_fault: options.syntax.strict || options.atomic,
            budget_bytes,
            block_bytes: budget::block_bytes(budget_bytes),
            name: input.name.clone(),
            graph: graph.map(str::to_owned),
            scope,
            own_scope,
            until: None,
            store_wide_labels: format == Format::Patch || options.blank_nodes == BlankNodes::Store,
        })
    }

    #[inline]
    pub fn with_context<T>(&self, work: impl FnOnce(Context<'_>) -> T) -> T {
        let scope_of =
            |label: &str| (!self.store_wide_labels || is_anonymous(label)).then_some(self.scope);
        work(Context { target: &self.target, scope_of: &scope_of })
    }

    /// Keeps skipped text as a reject, with what a retry needs.
    pub fn reject(
        &self,
        Skipped { fault, mut text, prelude }: Skipped<'_>,
        rejects: &mut RejectBuffer,
    ) {
        if fault.reason == Reason::TooLarge {
            text = &text[..text.len().min(KEPT_OF_TOO_LARGE)];
        }
        let parse_settings = ParseSettings::Excerpt(Excerpt {
            format: self.format,
            base: self.syntax.base.clone(),
            table: self.syntax.table.clone(),
            graph: self.graph.clone(),
            scope: self.scope.to_bytes(),
            store_wide_labels: self.store_wide_labels,
            prelude: prelude.to_owned(),
        });
        let origin = Origin::File { path: self.name.clone() };
        rejects.push(SOURCE, fault, origin, parse_settings, text);
    }

    /// Keeps a bad line as a reject, or returns its fault if that ends the replay.
    pub fn refuse_line(
        &self,
        fault: Fault,
        text: &[u8],
        rejects: &mut RejectBuffer,
    ) -> Option<Fault> {
        if self.stops_at_fault {
            return Some(fault);
        }
        self.reject(Skipped { fault, text, prelude: "" }, rejects);
        None
    }
}
