//! The blank nodes of a file that was corrected, or of a pipe that was cut off and is sent again.
//!
//! Such an input has a scope of its own, so it would store the blank nodes of its first part twice.
//! It takes over the scope of the earlier version at its path instead, but only if one version has
//! all the statements of the other, so that no two nodes are merged. All pipes share one path.

use std::io::Read;
use std::sync::Arc;

use quadmill_formats::input::Detection;
use quadmill_storage::{self as storage, Batch, Change, Snapshot, Store, Table, Write};
use quadmill_upi::{Scope, Tag};
use serde::{Deserialize, Serialize};

use super::job::Job;
use super::lock::LoadLock;
use super::prefix_hash::Start;
use super::progress::{FileProgress, Key, Progress, encode, load};
use super::queue::{Entry, InputEnd, QueueReceiver};
use super::{ContentHash, Error, Input, detect, read};

/// How many statements one reject may turn into when it is corrected.
const STATEMENTS_PER_REJECT: u64 = 1000;

/// A checksum of a set of statements that does not depend on their order. It is stored format.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Digest {
    /// The number and the summed hashes of the statements that have blank nodes.
    count: u64,
    sum: u64,
    /// How many there are in all.
    adds: u64,
}

impl Digest {
    pub fn add_batch(&mut self, batch: &Batch, adds: u64) {
        self.adds += adds;
        rows_with_nodes(batch).for_each(|row| self.add(hash(batch, row)));
    }

    fn covers(&self, other: &Self) -> bool {
        (self.count, self.sum) == (other.count, other.sum) && self.adds >= other.adds
    }

    fn add(&mut self, hash: u64) {
        (self.count, self.sum) = (self.count + 1, self.sum.wrapping_add(hash));
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }
}

/// The adds that have a scoped blank node, perhaps within a triple term.
fn rows_with_nodes(batch: &Batch) -> impl Iterator<Item = usize> {
    let has_node = |term| match batch.upi(term).tag() {
        Tag::TRIPLE_TERM => batch.text(term).contains(" _:q"),
        tag => tag == Tag::SCOPED_BLANK_NODE,
    };
    let rows = if (0..batch.term_count() as u32).any(has_node) { batch.len() } else { 0 };
    (0..rows).filter(move |row| {
        let (change, terms) = batch.row(*row);
        change == Change::Add && terms.into_iter().any(has_node)
    })
}

/// A blank node's UPI is a keyed hash already, so a little mixing is enough.
fn hash(batch: &Batch, row: usize) -> u64 {
    batch.row(row).1.into_iter().fold(0, |hash: u64, term| {
        let mut bytes = [0; 16];
        bytes[..12].copy_from_slice(&batch.upi(term).to_bytes());
        let mixed = (u128::from_le_bytes(bytes) ^ u128::from(hash))
            .wrapping_mul(0x2360_ed05_1fc6_5da4_4385_df64_9fcc_f645);
        (mixed >> 64) as u64 ^ mixed as u64
    })
}

/// The fullest version that was loaded under a scope. It is stored format.
#[derive(Default, Serialize, Deserialize)]
struct Version {
    start: Start,
    nodes: Digest,
    rejected: u64,
    has_fault: bool,
}

/// The version at an input's path. An input that has all of its start takes over its scope.
#[derive(Serialize, Deserialize)]
pub struct EarlierVersion {
    pub scope: Key,
    pub start: Start,
}

fn key(snapshot: &Snapshot, kind: &[u8], of: &[u8]) -> Key {
    snapshot.encoder().scope(&[kind, of]).to_bytes()
}

fn path_key(snapshot: &Snapshot, input: &Input) -> storage::Result<Key> {
    let location = input.content.and(input.location.as_ref());
    Ok(key(snapshot, b"path", &encode(&(location, input.graph().ok(), input.stated_base().ok()))?))
}

fn version_key(snapshot: &Snapshot, scope: Scope) -> Key {
    key(snapshot, b"version", &scope.to_bytes())
}

/// The scope of the blank nodes that were last loaded from the input's path, with its graph and
/// base.
fn scope_at_path(snapshot: &Snapshot, input: &Input) -> storage::Result<Option<Scope>> {
    Ok(load(snapshot, Table::Loads, &path_key(snapshot, input)?)?.map(Scope::from_bytes))
}

fn version(snapshot: &Snapshot, scope: Scope) -> storage::Result<Option<Version>> {
    load(snapshot, Table::Loads, &version_key(snapshot, scope))
}

pub(super) fn earlier(
    snapshot: &Snapshot,
    input: &Input,
) -> storage::Result<Option<EarlierVersion>> {
    let scope = scope_at_path(snapshot, input)?;
    // A pipe that is still being read was not cut off.
    let is_open = |scope: &Scope| input.content.is_none() && LoadLock::is_held(scope.to_bytes());
    let Some(scope) = scope.filter(|scope| !is_open(scope)) else {
        return Ok(None);
    };
    Ok(version(snapshot, scope)?
        .map(|it| EarlierVersion { scope: scope.to_bytes(), start: it.start }))
}

/// The content that was left unfinished at the input's path before stores recorded versions.
pub(super) fn cut_off_hash(
    snapshot: &Snapshot,
    input: &Input,
) -> storage::Result<Option<ContentHash>> {
    let Some(location) = input.content.and(input.location.as_ref()) else {
        return Ok(None);
    };
    load(snapshot, Table::Files, &key(snapshot, b"remains", location.as_bytes()))
}

/// The scope of a file whose content gives it `own`. It keeps the one that it was first loaded
/// with.
pub(super) fn scope_of(snapshot: &Snapshot, input: &Input, own: Scope) -> storage::Result<Scope> {
    let mut taken_over = load(snapshot, Table::Loads, &key(snapshot, b"scope", &own.to_bytes()))?;
    if taken_over.is_none() && input.takes_over.is_some() && version(snapshot, own)?.is_none() {
        taken_over = input.takes_over;
    }
    Ok(taken_over.map_or(own, Scope::from_bytes))
}

/// Chooses the scope of a pipe, and locks it so that no other pipe takes it over meanwhile.
pub(super) fn lock_scope(
    store: &Store,
    input: &Input,
    job: &mut Job,
) -> storage::Result<Option<LoadLock>> {
    if let Some(scope) = input.takes_over
        && let Some(lock) = LoadLock::try_lock(scope)
        && scope_at_path(&store.snapshot(), input)? == Some(Scope::from_bytes(scope))
    {
        job.scope = Scope::from_bytes(scope);
        return Ok(Some(lock));
    }
    Ok(LoadLock::try_lock(job.scope.to_bytes()))
}

/// Records what a load has stored so far, for the next version of its input.
pub(super) fn record(
    (snapshot, input, job): (&Snapshot, &Input, &Job),
    (progress, nodes): (&Progress, Digest),
    start: impl FnOnce() -> Start,
    write: &mut Write,
) -> storage::Result<()> {
    let (&Progress { rejected, finished, .. }, scope) = (progress, job.scope.to_bytes());
    let (is_file, has_fault) = (input.content.is_some(), !finished || rejected > 0);
    if is_file && job.scope != job.own_scope {
        let own = key(snapshot, b"scope", &job.own_scope.to_bytes());
        write.put(Table::Loads, &own, encode(&scope)?);
    }
    if nodes.is_empty() {
        // Later versions then need not be compared.
        if is_file && !has_fault && progress.done > 0 && scope_at_path(snapshot, input)?.is_some() {
            write.remove(Table::Loads, &path_key(snapshot, input)?);
        }
    } else if !is_file && !has_fault {
        // The next pipe is another document, even if it has the same bytes.
        write.remove(Table::Loads, &path_key(snapshot, input)?);
        write.remove(Table::Loads, &version_key(snapshot, job.scope));
    } else {
        write.put(Table::Loads, &path_key(snapshot, input)?, encode(&scope)?);
        let size = |of: Digest| (of.count, of.adds);
        if version(snapshot, job.scope)?.is_none_or(|fullest| size(fullest.nodes) <= size(nodes)) {
            let version = Version { start: start(), nodes, rejected, has_fault };
            write.put(Table::Loads, &version_key(snapshot, job.scope), encode(&version)?);
        }
    }
    Ok(())
}

/// The scope that an input is to take over for the statements that it has. It stores nothing.
///
/// That is the scope of the earlier version at its path, if that version had a fault and all that
/// it stored is in this one, or if the same holds the other way round.
pub fn find_corrected_scope(
    store: &Store,
    input: &Input,
    bytes: impl Read,
) -> Result<Option<Key>, Error> {
    let snapshot = store.snapshot();
    let Ok((Detection::Format(format), text)) = detect::open(bytes, input) else {
        return Ok(None);
    };
    let mut job = Job::new(store, input, format)?;
    let earlier = if let Some(scope) = scope_at_path(&snapshot, input)? {
        job.scope = scope;
        version(&snapshot, scope)?
    } else if let Some(content) = cut_off_hash(&snapshot, input)? {
        // Only its progress is known, so the text up to there must have been stored already.
        let cut_off = Input { content: Some(content), ..input.clone() };
        job.scope = Job::new(store, &cut_off, format)?.scope;
        job.until = FileProgress::new(store, &cut_off)?.done(format)?;
        let is_free = version(&snapshot, job.scope)?.is_none();
        job.until.filter(|_| is_free).map(|_| Version::default())
    } else {
        None
    };
    let Some(earlier) = earlier else {
        return Ok(None);
    };
    let job = Arc::new(job);
    let (is_correction, read) =
        read(&job, text, 0, |queue, _| compare(&queue, &job, &snapshot, &earlier))?;
    read.map_err(|cause| Error::Read { name: input.name.clone(), cause })?;
    Ok(is_correction.then(|| job.scope.to_bytes()))
}

/// Looks up the statements, read under the earlier version's scope.
fn compare(
    queue: &QueueReceiver,
    job: &Job,
    snapshot: &Snapshot,
    earlier: &Version,
) -> storage::Result<bool> {
    let (mut found, mut missing, mut has_fault) = (Digest::default(), 0, job.until.is_some());
    'entries: for entry in &queue.entries {
        let mut next = match entry {
            Entry::Block(parsed, _permit) => parsed.recv().ok(),
            Entry::End(end) => {
                has_fault |= matches!(end, InputEnd::Fault(_));
                break;
            }
        };
        while let Some(parsed) = next.take() {
            let adds = parsed.batch.filtered(|row| parsed.batch.row(row).0 == Change::Add);
            let mut hashes = vec![None; adds.len()];
            rows_with_nodes(&adds).for_each(|row| hashes[row] = Some(hash(&adds, row)));
            let quads = snapshot.apply_mappings(adds).quads();
            for (id, hash) in snapshot.ids_of(&quads)?.into_iter().zip(hashes) {
                if id.is_some() {
                    found.adds += 1;
                    hash.into_iter().for_each(|hash| found.add(hash));
                } else {
                    missing += 1;
                }
                if earlier.has_fault && found.covers(&earlier.nodes) {
                    return Ok(true);
                } else if missing > earlier.rejected * STATEMENTS_PER_REJECT {
                    return Ok(false);
                }
            }
            has_fault |= !parsed.rejects.is_empty() || parsed.stop.is_some();
            if parsed.stop.is_some() {
                break 'entries;
            }
            next = parsed.rest.map(|block| block.parse(job));
        }
    }
    Ok(has_fault && missing == 0 && !found.is_empty())
}
