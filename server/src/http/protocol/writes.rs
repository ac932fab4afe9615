//! Adding, replacing and deleting statements.

use axum::http::Method;
use oxrdf::NamedNodeRef;
use quadmill_database::Role::{Read, Write};
use quadmill_database::operations::TermReader;
use quadmill_database::{Batch, Change, Pattern, Place, random_token};
use quadmill_formats::encode::Warnings;
use quadmill_formats::syntax::{Fault, MAX_TERM_BYTES};
use quadmill_query::Graphs;
use quadmill_upi::Upi;

use super::answers::{self, coded};
use super::reads::{Patterns, graph_term};
use super::{Call, Done, RouteSpec, content, queries, unsupported};
use crate::http::HttpError;
use crate::http::sparql::ReplyWriter;

const WILDCARD: &str = "http://www.openrdf.org/schema/sesame#wildcard";
const MAX_BLANK_NODES: u32 = 1_000_000;

pub fn routes() -> Vec<RouteSpec> {
    vec![
        (Method::POST, "/statements", Write, post),
        (Method::PUT, "/statements", Write, replace),
        (Method::DELETE, "/statements", Write, delete_matching),
        (Method::POST, "/statements/delete", Write, delete_exactly),
        (Method::PUT, "/statement", Write, add_one),
        (Method::POST, "/blankNodes", Read, blank_nodes),
    ]
}

fn post(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let is_update = call.parameters.names().any(|name| name == "update")
        || call.media_type() == "application/sparql-update";
    if is_update { queries::query(call, out) } else { add(call, out) }
}

pub fn add(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let graphs = call.parameters.take_all("context");
    let (batch, warnings) = upload(call, &graphs)?;
    call.add(batch, &warnings)
}

fn add_one(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let terms = [call.required("subj")?, call.required("pred")?, call.required("obj")?];
    let graphs = call.parameters.take_all("context");
    refuse_options(call)?;
    let (batch, warnings) = content::one(call, terms)?;
    call.add(into_graphs(call, batch, &graphs)?, &warnings)
}

/// Statements that stay keep their ids, unless the change outgrows memory.
fn replace(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let graphs = call.parameters.take_all("context");
    let (batch, warnings) = upload(call, &graphs)?;
    call.replace(&Patterns::in_graphs(graphs), batch, &warnings)
}

fn upload(call: &mut Call, graphs: &[String]) -> Result<(Batch, Warnings), HttpError> {
    refuse_options(call)?;
    // A body is one commit, however often the client would have it commit.
    call.parameters.take("commit")?;
    let keeps_labels = call.is_set("preserveNodeId")?;
    let (batch, warnings) = content::read(call, keeps_labels)?;
    call.refuse_other_parameters()?;
    Ok((out_of_nil(call, into_graphs(call, batch, graphs)?), warnings))
}

/// Moves what a body puts into `rdf4j:nil` to the default graph, which that names.
fn out_of_nil(call: &Call, mut batch: Batch) -> Batch {
    let encoder = call.database.snapshot().encoder();
    let nils = Graphs::NILS.map(|iri| encoder.encode(NamedNodeRef::new_unchecked(iri)));
    if !batch.rows().any(|(_, [.., graph])| nils.contains(&batch.upi(graph))) {
        return batch;
    }
    let default_graph = batch.push_term(Upi::DEFAULT_GRAPH, "");
    for (change, [s, p, o, graph]) in batch.take_rows() {
        let is_nil = nils.contains(&batch.upi(graph));
        batch.push(change, [s, p, o, if is_nil { default_graph } else { graph }]);
    }
    batch.filtered(|_| true)
}

fn refuse_options(call: &mut Call) -> Done {
    for (name, feature) in [
        ("file", "loading files on the server; send the file itself"),
        ("url", "loading from a URL here; use LOAD"),
        ("attributes", "attributes of statements"),
        ("jsonLdContext", "a JSON-LD context beside the document; put it in @context"),
        ("jsonLdStoreSource", "storing the source of JSON-LD"),
        ("externalReferences", "fetching external references"),
    ] {
        if call.parameters.take(name)?.is_some_and(|value| value != "false") {
            return Err(unsupported::feature(feature));
        }
    }
    Ok(())
}

/// For RDF4J the graphs take every statement, and for AllegroGraph those that name none.
fn into_graphs(call: &Call, batch: Batch, graphs: &[String]) -> Result<Batch, HttpError> {
    let keeps_named = answers::wants_json(&call.headers);
    if graphs.is_empty() || keeps_named && graphs == ["null"] {
        return Ok(batch);
    }
    if batch.len().saturating_mul(graphs.len()) > MAX_TERM_BYTES / 8 && graphs.len() > 1 {
        return Err(coded("MALFORMED DATA", Fault::too_large("the body, once for each graph,")));
    }
    let (reader, mut moved) = (TermReader::of(&call.database.snapshot())?, batch.clone());
    moved.truncate(0);
    for graph in graphs {
        let term = reader.term(Place::Graph, graph_term(graph));
        let (upi, text) = term.map_err(|error| coded("MALFORMED DATA", error))?;
        let graph = moved.push_term(upi, &text);
        for (change, [s, p, o, own]) in batch.rows() {
            let stays = keeps_named && batch.upi(own) != Upi::DEFAULT_GRAPH;
            moved.push(change, [s, p, o, if stays { own } else { graph }]);
        }
    }
    drop(batch);
    // The graphs that the statements have left must not be stored.
    Ok(moved.filtered(|_| true))
}

fn delete_matching(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let patterns = Patterns::of(call)?;
    // A misspelt `subj` would delete everything.
    call.refuse_other_parameters()?;
    if !call.body.is_empty() {
        return Err(HttpError::bad_request("DELETE takes a pattern in its URL, and no body"));
    }
    call.replace(&patterns, Batch::default(), &Warnings::default())
}

/// AllegroGraph's lists of statements or of their ids.
fn delete_exactly(call: &mut Call, _: &mut ReplyWriter) -> Done {
    if call.is_set("ids")? {
        let ids = serde_json::from_slice::<Vec<u64>>(&call.body);
        let ids = ids.map_err(|error| coded("MALFORMED DATA", error))?;
        return call.change(|transaction| {
            let view = transaction.view()?;
            for id in &ids {
                let found = super::ids::find(*id, &view)?.unwrap_or_default();
                transaction.push(found.batch.into_deletes())?;
            }
            Ok(())
        });
    }
    let (mut deletes, _) = content::read(call, true)?;
    deletes.take_rows().for_each(|(_, terms)| deletes.push(Change::Delete, terms));
    call.change(|transaction| Ok(transaction.push(deletes.clone())?))
}

/// RDF4J's list, in which a statement may have wildcards, and with no graph is in any.
pub fn delete_listed(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let graphs = call.parameters.take_all("context");
    let (listed, _) = content::read(call, true)?;
    let listed = into_graphs(call, listed, &graphs)?;
    call.change(|transaction| {
        let view = transaction.view()?;
        let encoder = view.encoder();
        let upi = |iri| encoder.encode(NamedNodeRef::new_unchecked(iri));
        let (wildcard, nils) = (upi(WILDCARD), Graphs::NILS.map(upi));
        let mut deletes = listed.clone();
        deletes.truncate(0);
        let default_graph = deletes.push_term(Upi::DEFAULT_GRAPH, "");
        for (_, mut terms) in listed.rows() {
            let mut pattern = terms.map(|term| Some(listed.upi(term)).filter(|it| *it != wildcard));
            if pattern[3] == Some(Upi::DEFAULT_GRAPH) && graphs.is_empty() {
                pattern[3] = None;
            } else if pattern[3].is_some_and(|graph| nils.contains(&graph)) {
                (pattern[3], terms[3]) = (Some(Upi::DEFAULT_GRAPH), default_graph);
            }
            if pattern.iter().all(Option::is_some) {
                deletes.push(Change::Delete, terms);
                continue;
            }
            let object = pattern[2].take();
            let mut selection = view.select_values(Pattern::from(pattern));
            if let Some(object) = object {
                selection = selection.with_object(object, listed.text(terms[2]));
            }
            transaction.delete(&selection)?;
        }
        transaction.push(deletes.filtered(|_| true))?;
        Ok(())
    })
}

/// Labels that no node of any store has.
fn blank_nodes(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let amount = call.number("amount")?.unwrap_or(1_u32);
    if amount > MAX_BLANK_NODES {
        return Err(HttpError::bad_request(format!("`amount` is at most {MAX_BLANK_NODES}")));
    }
    let stem =
        String::from_iter(random_token()?.chars().filter(char::is_ascii_alphanumeric).take(24));
    let mut labels = answers::json_array(out)?;
    (0..amount).try_for_each(|number| labels.push(&format!("_:b{stem}x{number}")))?;
    Ok(labels.close()?)
}
