//! `source`.

use std::io;

use anyhow::Result;
use quadmill_database::operations::{ListSources, PauseSource, SeekSource};
use quadmill_database::{Access, SeekTarget};
use quadmill_ingest::kafka::SourceStatus;

use crate::session::Location;
use crate::terminal::{print, print_json, print_table, printable, say};

/// Show and steer the Kafka sources
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  quadmill source list")]
pub enum Source {
    /// Show the position and lag of every partition
    #[command(after_help = "Example:\n  quadmill source list")]
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Stop reading a source until it is resumed
    #[command(after_help = "Example:\n  quadmill source pause catalogue")]
    Pause {
        /// The source's name
        name: String,
    },
    /// Go on reading a source
    #[command(after_help = "Example:\n  quadmill source resume catalogue")]
    Resume {
        /// The source's name
        name: String,
    },
    /// Move a source's positions. On a closed store this needs --config
    #[command(after_help = "\
Examples:
  quadmill source seek catalogue rdf:0:1200,rdf:1:980 --config quadmill.toml
  quadmill source seek catalogue earliest --accept-loss")]
    Seek {
        /// The source's name
        name: String,
        /// earliest, latest, an RFC 3339 time, or a list of [topic:]partition:offset
        #[arg(value_name = "POS")]
        place: SeekTarget,
        /// Move even though messages are lost or skipped
        #[arg(long)]
        accept_loss: bool,
    },
}

impl Source {
    pub fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::List { json: true } => print_json(&location.run(Access::Read, ListSources)?)?,
            Self::List { json: false } => {
                let sources = location.run(Access::Read, ListSources)?;
                if sources.is_empty() {
                    say("there are no sources; they come from --config or `serve --brokers`");
                    return Ok(());
                }
                print_sources(&sources)?;
                sources.iter().flat_map(|source| &source.problems).for_each(say);
            }
            Self::Pause { name } => {
                location.run(Access::Write, PauseSource { name: name.clone(), paused: true })?;
                say(format_args!("paused {name}"));
            }
            Self::Resume { name } => {
                location.run(Access::Change, PauseSource { name: name.clone(), paused: false })?;
                say(format_args!("resumed {name}"));
            }
            Self::Seek { name, place, accept_loss } => {
                for moved in location.run(Access::Write, SeekSource { name, place, accept_loss })? {
                    print(printable(&moved.to_string()))?;
                }
            }
        }
        Ok(())
    }
}

pub fn known(number: Option<impl ToString>) -> String {
    number.map_or_else(|| "-".to_owned(), |number| number.to_string())
}

pub fn print_sources(sources: &[SourceStatus]) -> io::Result<()> {
    let mut rows = Vec::new();
    for SourceStatus { name, state, topics, partitions, .. } in sources {
        if partitions.is_empty() {
            let cells = [name, &state.to_string(), &topics.join(","), "-", "-", "-"];
            rows.push(cells.map(str::to_owned));
        }
        for partition in partitions {
            rows.push([
                name.clone(),
                partition.stopped.as_ref().map_or(state.to_string(), |_| "stopped".to_owned()),
                partition.topic.clone(),
                partition.partition.to_string(),
                known(partition.position),
                known(partition.lag),
            ]);
        }
    }
    print_table(["source", "state", "topic", "partition", "position", "lag"], rows)
}
