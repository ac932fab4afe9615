//! Finds the origins of rows, and the writes of commits.

use super::{Snapshot, State};
use crate::chunk::OriginFile;
use crate::chunk::origins::{Entries, joined};
use crate::origin::{Entry, Trace};
use crate::table::Caching;
use crate::{Generation, Result, StatementId};

impl Snapshot {
    /// Where the statement with this id came from. `None` if that is unknown.
    pub fn origin_of(&self, StatementId(id): StatementId) -> Result<Option<Trace>> {
        let state = &self.state;
        let entry =
            match state.chunks.iter().find(|it| (it.meta.first_id..it.meta.end()).contains(&id)) {
                Some(chunk) => {
                    chunk.origins().map_or(Ok(None), |it| it.reader(Caching::Keep).find(id))?
                }
                None => state.tail.entry_of(id),
            };
        entry.as_ref().map(Entry::trace).transpose()
    }
}

impl State {
    /// The entries that the store has of the commits after this generation, in their order.
    pub fn entries_after(
        &self,
        generation: Generation,
    ) -> Result<impl Iterator<Item = Result<Entry>> + Send + use<>> {
        let periods = self.periods.iter().filter(|period| period.meta.generation > generation);
        let chunks = self.chunks.iter().filter(|chunk| chunk.meta.generation > generation);
        let files = (periods.filter_map(|period| period.origins.as_ref()))
            .chain(chunks.filter_map(|chunk| chunk.origins()));
        let read = |file: &OriginFile| Ok(Box::new(file.after(generation)?) as Entries);
        let in_files = joined(files.map(read).collect::<Result<_>>()?);
        Ok(in_files.chain(self.tail.entries_after(generation).map(Ok)))
    }
}
