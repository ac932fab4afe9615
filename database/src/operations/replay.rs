//! `replay` of files and pipes, one input at a time.

use std::io::Read;

use quadmill_ingest::replay::{self, Input, LoadState, Report};
use serde::{Deserialize, Serialize};

use super::{Operation, Streams};
use crate::{Database, Result};

impl Database {
    /// Loads RDF of any size. Refused statements become rejects, and the others are stored.
    pub fn replay(&self, input: Input, bytes: impl Read) -> Result<Report> {
        Ok(replay::replay(&self.store, &with_contexts(input, self), bytes)?)
    }
}

/// Loads the input stream.
#[derive(Serialize, Deserialize)]
pub struct Replay(pub Input);

impl Operation for Replay {
    type Answer = Report;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Report> {
        database.replay(self.0, streams.input)
    }
}

/// What a command asks before it sends an input.
#[derive(Serialize, Deserialize)]
pub enum Examine {
    /// Asks whether the input was loaded before. This reads none of its bytes.
    LoadState(Input),
    /// Asks whether the input corrects an earlier one. This reads it, but stores nothing.
    Mends(Input),
}

#[derive(Serialize, Deserialize)]
pub enum Examined {
    LoadState(LoadState),
    Mends(Option<[u8; 16]>),
}

impl Operation for Examine {
    type Answer = Examined;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Examined> {
        let store = &database.store;
        Ok(match self {
            Self::LoadState(input) => {
                let input = with_contexts(input, database);
                Examined::LoadState(replay::load_state(store, &input, !database.is_node())?)
            }
            Self::Mends(input) => {
                let input = with_contexts(input, database);
                Examined::Mends(replay::find_corrected_scope(store, &input, streams.input)?)
            }
        })
    }
}

pub(super) fn with_contexts(mut input: Input, database: &Database) -> Input {
    let contexts = &mut input.options.syntax.contexts;
    *contexts = database.contexts_with(std::mem::take(contexts));
    input
}
