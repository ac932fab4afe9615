//! Group graph patterns, and the rules on which variables they may assign.

use std::mem;

use foldhash::HashSet;
use oxrdf::{Term, Variable};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::GroundTerm;

use super::parser::{Content, Parser, Result};
use super::tree::{balanced, filter, join};

/// The variables of a pattern. They are collected while it is read, so no check walks the tree.
#[derive(Default)]
pub(super) struct Scope {
    /// Those that the standard calls in-scope.
    pub visible: HashSet<Variable>,
    /// Those that `AS` or VALUES assigns, which the left side of a LATERAL may not have.
    pub assigned: HashSet<Variable>,
}

impl Scope {
    pub fn assign(&mut self, variable: &Variable) {
        self.visible.insert(variable.clone());
        self.assigned.insert(variable.clone());
    }

    /// Leaves these variables in scope, and no others.
    pub fn project(&mut self, variables: &[Variable]) {
        self.visible = variables.iter().cloned().collect();
        self.assigned.retain(|variable| self.visible.contains(variable));
    }

    fn merge(&mut self, inner: Self) {
        self.visible.extend(inner.visible);
        self.assigned.extend(inner.assigned);
    }
}

impl Parser<'_> {
    /// A group whose variables come into scope around it.
    pub fn group(&mut self) -> Result<GraphPattern> {
        let (pattern, filters, scope) = self.group_parts()?;
        self.scope.merge(scope);
        Ok(filter(pattern, filters))
    }

    /// A group's pattern, its filters and its variables.
    pub fn group_parts(&mut self) -> Result<(GraphPattern, Vec<Expression>, Scope)> {
        let (outer, aggregates) = (mem::take(&mut self.scope), self.aggregates.take());
        let (mut pattern, mut filters) = (GraphPattern::default(), Vec::new());
        self.open("{", Content::Pattern)?;
        self.block += 1;
        if self.at("SELECT") {
            self.content = Content::Clauses;
            pattern = self.select(false)?.1;
        } else {
            loop {
                pattern = join(pattern, self.triples_block()?);
                if self.at_close() {
                    break;
                } else if self.eat("FILTER")? {
                    filters.push(self.constraint()?);
                } else {
                    pattern = self.element(pattern)?;
                }
                self.eat(".")?;
            }
        }
        self.close()?;
        self.block += 1;
        self.aggregates = aggregates;
        Ok((pattern, filters, mem::replace(&mut self.scope, outer)))
    }

    /// Applies the next element of a group to what stands before it.
    fn element(&mut self, left: GraphPattern) -> Result<GraphPattern> {
        let keyword = self.token;
        Ok(if self.eat("OPTIONAL")? {
            let (right, filters, scope) = self.group_parts()?;
            self.scope.merge(scope);
            let expression = balanced(filters, Expression::And);
            GraphPattern::LeftJoin { left: left.into(), right: right.into(), expression }
        } else if self.eat("MINUS")? {
            let (right, filters, scope) = self.group_parts()?;
            self.scope.assigned.extend(scope.assigned);
            GraphPattern::Minus { left: left.into(), right: filter(right, filters).into() }
        } else if self.eat("LATERAL")? {
            let (right, filters, scope) = self.group_parts()?;
            if !scope.assigned.is_disjoint(&self.scope.visible) {
                return Err(keyword.fault("LATERAL assigns a variable that is already in use"));
            }
            self.scope.merge(scope);
            GraphPattern::Lateral { left: left.into(), right: filter(right, filters).into() }
        } else if self.eat("BIND")? {
            let (expression, variable) = self.within("(", Content::Expression, |this| {
                let expression = this.expression()?;
                this.expect("AS")?;
                let variable = this.variable()?;
                if this.scope.visible.contains(&variable) {
                    return Err(this.before.fault("BIND assigns a variable already in use"));
                }
                Ok((expression, variable))
            })?;
            self.scope.assign(&variable);
            GraphPattern::Extend { inner: left.into(), variable, expression }
        } else {
            join(left, self.joined_element()?)
        })
    }

    fn joined_element(&mut self) -> Result<GraphPattern> {
        if self.eat("GRAPH")? {
            Ok(GraphPattern::Graph { name: self.variable_or_iri()?, inner: self.group()?.into() })
        } else if self.eat("SERVICE")? {
            // A variable that names the service does not come into scope.
            let (silent, scope) = (self.eat("SILENT")?, mem::take(&mut self.scope));
            let name = self.variable_or_iri()?;
            self.scope = scope;
            Ok(GraphPattern::Service { name, inner: self.group()?.into(), silent })
        } else if self.eat("VALUES")? {
            self.values()
        } else {
            self.chain("UNION", Self::group, |left, right| GraphPattern::Union { left, right })
        }
    }

    /// What follows the keyword VALUES.
    pub fn values(&mut self) -> Result<GraphPattern> {
        let (start, is_single) = (self.token, self.at_variable());
        let variables = match is_single {
            true => vec![self.variable()?],
            false => self.terms("(", Self::variable)?,
        };
        if HashSet::from_iter(&variables).len() < variables.len() {
            return Err(start.fault("VALUES names a variable twice"));
        }
        variables.iter().for_each(|variable| self.scope.assign(variable));
        let bindings = self.terms("{", |this| {
            let start = this.token;
            let row = if is_single { vec![this.value()?] } else { this.terms("(", Self::value)? };
            if row.len() != variables.len() {
                return Err(
                    start.fault("each row of VALUES needs a term or UNDEF for each variable")
                );
            }
            Ok(row)
        })?;
        Ok(GraphPattern::Values { variables, bindings })
    }

    fn terms<T>(&mut self, mark: &str, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        self.open(mark, Content::Terms)?;
        while !self.at_close() {
            items.push(item(self)?);
        }
        self.close().map(|()| items)
    }

    fn value(&mut self) -> Result<Option<GroundTerm>> {
        if self.eat("UNDEF")? {
            return Ok(None);
        }
        let problem =
            "VALUES takes no variables as values, and the subject of a triple term is an IRI";
        let start = self.token;
        let term = Term::try_from(self.term()?).and_then(GroundTerm::try_from);
        term.map(Some).map_err(|()| start.fault(problem))
    }
}
