//! `reach`, `members`, `graphs` and `predicates`.

use anyhow::Result;
use quadmill_database::operations;

use crate::session::Location;

#[derive(clap::Subcommand)]
pub enum Commands {
    /// Print the nodes that a predicate leads to, nearest first, each with its distance
    #[command(after_help = "\
Examples:
  quadmill reach https://example.org/alice foaf:knows --max-depth 2
  quadmill reach foaf:Agent rdfs:subClassOf --backward")]
    Reach {
        /// The node to start from, which comes first, at distance 0
        #[arg(allow_negative_numbers = true)]
        start: String,
        /// An IRI
        predicate: String,
        /// Go from object to subject
        #[arg(long)]
        backward: bool,
        /// Take at most this many steps
        #[arg(long, value_name = "N")]
        max_depth: Option<u64>,
        /// Follow sub-properties, inverses and owl:sameAs too
        #[arg(long)]
        infer: bool,
    },
    /// Print the members of an RDF list or container, in order
    #[command(after_help = "Example:\n  quadmill members https://example.org/steps")]
    Members {
        /// The first cell of a list, or a container
        node: String,
    },
    /// List the graphs with their sizes, content hashes and source files
    #[command(after_help = "Example:\n  quadmill graphs --json")]
    Graphs {
        /// Print a JSON object on each line
        #[arg(long)]
        json: bool,
    },
    /// List the predicates with their counts and branch factors
    #[command(after_help = "Example:\n  quadmill predicates | head")]
    Predicates {
        /// Print a JSON object on each line
        #[arg(long)]
        json: bool,
    },
}

impl Commands {
    pub fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Reach { start, predicate, backward, max_depth, infer } => {
                location.print(operations::Reach { start, predicate, backward, max_depth, infer })
            }
            Self::Members { node } => location.print(operations::Members(node)),
            Self::Graphs { json } => location.print(operations::ListGraphs { json }),
            Self::Predicates { json } => location.print(operations::ListPredicates { json }),
        }
    }
}
