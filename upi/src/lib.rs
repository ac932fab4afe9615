//! RDF terms to and from the 12-byte ids of quadmill.
//!
//! Encoding needs no lookup, so any thread or machine that has a store's [`Key`] gives a term the
//! same [`Upi`]. That makes the encoding part of the stored format: inlining one more spelling
//! would give a stored term a second UPI. `docs/terms.md` has the table and `tests/golden.rs`
//! pins it.

mod batch;
mod blank_node;
pub mod canonical;
mod decode;
mod encoded_id;
mod encoder;
mod id;
mod iri;
mod mapping;
mod printable;
mod range;
mod reference;
mod short_string;
mod store;
mod tag;
mod value;

pub use batch::{Batch, Change, Form};
pub use blank_node::{BlankNodes, Scope};
pub use decode::{DecodeError, decode, parse_term, term_text, write_term};
pub use encoded_id::{EncodedId, Prefix, PrefixError, TemplateError};
pub use encoder::{Encoder, Key};
pub use id::Upi;
pub use iri::value_iri;
pub use mapping::{Mapped, Mapping, Mappings, Selector, ValueType};
pub use printable::is_printable;
pub use range::{RangeError, ValueRange};
pub use reference::referenced_statements;
pub use store::{Misfits, StoreError, StoreView, StoreWrite, StoredRows};
pub use tag::{Family, Kind, Tag};
pub use value::{Decimal, Moment, Value, instant, is_ill_typed, needs_language};
