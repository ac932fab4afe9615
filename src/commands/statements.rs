//! `get`, `add` and `delete`.

use anyhow::Result;
use quadmill_database::operations::{self, Ends, FindOutput, Selection, Terms};
use quadmill_database::{Access, When};
use quadmill_formats::{export, syntax};
use quadmill_query::walk::Match;

use crate::session::{Location, usage};
use crate::terminal::{Counted, Progress, print, printable, say};

pub const N_QUADS: export::Format = export::Format::Rdf(syntax::Format::NQuads);

#[derive(clap::Args)]
#[group(id = "pattern")]
pub struct Pattern {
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
    #[arg(short, long, value_name = "TERM", allow_hyphen_values = true)]
    graph: Option<String>,
}

impl Pattern {
    pub fn is_empty(&self) -> bool {
        [&self.subject, &self.predicate, &self.object, &self.graph].iter().all(|it| it.is_none())
    }
}

impl From<Pattern> for Terms {
    fn from(Pattern { subject, predicate, object, graph }: Pattern) -> Self {
        Self { subject, predicate, object, graph }
    }
}

#[derive(clap::Args)]
pub struct SelectionArgs {
    #[command(flatten)]
    pattern: Pattern,
    /// Subjects from -s up to this one: encoded ids, or statement ids
    #[arg(long, value_name = "TERM", requires = "subject")]
    s_end: Option<String>,
    /// Objects from -o up to this one, by value
    #[arg(long, value_name = "TERM", requires = "object", allow_hyphen_values = true)]
    o_end: Option<String>,
    /// Values in the graph slot from -g up to this one
    #[arg(long, value_name = "TERM", requires = "graph", allow_hyphen_values = true)]
    g_end: Option<String>,
    /// Only the statement with this id
    #[arg(long, value_name = "N", conflicts_with_all = ["pattern", "s_end", "o_end", "g_end"])]
    id: Option<u64>,
    /// At most this many statements
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Read the store as it was after this generation, or at this time, as in 2026-01-31T12:00:00Z
    #[arg(long, value_name = "WHEN")]
    pub as_of: Option<When>,
}

impl SelectionArgs {
    pub fn object(&self) -> Option<&str> {
        self.pattern.object.as_deref()
    }

    pub fn is_one_graph(&self) -> bool {
        self.pattern.graph.is_some() && self.g_end.is_none()
    }

    pub fn split(self) -> (Selection, Option<u64>) {
        let ends = Ends { subject: self.s_end, object: self.o_end, graph: self.g_end };
        (self.id.map_or(Selection::Ranged(self.pattern.into(), ends), Selection::Id), self.limit)
    }
}

/// Print the statements that match, as N-Quads
#[derive(clap::Args)]
#[command(
    after_help = r#"A term is written as in Turtle, or as a bare IRI. A range includes both ends.

Examples:
  quadmill get -s https://example.org/kettle
  quadmill get -p rdfs:label -o '"chat"@fr'
  quadmill get -p foaf:age -o 30 --o-end 40
  quadmill get -p rdfs:label -o kett --match prefix --lang en
  quadmill get -p rdf:type -o foaf:Agent --infer --why
  quadmill get -g default --count"#
)]
pub struct Get {
    #[command(flatten)]
    selection: SelectionArgs,
    /// Print only how many there are
    #[arg(long)]
    count: bool,
    /// Print each statement's id too
    #[arg(long, conflicts_with = "count")]
    ids: bool,
    /// Also those that follow by RDFS++, after the stored ones
    #[arg(long, conflicts_with = "id")]
    infer: bool,
    /// Under each inferred statement, the stored ones that it rests on
    #[arg(long, requires = "infer", conflicts_with = "count")]
    why: bool,
    /// Take -o as plain text, and match literals: exact, icase, prefix, substring, word or like
    #[arg(long = "match", value_name = "KIND", requires = "object", conflicts_with_all = ["id", "o_end"])]
    matching: Option<Match>,
    /// Only literals of this language: en takes en-GB too, * any, and none those without
    #[arg(long, value_name = "TAG", conflicts_with = "id")]
    lang: Option<String>,
}

impl Get {
    pub fn run(self, location: &Location) -> Result<()> {
        let as_of = self.selection.as_of;
        let (selection, limit) = self.selection.split();
        let Self { infer, matching, lang: language, .. } = self;
        if let Selection::Ranged(terms, ends) = selection.clone()
            && (infer || matching.is_some() || language.is_some())
        {
            let statements = FindOutput::Statements { ids: self.ids, reasons: self.why };
            let output_kind = if self.count { FindOutput::Count } else { statements };
            let find = operations::Find {
                terms,
                ends,
                matching,
                language,
                infer,
                limit,
                as_of,
                output_kind,
            };
            let count = location.print(find)?;
            return if self.count { Ok(print(count)?) } else { Ok(()) };
        }
        if self.count {
            return Ok(print(
                location.run(Access::Read, operations::Count { selection, limit, as_of })?,
            )?);
        }
        let (format, ids) = (N_QUADS, self.ids);
        location.print(operations::Export {
            selection,
            limit,
            as_of,
            format,
            ids,
            drop_graphs: false,
        })?;
        Ok(())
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
    /// An IRI, a blank node, or a value such as a weight or a time
    #[arg(default_value = "default", allow_negative_numbers = true)]
    graph: String,
}

impl Add {
    pub fn run(self, location: &Location) -> Result<()> {
        let Self { subject, predicate, object, graph } = self;
        let add = operations::Add { subject, predicate, object, graph };
        let added = location.run(Access::Write, add)?;
        added.notes.iter().for_each(say);
        Ok(print(added.id)?)
    }
}

/// Delete the statements that match
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  quadmill delete -s https://example.org/kettle -p rdfs:label
  quadmill delete -g https://example.org/old
  quadmill delete -s https://example.org/alice --purge")]
pub struct Delete {
    #[command(flatten)]
    pattern: Pattern,
    /// Delete every statement
    #[arg(long, conflicts_with = "pattern")]
    all: bool,
    /// Also rewrite the store's files, and return once the deleted bytes are gone from them
    #[arg(long)]
    purge: bool,
    /// Purge only the statements that match, live or deleted, and keep the past of all others
    #[arg(long, requires = "purge")]
    keep_history: bool,
}

impl Delete {
    pub fn run(self, location: &Location) -> Result<()> {
        if !self.all && self.pattern.is_empty() {
            return Err(usage(
                "say what to delete with -s, -p, -o or -g, or everything with --all",
            ));
        }
        if self.purge {
            return purge(self.pattern.into(), self.keep_history, location);
        }
        let delete = operations::Delete(self.pattern.into());
        let deleted = location.run(Access::Change, delete)?;
        say(format_args!("deleted {}", Counted(deleted, "statement")));
        Ok(())
    }
}

fn purge(pattern: Terms, keep_history: bool, location: &Location) -> Result<()> {
    let purged = location.with_store(Access::Change, |store| {
        let _progress = Progress::spinner("purging");
        Ok(store.run(operations::Purge { pattern, keep_history })?)
    })?;
    let what = if keep_history { "all that ever matched" } else { "all that has been deleted" };
    say(format_args!(
        "deleted {}, and purged {what} from the store's files",
        Counted(purged.deleted, "statement")
    ));
    say("out of reach:");
    purged.out_of_reach.iter().for_each(|place| say(format_args!("- {}", printable(place))));
    Ok(())
}
