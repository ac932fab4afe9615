//! The four forms of query.

use oxrdf::Variable;
use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern, QueryDataset};

use super::lexer::Kind;
use super::modifiers::{Column, Projection};
use super::parser::{Content, Parser, Result};
use super::tree::fresh_variable;

impl Parser<'_> {
    pub fn query(&mut self) -> Result<Query> {
        self.prologue()?;
        let base_iri = self.names.base.clone();
        let mut projection = Projection { at: self.token.at, ..Projection::default() };
        let query = if self.at("SELECT") {
            let (dataset, pattern) = self.select(true)?;
            Query::Select { dataset, pattern, base_iri }
        } else if self.eat("ASK")? {
            let (dataset, pattern) = (self.dataset("FROM")?, self.where_clause()?);
            Query::Ask { dataset, pattern: self.modifiers(pattern, projection)?, base_iri }
        } else if self.eat("DESCRIBE")? {
            projection.in_text_order = true;
            projection.columns =
                self.columns(Self::at_iri, |this| Ok((this.iri()?.into(), fresh_variable())))?;
            let dataset = self.dataset("FROM")?;
            let has_pattern = self.at("WHERE") || self.at("{");
            let pattern = if has_pattern { self.where_clause()? } else { GraphPattern::default() };
            projection.is_strict = !has_pattern;
            Query::Describe { dataset, pattern: self.modifiers(pattern, projection)?, base_iri }
        } else if self.eat("CONSTRUCT")? {
            let (template, dataset, pattern);
            if self.at("{") {
                template = self.within("{", Content::Template, |this| {
                    if this.eat(".")? { Ok(Vec::new()) } else { this.template() }
                })?;
                self.labels.clear();
                (dataset, pattern) = (self.dataset("FROM")?, self.where_clause()?);
            } else {
                dataset = self.dataset("FROM")?;
                self.expect("WHERE")?;
                template = self.within("{", Content::Pattern, Self::template)?;
                pattern = GraphPattern::Bgp { patterns: template.clone() };
                projection.is_strict = true;
            }
            let pattern = self.modifiers(pattern, projection)?;
            Query::Construct { template, dataset, pattern, base_iri }
        } else {
            return Err(self.unknown_form());
        };
        self.take(Kind::End).map(|_| query)
    }

    pub fn select(&mut self, is_outermost: bool) -> Result<(Option<QueryDataset>, GraphPattern)> {
        let at = self.token.at;
        let mut projection = Projection {
            at,
            in_text_order: is_outermost,
            is_strict: true,
            ..Projection::default()
        };
        self.expect("SELECT")?;
        if self.eat("DISTINCT")? {
            projection.duplicates = Some(|inner| GraphPattern::Distinct { inner });
        } else if self.eat("REDUCED")? {
            projection.duplicates = Some(|inner| GraphPattern::Reduced { inner });
        }
        self.aggregates = Some(Default::default());
        projection.columns = self.columns(
            |this| this.at("("),
            |this| {
                this.within("(", Content::Expression, |this| {
                    let expression = this.expression()?;
                    this.expect("AS")?;
                    let variable = this.variable()?;
                    // The name after AS is no operand.
                    this.operands.pop();
                    Ok((expression, variable))
                })
            },
        )?;
        let dataset = if is_outermost { self.dataset("FROM")? } else { None };
        let pattern = self.where_clause()?;
        Ok((dataset, self.modifiers(pattern, projection)?))
    }

    /// `*`, or a list of variables and of the columns that `computed` reads.
    fn columns(
        &mut self,
        at_computed: fn(&Self) -> bool,
        computed: fn(&mut Self) -> Result<(Expression, Variable)>,
    ) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        if self.eat("*")? {
            return Ok(columns);
        }
        while columns.is_empty() || self.at_variable() || at_computed(self) {
            let (at, earlier) = (self.token.at, self.operands.len());
            columns.push(if self.at_variable() {
                let variable = self.variable()?;
                Column { operands: vec![(variable.clone(), at)], variable, at, expression: None }
            } else {
                let (expression, variable) = computed(self)?;
                let operands = self.operands.split_off(earlier);
                Column { variable, at, expression: Some(expression), operands }
            });
        }
        Ok(columns)
    }

    /// The clauses that start with `keyword`, which is FROM or USING.
    pub fn dataset(&mut self, keyword: &str) -> Result<Option<QueryDataset>> {
        let (is_given, mut default, mut named) = (self.at(keyword), Vec::new(), Vec::new());
        while self.eat(keyword)? {
            if self.eat("NAMED")? { &mut named } else { &mut default }.push(self.iri()?);
        }
        Ok(is_given.then_some(QueryDataset { default, named: Some(named) }))
    }

    fn where_clause(&mut self) -> Result<GraphPattern> {
        self.eat("WHERE")?;
        self.group()
    }
}
