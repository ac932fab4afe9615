//! The writes that a store remembers, its past states, and taking writes back.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use oxrdf::Quad;
use quadmill_database::{self as database, Cancel, Generation, SeekTarget, UndoTarget, Written};

use crate::error::{Result, invalid};
use crate::{Change, Pattern, Snapshot, Store, rows};

/// A moment in the life of a store. A generation and a [`SystemTime`] each turn into one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    /// After the commit with this number.
    Generation(u64),
    /// After the last commit by this time.
    Time(SystemTime),
}

impl From<u64> for When {
    fn from(generation: u64) -> Self {
        Self::Generation(generation)
    }
}

impl From<SystemTime> for When {
    fn from(time: SystemTime) -> Self {
        Self::Time(time)
    }
}

/// One Kafka message, request, transaction or file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Write {
    /// What [`Undo::writes`] takes.
    pub number: u64,
    /// That of its last commit.
    pub generation: u64,
    /// That of its last commit.
    pub time: SystemTime,
    /// A Kafka source, or another way in such as `replay`.
    pub source: Option<String>,
    /// The topic, the partition and the offset of a Kafka message.
    pub message: Option<(String, i32, i64)>,
    /// The file that was loaded.
    pub file: Option<String>,
    /// The name of the token with which it was sent.
    pub user: Option<String>,
    /// The start of a SPARQL update.
    pub text: Option<String>,
    /// Its adds, whether or not they changed anything.
    pub added: u64,
    /// Its deletes, whether or not they changed anything.
    pub deleted: u64,
    /// For an undo, the numbers of the writes that it took back.
    pub undoes: Vec<Range<u64>>,
    /// Whether an undo has taken it back. Only [`Snapshot::writes`] tells.
    pub is_undone: bool,
}

impl From<Written> for Write {
    fn from(written: Written) -> Self {
        let Written { sender, message, .. } = written;
        Self {
            number: written.write,
            generation: written.generation.0,
            time: SystemTime::UNIX_EPOCH
                + Duration::from_millis(written.time.max(0).cast_unsigned()),
            source: sender.source,
            message: sender.topic.zip(message).map(|(topic, at)| (topic, at.partition, at.offset)),
            file: sender.file,
            user: sender.user,
            text: Some(written.text).filter(|text| !text.is_empty()),
            added: written.added,
            deleted: written.deleted,
            undoes: written.undoes,
            is_undone: written.is_undone,
        }
    }
}

/// The writes to take back.
#[derive(Clone, Debug)]
pub struct Undo(UndoTarget);

impl Undo {
    /// Those with these [numbers](Write::number).
    pub fn writes(numbers: impl IntoIterator<Item = u64>) -> Self {
        Self(UndoTarget::Writes(numbers.into_iter().collect()))
    }

    /// The messages that a Kafka source has read from `from` up to `to`, which is excluded. Each is
    /// `earliest`, `latest`, a time, or a list of `[topic:]partition:offset`.
    pub fn messages(source: &str, from: &str, to: &str) -> Result<Self> {
        let position = |text: &str| text.parse::<SeekTarget>().map_err(invalid);
        Ok(Self(UndoTarget::Messages {
            source: source.into(),
            from: position(from)?,
            to: position(to)?,
        }))
    }
}

/// What an undo did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Undone {
    /// The number of its own write, unless there was nothing to take back.
    pub write: Option<u64>,
    /// How many statements it brought back.
    pub added: u64,
    /// How many it removed.
    pub deleted: u64,
}

impl Store {
    /// Takes writes back in one commit, so that the store holds what it would hold had they never
    /// come. It fails with [`Error::Gone`](crate::Error::Gone) if they are no longer kept.
    pub fn undo(&self, Undo(target): &Undo) -> Result<Undone> {
        let database::Undone { added, deleted, commit, .. } =
            self.database().undo(target, &Cancel::default())?;
        Ok(Undone { write: commit.map(|(write, _)| write), added, deleted })
    }
}

impl Snapshot {
    /// The store as it stood then. It cannot be searched, and a transaction on it cannot commit.
    pub fn as_of(&self, when: impl Into<When>) -> Result<Self> {
        let when = match when.into() {
            When::Generation(generation) => database::When::Generation(Generation(generation)),
            When::Time(time) => database::When::Time(time.try_into().map_err(invalid)?),
        };
        Ok(Self::new(self.store.clone(), self.inner.as_of(when)?))
    }

    /// The writes that its history has, the newest first.
    pub fn writes(&self) -> Result<impl Iterator<Item = Result<Write>> + Send + use<>> {
        let store = self.store.clone();
        Ok(self.with_history()?.writes(None).map(move |written| {
            let _open = &store;
            Ok(written?.into())
        }))
    }

    /// The newest `most` adds and deletes of the matching statements, the newest first. Each comes
    /// with its write, if that is known.
    pub fn history(&self, pattern: &Pattern, most: usize) -> Result<Vec<(Change, Option<Write>)>> {
        let (selection, encoder) = (pattern.plain_in(self.with_history()?)?, self.inner.encoder());
        let mut changes = Vec::new();
        selection.visit_changes(None, &Cancel::default(), |past| -> Result<bool> {
            let quad = rows::quad(past.statement, &encoder)?;
            changes.push((change_of(past.change, quad), past.written.cloned().map(Write::from)));
            Ok(changes.len() < most)
        })?;
        changes.truncate(most);
        Ok(changes)
    }

    /// What [`Store::undo`] would change in it.
    pub fn preview_undo(&self, Undo(target): &Undo) -> Result<Vec<Change>> {
        let (encoder, mut changes) = (self.inner.encoder(), Vec::new());
        self.with_history()?.preview_undo(target, &Cancel::default(), |batch| -> Result<()> {
            for (change, terms) in batch.rows() {
                changes.push(change_of(change, rows::quad((batch, terms), &encoder)?));
            }
            Ok(())
        })?;
        Ok(changes)
    }

    fn with_history(&self) -> Result<&database::Snapshot> {
        let why = "only a snapshot of the store itself has a history, not one of its past or of a transaction";
        (!self.inner.is_private()).then_some(&self.inner).ok_or_else(|| invalid(why))
    }
}

pub(crate) fn change_of(change: database::Change, quad: Quad) -> Change {
    if change == database::Change::Add { Change::Added(quad) } else { Change::Removed(quad) }
}
