//! What the commands do to a store.
//!
//! An operation and its answer are plain data, so it runs alike in the command's own process and
//! in a daemon. Terms travel as the user wrote them, since the store knows the prefixes. No
//! operation opens a path: files are read and written by the command, through the streams.

mod index;
mod namespaces;
mod rejects;
mod replace;
mod replay;
mod sources;
mod statements;
mod terms;

use std::io::{Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::{Error, Result, Service};

pub use index::Index;
pub use namespaces::{AddNamespace, DropNamespace, ListNamespaces};
pub use rejects::{ClearRejects, ListRejects, RetryRejects, ShowReject, SummariseRejects};
pub use replace::{InputSeries, ReplaceGraph, Replaced};
pub use replay::{IsReplayed, Replay, ResolveNames, Resolved, TableNames};
pub use sources::{ListSources, PauseSource, ReplayStretch, SeekSource, Stretched};
pub use statements::{Add, Count, Delete, Export, Exported, Selection};
pub use terms::Terms;

/// The stack of a thread that runs operations: parsers recurse as deep as their input may nest.
pub const STACK_BYTES: usize = 16 << 20;

pub trait Operation: Named + Serialize + DeserializeOwned {
    type Answer: Serialize + DeserializeOwned;

    fn run(self, service: &Service, streams: Streams<'_>) -> Result<Self::Answer>;
}

/// Gives an operation its route under `/admin`.
pub trait Named {
    const NAME: &str;
}

pub struct Streams<'a> {
    pub(crate) input: &'a mut (dyn Read + Send),
    pub(crate) output: &'a mut (dyn Write + Send),
    /// Set when nobody waits for the answer any more.
    pub(crate) cancel: &'a CancellationToken,
}

macro_rules! operations {
    ($($name:literal => $operation:ty,)*) => {
        $(impl Named for $operation {
            const NAME: &str = $name;
        })*

        pub(crate) fn run_named(
            service: &Service,
            name: &str,
            request: &[u8],
            streams: Streams<'_>,
        ) -> Result<Value> {
            match name {
                $($name => run_json::<$operation>(service, request, streams),)*
                _ => Err(Error::usage(format!("there is no operation {name:?}"))),
            }
        }
    };
}

operations! {
    "add" => Add,
    "count" => Count,
    "delete" => Delete,
    "export" => Export,
    "index" => Index,
    "namespace-add" => AddNamespace,
    "namespace-drop" => DropNamespace,
    "namespace-list" => ListNamespaces,
    "rejects-clear" => ClearRejects,
    "rejects-list" => ListRejects,
    "rejects-retry" => RetryRejects,
    "rejects-show" => ShowReject,
    "rejects-summary" => SummariseRejects,
    "replay" => Replay,
    "replay-finished" => IsReplayed,
    "replay-names" => ResolveNames,
    "replay-replace" => ReplaceGraph,
    "replay-stretch" => ReplayStretch,
    "source-list" => ListSources,
    "source-pause" => PauseSource,
    "source-seek" => SeekSource,
}

fn run_json<O: Operation>(
    service: &Service,
    request: &[u8],
    streams: Streams<'_>,
) -> Result<Value> {
    let operation: O = serde_json::from_slice(request).map_err(Error::usage)?;
    serde_json::to_value(operation.run(service, streams)?).map_err(Error::failed)
}
