//! When statements that can expire were last added again, and by which source.
//!
//! A repeat leaves no live row, and its row in the history may go long before the statement is due.
//! So resolving notes it here, in a few sorted files, each at most half the size of the one before.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::chunk::numbers::{NumberFile, NumberReader, column};
use crate::chunk::{Chunk, Files, LooseFile};
use crate::disk::Draft;
use crate::folder::ORIGINS;
use crate::origin::Assertion;
use crate::table::{Caching, TableSchema};
use crate::{Error, Result};

static COLUMNS: TableSchema = &[column("add_id"), column("source"), column("time")];

type Renewal = [u64; 3];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RenewalsMeta {
    /// Oldest first.
    pub files: Vec<LooseFile>,
    /// The renewals of adds below this id were lost to damage, so those never expire.
    pub lost_below: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Renewals {
    files: Arc<[NumberFile<3>]>,
    lost_below: u64,
}

/// The repeats that one resolve has found of adds that may be able to expire.
pub(crate) struct Repeats {
    /// The ids of the chunks that have such adds.
    expiring: Vec<std::ops::Range<u64>>,
    /// The id of a live add, and that of its repeat.
    pairs: Vec<(u64, u64)>,
}

impl Repeats {
    pub fn new(chunks: &[Arc<Chunk>]) -> Self {
        let chunks = chunks.iter().filter(|it| it.origins().is_some_and(|it| it.meta.expiring));
        Self {
            expiring: chunks.map(|it| it.meta.first_id..it.meta.end()).collect(),
            pairs: Vec::new(),
        }
    }

    #[inline]
    pub fn push(&mut self, add: u64, repeat: u64) {
        let at = self.expiring.partition_point(|ids| ids.end <= add);
        if self.expiring.get(at).is_some_and(|ids| ids.contains(&add)) {
            self.pairs.push((add, repeat));
        }
    }

    fn into_renewals(
        mut self,
        origins: &mut impl FnMut(u64) -> Result<Assertion>,
    ) -> Result<Vec<Renewal>> {
        self.pairs.sort_unstable_by_key(|(_, repeat)| *repeat);
        let renewal = |(add, repeat)| origins(repeat).map(|it| [add, it.source, it.time]);
        let mut renewals = self.pairs.into_iter().map(renewal).collect::<Result<Vec<_>>>()?;
        renewals.sort_unstable();
        Ok(renewals)
    }
}

impl Renewals {
    /// Files that are open in `known` keep their caches.
    pub fn open(files: &Files, meta: &RenewalsMeta, known: &Self) -> Result<Self> {
        let open = |loose: &LooseFile| match known.files.iter().find(|it| it.meta == *loose) {
            Some(file) => Ok(file.clone()),
            None => NumberFile::open(files, COLUMNS, loose.clone()),
        };
        Ok(Self {
            files: meta.files.iter().map(open).collect::<Result<_>>()?,
            lost_below: meta.lost_below,
        })
    }

    pub fn lost_below(id: u64) -> Self {
        Self { lost_below: id, ..Self::default() }
    }

    pub fn meta(&self) -> RenewalsMeta {
        let files = self.files.iter().map(|file| file.meta.clone()).collect();
        RenewalsMeta { files, lost_below: self.lost_below }
    }

    pub fn damage(&self) -> impl Iterator<Item = &Error> {
        self.files.iter().filter_map(NumberFile::damage)
    }

    /// Adds the repeats, with the assertion that `origins` gives for the id of a row.
    pub fn with(
        &self,
        files: &Files,
        repeats: Repeats,
        origins: &mut impl FnMut(u64) -> Result<Assertion>,
        drafts: &mut Vec<Draft>,
    ) -> Result<Self> {
        let new = repeats.into_renewals(origins)?;
        if new.is_empty() {
            return Ok(self.clone());
        }
        let mut rows = new.len() as u64;
        let mut kept = self.files.to_vec();
        let mut inputs: Vec<Box<dyn Iterator<Item = _>>> = vec![Box::new(new.into_iter().map(Ok))];
        while let Some(file) = kept.pop_if(|file| file.meta.table.rows <= 2 * rows) {
            rows += file.meta.table.rows;
            inputs.push(Box::new(file.rows()));
        }
        // An add that has no origin has left the history, or is as permanent as one from a file.
        let needed = newest_of(inputs).filter_map(|renewal| {
            let is_needed = |it: Renewal| Ok((origins(it[0])?.source != 0).then_some(it));
            renewal.and_then(is_needed).transpose()
        });
        let mut needed = needed.peekable();
        if needed.peek().is_some() {
            kept.push(NumberFile::write(files, (ORIGINS, COLUMNS), needed, drafts)?);
        }
        Ok(Self { files: kept.into(), lost_below: self.lost_below })
    }

    pub fn reader(&self) -> RenewalReader {
        let files = self.files.iter().map(|file| file.reader(Caching::Keep)).collect();
        RenewalReader { files, lost_below: self.lost_below }
    }
}

/// Joins sorted renewals, and keeps the newest of each add and source.
fn newest_of(
    inputs: Vec<Box<dyn Iterator<Item = Result<Renewal>>>>,
) -> impl Iterator<Item = Result<Renewal>> {
    let mut inputs = Vec::from_iter(inputs.into_iter().map(Iterator::peekable));
    std::iter::from_fn(move || {
        // A failure sorts first.
        let heads =
            inputs.iter_mut().filter_map(|it| Some((it.peek()?.as_ref().ok().copied(), it)));
        let mut least = heads.min_by_key(|(head, _)| *head)?.1.next()?;
        if let Ok([add, source, time]) = &mut least {
            let is_same =
                |it: &Result<Renewal>| it.as_ref().is_ok_and(|it| it[..2] == [*add, *source]);
            for input in &mut inputs {
                while let Some(Ok(same)) = input.next_if(is_same) {
                    *time = same[2].max(*time);
                }
            }
        }
        Some(least)
    })
}

/// It is quickest when the ids rise.
pub(crate) struct RenewalReader {
    files: Vec<NumberReader<3>>,
    lost_below: u64,
}

impl RenewalReader {
    pub fn visit(&mut self, add: u64, mut visit: impl FnMut(Assertion)) -> Result<()> {
        if add < self.lost_below {
            visit(Assertion::PERMANENT);
        }
        for file in &mut self.files {
            let mut rank = file.rank(add)?;
            while let Some([_, source, time]) = file.row(rank)?.filter(|row| row[0] == add) {
                visit(Assertion { source, time });
                rank += 1;
            }
        }
        Ok(())
    }
}
