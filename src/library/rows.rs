//! From the rows of a store to a caller's quads.

use oxrdf::{GraphName, NamedOrBlankNode, Quad};
use quadmill_database::Batch;
use quadmill_upi::{Encoder, Upi};

use crate::error::{Error, Result, failed};

/// Every term of the row must have its text.
pub(crate) fn quad((batch, terms): (&Batch, [u32; 4]), encoder: &Encoder) -> Result<Quad> {
    let [subject, predicate, object, graph] = terms;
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
