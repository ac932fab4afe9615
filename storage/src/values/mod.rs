//! Mappings, encoded ids and ranges of values.
//!
//! Every batch is settled under the writers' turn, by the rules that hold when it commits, and the
//! rules change only under that turn. So one term never has two UPIs, whatever way it came in by and
//! whichever encoder its writer used.

mod ids;
mod mappings;
mod rules;
mod selection;
mod settings;
#[cfg(test)]
mod tests;

use quadmill_upi::{Encoder, Mapping, Mappings};

pub use mappings::{Conversion, References};
pub use rules::Misfits;
pub(crate) use rules::Rules;
pub use selection::ValueSelection;
pub(crate) use settings::Settings;

use crate::{Batch, Snapshot};

impl Snapshot {
    /// Encodes and decodes terms under this store's key and prefixes.
    pub fn encoder(&self) -> Encoder {
        self.state.rules.encoder
    }

    pub fn mappings(&self) -> &Mappings {
        &self.state.rules.mappings
    }

    /// The mappings as they were given.
    pub fn mapping_list(&self) -> &[Mapping] {
        &self.state.ledger.settings.mappings
    }

    /// The rows as they would be stored now. Only a writer that compares them with the store needs
    /// this. Adds keep their places; a delete is followed by that of its mapped form.
    pub fn settle(&self, batch: Batch) -> Batch {
        self.state.rules.settle(batch)
    }

    /// The adds whose object would be kept as written, since it does not fit its mapping.
    pub fn misfits(&self, batch: &Batch) -> Option<Misfits> {
        self.state.rules.misfits(batch)
    }
}
