//! Every way that RDF enters and leaves a store: formats, messages, archives, Kafka and rejects.
//!
//! All input takes one road. [`input`] turns bytes into text, [`syntax`] turns text into
//! statements, the encoder turns statements into batches of UPIs, and `storage` commits them
//! together with the rejects and the positions that produced them.

mod encode;
pub mod export;
#[doc(hidden)]
pub mod fuzzing;
pub mod input;
pub mod kafka;
pub mod message;
pub mod namespaces;
pub mod rejects;
pub mod replay;
#[doc(hidden)]
pub mod stages;
pub mod syntax;
