//! Prefixes. A change to them commits at once, in a transaction too, as in RDF4J's own server.

use axum::http::{Method, StatusCode};
use oxrdf::Literal;
use quadmill_database::{Changes, Role};
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::excerpt;

use super::{Call, Done, RouteSpec, answers};
use crate::http::HttpError;
use crate::http::sparql::ReplyWriter;

pub fn routes() -> Vec<RouteSpec> {
    let mut routes: Vec<RouteSpec> = vec![
        (Method::GET, "/namespaces", Role::Read, list),
        (Method::DELETE, "/namespaces", Role::Write, clear),
    ];
    // The second is the empty prefix.
    for path in ["/namespaces/{name}", "/namespaces/"] {
        routes.push((Method::GET, path, Role::Read, get));
        routes.push((Method::PUT, path, Role::Write, set));
        routes.push((Method::DELETE, path, Role::Write, remove));
    }
    routes
}

/// The stored ones, unless AllegroGraph's `type` asks for those that are built in.
fn known(call: &mut Call) -> Result<Vec<(String, String)>, HttpError> {
    let (all, stored_only) = match call.parameters.take("type")?.as_deref() {
        Some("default") => (Namespaces::built_in(), false),
        scope => (call.database.namespaces()?, scope != Some("any")),
    };
    let listed = all.iter().filter(|(name, _)| !stored_only || all.is_stored(name));
    Ok(listed.map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect())
}

fn list(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let row = |(name, iri): (String, String)| [name, iri].map(|text| Literal::from(text).into());
    let rows = known(call)?.into_iter().map(row).collect();
    let asked = (&call.headers, call.database.snapshot());
    answers::table(asked, out, ["prefix", "namespace"], rows)
}

fn get(call: &mut Call, out: &mut ReplyWriter) -> Done {
    match known(call)?.into_iter().find(|(name, _)| *name == call.name) {
        Some((_, iri)) if answers::wants_json(&call.headers) => answers::json(out, &iri),
        Some((_, iri)) => answers::text(out, iri),
        None => {
            let reason = format!("the prefix `{}:` is not stored", excerpt(&call.name));
            Err(HttpError(StatusCode::NOT_FOUND, reason))
        }
    }
}

fn refuse_built_in(call: &mut Call) -> Done {
    match call.parameters.take("type")?.as_deref() {
        Some("default") => Err(super::unsupported::feature("changing the built-in prefixes")),
        _ => Ok(()),
    }
}

fn set(call: &mut Call, _: &mut ReplyWriter) -> Done {
    refuse_built_in(call)?;
    let (mut changes, iri) = (Changes::default(), call.body_text()?);
    let added = changes.set_namespace(&call.name, iri.trim());
    added.map_err(|fault| answers::coded("MALFORMED DATA", fault))?;
    Ok(call.database.append(changes).map(drop)?)
}

fn remove(call: &mut Call, _: &mut ReplyWriter) -> Done {
    refuse_built_in(call)?;
    let mut changes = Changes::default();
    changes.remove_namespace(&call.name);
    Ok(call.database.append(changes).map(drop)?)
}

fn clear(call: &mut Call, _: &mut ReplyWriter) -> Done {
    refuse_built_in(call)?;
    Ok(call.database.clear_namespaces()?)
}
