//! Variables that have their values before a query or an update runs, as clients' `setBinding` asks.
//!
//! As in RDF4J, a value takes its variable's place everywhere: in patterns and expressions, and
//! inside subqueries, `MINUS`, `EXISTS` and `SERVICE`. Where the variable itself is needed, as in a
//! projection or a template, it is bound to the value.

mod binder;

use oxrdf::{NamedNode, Term, Variable};
use spargebra::term::GroundTerm;
use spargebra::{GraphUpdateOperation, Query, Update};

use crate::parse::Parsed;
use crate::terms::BLANK_NODE_PREFIX;
use crate::{Error, Result};
use binder::Binder;

#[derive(Clone, Default)]
pub struct Bindings(Vec<(Variable, GroundTerm)>);

impl Bindings {
    const MAX_BINDINGS: usize = 256;

    pub fn set(&mut self, name: &str, value: Term) -> Result<()> {
        let invalid = |why: &str| Error::Invalid(format!("a binding {why}"));
        let variable = Variable::new(name).map_err(|_| invalid("must name a variable"))?;
        let value = match value {
            Term::BlankNode(node) => {
                NamedNode::new_unchecked([BLANK_NODE_PREFIX, node.as_str()].concat()).into()
            }
            other => GroundTerm::try_from(other)
                .map_err(|_| invalid("cannot be a triple term with a blank node"))?,
        };
        self.0.retain(|(known, _)| *known != variable);
        if self.0.len() == Self::MAX_BINDINGS {
            return Err(invalid(&format!(
                "is over the limit of {} in one request",
                Self::MAX_BINDINGS
            )));
        }
        self.0.push((variable, value));
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn apply_to_query(&self, query: &mut Query) -> Result<()> {
        let mut binder = Binder::new(self);
        match query {
            _ if self.is_empty() => Ok(()),
            Query::Select { pattern, .. }
            | Query::Ask { pattern, .. }
            | Query::Describe { pattern, .. } => binder.pattern(pattern),
            Query::Construct { pattern, .. } => binder.pattern_of_template(pattern),
        }
    }

    pub fn apply_to_update(&self, update: &mut Parsed<Update>) -> Result<()> {
        let mut binder = Binder::new(self);
        for place in (0..update.operations.len()).filter(|_| !self.is_empty()) {
            if !update.is_transfer(place)
                && let GraphUpdateOperation::DeleteInsert { pattern, .. } =
                    &mut update.operations[place]
            {
                binder.pattern_of_template(pattern)?;
            }
        }
        Ok(())
    }
}
