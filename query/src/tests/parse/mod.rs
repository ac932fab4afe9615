//! Tests of the parser alone.

mod differential;
mod grammar;
mod limits;
mod normal_form;

use crate::parse::{self, Context, SyntaxError};

const BASE: &str = "http://e/base";
const NAMESPACE: &str = "http://e/";

/// The algebra of a query or update, as an S-expression.
fn algebra(text: &str, is_update: bool) -> Result<String, SyntaxError> {
    let prefixes = |prefix: &str| prefix.is_empty().then(|| NAMESPACE.into());
    let context = Context { base: Some(BASE), prefixes: &prefixes };
    match is_update {
        true => parse::update(text, &context).map(|update| update.to_sse()),
        false => parse::query(text, &context).map(|query| query.to_sse()),
    }
}
