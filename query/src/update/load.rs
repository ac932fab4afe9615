//! `LOAD`. A document is fetched and parsed once, before the update reads the store.

use std::collections::BTreeMap;
use std::io::Read;

use oxrdf::NamedNode;
use quadmill_formats::encode::{BatchBuilder, Context, Interner, Target, document, random_scope};
use quadmill_formats::input;
use quadmill_formats::syntax::{self, Fault, Format, MAX_TERM_BYTES, Reason, excerpt};
use quadmill_storage::{Batch, Store};
use spargebra::term::GraphName;

use crate::limits::{Budget, Reservation};
use crate::remote::{Document, failure};
use crate::{Environment, Error, Result};

const KEYWORD: &str = "LOAD";
const ACCEPT: &str = "application/n-triples, text/turtle, application/n-quads;q=0.9, \
    application/trig;q=0.9, application/rdf+xml;q=0.8, application/ld+json;q=0.7, */*;q=0.1";

pub(super) struct Loaded {
    pub batch: Batch,
    _held: Reservation,
}

/// `destination` takes the statements that name no graph.
pub(super) fn load(
    source: &NamedNode,
    destination: &GraphName,
    contexts: &BTreeMap<String, String>,
    store: &Store,
    environment: &Environment,
) -> Result<Loaded> {
    let (address, budget) = (source.as_str(), &environment.budget);
    let document = environment.remote.fetch(KEYWORD, address, ACCEPT, None, budget)?;
    let format = format_of(&document).ok_or_else(|| {
        let sent = excerpt(&document.content_type);
        failure(
            KEYWORD,
            address,
            format!("neither its type \"{sent}\" nor its name is that of RDF"),
        )
    })?;
    let graph = match destination {
        GraphName::NamedNode(iri) => Some(iri.as_str()),
        GraphName::DefaultGraph => None,
    };
    let base = Some(document.url.clone());
    let options = syntax::Options { base, contexts: contexts.clone(), ..Default::default() };
    let encoder = store.snapshot().encoder();
    let target = Target::new(encoder, graph).map_err(|fault| failure(KEYWORD, address, fault))?;
    let scope = random_scope();
    let context = Context { target: &target, scope_of: &|_| Some(scope) };

    let (text, text_held) = decode(&document.bytes, address, budget)?;
    drop(document);
    if text.is_empty() {
        return Ok(Loaded { batch: Batch::default(), _held: text_held });
    }
    let (mut held, mut exceeded) = (budget.reserve(), None);
    let mut draft = BatchBuilder::new(Interner::new(encoder, options.strict, 0));
    let read = document::read(&mut draft, format, &text, &options, context, &mut |bytes| {
        budget.check().and_then(|()| held.resize(bytes)).map_err(|error| {
            exceeded = Some(error);
            Fault::new(Reason::TooLarge, "a limit of the update has been passed")
        })
    });
    // Unlike a fault of the document, this is nothing that SILENT may pass over.
    exceeded.map_or_else(|| budget.check(), Err)?;
    read.map_err(|fault| failure(KEYWORD, address, fault))?;
    drop((text, text_held));
    let (batch, _) = draft.take_rows(0);
    // One copy stays for another attempt.
    held.resize(2 * batch.bytes())?;
    budget.check()?;
    Ok(Loaded { batch, _held: held })
}

/// The text of a reply, which may be compressed.
fn decode(bytes: &[u8], address: &str, budget: &Budget) -> Result<(Vec<u8>, Reservation)> {
    const PIECE_BYTES: u64 = 256 << 10;
    let (mut source, mut text, mut held) = (input::open(bytes), Vec::new(), budget.reserve());
    loop {
        budget.check()?;
        let read = source.by_ref().take(PIECE_BYTES).read_to_end(&mut text);
        if read.map_err(|error| failure(KEYWORD, address, error))? == 0 {
            return Ok((text, held));
        }
        held.resize(text.len())?;
        if text.len() > MAX_TERM_BYTES {
            return Err(failure(KEYWORD, address, Fault::too_large("the document")));
        }
    }
}

fn format_of(document: &Document) -> Option<Format> {
    let format = Format::of_sent_file(&document.content_type, &document.path).ok()?;
    // A patch could delete.
    format.filter(|format| *format != Format::Patch)
}

impl From<quadmill_upi::StoreError> for Error {
    fn from(error: quadmill_upi::StoreError) -> Self {
        Self::Storage(error.into())
    }
}
