//! `get`, `add` and `delete`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;

use anyhow::Result;
use quadmill_ingest::{export, syntax};
use quadmill_server::Access;
use quadmill_server::operations::{self, Selection, Terms};

use crate::session::{Location, usage};
use crate::terminal::{Counted, print, say};

pub const N_QUADS: export::Format = export::Format::Rdf(syntax::Format::NQuads);
pub const OUTPUT_BUFFER: usize = 128 << 10;

#[derive(clap::Args)]
#[group(id = "pattern")]
struct Pattern {
    /// Only this subject
    #[arg(short, long, value_name = "TERM")]
    subject: Option<String>,
    /// Only this predicate
    #[arg(short, long, value_name = "TERM")]
    predicate: Option<String>,
    /// Only this object
    #[arg(short, long, value_name = "TERM", allow_hyphen_values = true)]
    object: Option<String>,
    /// Only this graph, or `default`
    #[arg(short, long, value_name = "TERM")]
    graph: Option<String>,
}

impl From<Pattern> for Terms {
    fn from(Pattern { subject, predicate, object, graph }: Pattern) -> Self {
        Self { subject, predicate, object, graph }
    }
}

#[derive(clap::Args)]
pub struct Choice {
    #[command(flatten)]
    pattern: Pattern,
    /// Only the statement with this id
    #[arg(long, value_name = "N", conflicts_with = "pattern")]
    id: Option<u64>,
    /// At most this many statements
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
}

impl Choice {
    pub fn object(&self) -> Option<&str> {
        self.pattern.object.as_deref()
    }

    pub fn is_one_graph(&self) -> bool {
        self.pattern.graph.is_some()
    }

    pub fn split(self) -> (Selection, Option<u64>) {
        (self.id.map_or(Selection::Matching(self.pattern.into()), Selection::Id), self.limit)
    }
}

/// Print the statements that match, as N-Quads
#[derive(clap::Args)]
#[command(after_help = r#"A term is written as in Turtle, or as a bare IRI.

Examples:
  quadmill get -s https://example.org/kettle
  quadmill get -p rdfs:label -o '"chat"@fr'
  quadmill get -g default --count"#)]
pub struct Get {
    #[command(flatten)]
    choice: Choice,
    /// Print only how many there are
    #[arg(long)]
    count: bool,
    /// Print each statement's id too
    #[arg(long, conflicts_with = "count")]
    ids: bool,
}

impl Get {
    pub fn run(self, location: &Location) -> Result<()> {
        let (selection, limit) = self.choice.split();
        location.with_target(Access::Read, |target| {
            if self.count {
                return Ok(print(target.run(operations::Count { selection, limit })?)?);
            }
            let export = operations::Export {
                selection,
                limit,
                format: N_QUADS,
                ids: self.ids,
                drop_graphs: false,
            };
            target.stream(export, &mut io::empty(), &mut standard_output()?)?;
            Ok(())
        })
    }
}

/// Add one statement, and print its id
#[derive(clap::Args)]
#[command(after_help = r#"A term is written as in Turtle, or as a bare IRI.

Example:
  quadmill add https://example.org/kettle rdfs:label '"copper kettle"@en'"#)]
pub struct Add {
    /// An IRI or a blank node
    subject: String,
    /// An IRI
    predicate: String,
    /// Any term
    #[arg(allow_hyphen_values = true)]
    object: String,
    /// An IRI or a blank node
    #[arg(default_value = "default")]
    graph: String,
}

impl Add {
    pub fn run(self, location: &Location) -> Result<()> {
        let Self { subject, predicate, object, graph } = self;
        let add = operations::Add { subject, predicate, object, graph };
        location.with_target(Access::Write, |target| Ok(print(target.run(add)?)?))
    }
}

/// Delete the statements that match
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  quadmill delete -s https://example.org/kettle -p rdfs:label
  quadmill delete -g https://example.org/old")]
pub struct Delete {
    #[command(flatten)]
    pattern: Pattern,
    /// Delete every statement
    #[arg(long, conflicts_with = "pattern")]
    all: bool,
}

impl Delete {
    pub fn run(self, location: &Location) -> Result<()> {
        let Pattern { subject, predicate, object, graph } = &self.pattern;
        if !self.all && [subject, predicate, object, graph].iter().all(|term| term.is_none()) {
            return Err(usage(
                "say what to delete with -s, -p, -o or -g, or everything with --all",
            ));
        }
        let delete = operations::Delete(self.pattern.into());
        let deleted = location.with_target(Access::Write, |target| Ok(target.run(delete)?))?;
        say(format_args!("deleted {}", Counted(deleted, "statement")));
        Ok(())
    }
}

/// Standard output without its search for line ends.
pub fn standard_output() -> io::Result<impl Write + Send> {
    let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    Ok(BufWriter::with_capacity(OUTPUT_BUFFER, file))
}
