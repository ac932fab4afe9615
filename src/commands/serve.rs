//! `serve` and `worker`.

use std::net::SocketAddr;

use anyhow::Result;
use quadmill_database::Access;
use quadmill_ingest::kafka::{self, SourceConfig};
use quadmill_server::{CancellationToken, Daemon};

use crate::config::{Config, LogFormat, LogLevel};
use crate::session::{Location, usage};
use crate::{config, signals, terminal};

/// The name of the source that `--brokers` and `--topic` make. Positions are stored under it.
const SOURCE: &str = "kafka";

/// Run the daemon: read Kafka, index in the background and answer HTTP
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  quadmill serve --brokers localhost:9092 --topic rdf
  quadmill serve --config quadmill.toml")]
pub struct Serve {
    #[command(flatten)]
    daemon: Flags,
    /// Kafka brokers, as host:port with commas between
    #[arg(long, value_name = "LIST")]
    brokers: Option<String>,
    /// The topics to read. They form a source named `kafka`, or change the only configured one
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    topic: Vec<String>,
}

/// Run an indexing host: merge the chunks of a cluster's store, `index.workers` at a time
#[derive(clap::Args)]
#[command(after_help = "Example:\n  quadmill worker --config worker.toml --listen 127.0.0.1:7465")]
pub struct Worker {
    #[command(flatten)]
    daemon: Flags,
}

#[derive(clap::Args)]
struct Flags {
    /// An address and port; beyond loopback, --config must have [auth] [default: 127.0.0.1:7464]
    #[arg(long, value_name = "ADDR", value_parser = config::listen_address)]
    listen: Option<SocketAddr>,
    /// How to write the log on standard error [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// How much to log; `debug` adds a line for each request [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<LogLevel>,
}

impl Serve {
    pub fn run(self, location: &Location) -> Result<()> {
        let mut config = location.local_config("serve")?;
        override_sources(&mut config.settings.sources, self.brokers, self.topic)?;
        kafka::check_sinks(&config.settings.sinks, &config.settings.sources).map_err(usage)?;
        self.daemon.run(config, Access::Serve)
    }
}

impl Worker {
    pub fn run(self, location: &Location) -> Result<()> {
        self.daemon.run(location.local_config("worker")?, Access::Work)
    }
}

impl Flags {
    /// Runs the daemon until a signal stops it.
    fn run(self, mut config: Config, access: Access) -> Result<()> {
        terminal::log_everything(
            self.log_format.unwrap_or(config.log_format),
            self.log_level.unwrap_or(config.log_level),
        );
        let stop = CancellationToken::new();
        let on_signal = stop.clone();
        signals::on_signal(signals::Hangups::AreLogged, move || on_signal.cancel())?;

        config.http.listen = self.listen.unwrap_or(config.http.listen);
        Ok(Daemon::start(&config.settings, access, config.http, stop)?
            .map_or(Ok(()), Daemon::wait)?)
    }
}

fn override_sources(
    sources: &mut Vec<SourceConfig>,
    brokers: Option<String>,
    topics: Vec<String>,
) -> Result<()> {
    let topics = Some(topics).filter(|topics| !topics.is_empty());
    match (sources.as_mut_slice(), brokers, topics) {
        (_, None, None) => return Ok(()),
        ([], Some(brokers), Some(topics)) => {
            sources.push(SourceConfig::new(SOURCE, brokers, topics))
        }
        ([], _, _) => return Err(usage("a source needs both --brokers and --topic")),
        ([only], brokers, topics) => {
            only.brokers = brokers.unwrap_or(std::mem::take(&mut only.brokers));
            only.topics = topics.unwrap_or(std::mem::take(&mut only.topics));
        }
        _ => {
            return Err(usage(
                "the configuration has several sources, so --brokers and --topic could mean any \
                 of them; change the file instead",
            ));
        }
    }
    kafka::check(sources).map_err(usage)
}
