//! `publish`.

use std::path::PathBuf;

use anyhow::Result;
use quadmill_ingest::kafka::{Error, Published, Publisher};

use super::replay::SyntaxArgs;
use super::{Outcome, paths};
use crate::session::{Location, usage};
use crate::terminal::{Counted, Progress, say};

/// Send files to a Kafka topic as messages
#[derive(clap::Args)]
#[command(after_help = "\
Statements that share a blank node stay in one message. For TLS or SASL, give a --config in which
a source has the same brokers: its `client` settings are used.

Example:
  quadmill publish shop.ttl --brokers localhost:9092 --topic rdf")]
pub struct Publish {
    /// Files or folders, plain or compressed; `-` is standard input
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Kafka brokers, as host:port with commas between
    #[arg(long, value_name = "LIST")]
    brokers: String,
    /// The topic to send to
    #[arg(long, value_name = "NAME")]
    topic: String,
    /// The key of every message
    #[arg(long, value_name = "K")]
    key: Option<String>,
    #[command(flatten)]
    reading: SyntaxArgs,
}

impl Publish {
    pub fn run(self, location: &Location) -> Result<Outcome> {
        let sources = location.local_config("publish")?.settings.sources;
        let source = sources.into_iter().find(|source| source.brokers == self.brokers);
        let client = source.map(|source| source.client).unwrap_or_default();
        let options = self.reading.options(location)?;
        let found = paths::find(&self.paths)?;

        let progress = Progress::spinner("publishing");
        let mut publisher = match Publisher::connect(&self.brokers, &self.topic, self.key, &client)
        {
            Err(Error::Config(wrong)) => return Err(usage(format!("--{wrong}"))),
            connected => connected?,
        };
        let sent = found.files.iter().try_for_each(|file| {
            match publisher.send_file(&file.path, self.reading.format, &options) {
                Err(Error::NotRdf { path, cause }) if file.in_folder => {
                    say(format_args!("{}: skipped: {cause}", paths::shown(&path)));
                    Ok(())
                }
                sent => sent,
            }
        });
        // The files before one that fails are delivered whole, not left half sent.
        let finished = publisher.finish();
        drop(progress);
        if let Ok(Published { messages, statements, .. }) = finished {
            let (statements, messages) =
                (Counted(statements, "statement"), Counted(messages, "message"));
            say(format_args!("published {statements} in {messages}"));
        }
        sent?;
        let rejected = if finished?.skipped > 0 { Outcome::SomeRejected } else { Outcome::Done };
        Ok(rejected.max(found.outcome))
    }
}
