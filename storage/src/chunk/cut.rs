//! The rows of a chunk that were live just before an id, for a snapshot of the past.

use super::Chunk;
use super::numbers::{NumberFile, NumberReader};
use crate::Result;
use crate::table::Caching;

#[derive(Clone)]
pub(crate) struct Cut {
    /// The id of the first row that had not been written yet.
    below: u64,
    /// For the chunk of a period, in which a delete stands for the add that it ended.
    ends: Option<NumberFile<2>>,
}

impl Chunk {
    /// The chunk without its rows from this id on.
    pub fn before(&self, below: u64) -> Self {
        Self { cut: Some(Cut { below, ends: None }), ..self.clone() }
    }

    /// For the chunk of a period: the adds before this id that a delete from it on has ended.
    pub fn ended_since(&self, below: u64, ends: NumberFile<2>) -> Self {
        let mut chunk = Self { cut: Some(Cut { below, ends: Some(ends) }), ..self.clone() };
        chunk.flavours.values_mut().for_each(|file| file.read_deletes_as_adds());
        (chunk.meta.resolved, chunk.meta.deletes) = (true, 0);
        chunk
    }
}

impl Cut {
    pub fn is_of_period(&self) -> bool {
        self.ends.is_some()
    }

    pub fn reader(&self) -> CutReader {
        CutReader { below: self.below, ends: self.ends.as_ref().map(|it| it.reader(Caching::Keep)) }
    }
}

pub(crate) struct CutReader {
    below: u64,
    ends: Option<NumberReader<2>>,
}

/// The id of an add, and that of the delete which ended it. It is the same for every cut.
#[derive(Clone, Copy)]
pub(crate) struct Lifetime([u64; 2]);

impl CutReader {
    /// That of the add which the row with this id stands for.
    #[inline]
    pub fn lifetime(&mut self, id: u64) -> Result<Lifetime> {
        let Some(ends) = &mut self.ends else { return Ok(Lifetime([id, u64::MAX])) };
        Ok(Lifetime([ends.find(id)?.map_or(u64::MAX, |[_, add]| add), id]))
    }

    #[inline]
    pub fn shows(&self, Lifetime([add, delete]): Lifetime) -> bool {
        add < self.below && self.below <= delete
    }

    /// The id of the add that the row with this id stands for, unless the cut leaves the row out.
    #[inline]
    pub fn shown_id(&mut self, id: u64) -> Result<Option<u64>> {
        if self.ends.is_some() && id < self.below {
            return Ok(None);
        }
        let lifetime = self.lifetime(id)?;
        Ok(self.shows(lifetime).then_some(lifetime.0[0]))
    }
}
