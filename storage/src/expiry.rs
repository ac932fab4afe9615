//! Deletes the statements of Kafka sources that nobody has asserted for a while.
//!
//! A statement was asserted by its live add, by the repeats of that, and by each version of its
//! graph since. It goes once all of those come from sources that expire, and are old enough. A pass
//! keeps no state of its own, so a changed `expire_after` applies to what is stored already.

use std::time::SystemTime;

use foldhash::HashMap;
use quadmill_upi::Upi;
use rangemap::RangeSet;

use crate::batcher::Batcher;
use crate::origin::{Assertion, Senders, milliseconds, now};
use crate::read::{AllRows, EntryFinder, Event};
use crate::renewals::RenewalReader;
use crate::row::G;
use crate::table::Caching;
use crate::versions::Version;
use crate::{Cancel, Change, Generation, Result, Sender, Snapshot, Store, Transaction, Write};

/// The source of the writes that expire statements.
pub(crate) const EXPIRY_SOURCE: &str = "expiry";

/// Other writers wait while so many statements are checked and deleted.
const MOST_DELETED: usize = 1 << 14;

/// Finds out who has asserted statements, and when.
pub(crate) struct Assertions {
    snapshot: Snapshot,
    origins: EntryFinder,
    renewals: RenewalReader,
    /// Those of the graph that was asked for last, with those of the whole dataset.
    versions: Option<(Upi, Vec<Version>)>,
}

impl Assertions {
    pub fn of(snapshot: &Snapshot) -> Self {
        let (origins, renewals) = (snapshot.state.entry_finder(), snapshot.state.renewals.reader());
        Self { snapshot: snapshot.clone(), origins, renewals, versions: None }
    }

    /// Visits the assertions of a statement that these adds have kept in the store.
    fn visit(&mut self, graph: Upi, adds: &[u64], mut visit: impl FnMut(Assertion)) -> Result<()> {
        for add in adds {
            visit(self.origins.assertion(*add)?);
            self.renewals.visit(*add, &mut visit)?;
        }
        let versions = match self.versions.take_if(|(known, _)| *known == graph) {
            Some(known) => known,
            None => (
                graph,
                [self.snapshot.versions(Some(graph))?, self.snapshot.versions(None)?].concat(),
            ),
        };
        let versions = self.versions.insert(versions).1.iter();
        versions
            .filter(|it| adds.iter().any(|add| *add < it.below))
            .for_each(|it| visit(it.assertion));
        Ok(())
    }

    /// What such a statement expires by when an undo adds it again: its one source, and the last
    /// time or, if `is_fresh`, the present. A statement of several writers stays for good.
    pub fn inherited(
        &mut self,
        graph: Upi,
        adds: &[u64],
        is_fresh: bool,
    ) -> Result<Option<Assertion>> {
        let mut all = None::<Assertion>;
        self.visit(graph, adds, |next| {
            let is_alike = all.is_none_or(|all| all.source == next.source);
            all = Some(if is_alike { all.unwrap_or(next).max(next) } else { Assertion::PERMANENT });
        })?;
        Ok(all.filter(|all| all.source != 0).map(|Assertion { source, time }| {
            let (now, age) = (now(), now().saturating_sub(time));
            // Times are rounded up by a sixty-fourth of their age, so that many rows share an origin.
            let step = (age / 128).max(64).next_power_of_two();
            Assertion { source, time: if is_fresh { now } else { time }.next_multiple_of(step) }
        }))
    }
}

/// By the numbers of the sources, in milliseconds since 1970.
struct Cutoffs(HashMap<u64, u64>);

impl Cutoffs {
    fn is_due(&self, Assertion { source, time }: Assertion) -> bool {
        self.0.get(&source).is_some_and(|cutoff| time <= *cutoff)
    }

    fn are_all_due(&self, assertions: &mut Assertions, graph: Upi, adds: &[u64]) -> Result<bool> {
        let mut is_due = true;
        assertions.visit(graph, adds, |assertion| is_due &= self.is_due(assertion))?;
        Ok(is_due)
    }
}

/// Deletes what is due of the statements that `source` added first, and counts them. `cutoffs` has
/// each source that expires, with the last time at which its assertions are now too old.
pub fn expire(
    store: &Store,
    source: &str,
    cutoffs: &[(&str, SystemTime)],
    cancel: &Cancel,
) -> Result<u64> {
    let cutoffs =
        cutoffs.iter().map(|(name, time)| (Assertion::number_of(name), milliseconds(*time)));
    let (cutoffs, snapshot) = (Cutoffs(cutoffs.collect()), store.snapshot());
    let ids = old_ids(&snapshot, Assertion::number_of(source), &cutoffs, cancel)?;
    if ids.is_empty() {
        return Ok(0);
    }
    let all = snapshot.all_rows(snapshot.next_id().0)?;
    let (mut assertions, mut expired) = (Assertions::of(&snapshot), 0);
    let mut old = Batcher::new(store.memory(), |old: Vec<Event>| {
        for some in unrenewed(&all, old, &mut assertions, &cutoffs)?.chunks(MOST_DELETED) {
            cancel.check()?;
            expired += delete_due(store, source, some.to_vec(), &cutoffs)?;
        }
        cancel.check()
    });
    all.visit_ids(
        &ids,
        |event| if event.change == Change::Add { old.push(event) } else { Ok(()) },
    )?;
    old.finish()?;
    Ok(expired)
}

/// The ids of the source's rows that are due, unless they have been asserted again.
fn old_ids(
    snapshot: &Snapshot,
    source: u64,
    cutoffs: &Cutoffs,
    cancel: &Cancel,
) -> Result<RangeSet<u64>> {
    let (state, mut senders, mut ids) = (&snapshot.state, Senders::default(), RangeSet::new());
    let files = state.chunks.iter().filter_map(|chunk| chunk.origins());
    let in_files = files.filter(|it| it.meta.expiring).flat_map(|it| it.reader(Caching::Bypass));
    for entry in in_files.chain(state.tail.entries_after(Generation(0)).map(Ok)) {
        cancel.check()?;
        let entry = entry?;
        if entry.share.rows > entry.deletes {
            let assertion = senders.assertion(&entry)?;
            ids.extend(
                (assertion.source == source && cutoffs.is_due(assertion)).then(|| entry.ids()),
            );
        }
    }
    Ok(ids)
}

/// The statements of those adds that seem due, sorted. Rows that wait to be resolved may say more.
fn unrenewed(
    all: &AllRows,
    mut adds: Vec<Event>,
    assertions: &mut Assertions,
    cutoffs: &Cutoffs,
) -> Result<Vec<[Upi; 4]>> {
    adds.sort_unstable_by_key(|add| add.id);
    let mut unrenewed = Vec::new();
    for add in adds {
        let mut is_due = true;
        assertions.renewals.visit(add.id, |renewal| is_due &= cutoffs.is_due(renewal))?;
        unrenewed.extend(is_due.then_some(add));
    }
    let quads = all.quads(&Vec::from_iter(unrenewed.iter().map(|add| add.at)))?;
    let (mut due, is_stored) = (Vec::new(), assertions.snapshot.ids_of(&quads)?);
    for ((add, quad), id) in unrenewed.iter().zip(quads).zip(is_stored) {
        if id.is_some_and(|id| id.0 == add.id)
            && cutoffs.are_all_due(assertions, quad[G], &[add.id])?
        {
            due.push(quad);
        }
    }
    due.sort_unstable();
    Ok(due)
}

/// Checks the statements again under the write lock, and deletes those that are due in one commit.
fn delete_due(store: &Store, source: &str, quads: Vec<[Upi; 4]>, cutoffs: &Cutoffs) -> Result<u64> {
    // Sorting the tail need hold up nobody.
    store.snapshot().all_rows(u64::MAX)?;
    let mut transaction = Transaction::begin(store);
    let current = transaction.lock()?;
    let (all, mut assertions) = (current.all_rows(u64::MAX)?, Assertions::of(&current));
    let mut due = Vec::new();
    for events in all.events_of(&quads)?.chunk_by(|a, b| a.0 == b.0) {
        let adds = events.iter().rev().take_while(|(_, event)| event.change == Change::Add);
        let (adds, graph) =
            (Vec::from_iter(adds.map(|it| it.1.id)), quads[events[0].0 as usize][G]);
        if !adds.is_empty() && cutoffs.are_all_due(&mut assertions, graph, &adds)? {
            due.push(events[0].1.at);
        }
    }
    if due.is_empty() {
        return Ok(0);
    }
    transaction.push(all.without_texts(&due)?.into_deletes())?;
    let mut write = Write::default();
    write.set_origin(store.origin(Sender::of_source(EXPIRY_SOURCE)));
    write.note_text(&format!("expire_after of the source {source}"));
    Ok(transaction.commit(write)?.deleted)
}
