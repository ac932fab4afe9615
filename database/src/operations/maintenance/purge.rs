//! `delete --purge`: the delete, the rewriting of files, and a report of where copies remain.

use std::collections::{BTreeMap, BTreeSet};
use std::thread;
use std::time::{Duration, Instant};

use quadmill_ingest::rejects;
use quadmill_storage::{Pattern, Place, Snapshot, Store, Table, maintenance};
use quadmill_upi::{Tag, Upi};
use serde::{Deserialize, Serialize};

use super::run_cancellable;
use crate::operations::terms::TermReader;
use crate::operations::{Delete, Operation, Streams, Terms};
use crate::{Changes, Database, Error, Result};

/// Rejects are searched for the terms of this many deleted statements at most.
const MAX_SEARCHED: u64 = 500;
/// Longer terms are searched for by their first bytes.
const MAX_SEARCHED_BYTES: usize = 256;
/// Shorter ones would be found everywhere.
const MIN_SEARCHED_BYTES: usize = 5;
const REJECTS_NAMED: usize = 10;
/// Long enough for a lookup to end. A longer read, such as an export, is only reported.
const READERS_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
pub struct Purge {
    pub pattern: Terms,
    /// Leaves the past of the statements that do not match.
    pub keep_history: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Purged {
    pub deleted: u64,
    /// Each place in which the bytes may remain, and what to do about it.
    pub out_of_reach: Vec<String>,
}

impl Operation for Purge {
    type Answer = Purged;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Purged> {
        let (client, before) = (streams.cancel, database.snapshot());
        let reader = TermReader::of(&before)?;
        let named = named_terms(&before, &reader, &self.pattern)?;
        let mut searched = matched_terms(&before, &reader, &self.pattern)?;
        // A second purge matches nothing, and must still find what the first one named.
        searched.extend(named.clone());
        drop((before, reader));
        let deleted = Delete(self.pattern.clone()).run(database, streams)?;
        let rewrite = || -> Result<()> {
            forget_empty_graphs(database)?;
            let only = self.keep_history.then(|| {
                let snapshot = database.snapshot();
                TermReader::of(&snapshot)?.selection(&snapshot, &self.pattern)
            });
            let only = only.transpose()?;
            run_cancellable(database, client, |indexer, _| Ok(indexer.purge(only.as_ref())?))?;
            Ok(database.freetext.purge()?)
        };
        let out_of_reach = rewrite().and_then(|()| out_of_reach(database, &named, &searched));
        let mut out_of_reach = out_of_reach.map_err(|why| unfinished(why, deleted))?;
        out_of_reach.extend(self.keep_history.then(|| {
            "the history's list of writes, which names their files and users; purge without \
             --keep-history if such a name must go"
                .into()
        }));
        Ok(Purged { deleted, out_of_reach })
    }
}

/// Terms, each as N-Quads writes it.
type TermTexts = BTreeMap<Upi, String>;

fn unfinished(error: Error, deleted: u64) -> Error {
    let done = format!("deleted {deleted}, but the purge did not finish");
    match error {
        Error::Full(why) => Error::Full(format!("{done}: {why}; then purge again")),
        Error::Failed(why) => Error::Failed(format!(
            "{done}: {why}; mend that (`quadmill verify --repair` mends damage) and purge again"
        )),
        other => other,
    }
}

fn out_of_reach(
    database: &Database,
    named: &TermTexts,
    searched: &TermTexts,
) -> Result<Vec<String>> {
    let mut places = Vec::from_iter(older_readers(&database.store));
    if let Some(membership) = &database.membership {
        places.extend(membership.collect_purged()?);
    }
    let after = database.snapshot();
    let mut gone = Vec::new();
    for (upi, written) in searched {
        let text = bare(written);
        let text = &text[..text.floor_char_boundary(MAX_SEARCHED_BYTES)];
        if text.len() < MIN_SEARCHED_BYTES {
            continue;
        }
        if uses(&after, *upi)? == 0 {
            if named.contains_key(upi) && after.is_in_history(*upi)? {
                places.push(format!(
                    "the past of other statements that use {text}; purge those too, or purge \
                     without --keep-history"
                ));
            }
            gone.push(text.to_owned());
        } else if named.contains_key(upi) {
            places.push(format!(
                "other statements that use {text}; they did not match, so they stay"
            ));
        }
    }
    places.extend(triple_terms_quoting(&after, named)?);
    places.extend(namespaces_holding(&after, &gone)?);
    places.extend(rejects_holding(&after, &gone)?);
    places.extend(topics(&after));
    places.extend(database.sink_status().into_iter().map(|sink| {
        format!(
            "the topic {} of the sink {}, and its replicas; the sink stops if it had not read the \
             deletes, which `quadmill status` shows",
            sink.topic, sink.name
        )
    }));
    places.push(
        "backups, exports and the files that were loaded, and freed blocks of the disk".into(),
    );
    Ok(places)
}

/// The subject, object and graph of the pattern, with their prefixes expanded.
fn named_terms(snapshot: &Snapshot, reader: &TermReader, typed: &Terms) -> Result<TermTexts> {
    let mut terms = TermTexts::new();
    for (place, typed) in [
        (Place::Subject, &typed.subject),
        (Place::Object, &typed.object),
        (Place::Graph, &typed.graph),
    ] {
        let Some(typed) = typed else { continue };
        let (upi, text) = reader.term(place, typed)?;
        if upi != Upi::DEFAULT_GRAPH {
            let written = snapshot.encoder().term_text(upi, &text);
            terms.insert(upi, written.unwrap_or_else(|_| typed.clone()));
        }
    }
    Ok(terms)
}

/// The subjects and objects that are about to be deleted.
fn matched_terms(snapshot: &Snapshot, reader: &TermReader, typed: &Terms) -> Result<TermTexts> {
    let (encoder, mut terms) = (snapshot.encoder(), TermTexts::new());
    for found in reader.selection(snapshot, typed)?.statements(Some(MAX_SEARCHED))? {
        let batch = found?.batch;
        for term in batch.rows().flat_map(|(_, [subject, _, object, _])| [subject, object]) {
            let upi = batch.upi(term);
            terms.insert(upi, encoder.term_text(upi, batch.text(term)).map_err(Error::failed)?);
        }
    }
    Ok(terms)
}

/// No pattern reaches into a triple term, so the first statement with such a term is named.
fn triple_terms_quoting(snapshot: &Snapshot, named: &TermTexts) -> Result<Option<String>> {
    if named.is_empty() {
        return Ok(None);
    }
    let words = Vec::from_iter(named.values().map(|written| format!(" {written} ")));
    let encoder = snapshot.encoder();
    let all = snapshot.select(Pattern::default());
    for found in all.within(Place::Object, vec![Tag::TRIPLE_TERM.upis()]).statements(None)? {
        let batch = found?.batch;
        let written =
            |term| encoder.term_text(batch.upi(term), batch.text(term)).map_err(Error::failed);
        for (_, [subject, predicate, object, _]) in batch.rows() {
            let quoted = written(object)?;
            if words.iter().any(|word| quoted.contains(word)) {
                return Ok(Some(format!(
                    "triple terms that quote a term of the pattern, such as an object of {} {}; \
                     purge their statements too",
                    written(subject)?,
                    written(predicate)?
                )));
            }
        }
    }
    Ok(None)
}

fn namespaces_holding(snapshot: &Snapshot, texts: &[String]) -> Result<Vec<String>> {
    let mut places = Vec::new();
    for record in snapshot.records(Table::Namespaces, &[])? {
        let (name, iri) = record?;
        let (name, iri) = (String::from_utf8_lossy(&name), String::from_utf8_lossy(&iri));
        if texts.iter().any(|text| iri.contains(text)) {
            places.push(format!(
                "the namespace `{name}:`, whose IRI holds a deleted term; remove it, then purge again"
            ));
        }
    }
    Ok(places)
}

/// An IRI without its brackets, or the lexical form of a literal.
fn bare(term: &str) -> &str {
    let lexical = term.strip_prefix('"').and_then(|rest| Some(rest.rsplit_once('"')?.0));
    lexical.unwrap_or_else(|| term.trim_start_matches('<').trim_end_matches('>'))
}

/// In how many of the four places some statement has the term.
fn uses(snapshot: &Snapshot, term: Upi) -> Result<usize> {
    let mut places = 0;
    for place in 0..4 {
        let pattern = std::array::from_fn(|at| (at == place).then_some(term));
        places += usize::from(has_any(snapshot, pattern.into())?);
    }
    Ok(places)
}

fn has_any(snapshot: &Snapshot, pattern: Pattern) -> Result<bool> {
    Ok(snapshot.statements(pattern, Some(1))?.next().transpose()?.is_some())
}

/// Removes the origin records of empty graphs, since their file names may reveal the graph's name.
fn forget_empty_graphs(database: &Database) -> Result<()> {
    let forget = |snapshot: &Snapshot, changes: &mut Changes| {
        for record in snapshot.records(Table::Graphs, &[])? {
            let (key, _) = record?;
            let graph = key.first_chunk().copied().map(Upi::from_bytes);
            if !has_any(snapshot, Pattern { graph, ..Pattern::default() })? {
                changes.remove_record(Table::Graphs, &key);
            }
        }
        Ok(())
    };
    database.append_locked(Changes::default(), forget).map(drop)
}

fn older_readers(store: &Store) -> Option<String> {
    let began = Instant::now();
    while maintenance::removed_files_in_use(store) > 0 {
        if began.elapsed() > READERS_TIMEOUT {
            let why = "a query, export or backup that began earlier; it holds removed files open, \
                       and the disk frees them when it ends";
            return Some(why.into());
        }
        thread::sleep(Duration::from_millis(20));
    }
    None
}

/// A reject may hold other data too, so dropping it is left to the operator.
fn rejects_holding(snapshot: &Snapshot, texts: &[String]) -> Result<Option<String>> {
    const ADVICE: &str = "drop them with `quadmill rejects clear`, then purge again";
    let found = rejects::mentioning(snapshot, texts)?.take(REJECTS_NAMED + 1);
    let mut numbers = found.map(|number| Ok(number?.to_string())).collect::<Result<Vec<_>>>()?;
    if let Some(beyond) = numbers.get_mut(REJECTS_NAMED) {
        *beyond = "and more".into();
    }
    Ok(if !numbers.is_empty() {
        Some(format!("rejects that hold a deleted term (numbers {}); {ADVICE}", numbers.join(", ")))
    } else if rejects::scan(snapshot, 0)?.next().is_some() {
        Some(format!(
            "perhaps the rejects, which were not searched for the terms of earlier deletes, or of \
             more than {MAX_SEARCHED} statements; {ADVICE}"
        ))
    } else {
        None
    })
}

fn topics(snapshot: &Snapshot) -> Option<String> {
    let topics = BTreeSet::from_iter(snapshot.positions().keys().map(|each| each.topic.as_str()));
    (!topics.is_empty()).then(|| {
        format!(
            "Kafka's messages in {} and in any dead-letter topic; reading them again brings the \
             statements back",
            Vec::from_iter(topics).join(", ")
        )
    })
}
