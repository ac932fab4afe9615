//! `replay`: its flags, and which kind of input they name.

mod files;
mod load_state;
mod numbering;
mod offset_range;
mod replace;
mod table;
mod totals;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use quadmill_database::operations::{FinishReplay, ResolveNames, Resolved};
use quadmill_database::{Access, SeekTarget};
use quadmill_formats::syntax::{self, Format};
use quadmill_ingest::replay::{BlankNodes, Options, ReplaceOptions};
use quadmill_server::StoreHandle;

use super::Outcome;
use super::paths;
use crate::config;
use crate::session::{Location, usage};
use crate::terminal::Progress;

const FILES: &str = "Files";
const KAFKA: &str = "An offset range of a Kafka topic";

/// Load files, folders, a pipe or an offset range of a topic
#[derive(clap::Args)]
#[command(after_help = "\
A file that was begun is resumed, and one that was finished is skipped.

Examples:
  quadmill replay dump.nt.gz ontologies/
  quadmill replay shop.ttl --graph https://example.org/shop --replace
  quadmill replay people.csv --subject 'https://e.org/person/{id}' --vocabulary 'https://e.org/v#'
  quadmill replay --brokers localhost:9092 --topic rdf --from 2025-06-01T00:00:00Z")]
#[command(group(clap::ArgGroup::new("offset_range").args(["source", "brokers"]).conflicts_with_all([
    "paths", "graph_per_file", "replace", "accept_loss", "dry_run", "blank_nodes", "strict", "atomic", "as_listed", "subject",
])))]
pub struct Replay {
    /// Files or folders, plain or compressed; `-` is standard input
    #[arg(value_name = "PATH", required_unless_present = "offset_range")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    reading: SyntaxArgs,
    /// The graph for statements that name none
    #[arg(long, value_name = "IRI", allow_negative_numbers = true)]
    graph: Option<String>,
    /// Load files that were loaded before, or an offset range that may bring back old documents
    #[arg(long)]
    force: bool,

    /// Give each file a graph, named by its URL
    #[arg(long, conflicts_with = "graph", help_heading = FILES)]
    graph_per_file: bool,
    /// Swap the content of the target graph for that of the input
    #[arg(long, help_heading = FILES)]
    replace: bool,
    /// Replace even if the input has no statement for the graph, or its rejects shrink the graph
    #[arg(long, requires = "replace", help_heading = FILES)]
    accept_loss: bool,
    /// Print what --replace would change, as RDF Patch, and store nothing
    #[arg(long, requires = "replace", help_heading = FILES)]
    dry_run: bool,
    /// Whether a blank node's label holds in its `file` or in the whole `store` [default: file]
    #[arg(long, value_name = "SCOPE", help_heading = FILES)]
    blank_nodes: Option<BlankNodes>,
    /// Stop at the first error, and enforce the RFCs on IRIs and language tags
    #[arg(long, help_heading = FILES)]
    strict: bool,
    /// Take each file whole or not at all
    #[arg(long, help_heading = FILES)]
    atomic: bool,
    /// Apply patches as they are listed, even 10.rdfp before 2.rdfp
    #[arg(long, help_heading = FILES)]
    as_listed: bool,

    #[command(flatten)]
    table: table::TableFlags,

    /// Read as this configured source does. Its positions do not move
    #[arg(long, value_name = "NAME", help_heading = KAFKA)]
    source: Option<String>,
    /// Kafka brokers, as host:port with commas between
    #[arg(long, value_name = "LIST", requires = "topic", help_heading = KAFKA)]
    brokers: Option<String>,
    /// The topic to read from --brokers
    #[arg(long, value_name = "NAME", conflicts_with_all = ["source", "paths"], help_heading = KAFKA)]
    topic: Option<String>,
    /// earliest, latest, an RFC 3339 time, or a list of [topic:]partition:offset [default: earliest]
    #[arg(long, value_name = "POS", conflicts_with = "paths", help_heading = KAFKA)]
    from: Option<SeekTarget>,
    /// Where to stop, itself left out [default: latest]
    #[arg(long, value_name = "POS", conflicts_with = "paths", help_heading = KAFKA)]
    to: Option<SeekTarget>,
}

/// The flags that say how text is read.
#[derive(clap::Args)]
pub struct SyntaxArgs {
    /// ntriples, nquads, turtle, trig, rdfxml, jsonld, patch, csv or tsv [default: by name and content]
    #[arg(long, value_name = "F")]
    pub format: Option<Format>,
    /// What relative IRIs are resolved against; `{key}` is a message's key in a replay of a topic
    #[arg(long, value_name = "IRI", value_parser = base_iri)]
    base: Option<String>,
    /// Read a JSON-LD context from a file, since none is ever fetched; may be repeated
    #[arg(long, value_name = "URL=FILE")]
    context: Vec<String>,
}

impl SyntaxArgs {
    pub fn options(&self, location: &Location) -> Result<syntax::Options> {
        if self.base.as_ref().is_some_and(|base| base.contains("{key}")) {
            return Err(usage(
                "{key} in --base is for an offset range of a topic, since a file has no key",
            ));
        }
        self.options_for_topic(location)
    }

    fn options_for_topic(&self, location: &Location) -> Result<syntax::Options> {
        Ok(syntax::Options {
            base: self.base.clone(),
            contexts: contexts(&self.context, location)?,
            ..Default::default()
        })
    }
}

/// The contexts of the configuration, overridden by those of `--context`.
pub fn contexts(flags: &[String], location: &Location) -> Result<BTreeMap<String, String>> {
    let mut contexts = location.config()?.settings.contexts;
    for flag in flags {
        // Both a URL and a path may hold `=`, so the split is where a file begins.
        let splits =
            flag.match_indices('=').map(|(at, _)| (&flag[..at], PathBuf::from(&flag[at + 1..])));
        let (url, path) = (splits.max_by_key(|(_, path)| path.exists()))
            .ok_or_else(|| usage(format!("write --context {flag} as URL=FILE")))?;
        contexts.insert(url.to_owned(), config::read_context(&path).map_err(|why| anyhow!(why))?);
    }
    Ok(contexts)
}

fn base_iri(text: &str) -> Result<String, syntax::Fault> {
    let iri = syntax::bare_iri(text);
    quadmill_ingest::message::check_base(iri).map(|()| iri.to_owned())
}

impl Replay {
    pub fn run(self, location: &Location) -> Result<Outcome> {
        if self.paths.is_empty() {
            let syntax = self.reading.options_for_topic(location)?;
            return location
                .with_store(Access::Write, |store| offset_range::replay(store, self, syntax));
        }
        let syntax = self.reading.options(location)?;
        if self.reading.format.is_some_and(Format::is_table) && !self.table.is_given() {
            return Err(usage("a table needs --subject and --vocabulary"));
        }
        let found = paths::find(&self.paths)?;
        if found.files.is_empty() {
            bail!("found no file to load; check the path, and that its disk is mounted");
        }
        // The statements of files that were missed would be deleted.
        if self.replace && !self.graph_per_file && found.outcome == Outcome::Failed {
            bail!("not all of the input can be read; {}", replace::GRAPH_KEPT);
        }
        let (format, is_table) = (self.reading.format, self.table.is_given());
        if !self.as_listed {
            numbering::check(&found.files, format)?;
        }
        if self.replace {
            replace::check_folders(&self.paths, &found.files, format, is_table)?;
        }
        if self.graph_per_file && found.files.iter().any(paths::File::is_standard_input) {
            return Err(usage("standard input has no name for --graph-per-file; use --graph"));
        }
        let how = ReplaceOptions { accept_loss: self.accept_loss, dry_run: self.dry_run };
        let replay = |store: &StoreHandle| {
            let options = self.options(store, syntax)?;
            if !options.replace {
                store.defer_merges();
            }
            files::replay(store, (&found.files, found.outcome), &options, how)
        };
        match how.dry_run {
            true => location.with_store_or_empty(replay),
            false => location.with_store(Access::Write, replay),
        }
    }

    fn options(self, store: &StoreHandle, syntax: syntax::Options) -> Result<Options> {
        let table = self.table.names();
        let Resolved { graph, table } = store.run(ResolveNames { graph: self.graph, table })?;
        Ok(Options {
            format: self.reading.format,
            graph,
            graph_per_file: self.graph_per_file,
            replace: self.replace,
            atomic: self.atomic,
            force: self.force,
            blank_nodes: self.blank_nodes.unwrap_or_default(),
            syntax: syntax::Options { strict: self.strict, table, ..syntax },
        })
    }
}

/// A replay returns only when all that it loaded is in chunks and can be searched.
fn index(store: &StoreHandle) -> Result<()> {
    let _progress = Progress::spinner("indexing");
    store.run(FinishReplay)?;
    Ok(store.finish_indexing()?)
}
