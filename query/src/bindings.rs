//! Variables that have their values before a query or an update runs, as clients' `setBinding` asks.
//!
//! A value holds everywhere, in filters, subqueries and templates too. It takes its variable's
//! place in triple patterns, and is joined to each of them as a row of `VALUES`.

use std::mem;

use oxrdf::{BlankNodeRef, NamedNode, Term, TermRef, Variable};
use spargebra::algebra::GraphPattern;
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern};
use spargebra::{GraphUpdateOperation, Query, Update};

use crate::{Error, Result};

/// The algebra has no constant for a blank node, so one travels as an IRI that starts like this.
/// No text can spell such an IRI.
const CARRIER: &str = "_:";

/// The blank node that a constant carries, or else the constant.
pub(crate) fn uncarried(term: TermRef<'_>) -> TermRef<'_> {
    let TermRef::NamedNode(iri) = term else { return term };
    iri.as_str()
        .strip_prefix(CARRIER)
        .map_or(term, |label| BlankNodeRef::new_unchecked(label).into())
}

#[derive(Clone, Default)]
pub struct Bindings(Vec<(Variable, GroundTerm)>);

impl Bindings {
    /// The values are copied into every pattern.
    const MOST: usize = 256;
    const MOST_COPIED_BYTES: usize = 16 << 20;

    pub fn set(&mut self, name: &str, value: Term) -> Result<()> {
        let invalid = |why: &str| Error::Invalid(format!("a binding {why}"));
        let variable = Variable::new(name).map_err(|_| invalid("must name a variable"))?;
        let value = match value {
            Term::BlankNode(node) => {
                NamedNode::new_unchecked([CARRIER, node.as_str()].concat()).into()
            }
            other => GroundTerm::try_from(other)
                .map_err(|_| invalid("cannot be a triple term with a blank node"))?,
        };
        self.0.retain(|(known, _)| *known != variable);
        if self.0.len() == Self::MOST {
            return Err(invalid(&format!("is over the limit of {} in one request", Self::MOST)));
        }
        self.0.push((variable, value));
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn apply_to_query(&self, query: &mut Query) -> Result<()> {
        let mut room = Self::MOST_COPIED_BYTES;
        match query {
            Query::Select { pattern, .. }
            | Query::Ask { pattern, .. }
            | Query::Describe { pattern, .. } => self.bind(pattern, &mut room),
            Query::Construct { pattern, .. } => self.bind_and_join(pattern, &mut room),
        }
    }

    pub fn apply_to_update(&self, update: &mut crate::parse::Parsed<Update>) -> Result<()> {
        let mut room = Self::MOST_COPIED_BYTES;
        for place in 0..update.operations.len() {
            if !update.is_transfer(place)
                && let GraphUpdateOperation::DeleteInsert { pattern, .. } =
                    &mut update.operations[place]
            {
                self.bind_and_join(pattern, &mut room)?;
            }
        }
        Ok(())
    }

    fn bind_and_join(&self, pattern: &mut GraphPattern, room: &mut usize) -> Result<()> {
        self.bind(pattern, room)?;
        self.join(pattern, room)
    }

    fn bind(&self, pattern: &mut GraphPattern, room: &mut usize) -> Result<()> {
        use GraphPattern as P;
        match pattern {
            _ if self.is_empty() => Ok(()),
            P::Bgp { patterns } => {
                for triple in patterns {
                    self.substitute(&mut triple.subject, room)?;
                    self.substitute(&mut triple.object, room)?;
                    self.substitute_name(&mut triple.predicate, room)?;
                }
                self.join(pattern, room)
            }
            P::Path { subject, object, .. } => {
                self.substitute(subject, room)?;
                self.substitute(object, room)?;
                self.join(pattern, room)
            }
            P::Values { .. } | P::Service { .. } => self.join(pattern, room),
            P::Join { left, right }
            | P::Lateral { left, right }
            | P::LeftJoin { left, right, .. }
            | P::Union { left, right } => {
                self.bind(left, room).and_then(|()| self.bind(right, room))
            }
            // A variable that the right side does not have must not come to be shared with it.
            P::Minus { left, right } => {
                let mut own = Vec::new();
                right.on_in_scope_variable(|variable| own.push(variable.clone()));
                self.bind(left, room)?;
                self.only(|variable| own.contains(variable)).bind(right, room)
            }
            P::Extend { inner, variable, .. } if self.value(variable).is_some() => {
                self.only(|other| other != variable).bind(inner, room)?;
                self.join(pattern, room)
            }
            P::Graph { name, inner } => {
                self.substitute_name(name, room)?;
                self.bind(inner, room)
            }
            P::Group { inner, .. } => {
                self.bind(inner, room).and_then(|()| self.join(pattern, room))
            }
            P::Filter { inner, .. } | P::Extend { inner, .. } if is_subquery(inner) => {
                self.bind_and_join(inner, room)
            }
            P::Filter { inner, .. }
            | P::Extend { inner, .. }
            | P::OrderBy { inner, .. }
            | P::Project { inner, .. }
            | P::Distinct { inner }
            | P::Reduced { inner }
            | P::Slice { inner, .. } => self.bind(inner, room),
        }
    }

    fn only(&self, keeps: impl Fn(&Variable) -> bool) -> Self {
        Self(self.0.iter().filter(|(variable, _)| keeps(variable)).cloned().collect())
    }

    fn value(&self, variable: &Variable) -> Option<&GroundTerm> {
        self.0.iter().find(|(known, _)| known == variable).map(|(_, value)| value)
    }

    fn substitute(&self, term: &mut TermPattern, room: &mut usize) -> Result<()> {
        if let TermPattern::Variable(variable) = term
            && let Some(value) = self.value(variable)
        {
            *term = Term::from(copy(value, room)?).into();
        }
        Ok(())
    }

    fn substitute_name(&self, name: &mut NamedNodePattern, room: &mut usize) -> Result<()> {
        if let NamedNodePattern::Variable(variable) = name
            && let Some(value) = self.value(variable)
            && let GroundTerm::NamedNode(iri) = copy(value, room)?
        {
            *name = iri.into();
        }
        Ok(())
    }

    fn join(&self, pattern: &mut GraphPattern, room: &mut usize) -> Result<()> {
        if !self.is_empty() {
            let variables = self.0.iter().map(|(variable, _)| variable.clone()).collect();
            let row = self.0.iter().map(|(_, value)| copy(value, room).map(Some));
            let row = row.collect::<Result<_>>()?;
            let left = Box::new(GraphPattern::Values { variables, bindings: vec![row] });
            *pattern = GraphPattern::Join { left, right: Box::new(mem::take(pattern)) };
        }
        Ok(())
    }
}

/// A subquery hides the variables that it does not select.
fn is_subquery(pattern: &GraphPattern) -> bool {
    use GraphPattern as P;
    matches!(pattern, P::Project { .. } | P::Distinct { .. } | P::Reduced { .. } | P::Slice { .. })
}

fn copy(value: &GroundTerm, room: &mut usize) -> Result<GroundTerm> {
    *room = room.checked_sub(value.to_string().len() + 128).ok_or_else(|| {
        Error::Limit("the bindings are too large for so many patterns; write them as VALUES".into())
    })?;
    Ok(value.clone())
}
