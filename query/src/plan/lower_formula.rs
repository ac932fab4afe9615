//! Lowers expressions. Each `EXISTS` becomes a step of its own, whose outcome is a hidden variable.

use spargebra::algebra::{Expression, Function};

use super::equation::Equation;
use super::lower::Lowering;
use super::node::{Condition, Formula, Kind, Node, Value};
use super::{Ranges, ScalarExpression};
use crate::Result;
use crate::parse::operands;
use crate::rows::Rows;
use crate::slots::SlotSet;

impl Lowering<'_> {
    pub(super) fn value(&mut self, expression: &Expression) -> Result<Value> {
        match expression {
            Expression::Variable(name) => Ok(Value::Variable(self.variables.slot(name))),
            _ => Ok(Value::Formula(Box::new(self.formula(expression)?))),
        }
    }

    /// Splits a filter at `&&`, and narrows the scans of `filtered` to the ranges that it allows.
    pub(super) fn conditions(
        &mut self,
        expression: &Expression,
        in_scope: &SlotSet,
        filtered: &mut Node,
    ) -> Result<Vec<Condition>> {
        let (mut open, mut conditions) = (vec![expression], Vec::new());
        while let Some(expression) = open.pop() {
            if let Expression::And(left, right) = expression {
                open.extend([&**right, &**left]);
                continue;
            }
            let ranges = self.catalog.ranges(expression);
            if let Some((variable, ranges)) = &ranges {
                filtered.narrow(self.variables.slot(variable), ranges);
                self.start_paths(filtered, variable, ranges)?;
            }
            let formula = self.formula(expression)?;
            let needs = formula.mentioned.and(in_scope);
            let equation = Equation::of(expression, self.variables);
            conditions.push(Condition { formula, needs, has_ranges: ranges.is_some(), equation });
        }
        // An `EXISTS` reads the store, so the other conditions go first.
        conditions.sort_by_key(|condition| !condition.formula.tests.is_empty());
        Ok(conditions)
    }

    /// A path cannot use index ranges, so it is joined with the terms that the filter allows.
    fn start_paths(
        &mut self,
        filtered: &mut Node,
        end: &oxrdf::Variable,
        ranges: &Ranges,
    ) -> Result<()> {
        let slot = self.variables.slot(end);
        let are_terms = ranges.iter().all(|range| range.start() == range.end());
        if !are_terms || !filtered.certain.contains(slot) || !filtered.has_open_path_at(slot) {
            return Ok(());
        }
        let mut terms = Vec::from_iter(ranges.iter().map(|range| *range.start()));
        terms.sort_unstable();
        terms.dedup();
        let mut rows = Rows::new(terms.len());
        rows.set(slot, terms);
        let table = self.table(rows, format!("values {end} from the filter"))?;
        if let Kind::Join(members, _) = &mut filtered.kind {
            members.push(table);
        } else {
            let inner = std::mem::replace(filtered, Kind::Union(Vec::new()).into());
            *filtered = self.node(Kind::Join(vec![table, inner], Vec::new()))?;
        }
        Ok(())
    }

    fn formula(&mut self, expression: &Expression) -> Result<Formula> {
        let mut expression = expression.clone();
        let (mut tests, mut is_volatile) = (Vec::new(), false);
        let (mut inputs, mut mentioned) = (SlotSet::default(), SlotSet::default());
        let mut open = vec![&mut expression];
        while let Some(part) = open.pop() {
            if let Expression::Exists(pattern) = part {
                let (pattern, (slot, variable)) =
                    (self.lower(pattern)?, self.variables.hidden_variable());
                mentioned = mentioned.or(&pattern.mentioned);
                is_volatile |= pattern.has_volatile;
                tests.push((slot, pattern));
                *part = Expression::Variable(variable);
            }
            match part {
                Expression::Variable(name) | Expression::Bound(name) => {
                    inputs.insert(self.variables.slot(name));
                }
                Expression::FunctionCall(function, _) => {
                    use Function::{BNode, Rand, StrUuid, Uuid};
                    is_volatile |= matches!(function, BNode | Rand | StrUuid | Uuid);
                }
                _ => {}
            }
            open.extend(operands(part));
        }
        let slot = &mut |name: &oxrdf::Variable| self.variables.slot(name);
        let compiled = self.catalog.compile(&expression, slot)?;
        let mentioned = mentioned.or(&inputs);
        let calculation = ScalarExpression { compiled, expression, inputs };
        Ok(Formula { calculation, tests, mentioned, is_volatile })
    }
}
