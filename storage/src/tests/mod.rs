//! Tests of the whole store against a plain map, on a disk that can fail and forget.

mod crashes;
mod damage;
mod faulty_device;
mod maintenance;
mod migration;
mod model;
mod scans;
mod transactions;
mod undoing;
mod values;
mod writes;

use std::collections::BTreeMap;
use std::sync::Arc;

use faulty_device::FaultyDevice;

use crate::chunk::Files;
use crate::disk::Disk;
use crate::store::OpenMode;
use crate::{
    Batch, Cancel, Change, Feed, FeedError, FeedEvent, FeedOptions, Generation, Memory, Pattern,
    PendingWrite, Result, Retention, Snapshot, Store, Write, compaction,
};

/// A statement as four terms in N-Triples.
type Quad = [String; 4];

fn open(device: &FaultyDevice, memory: Memory) -> Result<Store> {
    let disk = Disk::new(Arc::new(device.clone()), "store".into())?;
    Store::open_in(Files::new(disk, memory), OpenMode::Either)
}

fn new_store() -> Store {
    open(&FaultyDevice::default(), Memory::default()).unwrap()
}

fn keep_history(store: &Store, seconds: u64) -> Result<()> {
    compaction::set_history(store, Retention { keep: Some(seconds * 1000), most_bytes: None })
}

/// Odd objects are short enough to be inline.
fn quad(subject: u32, predicate: u32, object: u32, graph: u32) -> Quad {
    let iri = |number| format!("<http://e/{number}>");
    let object = if object % 2 == 1 { format!("\"{object}\"") } else { iri(object) };
    [iri(subject), iri(predicate), object, iri(graph)]
}

fn batch<'a>(store: &Store, rows: impl IntoIterator<Item = (Change, &'a Quad)>) -> Batch {
    let mut batch = Batch::default();
    for (change, quad) in rows {
        let terms = quad.each_ref().map(|text| {
            let upi = store.encoder().encode_text(text);
            let has_text = upi.has_text() && change == Change::Add;
            batch.push_term(upi, if has_text { text } else { "" })
        });
        batch.push(change, terms);
    }
    batch
}

fn adds(store: &Store, quads: &[Quad]) -> Batch {
    batch(store, quads.iter().map(|quad| (Change::Add, quad)))
}

fn add(store: &Store, quads: &[Quad]) {
    store.append(adds(store, quads).into()).unwrap();
}

/// Appends in order, as a source does, without waiting for any.
fn start_all(store: &Store, writes: impl IntoIterator<Item = Write>) -> Vec<PendingWrite> {
    let mut pending = Vec::new();
    for write in writes {
        pending.push(store.start_append(write, pending.last()).unwrap());
    }
    pending
}

fn wait_all(pending: Vec<PendingWrite>) -> Result<()> {
    let results = Vec::from_iter(pending.into_iter().map(PendingWrite::wait));
    results.into_iter().try_for_each(|result| result.map(drop))
}

/// The matching statements and their ids. None may come twice.
fn contents(snapshot: &Snapshot, pattern: Pattern) -> Result<BTreeMap<Quad, u64>> {
    let mut found = BTreeMap::new();
    for statements in snapshot.statements(pattern, None)? {
        let statements = statements?;
        for ((_, terms), id) in statements.batch.rows().zip(&statements.ids) {
            let quad = quad_of(&statements.batch, terms);
            assert_eq!(found.insert(quad, id.0), None);
        }
    }
    Ok(found)
}

fn everything(store: &Store) -> BTreeMap<Quad, u64> {
    contents(&store.snapshot(), Pattern::default()).unwrap()
}

fn chunk_names(store: &Store) -> Vec<String> {
    let chunks = store.snapshot().layout().chunks;
    chunks.into_iter().map(|chunk| chunk.name).collect()
}

fn quad_of(batch: &Batch, terms: [u32; 4]) -> Quad {
    terms.map(|term| {
        let mut text = Vec::new();
        if batch.upi(term) != quadmill_upi::Upi::DEFAULT_GRAPH {
            quadmill_upi::write_term(batch.upi(term), batch.text(term), &mut text).unwrap();
        }
        String::from_utf8(text).unwrap()
    })
}

/// Indexes the tail and resolves every chunk.
fn resolve(store: &Store) {
    compaction::build_chunk(store).unwrap();
    compaction::resolve_all(store, &Cancel::default()).unwrap();
}

type Commits = BTreeMap<Generation, Vec<(Change, Quad)>>;

/// The rows of each commit after `since`.
fn follow(store: &Store, since: Generation) -> Result<Commits, FeedError> {
    follow_with(store, since, FeedOptions::default())
}

fn follow_with(
    store: &Store,
    since: Generation,
    options: FeedOptions,
) -> Result<Commits, FeedError> {
    let (mut feed, mut commits, mut rows) =
        (Feed::open(store, since, options)?, BTreeMap::new(), None);
    while let Some(event) = feed.next(std::time::Duration::ZERO)? {
        match event {
            FeedEvent::Begin(_) => assert_eq!(rows.replace(Vec::new()), None),
            FeedEvent::Rows(batch) => {
                let quads = batch.rows().map(|(change, terms)| (change, quad_of(&batch, terms)));
                rows.as_mut().unwrap().extend(quads);
            }
            FeedEvent::Prefix(..) => {}
            FeedEvent::End(generation) => {
                assert_eq!(commits.insert(generation, rows.take().unwrap()), None)
            }
        }
    }
    assert_eq!(feed.reached(), store.snapshot().generation());
    Ok(commits)
}
