//! `namespace`.

use anyhow::Result;
use quadmill_database::Access;
use quadmill_database::operations::{AddNamespace, DropNamespace, ListNamespaces};

use crate::session::Location;
use crate::terminal::{print, printable};

/// Manage the prefixes that terms and exports use
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  quadmill namespace add ex https://example.org/")]
pub enum Namespace {
    /// Add a prefix, or give one another IRI
    #[command(after_help = "Example:\n  quadmill namespace add ex https://example.org/")]
    Add {
        /// With or without its colon
        prefix: String,
        /// What it stands for
        iri: String,
    },
    /// Drop a prefix that was added
    #[command(after_help = "Example:\n  quadmill namespace drop ex")]
    Drop {
        /// With or without its colon
        prefix: String,
    },
    /// Print every prefix, the built-in ones too, as Turtle
    #[command(after_help = "Example:\n  quadmill namespace list")]
    List,
}

impl Namespace {
    pub fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Add { prefix, iri } => location.run(Access::Write, AddNamespace { prefix, iri }),
            Self::Drop { prefix } => location.run(Access::Change, DropNamespace { prefix }),
            Self::List => {
                for (prefix, iri) in location.run(Access::Read, ListNamespaces)? {
                    print(printable(&format!("@prefix {prefix}: <{iri}> .")))?;
                }
                Ok(())
            }
        }
    }
}
