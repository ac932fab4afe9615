//! What the commands do to a store.
//!
//! An operation and its answer are plain data, so it runs alike in the command's own process and
//! in a daemon. Terms travel as the user wrote them, since the store knows the prefixes. No
//! operation opens a path: files are read and written by the command, through the streams.

mod graph;
mod history;
mod index;
mod maintenance;
mod names;
mod namespaces;
mod query;
mod rejects;
mod replace;
mod replay;
#[cfg(feature = "kafka")]
mod sinks;
#[cfg(feature = "kafka")]
mod sources;
mod statements;
mod terms;
mod text;
mod values;

use std::io::{Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::{Database, Error, Result, Role};

pub use {
    graph::*, history::*, index::*, maintenance::*, names::*, namespaces::*, query::*, rejects::*,
};
pub use {replace::*, replay::*, statements::*, terms::*, text::*, values::*};
#[cfg(feature = "kafka")]
pub use {sinks::*, sources::*};

/// The stack of a thread that runs operations: parsers recurse as deep as their input may nest.
pub const STACK_BYTES: usize = 16 << 20;

pub trait Operation: Named + Serialize + DeserializeOwned {
    type Answer: Serialize + DeserializeOwned;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Self::Answer>;
}

/// Gives an operation its route under `/admin`.
pub trait Named {
    const NAME: &str;
}

/// What an operation gets from its caller besides its arguments.
pub struct Streams<'a> {
    pub input: &'a mut (dyn Read + Send),
    pub output: &'a mut (dyn Write + Send),
    /// Cancelled when the caller no longer waits for the answer.
    pub cancel: &'a CancellationToken,
    /// The caller's role. A command that has opened the store itself is an admin.
    pub role: Role,
}

/// An operation as the daemon finds it by name.
pub struct Entry {
    pub name: &'static str,
    pub role: Role,
    pub run: fn(&Database, &[u8], Streams<'_>) -> Result<Value>,
}

/// Implements [`Named`] for each operation, and lists them in [`ALL`].
macro_rules! operations {
    ($($(#[$condition:meta])? $name:literal => $operation:ty: $role:ident,)*) => {
        $($(#[$condition])? impl Named for $operation {
            const NAME: &str = $name;
        })*

        /// Every operation, with the least role that may run it.
        pub const ALL: &[Entry] = &[$(
            $(#[$condition])? Entry { name: $name, role: Role::$role, run: run_json::<$operation> },
        )*];
    };
}

operations! {
    "add" => Add: Write,
    "count" => Count: Read,
    "delete" => Delete: Write,
    "export" => Export: Read,
    "history" => History: Read,
    "undo" => Undo: Admin,
    "index" => Index: Admin,
    "namespace-add" => AddNamespace: Admin,
    "namespace-drop" => DropNamespace: Admin,
    "namespace-list" => ListNamespaces: Read,
    "rejects-clear" => ClearRejects: Admin,
    "rejects-list" => ListRejects: Read,
    "rejects-retry" => RetryRejects: Admin,
    "rejects-show" => ShowReject: Read,
    "rejects-summary" => SummariseRejects: Read,
    "replay" => Replay: Write,
    "replay-finished" => Examine: Write,
    "replay-names" => ResolveNames: Write,
    "replay-replace" => ReplaceGraph: Write,
    "find" => Find: Read,
    "graphs" => ListGraphs: Read,
    "members" => Members: Read,
    "predicates" => ListPredicates: Read,
    "reach" => Reach: Read,
    "backup" => Backup: Admin,
    "purge" => Purge: Admin,
    "verify" => Verify: Admin,
    "query" => Query: Read,
    "update" => Update: Write,
    #[cfg(feature = "kafka")]
    "replay-offset-range" => ReplayOffsetRange: Admin,
    #[cfg(feature = "kafka")]
    "source-list" => ListSources: Read,
    #[cfg(feature = "kafka")]
    "source-pause" => PauseSource: Admin,
    #[cfg(feature = "kafka")]
    "source-seek" => SeekSource: Admin,
    #[cfg(feature = "kafka")]
    "sink-list" => ListSinks: Read,
    #[cfg(feature = "kafka")]
    "sink-restart" => RestartSink: Admin,
    #[cfg(feature = "kafka")]
    "sink-resume" => ResumeSink: Admin,
    "replay-finish" => FinishReplay: Write,
    "search" => Search: Read,
    "text-add" => AddText: Admin,
    "text-drop" => DropText: Admin,
    "text-list" => ListText: Read,
    "text-rebuild" => RebuildText: Admin,
    "text-wait" => AwaitText: Admin,
    "ids-list" => ListPrefixes: Read,
    "ids-next" => NextIds: Write,
    "ids-register" => RegisterPrefix: Admin,
    "mapping-add" => AddMapping: Admin,
    "mapping-apply" => ApplyMappings: Admin,
    "mapping-drop" => DropMapping: Admin,
    "mapping-list" => ListMappings: Read,
    "term" => ExplainTerm: Read,
}

fn run_json<O: Operation>(
    database: &Database,
    request: &[u8],
    streams: Streams<'_>,
) -> Result<Value> {
    let operation: O = serde_json::from_slice(request).map_err(Error::usage)?;
    serde_json::to_value(operation.run(database, streams)?).map_err(Error::failed)
}
