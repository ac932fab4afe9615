//! `replay` of files and pipes, one input at a time.

use quadmill_ingest::replay::{self, Input, Report, Standing};
use serde::{Deserialize, Serialize};

use super::{Operation, Streams};
use crate::{Result, Service};

/// Loads the input stream.
#[derive(Serialize, Deserialize)]
pub struct Replay(pub Input);

impl Operation for Replay {
    type Answer = Report;

    fn run(self, service: &Service, streams: Streams<'_>) -> Result<Report> {
        Ok(replay::replay(&service.store, &with_contexts(self.0, service), streams.input)?)
    }
}

/// What a command asks before it sends an input.
#[derive(Serialize, Deserialize)]
pub enum Examine {
    /// Needs none of its bytes.
    Standing(Input),
    /// Reads the input stream, but stores nothing of it.
    Mends(Input),
}

#[derive(Serialize, Deserialize)]
pub enum Examined {
    Standing(Standing),
    Mends(Option<[u8; 16]>),
}

impl Operation for Examine {
    type Answer = Examined;

    fn run(self, service: &Service, streams: Streams<'_>) -> Result<Examined> {
        let store = &service.store;
        Ok(match self {
            Self::Standing(input) => {
                Examined::Standing(replay::standing(store, &with_contexts(input, service))?)
            }
            Self::Mends(input) => {
                let input = with_contexts(input, service);
                Examined::Mends(replay::mends(store, &input, streams.input)?)
            }
        })
    }
}

pub(super) fn with_contexts(mut input: Input, service: &Service) -> Input {
    let contexts = &mut input.options.syntax.contexts;
    *contexts = service.contexts_with(std::mem::take(contexts));
    input
}
