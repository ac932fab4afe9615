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
        let access = match self {
            Self::List => Access::Read,
            Self::Add { .. } => Access::Write,
            Self::Drop { .. } => Access::Change,
        };
        location.with_target(access, |target| {
            match self {
                Self::Add { prefix, iri } => target.run(AddNamespace { prefix, iri })?,
                Self::Drop { prefix } => target.run(DropNamespace { prefix })?,
                Self::List => {
                    for (prefix, iri) in target.run(ListNamespaces)? {
                        print(printable(&format!("@prefix {prefix}: <{iri}> .")))?;
                    }
                }
            }
            Ok(())
        })
    }
}
