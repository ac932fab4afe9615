//! The demo's second act: a producer sends a bad batch, and its offsets are taken out again.

use std::io;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use quadmill_database::operations::{Count, History, Selection, Terms, Undo};
use quadmill_database::{Status, UndoTarget};
use quadmill_ingest::kafka::{Publisher, SourceConfig};
use quadmill_server::StoreHandle;

use super::{STALL, TICK, TOPIC, catalogue, stalled, stored_messages};
use crate::terminal::{Counted, print};

const BAD_MESSAGES: u64 = 500;

pub fn show(store: &StoreHandle, source: &SourceConfig) -> Result<()> {
    let availability =
        Terms { predicate: Some(catalogue::AVAILABILITY.into()), ..Terms::default() };
    let discontinued = || {
        let selection = Selection::Matching(availability.clone());
        store
            .run(Count { selection, limit: None, as_of: None })
            .map(|count| Counted(count, "product"))
    };
    let from = positions(&store.status()?);
    let to = positions(&discontinue(store, source, 1..=BAD_MESSAGES)?);
    discontinue(store, source, [1])?;
    print(format_args!(
        "\nA faulty producer has marked {} as discontinued. Later, a sound one said the same of\n\
         product 1. `history -s {} -p {}` names both messages:\n",
        discontinued()?,
        catalogue::iri(1),
        catalogue::AVAILABILITY,
    ))?;
    let pattern = Some(Terms { subject: Some(catalogue::iri(1)), ..availability.clone() });
    let history = History { pattern, source: None, since: None, limit: None, json: false };
    store.write_to(history, &mut io::stdout())?;

    let target =
        UndoTarget::Messages { source: source.name.clone(), from: from.parse()?, to: to.parse()? };
    let undone = store.run(Undo { target, dry_run: false })?;
    print(format_args!(
        "\n`undo --source {} --from {from} --to {to}`\ntook back {}. That leaves {} discontinued, \
         since the later message still counts.",
        source.name,
        Counted(undone.writes, "message"),
        discontinued()?,
    ))?;
    Ok(())
}

/// Sends a message for each product, and returns the status once all are stored.
fn discontinue(
    store: &StoreHandle,
    source: &SourceConfig,
    products: impl IntoIterator<Item = u64>,
) -> Result<Status> {
    let before = stored_messages(&store.status()?);
    let mut publisher = Publisher::connect(&source.brokers, TOPIC, None, &source.client)?;
    for product in products {
        publisher.send_message(catalogue::discontinued(product).as_bytes())?;
    }
    let (sent, started) = (publisher.finish()?.messages, Instant::now());
    loop {
        let status = store.status()?;
        if stored_messages(&status) >= before + sent {
            return Ok(status);
        }
        ensure!(started.elapsed() < STALL, stalled(&status));
        thread::sleep(TICK);
    }
}

/// Where the source stands, as `undo` takes it.
fn positions(status: &Status) -> String {
    let partitions = status.sources.iter().flat_map(|source| &source.partitions);
    let offsets = partitions.map(|it| format!("{}:{}", it.partition, it.position.unwrap_or(0)));
    Vec::from_iter(offsets).join(",")
}
