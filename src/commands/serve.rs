//! `serve`.

use std::net::SocketAddr;

use anyhow::Result;
use quadmill_ingest::kafka::{self, SourceConfig};
use quadmill_server::{Daemon, Stop};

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
    /// A loopback address and port [default: 127.0.0.1:7464]
    #[arg(long, value_name = "ADDR", value_parser = config::listen_address)]
    listen: Option<SocketAddr>,
    /// Kafka brokers, as host:port with commas between
    #[arg(long, value_name = "LIST")]
    brokers: Option<String>,
    /// The topics to read. They form a source named `kafka`, or change the only configured one
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    topic: Vec<String>,
}

impl Serve {
    pub fn run(self, location: &Location) -> Result<()> {
        let mut config = location.local_config("serve")?;
        override_sources(&mut config.settings.sources, self.brokers, self.topic)?;
        terminal::log_everything(config.log_format);
        let stop = Stop::default();
        let on_signal = stop.clone();
        signals::on_signal(move || on_signal.request())?;
        let listen = self.listen.unwrap_or(config.listen);
        Ok(Daemon::start(&config.settings, listen, stop)?.map_or(Ok(()), Daemon::wait)?)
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
