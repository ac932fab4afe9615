//! What the parsers and writers need from a store. `storage` implements these traits and `formats`
//! calls them, so that neither crate depends on the other.

use std::error::Error;

use crate::{Batch, Encoder, Mappings, ValueType};

/// A snapshot of a store.
pub trait StoreView: Clone + Send + Sync + 'static {
    type Error: Error + Send + Sync + 'static;

    fn encoder(&self) -> Encoder;

    fn mappings(&self) -> &Mappings;

    fn misfits(&self, batch: &Batch) -> Option<Misfits>;

    /// The name and the IRI of each stored prefix.
    fn prefixes(&self) -> Result<Vec<(String, String)>, Self::Error>;

    /// Whether the data has `http://schema.org/` but not `https://schema.org/`.
    fn has_only_http_schema_org(&self) -> Result<bool, Self::Error>;
}

/// A write that has not been committed yet.
pub trait StoreWrite {
    type Metrics;

    /// Stores a prefix or, without an IRI, drops it.
    fn set_prefix(&mut self, name: &str, iri: Option<&str>);

    /// Counts statements that caused a warning of this kind, once the write has committed.
    fn count_warnings(&mut self, metrics: &Self::Metrics, source: &str, kind: &str, count: u64);
}

/// Statements that were read from a store.
pub trait StoredRows {
    /// Why reading them can fail.
    type Error: Error + Send + Sync + 'static;

    fn batch(&self) -> &Batch;

    /// The statement id of a row of the batch.
    fn id(&self, row: usize) -> u64;
}

/// A failed read of a store. `storage` converts it back to its own error type.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct StoreError(pub Box<dyn Error + Send + Sync>);

/// Statements whose object does not fit its mapping.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Misfits {
    pub statements: u64,
    /// The first such object, and the type that it does not fit.
    pub first: (String, ValueType),
}
