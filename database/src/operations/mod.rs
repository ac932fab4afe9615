//! What the commands do to a store.
//!
//! An operation and its answer are plain data, so it runs alike in the command's own process and
//! in a daemon. Terms travel as the user wrote them, since the store knows the prefixes. No
//! operation opens a path: files are read and written by the command, through the streams.

/// Names the operations of a module, each with the least role that may run it.
macro_rules! operations {
    ($($name:literal => $operation:ty: $role:ident,)*) => {
        $(impl $crate::operations::Named for $operation {
            const NAME: &str = $name;
        })*

        pub(super) const OPERATIONS: &[$crate::operations::Entry] = &[$(
            $crate::operations::Entry {
                name: $name,
                role: $crate::Role::$role,
                run: $crate::operations::run_json::<$operation>,
            },
        )*];
    };
}

mod graph;
mod index;
mod maintenance;
mod names;
mod namespaces;
mod query;
mod rejects;
mod replace;
mod replay;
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

pub use index::Index;
pub use names::{ResolveNames, Resolved, TableNames};
pub use namespaces::{AddNamespace, DropNamespace, ListNamespaces};
pub use rejects::{
    ClearRejects, Entry as Reject, Filter as RejectFilter, Group as RejectGroup, ListRejects,
    RetryRejects, ShowReject, SummariseRejects,
};
pub use replace::{InputSeries, ReplaceGraph, Replaced};
pub use replay::{Examine, Examined, Replay};
#[cfg(feature = "kafka")]
pub use sources::*;
pub use statements::{Add, Count, Delete, Export, Exported, Selection};
pub use terms::TermReader;
pub use terms::{Ends, Terms};
pub use {graph::*, maintenance::*, query::*, text::*, values::*};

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

pub struct Streams<'a> {
    pub(crate) input: &'a mut (dyn Read + Send),
    pub(crate) output: &'a mut (dyn Write + Send),
    /// Set when nobody waits for the answer any more.
    pub(crate) cancel: &'a CancellationToken,
    /// That of whoever asks. A command that has opened the store itself is an admin.
    pub(crate) role: Role,
}

impl<'a> Streams<'a> {
    pub fn new(
        input: &'a mut (dyn Read + Send),
        output: &'a mut (dyn Write + Send),
        cancel: &'a CancellationToken,
        role: Role,
    ) -> Self {
        Self { input, output, cancel, role }
    }
}

/// An operation as the daemon finds it by name.
pub struct Entry {
    pub name: &'static str,
    pub role: Role,
    pub run: fn(&Database, &[u8], Streams<'_>) -> Result<Value>,
}

pub fn all() -> impl Iterator<Item = &'static Entry> {
    [
        OPERATIONS,
        graph::OPERATIONS,
        maintenance::OPERATIONS,
        query::OPERATIONS,
        #[cfg(feature = "kafka")]
        sources::OPERATIONS,
        text::OPERATIONS,
        values::OPERATIONS,
    ]
    .into_iter()
    .flatten()
}

operations! {
    "add" => Add: Write,
    "count" => Count: Read,
    "delete" => Delete: Write,
    "export" => Export: Read,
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
}

fn run_json<O: Operation>(
    database: &Database,
    request: &[u8],
    streams: Streams<'_>,
) -> Result<Value> {
    let operation: O = serde_json::from_slice(request).map_err(Error::usage)?;
    serde_json::to_value(operation.run(database, streams)?).map_err(Error::failed)
}
