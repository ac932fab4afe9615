//! Between a caller's quads and the rows of a store.

use std::cell::RefCell;

use oxrdf::{GraphName, NamedOrBlankNode, Quad};
use quadmill_ingest::message::{Content, Messages, Settings, Take};
use quadmill_storage::{self as storage, Batch, Branch, Change};
use quadmill_upi::{Encoder, Upi};

use crate::error::{Error, Result, failed, invalid};

/// The `source` of these statements in the metrics.
const SOURCE: &str = "library";
const QUADS_AT_ONCE: usize = 16 << 10;

/// Checks the quads as any input is checked, and gives `branch` their rows: all, or none.
pub(crate) fn push(
    store: &storage::Store,
    branch: &mut Branch,
    change: Change,
    quads: impl IntoIterator<Item = Quad>,
) -> Result<()> {
    let quads = RefCell::new(quads.into_iter().fuse());
    let read = |take: Take<'_>| {
        quads.borrow_mut().by_ref().take(QUADS_AT_ONCE).try_for_each(|quad| take(&quad))
    };
    let (mut messages, mut step) =
        (Messages::new(store, SOURCE, Settings::default()), branch.nest());
    loop {
        messages.push_request(Content::Parsed(&read), true).map_err(invalid)?;
        if messages.is_empty() {
            step.commit();
            return Ok(());
        }
        let (mut batch, _) = messages.take().into_rows()?;
        // The texts stay, since a mapping needs them to find the stored form.
        if change == Change::Delete {
            let rows = Vec::from_iter(batch.rows());
            batch.truncate(0);
            rows.into_iter().for_each(|(_, terms)| batch.push(change, terms));
        }
        step.push(batch)?;
    }
}

/// Every term of the row must have its text.
pub(crate) fn quad(batch: &Batch, row: usize, encoder: &Encoder) -> Result<Quad> {
    let [subject, predicate, object, graph] = batch.row(row).1;
    let term = |at| encoder.decode(batch.upi(at), batch.text(at)).map_err(failed);
    let node = |at| NamedOrBlankNode::try_from(term(at)?).map_err(failed);
    let graph = match batch.upi(graph) {
        Upi::DEFAULT_GRAPH => GraphName::DefaultGraph,
        _ => node(graph)?.into(),
    };
    let predicate = oxrdf::NamedNode::try_from(term(predicate)?).map_err(failed)?;
    Ok(Quad::new(node(subject)?, predicate, term(object)?, graph))
}

/// The items of each part, or its error.
pub(crate) fn flatten<P, T, E: Into<Error>>(
    parts: impl Iterator<Item = Result<P, E>>,
    mut items: impl FnMut(P) -> Result<Vec<T>>,
) -> impl Iterator<Item = Result<T>> {
    parts.flat_map(move |part| match part.map_err(E::into).and_then(&mut items) {
        Ok(items) => Vec::from_iter(items.into_iter().map(Ok)),
        Err(error) => vec![Err(error)],
    })
}
