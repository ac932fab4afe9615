//! `sink`.

use std::io;

use anyhow::Result;
use quadmill_database::Access;
use quadmill_database::operations::{ListSinks, RestartSink, ResumeSink};
use quadmill_ingest::kafka::{SinkStart, SinkStatus};

use super::source::known;
use crate::session::Location;
use crate::terminal::{print_json, print_table, say};

/// Show and steer the Kafka sinks
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  quadmill sink list")]
pub enum Sink {
    /// Show the state, generation and lag of every sink
    #[command(after_help = "Example:\n  quadmill sink list")]
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Have a stopped sink try again from its position. On a closed store this needs --config
    #[command(after_help = "Example:\n  quadmill sink resume downstream")]
    Resume {
        /// The sink's name
        name: String,
    },
    /// Give up a sink's position, and send a new snapshot. On a closed store this needs --config
    #[command(after_help = "Example:\n  quadmill sink restart downstream --accept-loss")]
    Restart {
        /// The sink's name
        name: String,
        /// Send no snapshot, only the changes from now on
        #[arg(long)]
        now: bool,
        /// Restart even though the changes that it has not sent never reach the topic
        #[arg(long, required = true)]
        accept_loss: bool,
    },
}

impl Sink {
    pub fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::List { json: true } => print_json(&location.run(Access::Read, ListSinks)?)?,
            Self::List { json: false } => {
                let sinks = location.run(Access::Read, ListSinks)?;
                if sinks.is_empty() {
                    say("there are no sinks; they come from the [[sink]] tables of --config");
                    return Ok(());
                }
                print_sinks(&sinks)?;
                sinks.iter().flat_map(|sink| &sink.problems).for_each(say);
            }
            Self::Resume { name } => {
                location.run(Access::Change, ResumeSink { name: name.clone() })?;
                say(format_args!("{name} tries again; `quadmill sink list` shows how it goes"));
            }
            Self::Restart { name, now, .. } => {
                let start = if now { SinkStart::Now } else { SinkStart::Snapshot };
                location.run(Access::Change, RestartSink { name: name.clone(), start })?;
                let first = if now { "the next change" } else { "a snapshot" };
                say(format_args!("{name} begins again with {first}"));
            }
        }
        Ok(())
    }
}

pub fn print_sinks(sinks: &[SinkStatus]) -> io::Result<()> {
    let rows = sinks.iter().map(|SinkStatus { name, state, topic, generation, lag, .. }| {
        [name.clone(), state.to_string(), topic.clone(), known(*generation), known(*lag)]
    });
    print_table(["sink", "state", "topic", "generation", "lag"], rows)
}
