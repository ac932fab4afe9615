//! The traits of `upi` through which `formats` reads from a store and writes to one.

use quadmill_upi::{
    Batch, Encoder, Mappings, Misfits, StoreError, StoreView, StoreWrite, StoredRows,
};

use crate::{Error, Result, Snapshot, Statements, Table, Write, schema_org};

impl StoreView for Snapshot {
    type Error = Error;

    fn encoder(&self) -> Encoder {
        Snapshot::encoder(self)
    }

    fn mappings(&self) -> &Mappings {
        Snapshot::mappings(self)
    }

    fn misfits(&self, batch: &Batch) -> Option<Misfits> {
        Snapshot::misfits(self, batch)
    }

    fn prefixes(&self) -> Result<Vec<(String, String)>> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let records = self.records(Table::Namespaces, &[])?;
        records.map(|record| record.map(|(name, iri)| (text(&name), text(&iri)))).collect()
    }

    fn has_only_http_schema_org(&self) -> Result<bool> {
        schema_org::is_only_http(self)
    }
}

impl StoreWrite for Write {
    type Metrics = quadmill_metrics::Metrics;

    fn set_prefix(&mut self, name: &str, iri: Option<&str>) {
        match iri {
            Some(iri) => self.put(Table::Namespaces, name.as_bytes(), iri.into()),
            None => self.remove(Table::Namespaces, name.as_bytes()),
        }
    }

    fn count_warnings(&mut self, metrics: &Self::Metrics, source: &str, kind: &str, count: u64) {
        let counter = metrics.odd_statements.with_label_values(&[source, kind]);
        self.on_commit(move |_| counter.inc_by(count));
    }
}

impl StoredRows for Statements {
    type Error = Error;

    fn batch(&self) -> &Batch {
        &self.batch
    }

    fn id(&self, row: usize) -> u64 {
        self.ids[row].0
    }
}

impl From<StoreError> for Error {
    fn from(StoreError(error): StoreError) -> Self {
        error.downcast().map_or_else(|other| Self::Internal(other.to_string()), |error| *error)
    }
}
