//! What a simulated node does to its store, and what it was told.

use quadmill_storage::{
    Batch, Change, Error, Partition, Pattern, Position, Result, Snapshot, Store, Table,
    Transaction, Write, compaction,
};
use quadmill_upi::Upi;

pub const PARTITIONS: i32 = 12;
pub const DOCUMENTS: u64 = 3;
const MOST_CHUNKS: usize = 6;

/// Who was told what. A write that is neither here nor refused was left in doubt.
#[derive(Default)]
pub struct Told {
    /// The offsets of each partition.
    pub read: Vec<(i32, i64)>,
    pub posted: Vec<u64>,
    pub refused: Vec<u64>,
    /// The values that were handed out by the counter, and by each document.
    pub counted: Vec<(Option<u64>, u64)>,
    pub fenced: u64,
    pub in_doubt: u64,
    pub long_reads: u64,
}

pub fn partition(number: i32) -> Partition {
    Partition { source: "feed".into(), topic: "topic".into(), number }
}

pub fn term(snapshot: &Snapshot, name: impl std::fmt::Display) -> Upi {
    snapshot.encoder().encode_text(&format!("\"{name}\""))
}

/// Each statement is a number in a graph. All terms are short enough to need no text.
fn rows(snapshot: &Snapshot, graph: &str, rows: impl IntoIterator<Item = (Change, u64)>) -> Batch {
    let mut batch = Batch::default();
    let graph = batch.push_term(term(snapshot, graph), "");
    for (change, number) in rows {
        let number = batch.push_term(term(snapshot, number), "");
        batch.push(change, [number, graph, number, graph]);
    }
    batch
}

pub fn numbers(snapshot: &Snapshot, graph: &str) -> Result<Vec<u64>> {
    let pattern = Pattern { graph: Some(term(snapshot, graph)), ..Pattern::default() };
    let number = |quad: [Upi; 4]| {
        let text = snapshot.encoder().term_text(quad[0], "").unwrap();
        text.trim_matches('"').parse::<u64>().unwrap()
    };
    let found = snapshot.quads(pattern)?.map(|found| Ok(number(found?.0)));
    let mut numbers = found.collect::<Result<Vec<_>>>()?;
    numbers.sort_unstable();
    Ok(numbers)
}

pub fn is_rejected(offset: i64) -> bool {
    offset % 5 == 4
}

/// Commits the next messages of a partition, which other nodes believe to be theirs too.
pub fn read_partition(store: &Store, number: i32, messages: i64) -> Result<i64> {
    let snapshot = store.snapshot();
    let from = snapshot.positions().get(&partition(number)).copied();
    let first = from.unwrap_or_default().next;
    let (bad, good): (Vec<_>, Vec<_>) = (first..first + messages).partition(|it| is_rejected(*it));
    let adds = good.into_iter().map(|offset| (Change::Add, offset as u64));
    let mut write = Write::from(rows(&snapshot, &format!("p{number}"), adds));
    bad.iter().for_each(|offset| write.reject(format!("{number}:{offset}").into(), Vec::new()));
    write.advance(
        partition(number),
        from,
        Position { next: first + messages, ..Position::default() },
    );
    drop(snapshot);
    store.append(write).map(|_| first + messages)
}

/// A write with no position, as over HTTP.
pub fn post(store: &Store, number: u64) -> Result<()> {
    let batch = rows(&store.snapshot(), "posted", [(Change::Add, number)]);
    store.append(batch.into()).map(drop)
}

pub fn counter(snapshot: &Snapshot) -> Result<u64> {
    let stored = snapshot.record(Table::Files, b"counter")?;
    Ok(stored.map_or(0, |bytes| u64::from_le_bytes(bytes.try_into().unwrap())))
}

/// Takes the next number under the cluster's writer lease, as `ids next` does.
pub fn count(store: &Store) -> Result<u64> {
    let mut transaction = Transaction::begin(store);
    let (next, mut write) = (counter(&transaction.lock()?)? + 1, Write::default());
    write.put(Table::Files, b"counter", next.to_le_bytes().into());
    transaction.commit(write).map(|_| next)
}

/// Replaces the one number of a graph by the next, without holding other nodes up.
pub fn replace(store: &Store, document: u64) -> Result<u64> {
    let graph = format!("d{document}");
    let mut transaction = Transaction::begin(store);
    let snapshot = transaction.lock_reading_graphs(&|snapshot| vec![term(snapshot, &graph)])?;
    let old = numbers(&snapshot, &graph)?;
    assert!(old.len() <= 1, "{graph} holds two versions: {old:?}");
    let next = old.first().map_or(1, |old| old + 1);
    let changes = old.into_iter().map(|old| (Change::Delete, old)).chain([(Change::Add, next)]);
    transaction.commit(rows(&snapshot, &graph, changes).into()).map(|_| next)
}

/// Resolves the new chunks, or merges or sweeps some neighbours. Other nodes may be at them too.
pub fn merge(store: &Store, random: &mut fastrand::Rng) -> Result<()> {
    let (chunks, cancel) = (store.snapshot().layout().chunks, Default::default());
    let names = Vec::from_iter(chunks.into_iter().filter(|it| it.resolved).map(|it| it.name));
    if names.len() <= MOST_CHUNKS || random.u8(..3) == 0 {
        return compaction::resolve_chunks(store, &cancel);
    }
    match random.usize(..6) {
        0 => compaction::merge_chunks(store, &names[..1], &cancel),
        start => compaction::merge_chunks(store, &names[start - 1..], &cancel),
    }
}

pub fn is_in_doubt(error: &Error) -> bool {
    matches!(error, Error::InDoubt(_))
}
