//! Puts the values of bindings into the algebra of one query or update.

use std::mem;

use oxrdf::{Literal, Term, Variable};
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::Bindings;
use crate::parse::operands;
use crate::rewrite::children;
use crate::terms::BLANK_NODE_PREFIX;
use crate::{Error, Result};

/// A value is copied to every place that names its variable.
const MAX_COPIED_BYTES: usize = 16 << 20;

pub(super) struct Binder<'a> {
    values: &'a [(Variable, GroundTerm)],
    /// How many more bytes may be copied.
    remaining_bytes: usize,
    /// Inside a `SERVICE` or a triple term, where a blank node cannot be written.
    keeps_blank_nodes_out: bool,
    /// How many variables it has generated.
    links: usize,
}

impl<'a> Binder<'a> {
    pub fn new(bindings: &'a Bindings) -> Self {
        let remaining_bytes = MAX_COPIED_BYTES;
        Self { values: &bindings.0, remaining_bytes, keeps_blank_nodes_out: false, links: 0 }
    }

    fn value(&mut self, variable: &Variable) -> Result<Option<GroundTerm>> {
        let Some((_, value)) = self.values.iter().find(|(known, _)| known == variable) else {
            return Ok(None);
        };
        let is_blank = matches!(value, GroundTerm::NamedNode(iri) if iri.as_str().starts_with(BLANK_NODE_PREFIX));
        if is_blank && self.keeps_blank_nodes_out {
            return Ok(None);
        }
        self.remaining_bytes =
            self.remaining_bytes.checked_sub(value.to_string().len() + 128).ok_or_else(|| {
                let advice =
                    "the bindings are too large for so many patterns; write them as VALUES";
                Error::Limit(advice.into())
            })?;
        Ok(Some(value.clone()))
    }

    /// The bound variables that are in scope in a pattern.
    fn in_scope(&self, pattern: &GraphPattern) -> Vec<&'a Variable> {
        let mut found = vec![false; self.values.len()];
        pattern.on_in_scope_variable(|variable| {
            if let Some(at) = self.values.iter().position(|(known, _)| known == variable) {
                found[at] = true;
            }
        });
        let marked = self.values.iter().zip(found);
        marked.filter_map(|((variable, _), is_found)| is_found.then_some(variable)).collect()
    }

    fn without_blank_nodes(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let outer = mem::replace(&mut self.keeps_blank_nodes_out, true);
        let outcome = work(self);
        self.keeps_blank_nodes_out = outer;
        outcome
    }

    pub fn pattern_of_template(&mut self, pattern: &mut GraphPattern) -> Result<()> {
        self.pattern(pattern)?;
        let values = self.values;
        values.iter().try_for_each(|(variable, _)| self.extend(pattern, variable))
    }

    pub fn pattern(&mut self, pattern: &mut GraphPattern) -> Result<()> {
        use GraphPattern as P;
        match pattern {
            P::Bgp { patterns } => patterns.iter_mut().try_for_each(|each| self.triple(each))?,
            P::Path { subject, object, .. } => {
                self.term(subject)?;
                self.term(object)?;
            }
            P::Service { name, inner, .. } => {
                self.without_blank_nodes(|this| {
                    this.name(name).and_then(|()| this.pattern(inner))
                })?;
            }
            P::Minus { left, right } => self.minus(left, right)?,
            _ => {
                let (patterns, expressions) = children(pattern);
                patterns.into_iter().try_for_each(|inner| self.pattern(inner))?;
                self.expressions(expressions)?;
            }
        }
        // A variable that no value could replace still has to equal its value.
        let remaining = match pattern {
            P::Bgp { .. } | P::Path { .. } | P::Values { .. } | P::Service { .. } => {
                Vec::from_iter(self.in_scope(pattern).into_iter().cloned())
            }
            P::Extend { variable, .. } => vec![variable.clone()],
            P::Graph { name, .. } => {
                self.name(name)?;
                match name {
                    NamedNodePattern::Variable(variable) => vec![variable.clone()],
                    NamedNodePattern::NamedNode(_) => Vec::new(),
                }
            }
            P::Project { inner, variables } | P::Group { inner, variables, .. } => {
                return self.provide(inner, variables);
            }
            _ => Vec::new(),
        };
        for variable in remaining {
            if let Some(value) = self.value(&variable)? {
                join(pattern, variable, value);
            }
        }
        Ok(())
    }

    /// `MINUS` removes nothing unless its sides share a variable, and a bound one counts.
    fn minus(&mut self, left: &mut GraphPattern, right: &mut GraphPattern) -> Result<()> {
        let own = self.in_scope(right);
        let shares = !own.is_empty() && self.in_scope(left).iter().any(|each| own.contains(each));
        self.links += 1;
        let link = Variable::new_unchecked(format!("quadmill·shared{}", self.links));
        for side in [left, right] {
            self.pattern(side)?;
            if shares {
                join(side, link.clone(), Literal::from(true).into());
            }
        }
        Ok(())
    }

    /// Binds those of the `wanted` variables that have values and that the pattern lacks.
    fn provide(&mut self, mut pattern: &mut GraphPattern, wanted: &[Variable]) -> Result<()> {
        while let GraphPattern::OrderBy { inner, .. } = pattern {
            pattern = inner;
        }
        let present = self.in_scope(pattern);
        let mut missing = wanted.iter().filter(|variable| !present.contains(variable));
        missing.try_for_each(|variable| self.extend(pattern, variable))
    }

    fn extend(&mut self, pattern: &mut GraphPattern, variable: &Variable) -> Result<()> {
        if let Some(value) = self.value(variable)? {
            let (inner, variable) = (Box::new(mem::take(pattern)), variable.clone());
            *pattern = GraphPattern::Extend { inner, variable, expression: constant(value) };
        }
        Ok(())
    }

    fn expressions(&mut self, mut open: Vec<&mut Expression>) -> Result<()> {
        while let Some(expression) = open.pop() {
            match expression {
                Expression::Variable(variable) => {
                    if let Some(value) = self.value(variable)? {
                        *expression = constant(value);
                    }
                }
                Expression::Bound(variable) => {
                    if self.values.iter().any(|(known, _)| known == variable) {
                        *expression = Expression::Literal(true.into());
                    }
                }
                Expression::Exists(pattern) => self.pattern(pattern)?,
                other => open.extend(operands(other)),
            }
        }
        Ok(())
    }

    fn triple(&mut self, triple: &mut TriplePattern) -> Result<()> {
        self.term(&mut triple.subject)?;
        self.name(&mut triple.predicate)?;
        self.term(&mut triple.object)
    }

    fn term(&mut self, term: &mut TermPattern) -> Result<()> {
        match term {
            TermPattern::Variable(variable) => {
                if let Some(value) = self.value(variable)? {
                    *term = Term::from(value).into();
                }
                Ok(())
            }
            TermPattern::Triple(triple) => self.without_blank_nodes(|this| this.triple(triple)),
            _ => Ok(()),
        }
    }

    fn name(&mut self, name: &mut NamedNodePattern) -> Result<()> {
        if let NamedNodePattern::Variable(variable) = name
            && let Some(GroundTerm::NamedNode(iri)) = self.value(variable)?
        {
            *name = iri.into();
        }
        Ok(())
    }
}

fn join(pattern: &mut GraphPattern, variable: Variable, value: GroundTerm) {
    let values =
        GraphPattern::Values { variables: vec![variable], bindings: vec![vec![Some(value)]] };
    *pattern = GraphPattern::Join { left: Box::new(values), right: Box::new(mem::take(pattern)) };
}

fn constant(value: GroundTerm) -> Expression {
    match value {
        GroundTerm::NamedNode(iri) => iri.into(),
        GroundTerm::Literal(literal) => literal.into(),
        GroundTerm::Triple(triple) => {
            let parts =
                vec![triple.subject.into(), triple.predicate.into(), constant(triple.object)];
            Expression::FunctionCall(Function::Triple, parts)
        }
    }
}
