//! Caches a store's schema until the statements that it was read from change.
//!
//! If only a few rows were committed since the last check, those rows are inspected. Otherwise, and
//! always inside a transaction, the schema's statements are read again and compared by a digest.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::RandomState;
use hashbrown::HashSet;
use parking_lot::Mutex;
use quadmill_storage::{Place, Snapshot, StatementId};
use quadmill_upi::Upi;

use super::loading::LoadedSchema;
use super::vocabulary::Vocabulary;
use crate::Result;
use crate::limits::Budget;
use crate::source::{Lookup, Source};

/// A superset of the statements that were read to load a schema.
#[derive(Default)]
pub(super) struct ReadSet {
    predicates: HashSet<Upi>,
    /// These count only with one of the `classes` as their object.
    typing: HashSet<Upi>,
    classes: HashSet<Upi>,
}

impl ReadSet {
    /// `lookup` lists its predicates.
    pub fn add(&mut self, lookup: &Lookup) {
        let predicates = lookup.allowed(Place::Predicate).terms().unwrap_or_default();
        match lookup.allowed(Place::Object).terms() {
            None => self.predicates.extend(predicates),
            Some(classes) => {
                self.typing.extend(predicates);
                self.classes.extend(classes);
            }
        }
    }

    fn holds(&self, [_, predicate, object, _]: [Upi; 4]) -> bool {
        self.predicates.contains(&predicate)
            || (self.typing.contains(&predicate) && self.classes.contains(&object))
    }

    /// The number of the statements, and the sum of their hashes.
    fn digest(&self, stored: &Source, state: &RandomState, budget: &Budget) -> Result<[u64; 2]> {
        let listed = |terms: &HashSet<Upi>| Vec::from_iter(terms.iter().copied());
        let with = |predicates| Lookup::default().among(Place::Predicate, listed(predicates));
        let typed = with(&self.typing).among(Place::Object, listed(&self.classes));
        let (mut count, mut sum) = (0, 0_u64);
        for lookup in [with(&self.predicates), typed] {
            for found in stored.read(&lookup, [true, true, true, false])? {
                budget.check()?;
                let found = found?;
                let triple = |row: usize| [0, 1, 2].map(|place| found.terms[place][row]);
                let hashes = (0..found.rows).map(|row| state.hash_one(triple(row)));
                (count, sum) = (count + found.rows as u64, hashes.fold(sum, u64::wrapping_add));
            }
        }
        Ok([count, sum])
    }
}

#[derive(Clone)]
struct Entry {
    loaded: Arc<LoadedSchema>,
    digest: [u64; 2],
    /// The entry is valid for the committed rows before this id.
    checked: StatementId,
}

#[derive(Default)]
struct Cache {
    entry: Mutex<Option<Entry>>,
    state: RandomState,
}

pub(super) fn schema_of(stored: &Source, budget: &Budget) -> Result<Arc<LoadedSchema>> {
    let snapshot = stored.snapshot();
    let (cache, vocabulary) = (snapshot.derived::<Cache>(), Vocabulary::of(&snapshot.encoder()));
    let known = cache.entry.lock().clone();
    let mut entry = known.filter(|entry| entry.loaded.schema().vocabulary == vocabulary);
    if let Some(known) = &entry
        && !is_untouched(known, snapshot)?
        && known.loaded.read_set.digest(stored, &cache.state, budget)? != known.digest
    {
        entry = None;
    }
    let is_newest = |entry: &Option<Entry>| {
        !snapshot.is_private() && entry.as_ref().is_none_or(|it| it.checked <= snapshot.next_id())
    };
    let (loaded, digest) = match entry {
        Some(Entry { loaded, digest, .. }) => (loaded, digest),
        None => {
            // Drop the outdated schema first, to free its memory for the new one.
            let mut kept = cache.entry.lock();
            if is_newest(&kept) {
                *kept = None;
            }
            drop(kept);
            let loaded = LoadedSchema::read(stored, vocabulary, budget)?;
            let digest = loaded.read_set.digest(stored, &cache.state, budget)?;
            (Arc::new(loaded), digest)
        }
    };
    let mut kept = cache.entry.lock();
    if is_newest(&kept) {
        *kept = Some(Entry { loaded: loaded.clone(), digest, checked: snapshot.next_id() });
    }
    Ok(loaded)
}

/// Whether the rows since the last check show by themselves that the schema is as it was.
fn is_untouched(entry: &Entry, snapshot: &Snapshot) -> Result<bool> {
    /// Looking at this many rows costs about as much as reading one statement again.
    const ROWS_PER_STATEMENT: u64 = 8;
    const FEW_ROWS: u64 = 4096;
    let rows = snapshot.next_id().0.checked_sub(entry.checked.0).filter(|_| !snapshot.is_private());
    let max = FEW_ROWS + ROWS_PER_STATEMENT * entry.digest[0];
    match rows {
        Some(0) => Ok(true),
        // A chunk may have dropped rows, but the tail has them all.
        Some(rows) if rows <= max && rows <= snapshot.layout().tail_rows => {
            let mut is_touched = false;
            snapshot
                .rows_since(entry.checked, |row| is_touched |= entry.loaded.read_set.holds(row))?;
            Ok(!is_touched)
        }
        _ => Ok(false),
    }
}
