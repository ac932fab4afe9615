//! Whether a store spells schema.org with `http`, as its JSON-LD context does, or with `https`, as
//! the built-in prefix does.
//!
//! IRIs are hashed, so no range finds a namespace. The search reads the distinct predicates and
//! classes instead, and remembers a statement of each spelling, which is cheap to look up again.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Instant;

use parking_lot::Mutex;
use quadmill_upi::Upi;

use crate::{Error, Generation, Pattern, Place, Snapshot};

pub const HTTP: &str = "http://schema.org/";
pub const HTTPS: &str = "https://schema.org/";

/// The predicates whose objects are classes or properties.
const NAMING: [&str; 7] = [
    "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>",
    "<http://www.w3.org/2000/01/rdf-schema#subClassOf>",
    "<http://www.w3.org/2000/01/rdf-schema#subPropertyOf>",
    "<http://www.w3.org/2000/01/rdf-schema#domain>",
    "<http://www.w3.org/2000/01/rdf-schema#range>",
    "<http://www.w3.org/2002/07/owl#equivalentClass>",
    "<http://www.w3.org/2002/07/owl#equivalentProperty>",
];
/// The most distinct terms that are read at one place, so that a huge ontology stays cheap.
const MOST_TERMS: usize = 1 << 16;
/// A search of a store with fewer rows than this costs too little to be put off.
const FEW_ROWS: u64 = 100_000;
/// For `status`, searching takes at most one part in so many of the time.
const PAUSE_FACTOR: u32 = 100;

#[derive(Clone, Copy)]
pub struct Spellings {
    pub has_http: bool,
    pub has_https: bool,
}

#[derive(Clone, Copy)]
struct Search {
    generation: Generation,
    /// A statement with each spelling, `http` first.
    examples: [Option<[Upi; 4]>; 2],
    /// When `status` may search again.
    next_search_at: Instant,
}

#[derive(Default)]
struct Searches {
    last: Mutex<Option<Search>>,
    is_running: AtomicBool,
}

impl Search {
    fn is_recent(&self, snapshot: &Snapshot) -> bool {
        self.generation == snapshot.generation()
            || (snapshot.next_id().0 > FEW_ROWS && Instant::now() < self.next_search_at)
    }

    fn spellings(&self) -> Spellings {
        let [has_http, has_https] = self.examples.map(|example| example.is_some());
        Spellings { has_http, has_https }
    }
}

fn last_search(snapshot: &Snapshot) -> Option<Search> {
    *snapshot.derived::<Searches>().last.lock()
}

pub(crate) fn is_only_http(snapshot: &Snapshot) -> Result<bool, Error> {
    let spellings = match last_search(snapshot) {
        Some(last) if last.generation == snapshot.generation() && !snapshot.is_private() => {
            last.spellings()
        }
        Some(Search { examples: [_, Some(https)], .. }) if snapshot.id_of(https)?.is_some() => {
            return Ok(false);
        }
        _ => search(snapshot)?,
    };
    Ok(spellings.has_http && !spellings.has_https)
}

/// For `status`, which is asked for often. On a large store that changes, the answer may lag.
pub fn recent_spellings(snapshot: &Snapshot) -> Result<Spellings, Error> {
    match last_search(snapshot) {
        Some(last) if last.is_recent(snapshot) => Ok(last.spellings()),
        _ => search(snapshot),
    }
}

/// Returns the result of the last search without waiting, and starts the next in the background.
pub fn known_spellings(snapshot: &Snapshot) -> Option<Spellings> {
    let (last, shared) = (last_search(snapshot), snapshot.derived::<Searches>());
    if !last.is_some_and(|last| last.is_recent(snapshot)) && !shared.is_running.swap(true, SeqCst) {
        let (snapshot, own) = (snapshot.clone(), shared.clone());
        let work = move || {
            // After a failure, the next call tries again.
            drop(search(&snapshot));
            own.is_running.store(false, SeqCst);
        };
        if thread::Builder::new().name("schema-org".into()).spawn(work).is_err() {
            shared.is_running.store(false, SeqCst);
        }
    }
    last.map(|last| last.spellings())
}

fn search(snapshot: &Snapshot) -> Result<Spellings, Error> {
    let (started, mut examples) = (Instant::now(), [None; 2]);
    find_examples(snapshot, None, &mut examples)?;
    for predicate in NAMING {
        find_examples(snapshot, Some(snapshot.encoder().encode_text(predicate)), &mut examples)?;
    }
    let next_search_at = Instant::now() + started.elapsed() * PAUSE_FACTOR;
    let search = Search { generation: snapshot.generation(), examples, next_search_at };
    if !snapshot.is_private() {
        *snapshot.derived::<Searches>().last.lock() = Some(search);
    }
    Ok(search.spellings())
}

/// Looks among the objects of a predicate, or with none among the predicates.
fn find_examples(
    snapshot: &Snapshot,
    predicate: Option<Upi>,
    examples: &mut [Option<[Upi; 4]>; 2],
) -> Result<(), Error> {
    let terms = distinct_terms(snapshot, predicate)?;
    let mut found = [None; 2];
    snapshot.texts(&terms, |index, text| {
        let iri = text.strip_prefix('<').unwrap_or_default();
        if let Some(spelling) = [HTTP, HTTPS].iter().position(|start| iri.starts_with(start)) {
            found[spelling] = Some(terms[index]);
        }
    })?;
    for (example, term) in examples.iter_mut().zip(found) {
        if example.is_none() && term.is_some() {
            let (object, predicate) = (predicate.and(term), predicate.or(term));
            let mut quads = snapshot.quads(Pattern { predicate, object, ..Pattern::default() })?;
            *example = quads.next().transpose()?.map(|(quad, _)| quad);
        }
    }
    Ok(())
}

fn distinct_terms(snapshot: &Snapshot, predicate: Option<Upi>) -> Result<Vec<Upi>, Error> {
    let place = if predicate.is_some() { Place::Object } else { Place::Predicate };
    let mut terms = BTreeSet::<Upi>::new();
    while terms.len() < MOST_TERMS {
        let (known, least) = (terms.len(), terms.last().map_or(1, |last| last.to_u128() + 1));
        let rest = snapshot.select(Pattern { predicate, ..Pattern::default() });
        let rest = rest.within(place, vec![Upi::from_u128(least)..=Upi::from_u128(u128::MAX)]);
        // In the usual order, a few rows are read and the rest of their last term is skipped.
        let is_sorted = rest.order()[..2] == [Place::Predicate, Place::Object];
        let batches = rest.columns(Place::ALL.map(|each| each == place))?;
        for found in batches.take(if is_sorted { 1 } else { usize::MAX }) {
            terms.extend(&found?.terms[place as usize]);
            if terms.len() >= MOST_TERMS {
                break;
            }
        }
        if !is_sorted || terms.len() == known {
            break;
        }
    }
    Ok(Vec::from_iter(terms))
}
