//! `search`.

use std::time::Duration;

use anyhow::Result;
use quadmill_database::operations::{self, SearchOutput, Searched};

use crate::session::{Location, usage};
use crate::terminal::{Counted, print, printable, say};

/// Find statements by the words of their literals, best first
#[derive(clap::Args)]
#[command(after_help = r#"Only predicates that `text add` has registered are searched.

  oak elm       both words            "red oak"    that text, in that case
  oak | elm     either                oa*  o?k     any run; one character
  oak -elm      the first only        oak~  oak~2  a word that is nearly so

AND, OR, NOT and parentheses work too, and so does (and "oak" "elm").

Examples:
  quadmill search 'copper (kettle | pan)' --limit 10
  quadmill search kettle -p rdfs:label --lang en --subjects
  quadmill search --prefix 'copper ket'"#)]
pub struct Search {
    /// What to look for
    #[arg(value_name = "EXPR", allow_hyphen_values = true)]
    text: String,
    /// Only this predicate; may be repeated
    #[arg(short, long, value_name = "TERM")]
    predicate: Vec<String>,
    /// Only this graph, or `default`; may be repeated
    #[arg(short, long, value_name = "TERM", allow_negative_numbers = true)]
    graph: Vec<String>,
    /// Only literals in this language; `en` takes `en-GB` too, and `none` is no tag
    #[arg(long, value_name = "TAG")]
    lang: Option<String>,
    /// Take EXPR as raw keystrokes, whose last word may be unfinished
    #[arg(long)]
    prefix: bool,
    /// At most this many hits
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Leave out this many of the best
    #[arg(long, value_name = "N")]
    offset: Option<u64>,
    /// Wait only so long for an index that is behind, then print the hits that it has
    #[arg(long, value_name = "D", value_parser = humantime::parse_duration)]
    wait: Option<Duration>,
    /// Print only the subjects, each once
    #[arg(long, group = "shape")]
    subjects: bool,
    /// Print only the statements' ids
    #[arg(long, group = "shape")]
    ids: bool,
    /// Print only how many there are
    #[arg(long, group = "shape")]
    count: bool,
}

impl Search {
    pub fn run(self, location: &Location) -> Result<()> {
        // `-oak` is a search, so the parser lets any unknown flag through as one.
        if self.text.starts_with("--") && !std::env::args_os().any(|argument| argument == "--") {
            let flag = printable(&self.text);
            return Err(usage(format!(
                "there is no flag '{flag}'; to search for it, put `--` before it"
            )));
        }
        let output = match self {
            Self { subjects: true, .. } => SearchOutput::Subjects,
            Self { ids: true, .. } => SearchOutput::Ids,
            Self { count: true, .. } => SearchOutput::Count,
            _ => SearchOutput::Statements,
        };
        let search = operations::Search {
            text: self.text,
            prefix: self.prefix,
            predicates: self.predicate,
            graphs: self.graph,
            language: self.lang,
            offset: self.offset.unwrap_or(0),
            limit: self.limit,
            output,
            wait: self.wait,
        };
        let Searched { hits, lag_rows } = location.print(search)?;
        if self.count {
            print(hits)?;
        }
        if lag_rows > 0 {
            say(format_args!(
                "`--wait` ran out with the freetext index {} behind, so these are only the hits \
                 that it has; `quadmill status` shows its progress",
                Counted(lag_rows, "row")
            ));
        }
        Ok(())
    }
}
