//! The bodies of requests whose blank node labels may name nodes of the store.

use oxrdf::Quad;
use quadmill_formats::encode::{Context, random_scope};
use quadmill_formats::syntax::{Fault, is_anonymous};
use quadmill_storage::Change;

use super::{Messages, document};

/// Takes one parsed statement.
pub type Take<'a> = &'a mut dyn FnMut(&Quad) -> Result<(), Fault>;

pub enum Content<'a> {
    /// In the format of the settings, and decoded.
    Text(&'a [u8]),
    /// Reads some other notation, and hands over each statement.
    Parsed(&'a dyn Fn(Take<'_>) -> Result<(), Fault>),
}

impl Messages {
    /// Takes a body whole or not at all. Its blank nodes are new, unless it `keeps_labels`.
    pub fn push_request(&mut self, content: Content<'_>, keeps_labels: bool) -> Result<(), Fault> {
        let (target, scope) = (self.targets.of(None)?, random_scope());
        let scope_of = |label: &str| (!keeps_labels || is_anonymous(label)).then_some(scope);
        let context = Context { target, scope_of: &scope_of };
        let (builder, settings) = (&mut self.builder, &self.settings);
        match content {
            Content::Text([]) => Ok(()),
            Content::Text(text) => {
                let (format, options) = (settings.format, &settings.options);
                document::read(builder, format, text, options, context, &mut |_| Ok(()))
            }
            Content::Parsed(read) => {
                let (start, most_bytes) = (builder.accepted(), document::most_bytes(builder));
                let outcome = read(&mut |quad| {
                    document::check_size(builder.bytes(), most_bytes)?;
                    builder.statement(Change::Add, quad, &context)
                });
                outcome.and_then(|()| builder.accept()).inspect_err(|_| builder.rewind(start))
            }
        }
    }
}
