//! `demo`: an embedded broker, a sample producer and the real daemon, on a temporary store.

mod catalogue;
mod mishap;

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use indicatif::HumanCount;
use quadmill_database::operations::{
    AwaitText, Count, Index, Search, Selection, Terms, TextSettings,
};
use quadmill_database::{Access, Settings, Status, Thresholds};
use quadmill_ingest::kafka::{EmbeddedBroker, Publisher, SourceConfig, SourceState};
use quadmill_server::{CancellationToken, Daemon, StoreHandle};

use crate::commands::index_summary;
use crate::session::{Location, usage};
use crate::terminal::{self, Counted, print};
use crate::{config, signals};

const TOPIC: &str = "rdf";
const PARTITIONS: i32 = 4;
const PRODUCTS: u64 = 20_000;
/// Slow enough to watch.
const PRODUCTS_A_SECOND: f64 = 3_000.0;
/// The embedded broker silently drops all but the last 5 MiB of a partition. This many messages
/// are well below that, even if they all go to one.
const MAX_UNSTORED: u64 = 2_000;
const SEARCH: &str = "copper (ketle~ | lamp)";
const TICK: Duration = Duration::from_millis(50);
const STALL: Duration = Duration::from_secs(60);
const REPORT_EVERY: Duration = Duration::from_millis(400);

/// Watch sample data flow from an embedded Kafka broker into a temporary store
#[derive(clap::Args)]
#[command(after_help = "Example:\n  quadmill demo")]
pub struct Demo {
    /// A loopback address and port [default: 127.0.0.1:7464]
    #[arg(long, value_name = "ADDR", value_parser = config::listen_address)]
    listen: Option<SocketAddr>,
    /// Stop once everything is indexed
    #[arg(long)]
    exit: bool,
}

impl Demo {
    pub fn run(self, location: &Location) -> Result<()> {
        if location.store.is_some() || location.config.is_some() {
            return Err(usage(
                "`demo` makes a temporary store, so it takes no --store or --config",
            ));
        }
        let defaults = location.local_config("demo")?;
        terminal::log_warnings();
        let stop = CancellationToken::new();
        let on_signal = stop.clone();
        signals::on_signal(signals::Hangups::EndTheProcess, move || on_signal.cancel())?;

        let folder = tempfile::Builder::new().prefix("quadmill-demo-").tempdir();
        let folder = folder.context("cannot make a temporary folder")?;
        let broker = EmbeddedBroker::start(TOPIC, PARTITIONS)?;
        let settings = settings(folder.path(), broker.address());
        let listen = self.listen.unwrap_or(defaults.http.listen);
        let Some(daemon) = Daemon::start(&settings, Access::Serve, listen.into(), stop.clone())?
        else {
            return Ok(());
        };

        let shown = self.show(&daemon, &settings, &stop);
        // After a signal, what went wrong is only that the daemon is stopping.
        let shown = if stop.is_cancelled() { Ok(()) } else { shown };
        if self.exit || shown.is_err() {
            stop.cancel();
        }
        daemon.wait()?;
        shown
    }

    fn show(&self, daemon: &Daemon, settings: &Settings, stop: &CancellationToken) -> Result<()> {
        let client = daemon.client()?;
        let (url, source) = (client.url().to_owned(), &settings.sources[0]);
        let store = StoreHandle::Daemon(client);
        print(format_args!(
            "\nKafka broker  {} (topic {TOPIC})\nStatus page   {url}/\nMetrics       {url}/metrics\n\n\
             Sending {}, a message each, and one bad message.\n\
             Every statement can be read at once; indexing follows in the background.\n",
            source.brokers,
            Counted(PRODUCTS, "product"),
        ))?;
        produce(&store, source, stop)?;
        if stop.is_cancelled() {
            return Ok(());
        }

        let indexed = store.run(Index::All)?;
        let all =
            Count { selection: Selection::Matching(Terms::default()), limit: None, as_of: None };
        let (statements, rejected) = (store.run(all)?, store.status()?.rejected);
        print(format_args!(
            "\nStored {} and kept {}. After `index all`: {}.",
            Counted(statements, "statement"),
            Counted(rejected, "reject"),
            index_summary(&indexed)
        ))?;
        search(&store)?;
        mishap::show(&store, source)?;
        if !self.exit {
            suggest(&url, &settings.store, &source.brokers)?;
        }
        Ok(())
    }
}

fn settings(store: &Path, brokers: &str) -> Settings {
    Settings {
        store: store.to_owned(),
        // Far below the defaults, so that a few seconds show several builds and merges.
        thresholds: Thresholds {
            unindexed_threshold: 15_000,
            max_unindexed_age: Duration::from_secs(2),
            max_chunks: 4,
            ..Thresholds::default()
        },
        sources: vec![SourceConfig::new("demo", brokers, vec![TOPIC.to_owned()])],
        freetext: TextSettings { predicates: vec![(catalogue::NAME.to_owned(), None)] },
        ..Settings::default()
    }
}

/// Sends the catalogue, and returns when the store has all of it.
fn produce(store: &StoreHandle, source: &SourceConfig, stop: &CancellationToken) -> Result<()> {
    let mut publisher = Publisher::connect(&source.brokers, TOPIC, None, &source.client)?;
    publisher.send_message(catalogue::BAD_MESSAGE.as_bytes())?;
    print("messages stored  unindexed rows  chunks  coverage")?;
    let started = Instant::now();
    let (mut sent, mut reported) = (0, started);
    let mut progress = (0, started);
    while !stop.is_cancelled() {
        let status = store.status()?;
        let stored = stored_messages(&status);
        if stored > progress.0 {
            progress = (stored, Instant::now());
        } else if progress.1.elapsed() > STALL && !is_paused(&status) {
            return Err(stalled(&status));
        }
        let is_done = sent == PRODUCTS && stored > PRODUCTS;
        if is_done || (progress.1 > reported && reported.elapsed() >= REPORT_EVERY) {
            reported = Instant::now();
            report(stored, &status)?;
        }
        if is_done {
            publisher.finish()?;
            break;
        }
        let due = (started.elapsed().as_secs_f64() * PRODUCTS_A_SECOND) as u64;
        while sent < due.min(stored + MAX_UNSTORED).min(PRODUCTS) {
            sent += 1;
            publisher.send_message(catalogue::product(sent).as_bytes())?;
        }
        thread::sleep(TICK);
    }
    Ok(())
}

fn stored_messages(status: &Status) -> u64 {
    let partitions = status.sources.iter().flat_map(|source| &source.partitions);
    partitions.filter_map(|partition| partition.position).sum::<i64>().cast_unsigned()
}

fn stalled(status: &Status) -> anyhow::Error {
    anyhow!("the demo has stalled. {}", status.index.problems.join(" "))
}

fn is_paused(status: &Status) -> bool {
    status.sources.iter().any(|source| source.state == SourceState::Paused)
}

fn report(stored: u64, status: &Status) -> io::Result<()> {
    let index = &status.index;
    let coverage = index.index_coverage_percent;
    print(format_args!(
        "{:>15}  {:>14}  {:>6}  {coverage:>7.1}%  {}",
        HumanCount(stored).to_string(),
        HumanCount(index.unindexed).to_string(),
        index.chunks.len(),
        "#".repeat((coverage / 4.0) as usize),
    ))
}

fn search(store: &StoreHandle) -> Result<()> {
    store.run(AwaitText)?;
    print(format_args!("\nNames are searchable too. `search '{SEARCH}' --limit 3` gives:\n"))?;
    let search = Search { text: SEARCH.to_owned(), limit: Some(3), ..Search::default() };
    store.write_to(search, &mut io::stdout())?;
    Ok(())
}

fn suggest(url: &str, store: &Path, brokers: &str) -> io::Result<()> {
    let program = std::env::args_os().next().unwrap_or_else(|| "quadmill".into());
    let (program, store) = (program.display(), store.display());
    print(format_args!(
        "\nThe daemon is still running. In another terminal, try:\n\n  \
         {program} get --store {store} -s {}\n  \
         {program} search 'oak sto*' --limit 5 --store {store}\n  \
         {program} status --store {store}\n  \
         {program} history --limit 5 --store {store}\n  \
         {program} rejects show 1 --store {store}\n  \
         {program} publish YOUR_FILE.ttl --brokers {brokers} --topic {TOPIC}\n  \
         curl {url}/metrics\n\n\
         Ctrl-C stops it and deletes the store.",
        catalogue::iri(1)
    ))
}
