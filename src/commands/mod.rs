//! The commands. Each module turns its arguments into operations, and their answers into text.

mod export;
mod graph;
mod history;
mod ids;
mod index;
mod init;
mod maintenance;
mod mapping;
mod namespace;
mod paths;
mod publish;
mod rejects;
mod replay;
mod search;
mod serve;
mod setup;
mod sink;
mod source;
mod sparql;
mod statements;
mod status;
mod term;
mod text;

use anyhow::Result;

use crate::session::Location;
use crate::{demo, terminal};

pub use status::index_summary;

/// The result of a command that ran to its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    #[default]
    Done,
    SomeRejected,
    /// The command has already printed its error.
    Failed,
}

const OVERVIEW: &str = "\
Examples:
  quadmill demo
  quadmill replay dump.nt.gz
  quadmill get -p rdfs:label --limit 10
  quadmill serve --brokers localhost:9092 --topic rdf

Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but some input was rejected.";

/// Turns RDF from Kafka, archives and HTTP into a store of sorted Parquet files
#[derive(clap::Parser)]
#[command(version, max_term_width = 100, after_help = OVERVIEW)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    location: Location,
}

#[derive(clap::Subcommand)]
enum Command {
    Demo(demo::Demo),
    Serve(serve::Serve),
    Worker(serve::Worker),
    Init(init::Init),
    #[command(visible_alias = "load")]
    Replay(Box<replay::Replay>),
    Publish(publish::Publish),
    Get(statements::Get),
    Add(statements::Add),
    Delete(statements::Delete),
    Export(export::Export),
    History(history::History),
    Undo(history::Undo),
    Status(status::Status),
    #[command(subcommand)]
    Index(index::Index),
    #[command(subcommand)]
    Rejects(rejects::Rejects),
    #[command(subcommand)]
    Source(source::Source),
    #[command(subcommand)]
    Sink(sink::Sink),
    #[command(subcommand)]
    Namespace(namespace::Namespace),
    Query(sparql::Query),
    Update(sparql::Update),
    Search(search::Search),
    #[command(subcommand)]
    Text(text::Text),
    #[command(flatten)]
    Graph(graph::Commands),
    Term(term::Term),
    #[command(subcommand)]
    Mapping(mapping::Mapping),
    #[command(subcommand)]
    Ids(ids::Ids),
    #[command(flatten)]
    Maintenance(maintenance::Commands),
    #[command(flatten)]
    Setup(setup::Commands),
}

impl Cli {
    pub fn run(self) -> Result<Outcome> {
        let Self { command, location } = self;
        if !matches!(command, Command::Serve(_) | Command::Worker(_) | Command::Demo(_)) {
            terminal::log_warnings();
        }
        match command {
            Command::Replay(command) => return command.run(&location),
            Command::Publish(command) => return command.run(&location),
            Command::Rejects(command) => return command.run(&location),
            Command::Maintenance(command) => return command.run(&location),
            Command::Setup(command) => command.run(&location),
            Command::Query(command) => command.run(&location),
            Command::Update(command) => command.run(&location),
            Command::Term(command) => command.run(&location),
            Command::Mapping(command) => command.run(&location),
            Command::Ids(command) => command.run(&location),
            Command::Demo(command) => command.run(&location),
            Command::Serve(command) => command.run(&location),
            Command::Worker(command) => command.run(&location),
            Command::Graph(command) => command.run(&location),
            Command::Search(command) => command.run(&location),
            Command::Text(command) => command.run(&location),
            Command::Init(command) => command.run(&location),
            Command::Get(command) => command.run(&location),
            Command::Add(command) => command.run(&location),
            Command::Delete(command) => command.run(&location),
            Command::Export(command) => command.run(&location),
            Command::History(command) => command.run(&location),
            Command::Undo(command) => command.run(&location),
            Command::Status(command) => command.run(&location),
            Command::Index(command) => command.run(&location),
            Command::Source(command) => command.run(&location),
            Command::Sink(command) => command.run(&location),
            Command::Namespace(command) => command.run(&location),
        }?;
        Ok(Outcome::Done)
    }
}
