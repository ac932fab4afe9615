//! `ids`.

use anyhow::Result;
use quadmill_database::Access;
use quadmill_database::operations::{ListPrefixes, NextIds, RegisterPrefix};

use crate::session::Location;
use crate::terminal::{print_table, say, standard_output};

/// Hold IRIs that follow a template as numbers, and hand out new ones
#[derive(clap::Subcommand)]
#[command(
    after_help = "Example:\n  quadmill ids register https://example.org/order/ plain --separator ''"
)]
pub enum Ids {
    /// Encode the IRIs that are PREFIX, the separator and a match of TEMPLATE. This is permanent
    #[command(after_help = "\
Register a prefix before its IRIs are loaded: it is refused if a stored IRI matches.

Examples:
  quadmill ids register https://example.org/order/ plain --separator ''
  quadmill ids register https://example.org/part '[A-Z]{2}-[0-9]{6}'")]
    Register {
        /// An IRI
        prefix: String,
        /// Characters and classes, each with an optional count as in {6} or {2,4}; or `plain` for 0, 1, 2...
        #[arg(allow_hyphen_values = true)]
        template: String,
        /// What stands between the prefix and the id. It may be empty
        #[arg(long, value_name = "S", default_value = "@@", allow_hyphen_values = true)]
        separator: String,
    },
    /// Print ids that were never handed out and are not in the store
    #[command(after_help = "Example:\n  quadmill ids next https://example.org/order/ --count 10")]
    Next {
        /// A prefix whose template is `plain` or of a fixed width
        prefix: String,
        /// How many
        #[arg(long, value_name = "N", default_value_t = 1)]
        count: usize,
    },
    /// Print the registered prefixes
    #[command(after_help = "Example:\n  quadmill ids list")]
    List,
}

impl Ids {
    pub fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Register { prefix, template, separator } => {
                let register = RegisterPrefix { prefix, separator, template };
                let (known, is_new) = location.run(Access::Write, register)?;
                let state = if is_new { "registered" } else { "already registered:" };
                say(format_args!("{state} <{}>, whose first id is {}", known.prefix, known.first));
                Ok(())
            }
            Self::Next { prefix, count } => location.with_store(Access::Change, |store| {
                Ok(store.write_to(NextIds { prefix, count }, &mut standard_output()?)?)
            }),
            Self::List => {
                let rows = location.run(Access::Read, ListPrefixes)?.into_iter().map(|known| {
                    let allocates = if known.allocates { "yes" } else { "no" }.into();
                    let prefix = format!("<{}>", known.prefix);
                    let separator = format!("\"{}\"", known.separator);
                    [prefix, separator, known.template, known.size, allocates]
                });
                Ok(print_table(["prefix", "separator", "template", "ids", "hands out"], rows)?)
            }
        }
    }
}
