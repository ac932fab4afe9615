//! Evaluates an expression over a batch, and fetches texts only for the rows that are undecided.

use oxrdf::Variable;
use quadmill_upi::Upi;
use spargebra::algebra::Expression;

use super::compare::{Comparison, equals_only_itself};
use super::compile::{Compiler, Constant, Expr};
use super::evaluate::{Input, Row};
use super::term::{Need, Term, Value};
use super::{EvalError, Evaluation, MAX_TERM_BYTES, Outcome, absorb, too_long};
use crate::rows::{Rows, UNBOUND};
use crate::slots::Slot;
use crate::terms::{Terms, Texts};
use crate::{Error, Result};

/// What evaluating a node counts as, in bytes of text.
const WORK_PER_NODE: usize = 16;

pub(crate) struct Compiled {
    root: Expr,
    inputs: Vec<Slot>,
}

impl Compiled {
    /// The planner has replaced each EXISTS by a variable.
    pub fn new(
        expression: &Expression,
        slot: &mut dyn FnMut(&Variable) -> Slot,
        evaluation: &Evaluation,
    ) -> Result<Self> {
        let mut compiler = Compiler { evaluation, slot, inputs: Vec::new() };
        let root = compiler.compile(expression)?;
        Ok(Self { root, inputs: compiler.inputs })
    }

    pub fn evaluator<'a>(&'a self, evaluation: &'a Evaluation) -> Evaluator<'a> {
        Evaluator { root: &self.root, inputs: &self.inputs, evaluation }
    }
}

/// A compiled expression, with the state that evaluating it needs.
pub(crate) struct Evaluator<'a> {
    root: &'a Expr,
    inputs: &'a [Slot],
    evaluation: &'a Evaluation,
}

impl Evaluator<'_> {
    /// The term for each row, or `UNBOUND` where there is a type error.
    pub fn values(&self, rows: &Rows) -> Result<Vec<Upi>> {
        match self.root {
            Expr::Input(input) => return Ok(rows.full_column(self.inputs[*input])),
            Expr::Constant(constant) => return Ok(vec![constant.upi; rows.len()]),
            _ => {}
        }
        let mut values = vec![UNBOUND; rows.len()];
        let all: Vec<u32> = (0..rows.len() as u32).collect();
        self.each_row(self.root, Need::Identity, rows, &all, &mut |row| {
            let term = row.term(self.root).and_then(|term| intern(term, &self.evaluation.terms));
            values[row.at] = absorb(term)?.unwrap_or(UNBOUND);
            Ok(())
        })?;
        Ok(values)
    }

    /// Whether each row passes the expression as a filter.
    pub fn test(&self, rows: &Rows) -> Result<Vec<bool>> {
        let mut passes = vec![false; rows.len()];
        for at in self.select(self.root, true, rows, (0..rows.len() as u32).collect())? {
            passes[at as usize] = true;
        }
        Ok(passes)
    }

    /// The `open` rows in which the node evaluates to `wanted`. A type error counts as neither
    /// value.
    ///
    /// An operand of `&&` or `||` sees only the rows that those before it left undecided, so no
    /// text is fetched for the others.
    fn select(
        &self,
        node: &Expr,
        wanted: bool,
        rows: &Rows,
        mut open: Vec<u32>,
    ) -> Result<Vec<u32>> {
        let mut selected = Vec::new();
        match node {
            _ if open.is_empty() => return Ok(open),
            Expr::Not(operand) => return self.select(operand, !wanted, rows, open),
            Expr::Any { operands, negated } if *negated == wanted => {
                let narrow = |open, operand| self.select(operand, wanted, rows, open);
                return operands.iter().try_fold(open, narrow);
            }
            Expr::Any { operands, .. } => {
                let mut is_decided = vec![false; rows.len()];
                for operand in operands {
                    let decided = self.select(operand, wanted, rows, open.clone())?;
                    decided.iter().for_each(|at| is_decided[*at as usize] = true);
                    open.retain(|at| !is_decided[*at as usize]);
                    selected.extend(decided);
                }
                return Ok(selected);
            }
            Expr::Compare(comparison, operands) => {
                if let [Expr::Input(input), Expr::Constant(constant)] = &**operands {
                    let column = rows.column(self.inputs[*input]);
                    self.evaluation.charge(open.len())?;
                    selected = decide_inline(*comparison, constant, wanted, column, &mut open);
                }
            }
            _ => {}
        }
        self.each_row(node, Need::Value, rows, &open, &mut |row| {
            if absorb(row.test(node))? == Some(wanted) {
                selected.push(row.at as u32);
            }
            Ok(())
        })?;
        Ok(selected)
    }

    fn each_row<'a>(
        &'a self,
        node: &'a Expr,
        need: Need,
        rows: &'a Rows,
        open: &[u32],
        visit: &mut dyn FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        if open.is_empty() {
            return Ok(());
        }
        let mut needs = Vec::new();
        let work = node.note_needs(need, &mut needs) * WORK_PER_NODE;
        needs.sort_unstable_by(|a, b| b.cmp(a));
        needs.dedup_by_key(|(input, _)| *input);
        let inputs = match self.fetch(&needs, rows, open) {
            // Long texts may fit a few at a time.
            Err(Error::Memory { .. }) if open.len() > 1 => {
                let mut parts = open.chunks(open.len().div_ceil(8));
                return parts.try_for_each(|part| self.each_row(node, need, rows, part, visit));
            }
            inputs => inputs?,
        };
        let evaluation = self.evaluation;
        for &at in open {
            evaluation.charge(work)?;
            let number = rows.first_number() + u64::from(at);
            visit(&Row { evaluation, inputs: &inputs, at: at as usize, number })?;
            evaluation.end_row()?;
        }
        Ok(())
    }

    fn fetch<'a>(
        &self,
        needs: &[(usize, Need)],
        rows: &'a Rows,
        open: &[u32],
    ) -> Result<Vec<Input<'a>>> {
        let input = |slot: &Slot| Input { upis: rows.column(*slot), texts: None };
        let mut inputs: Vec<_> = self.inputs.iter().map(input).collect();
        for &(input, need) in needs {
            let (input, open) = (&mut inputs[input], open.iter().map(|at| *at as usize));
            input.texts =
                fetch(&self.evaluation.terms, input.upis, open, |upi| need.includes(upi))?;
        }
        Ok(inputs)
    }
}

/// The texts of those `open` rows whose term is `needed`, by row; `None` if there is no such row.
pub(super) fn fetch(
    terms: &Terms,
    column: &[Upi],
    open: impl Iterator<Item = usize>,
    needed: impl Fn(Upi) -> bool,
) -> Result<Option<Texts>> {
    let mut wanted = Vec::new();
    for at in open.filter(|at| column.get(*at).is_some_and(|upi| needed(*upi))) {
        wanted.resize(column.len(), UNBOUND);
        wanted[at] = column[at];
    }
    (!wanted.is_empty()).then(|| terms.texts(&wanted)).transpose()
}

/// Compares with a constant where the UPIs alone tell. It leaves the other rows open, and returns
/// the decided ones whose result is `wanted`.
fn decide_inline(
    comparison: Comparison,
    constant: &Constant,
    wanted: bool,
    column: &[Upi],
    open: &mut Vec<u32>,
) -> Vec<u32> {
    let value = constant.value();
    let by_identity = comparison == Comparison::Equal && equals_only_itself(constant.upi);
    let decide = |upi: Upi| match &value {
        _ if by_identity => equals_only_itself(upi).then_some(upi == constant.upi),
        Value::Number(bound) if bound.heap_bytes() == 0 => {
            Some(comparison.accepts(Value::inline_number(upi.value()?)?.compare(bound)))
        }
        Value::Moment(bound) if upi.tag() == constant.upi.tag() => match Value::of(upi, "") {
            Value::Moment(at) => Some(comparison.accepts(Some(at.instant.cmp(&bound.instant)))),
            _ => None,
        },
        _ => None,
    };
    let mut selected = Vec::with_capacity(open.len());
    open.retain(|&at| {
        let decided = column.get(at as usize).and_then(|upi| decide(*upi));
        if decided == Some(wanted) {
            selected.push(at);
        }
        decided.is_none()
    });
    selected
}

/// The UPI of a result, whose text the query then knows.
pub(super) fn intern(term: Term<'_>, terms: &Terms) -> Outcome<Upi> {
    let text = match term {
        Term::Known(upi, _) => return Ok(upi),
        Term::Written(_, text) => text,
        Term::Computed(value) => match value.quick_upi() {
            Some(upi) => return Ok(upi),
            None => value.canonical().ok_or(EvalError::Type)?.into(),
        },
    };
    if text.len() > MAX_TERM_BYTES {
        return Err(too_long().into());
    }
    Ok(terms.intern_text(&text)?)
}
