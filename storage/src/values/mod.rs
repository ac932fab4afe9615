//! A store's mappings and prefixes of encoded ids, and how they are applied to a batch.
//!
//! They are applied while the write lock is held, and they change only under that lock. So one
//! term never has two UPIs, whichever way it came in and whichever encoder its writer used.

mod rules;
mod settings;

pub(crate) use rules::Rules;
pub(crate) use settings::Settings;
