//! `query` and `update`.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use quadmill_database::operations::{self, Language, Sparql};
use quadmill_database::{Access, When};
use quadmill_formats::{input, syntax};
use quadmill_query::parse::MAX_BYTES;
use quadmill_query::results::Format;

use crate::session::{Location, usage};
use crate::terminal::{Counted, say};

/// Run a SPARQL query or a Prolog select
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  quadmill query 'SELECT ?s ?label { ?s rdfs:label ?label } LIMIT 10'
  quadmill query --union --file report.rq --format csv > report.csv
  quadmill query --explain 'SELECT (COUNT(*) AS ?n) { ?s a ?type }'
  quadmill query --infer --syntax prolog '(select (?who) (q ?who !rdf:type !foaf:Agent))'")]
pub struct Query {
    #[command(flatten)]
    text: SparqlArgs,
    /// json, xml, csv, tsv, table or, for a graph, an RDF syntax [default: turtle for a graph;
    /// else table on a terminal and tsv elsewhere]
    #[arg(long, value_name = "F")]
    format: Option<Format>,
    /// Write CSV in which no text can become a formula
    #[arg(long)]
    spreadsheet: bool,
    /// Run the query, and show its plan with estimated and actual rows in place of the answer
    #[arg(long, conflicts_with_all = ["format", "spreadsheet"])]
    explain: bool,
    /// sparql, or prolog for any rules and then one select
    #[arg(long, value_name = "NAME", default_value = "sparql")]
    syntax: Language,
    /// Read the store as it was after this generation, or at this time, as in 2026-01-31T12:00:00Z
    #[arg(long, value_name = "WHEN")]
    as_of: Option<When>,
}

impl Query {
    pub fn run(self, location: &Location) -> Result<()> {
        let format = match self.format {
            None | Some(Format::Csv) if self.spreadsheet => Some(Format::Csv),
            Some(other) if self.spreadsheet => {
                return Err(usage(format!("--spreadsheet writes CSV, not {other}")));
            }
            format => format,
        };
        let sparql = Sparql { language: self.syntax, ..self.text.read()? };
        if sparql.language == Language::Prolog && sparql.base.is_some() {
            return Err(usage("--base is for SPARQL; in a Prolog select, use a stored prefix"));
        }
        let query = operations::Query {
            sparql,
            format,
            for_person: io::stdout().is_terminal(),
            spreadsheet: self.spreadsheet,
            explain: self.explain,
            as_of: self.as_of,
        };
        let answered = location.print(query)?;
        if answered.may_want_union {
            say("the query read only the default graph; --union reads the named graphs too");
        }
        Ok(())
    }
}

/// Change the store with SPARQL Update, whole or not at all
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  quadmill update 'INSERT DATA { <https://example.org/kettle> rdfs:label \"Kettle\" }'
  quadmill update 'DELETE WHERE { ?s rdfs:comment ?comment }'
  quadmill update --file changes.ru")]
pub struct Update {
    #[command(flatten)]
    text: SparqlArgs,
}

impl Update {
    pub fn run(self, location: &Location) -> Result<()> {
        let update = operations::Update(self.text.read()?);
        let access = if update.only_removes() { Access::Change } else { Access::Write };
        if access == Access::Write
            && location.server.is_none()
            && holds_nothing(&location.config()?.settings.store)
        {
            update.check_for_new_store()?;
        }
        let updated = location.run(access, update)?;
        updated.warnings.iter().for_each(say);
        say(format_args!(
            "wrote {} and {}; the store is at generation {}",
            Counted(updated.added, "add"),
            Counted(updated.deleted, "delete"),
            updated.generation
        ));
        Ok(())
    }
}

fn holds_nothing(folder: &Path) -> bool {
    match std::fs::read_dir(folder) {
        Ok(mut entries) => entries.next().is_none(),
        Err(error) => error.kind() == io::ErrorKind::NotFound,
    }
}

#[derive(clap::Args)]
struct SparqlArgs {
    /// The text. The store's prefixes need no declaration
    #[arg(value_name = "TEXT", required_unless_present = "file", conflicts_with = "file")]
    text: Option<String>,
    /// Read it from a file, or with - from standard input
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// What relative IRIs are resolved against
    #[arg(long, value_name = "IRI")]
    base: Option<String>,
    /// Match against all graphs as if they were the default graph
    #[arg(long)]
    union: bool,
    /// Match what follows by RDFS++ too
    #[arg(long)]
    infer: bool,
    /// The time limit, as in 30s [default: `query.timeout` of the configuration, or 60s]
    #[arg(long, value_name = "D", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
}

impl SparqlArgs {
    fn read(self) -> Result<Sparql> {
        if let Some(base) = &self.base {
            syntax::check_iri(base).enforce(true).map_err(|why| usage(format!("--base: {why}")))?;
        }
        if self.timeout.is_some_and(|time| time.is_zero()) {
            return Err(usage("--timeout must be above zero, as in 30s or 1h"));
        }
        let text = match (self.text, self.file) {
            (Some(text), _) if text != "-" => refuse_file_name(text)?,
            (_, Some(path)) if path != Path::new("-") => {
                let read = std::fs::File::open(&path).map_err(Into::into).and_then(read_text);
                read.with_context(|| format!("cannot read {}", path.display()))?
            }
            _ => read_text(io::stdin()).context("cannot read standard input")?,
        };
        Ok(Sparql {
            text,
            base: self.base,
            union: self.union.then_some(true),
            timeout: self.timeout,
            infer: self.infer,
            language: Language::Sparql,
        })
    }
}

fn refuse_file_name(text: String) -> Result<String> {
    if !text.contains(['{', '(']) && Path::new(&text).is_file() {
        return Err(usage(format!("{text} is a file; to run what it holds, use --file {text}")));
    }
    Ok(text)
}

/// Line ends stay as they are, since they may be part of a literal.
fn read_text(bytes: impl Read) -> Result<String> {
    let mut text = Vec::new();
    input::open(bytes).take(MAX_BYTES as u64 + 1).read_to_end(&mut text)?;
    if text.len() > MAX_BYTES {
        bail!("it is longer than the limit of 1 MiB; split it, or load its data with `replay`");
    }
    String::from_utf8(text).or_else(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        bail!("line {} is not UTF-8", valid.split(|byte| *byte == b'\n').count())
    })
}
