//! Solution modifiers: grouping, projection, ordering and slicing.

use std::mem;

use foldhash::HashSet;
use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};

use super::error::Fault;
use super::lexer::Kind;
use super::parser::{Content, Parser, Result};
use super::tree::{filter, fresh_variable, join};

const UNGROUPED: &str = "SELECT uses a variable that is neither in GROUP BY nor in an aggregate; \
                         group by it, or use SAMPLE";

#[derive(Default)]
pub(super) struct Projection {
    /// Empty for `*`.
    pub columns: Vec<Column>,
    /// Whether `*` lists the variables as they first appear in the text, and not by name.
    pub in_text_order: bool,
    /// Whether a grouping must name all that is projected, as SELECT demands.
    pub is_strict: bool,
    pub duplicates: Option<fn(Box<GraphPattern>) -> GraphPattern>,
    pub at: usize,
}

pub(super) struct Column {
    pub variable: Variable,
    pub at: usize,
    pub expression: Option<Expression>,
    /// The variables that it reads outside aggregates, with their places.
    pub operands: Vec<(Variable, usize)>,
}

impl Parser<'_> {
    /// Reads all that follows the WHERE clause, and applies it in the order of the standard.
    pub fn modifiers(
        &mut self,
        mut pattern: GraphPattern,
        projection: Projection,
    ) -> Result<GraphPattern> {
        let aggregates = self.aggregates.take().unwrap_or_default();
        let keys = self.group_by(&mut pattern)?;
        self.aggregates = Some(aggregates);
        let mut having = Vec::new();
        if self.eat("HAVING")? {
            while having.is_empty() || self.at_constraint() {
                having.push(self.constraint()?);
            }
        }
        let (order_at, order, slice) = (self.token.at, self.order_by()?, self.slice()?);
        let mut aggregates = Vec::from_iter(self.aggregates.take().unwrap_or_default());
        let is_grouped = !keys.is_empty() || !aggregates.is_empty();
        if is_grouped {
            if !projection.is_strict && keys.is_empty() && having.is_empty() {
                return Err(Fault::new(order_at, "an aggregate here needs GROUP BY or HAVING"));
            }
            aggregates.sort_by_key(|(_, (place, _))| *place);
            let aggregates = aggregates.into_iter().map(|(it, (_, name))| (name, it)).collect();
            self.scope.project(&keys);
            pattern = GraphPattern::Group { inner: pattern.into(), variables: keys, aggregates };
        }
        pattern = filter(pattern, having);
        if self.eat("VALUES")? {
            pattern = join(pattern, self.values()?);
        }
        let duplicates = projection.duplicates;
        let variables = self.project(&mut pattern, projection, is_grouped)?;
        if !order.is_empty() {
            pattern = GraphPattern::OrderBy { inner: pattern.into(), expression: order };
        }
        pattern = GraphPattern::Project { inner: pattern.into(), variables };
        if let Some(remove_duplicates) = duplicates {
            pattern = remove_duplicates(pattern.into());
        }
        Ok(match slice {
            (None, None) => pattern,
            (start, length) => {
                GraphPattern::Slice { inner: pattern.into(), start: start.unwrap_or(0), length }
            }
        })
    }

    /// Adds the computed columns to `pattern`, and returns all columns.
    fn project(
        &mut self,
        pattern: &mut GraphPattern,
        projection: Projection,
        is_grouped: bool,
    ) -> Result<Vec<Variable>> {
        let is_checked = is_grouped && projection.is_strict;
        let (mut variables, mut seen) = (Vec::new(), HashSet::default());
        if projection.columns.is_empty() {
            if is_checked {
                let problem = "`SELECT *` cannot go with GROUP BY; name the variables";
                return Err(Fault::new(projection.at, problem));
            }
            variables.extend(self.scope.visible.iter().cloned());
            variables.sort();
            if projection.in_text_order {
                variables.sort_by_key(|variable| self.first_uses.get(variable.as_str()));
            }
        }
        for Column { variable, at, expression, operands } in projection.columns {
            let ungrouped = operands.iter().find(|(it, _)| !self.scope.visible.contains(it));
            if let Some((_, at)) = ungrouped.filter(|_| is_checked) {
                return Err(Fault::new(*at, UNGROUPED));
            } else if !seen.insert(variable.clone()) {
                return Err(Fault::new(at, "SELECT names a variable twice"));
            } else if let Some(expression) = expression {
                if self.scope.visible.contains(&variable) {
                    return Err(Fault::new(at, "SELECT assigns a variable that is already in use"));
                }
                self.extend(pattern, &variable, expression);
            }
            variables.push(variable);
        }
        self.scope.project(&variables);
        Ok(variables)
    }

    fn extend(&mut self, pattern: &mut GraphPattern, variable: &Variable, expression: Expression) {
        self.scope.assign(variable);
        let inner = mem::take(pattern).into();
        *pattern = GraphPattern::Extend { inner, variable: variable.clone(), expression };
    }

    /// Returns the keys, and adds those that are computed to `pattern`.
    fn group_by(&mut self, pattern: &mut GraphPattern) -> Result<Vec<Variable>> {
        let mut keys = Vec::new();
        if !self.eat("GROUP")? {
            return Ok(keys);
        }
        self.expect("BY")?;
        while keys.is_empty() || self.at_variable() || self.at_constraint() {
            let key = match self.at("(") {
                true => self.within("(", Content::Expression, |this| {
                    Ok((this.expression()?, this.eat("AS")?.then(|| this.variable()).transpose()?))
                })?,
                false => (self.key()?, None),
            };
            keys.push(match key {
                (Expression::Variable(key), name) if name.as_ref().is_none_or(|it| *it == key) => {
                    key
                }
                (expression, name) => {
                    let key = name.unwrap_or_else(fresh_variable);
                    self.extend(pattern, &key, expression);
                    key
                }
            });
        }
        Ok(keys)
    }

    fn order_by(&mut self) -> Result<Vec<OrderExpression>> {
        let mut keys = Vec::new();
        if !self.eat("ORDER")? {
            return Ok(keys);
        }
        self.expect("BY")?;
        loop {
            keys.push(if self.eat("ASC")? {
                OrderExpression::Asc(self.within("(", Content::Expression, Self::expression)?)
            } else if self.eat("DESC")? {
                OrderExpression::Desc(self.within("(", Content::Expression, Self::expression)?)
            } else if keys.is_empty() || self.at_variable() || self.at_constraint() {
                OrderExpression::Asc(self.key()?)
            } else {
                return Ok(keys);
            });
        }
    }

    fn key(&mut self) -> Result<Expression> {
        if self.at_variable() { Ok(self.variable()?.into()) } else { self.constraint() }
    }

    /// OFFSET and LIMIT, which may come in either order.
    fn slice(&mut self) -> Result<(Option<usize>, Option<usize>)> {
        let (limit, offset) = (self.row_count("LIMIT")?, self.row_count("OFFSET")?);
        Ok((offset, if limit.is_some() { limit } else { self.row_count("LIMIT")? }))
    }

    fn row_count(&mut self, keyword: &str) -> Result<Option<usize>> {
        if !self.eat(keyword)? {
            return Ok(None);
        } else if !self.token.text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(self.unexpected());
        }
        // Half the range, so that the sum of the two cannot overflow.
        let count = self.take(Kind::Number)?.text.parse().unwrap_or(isize::MAX);
        Ok(Some(count.unsigned_abs()))
    }
}
