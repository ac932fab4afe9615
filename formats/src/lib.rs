//! Bytes to statements and back: syntaxes, compression, tables and prefixes.
//!
//! All input takes one path. [`input`] decompresses bytes and decodes them to UTF-8, [`syntax`]
//! parses the text into statements, and [`encode`] turns statements into batches of UPIs.
//! [`export`] writes batches out again, and [`namespaces`] holds the prefixes for both directions.
//!
//! This crate knows no store and no Kafka. What it needs from a store, it asks for through the
//! traits [`quadmill_upi::StoreView`], [`quadmill_upi::StoreWrite`] and [`quadmill_upi::StoredRows`].

pub mod encode;
pub mod export;
#[doc(hidden)]
pub mod fuzzing;
pub mod input;
pub mod namespaces;
#[doc(hidden)]
pub mod stages;
pub mod syntax;
