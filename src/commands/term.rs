//! `term`.

use anyhow::Result;
use quadmill_database::Access;
use quadmill_database::operations::ExplainTerm;

use crate::session::Location;
use crate::terminal::{print, printable};

/// Explain how the store encodes a term
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  quadmill term '"1.50"^^xsd:decimal'
  quadmill term '"38"' -p foaf:age"#)]
pub struct Term {
    /// Written as in Turtle, or as a bare IRI
    #[arg(allow_negative_numbers = true)]
    term: String,
    /// Take the term as an object of this predicate, which may have a mapping
    #[arg(short, long, value_name = "TERM")]
    predicate: Option<String>,
}

impl Term {
    pub fn run(self, location: &Location) -> Result<()> {
        let explain = ExplainTerm { term: self.term, predicate: self.predicate };
        let facts = location.run(Access::Read, explain)?;
        for (label, fact) in facts {
            print(format_args!("{label:12} {}", printable(&fact)))?;
        }
        Ok(())
    }
}
