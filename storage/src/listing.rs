//! Lists the writes of the history, and the changes to some statements, the newest first.

use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use rangemap::RangeSet;

use crate::origin::{Entry, Senders};
use crate::read::Event;
use crate::{
    Batch, Cancel, Change, Error, Generation, MessagePlace, Result, Sender, Snapshot,
    ValueSelection, When,
};

/// One write, as the history tells of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Written {
    pub write: u64,
    /// Those of its last commit. The time is in milliseconds since 1970.
    pub generation: Generation,
    pub time: i64,
    pub sender: Sender,
    pub message: Option<MessagePlace>,
    /// Its rows, whether or not they changed anything.
    pub added: u64,
    pub deleted: u64,
    pub text: String,
    /// For an undo, the writes that it took back.
    pub undoes: Vec<Range<u64>>,
    pub is_undone: bool,
}

impl Written {
    fn of(entry: &Entry, senders: &mut Senders) -> Result<Self> {
        let (write, sender, message) =
            (entry.write(), senders.of(entry)?.clone(), entry.share.message);
        Ok(Self {
            write,
            generation: entry.generation,
            time: entry.time,
            sender,
            message,
            ..Self::default()
        })
    }

    fn include(&mut self, entry: &Entry) -> Result<()> {
        self.added += entry.share.rows - entry.deletes;
        self.deleted += entry.deletes;
        if entry.share.rows == 0 {
            let effects = entry.effects()?;
            self.text += &effects.text;
            self.undoes.extend(effects.undo.into_iter().flat_map(|undo| undo.writes));
        }
        Ok(())
    }
}

/// Writes by their numbers, while their entries are gathered.
#[derive(Default)]
struct Writes {
    by_number: BTreeMap<u64, Written>,
    senders: Senders,
}

impl Writes {
    fn include(&mut self, entry: &Entry) -> Result<()> {
        let mut written = match self.by_number.remove(&entry.write()) {
            Some(known) => known,
            None => Written::of(entry, &mut self.senders)?,
        };
        written.include(entry)?;
        self.by_number.insert(written.write, written);
        Ok(())
    }
}

/// Whether a commit is one of those since then.
fn is_since(since: Option<When>, generation: Generation, time: i64) -> bool {
    match since {
        None => true,
        Some(When::Generation(since)) => generation > since,
        Some(When::Time(since)) => time >= since.as_millisecond(),
    }
}

impl Snapshot {
    /// The writes that the history has, or those of them since then, by falling numbers.
    pub fn writes(
        &self,
        since: Option<When>,
    ) -> impl Iterator<Item = Result<Written>> + Send + use<> {
        let mut entries = self.state.entries_back_to(self.reach().generation).peekable();
        let (mut open, mut undone) = (Writes::default(), RangeSet::new());
        // All entries have been seen of the writes from this number on.
        let (mut whole_from, mut is_past_since) = (u64::MAX, false);
        std::iter::from_fn(move || {
            loop {
                let has_ended = entries.peek().is_none();
                if let Some(last) =
                    open.by_number.last_entry().filter(|it| has_ended || *it.key() >= whole_from)
                {
                    let mut written = last.remove();
                    written.is_undone = undone.contains(&written.write);
                    undone.extend(written.undoes.iter().filter(|_| !written.is_undone).cloned());
                    return Some(Ok(written));
                }
                if is_past_since && open.by_number.is_empty() {
                    return None;
                }
                let commit = entries.peek()?.as_ref().map(|it| it.generation).ok();
                let is_same =
                    |next: &Result<Entry>| next.as_ref().map(|it| it.generation).ok() == commit;
                while let Some(entry) = entries.next_if(is_same) {
                    let included = entry.and_then(|entry| {
                        is_past_since |= !is_since(since, entry.generation, entry.time);
                        if entry.begins_write() {
                            whole_from = whole_from.min(entry.write());
                        }
                        // A file that ended since then is counted from its start.
                        let is_wanted =
                            !is_past_since || open.by_number.contains_key(&entry.write());
                        if is_wanted { open.include(&entry) } else { Ok(()) }
                    });
                    if let Err(error) = included {
                        return Some(Err(error));
                    }
                }
            }
        })
    }
}

/// One add or delete of a statement.
pub struct PastChange<'a> {
    pub change: Change,
    /// The statement, as a batch and the indexes of its terms.
    pub statement: (&'a Batch, [u32; 4]),
    /// `None` if its origin is unknown. Its rows are counted in that commit alone.
    pub written: Option<&'a Written>,
}

/// Sorts the newest event first.
struct ById(Event);

impl Ord for ById {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        other.0.id.cmp(&self.0.id)
    }
}

impl PartialOrd for ById {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ById {
    fn eq(&self, other: &Self) -> bool {
        self.0.id == other.0.id
    }
}

impl Eq for ById {}

impl ValueSelection {
    /// Visits the adds and deletes of the selected statements, the newest first, until `visit`
    /// returns false. The add of a statement is known for as long as it is live or can be read in
    /// the past.
    pub fn visit_changes<E: From<Error>>(
        &self,
        since: Option<When>,
        cancel: &Cancel,
        mut visit: impl FnMut(PastChange<'_>) -> Result<bool, E>,
    ) -> Result<(), E> {
        let snapshot = self.snapshot();
        let kept_from = snapshot.state.first_id_after(snapshot.expired_to().0)?;
        let (all, filter, texts) =
            (snapshot.all_rows(kept_from)?, self.filter(), snapshot.with_history());
        let (mut origins, mut commit) =
            (snapshot.state.entry_finder(), None::<(Generation, Writes)>);
        let (most, mut below) = (snapshot.files.memory.decided_at_once() * 4, u64::MAX);
        loop {
            // Rows do not lie in the order of their ids, so each pass takes the newest that are left.
            let mut newest = BinaryHeap::new();
            all.visit_matching(&filter, |event| {
                if event.id < below {
                    newest.push(ById(event));
                    if newest.len() > most {
                        newest.pop();
                    }
                }
                cancel.check()
            })?;
            let events = Vec::from_iter(newest.into_sorted_vec().into_iter().map(|it| it.0));
            let mut rest = events.iter();
            for batch in all.batches(events.iter().map(|event| event.at).collect()) {
                let batch = texts.with_known_texts(batch?)?;
                for (row, event) in (0..batch.len()).zip(rest.by_ref()) {
                    let terms = batch.row(row).1;
                    if !batch.has_texts(terms) || !self.matches(&batch, terms) {
                        continue;
                    }
                    let written = match origins.find(event.id)? {
                        Some(entry) => written_in(snapshot, entry, &mut commit)?,
                        None => None,
                    };
                    let (generation, time) =
                        written.map_or(Default::default(), |it| (it.generation, it.time));
                    let (change, statement) = (event.change, (&batch, terms));
                    if !is_since(since, generation, time)
                        || !visit(PastChange { change, statement, written })?
                    {
                        return Ok(());
                    }
                }
            }
            match events.last().filter(|_| events.len() == most) {
                Some(oldest) => below = oldest.id,
                None => return Ok(()),
            }
        }
    }
}

/// The write of an entry. `commit` keeps those of the commit that was asked for last.
fn written_in<'a>(
    snapshot: &Snapshot,
    entry: &Entry,
    commit: &'a mut Option<(Generation, Writes)>,
) -> Result<Option<&'a Written>> {
    let generation = entry.generation;
    let known = match commit.take_if(|(known, _)| *known == generation) {
        Some(known) => known,
        None => {
            let mut writes = Writes::default();
            snapshot.state.entries_in(generation)?.try_for_each(|entry| writes.include(&entry?))?;
            (generation, writes)
        }
    };
    Ok(commit.insert(known).1.by_number.get(&entry.write()).filter(|it| it.write > 0))
}
