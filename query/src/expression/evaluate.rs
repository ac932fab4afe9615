//! The operators, on one row whose texts have been fetched.

use quadmill_upi::{Encoder, Upi};

use super::compare::{equal, equals_only_itself};
use super::compile::Expr;
use super::number::Arithmetic;
use super::term::{Term, Value};
use super::{EvalError, Evaluation, FREE_SCRATCH, Outcome, absorb};
use crate::rows::UNBOUND;
use crate::terms::Texts;

/// One variable over a batch.
pub(super) struct Input<'a> {
    /// Empty if it is unbound in every row.
    pub upis: &'a [Upi],
    pub texts: Option<Texts>,
}

pub(super) struct Row<'a> {
    pub evaluation: &'a Evaluation,
    pub inputs: &'a [Input<'a>],
    pub at: usize,
    /// Which solution of the query this is.
    pub number: u64,
}

impl<'a> Row<'a> {
    #[inline]
    pub fn encoder(&self) -> &'a Encoder {
        self.evaluation.terms.encoder()
    }

    #[inline]
    fn input(&self, input: usize) -> Outcome<(Upi, &'a str)> {
        let Input { upis, texts } = &self.inputs[input];
        let upi =
            upis.get(self.at).copied().filter(|upi| *upi != UNBOUND).ok_or(EvalError::Type)?;
        let text = texts.as_ref().map_or("", |texts| texts.get(self.at));
        self.evaluation.charge(text.len())?;
        // Reading its escapes will copy it.
        if text.len() > FREE_SCRATCH && text.contains('\\') {
            self.evaluation.allocate(text.len(), 0)?;
        }
        Ok((upi, text))
    }

    /// The term, as it is spelled.
    pub fn term(&self, node: &'a Expr) -> Outcome<Term<'a>> {
        match node {
            Expr::Constant(constant) => {
                self.evaluation.charge(constant.text.len())?;
                Ok(Term::Known(constant.upi, &constant.text))
            }
            Expr::Input(input) => self.input(*input).map(|(upi, text)| Term::Known(upi, text)),
            Expr::If(operands) => {
                self.term(&operands[if self.test(&operands[0])? { 1 } else { 2 }])
            }
            Expr::Coalesce(operands) => {
                let mut terms = operands.iter().map(|operand| self.term(operand));
                terms
                    .find(|term| !matches!(term, Err(EvalError::Type)))
                    .unwrap_or(Err(EvalError::Type))
            }
            Expr::Cast(target, operand) => target.cast(self.term(operand)?, self.encoder()),
            Expr::Call(function, operands) => self.call(function, operands),
            _ => self.value(node).map(Term::Computed),
        }
    }

    pub fn value(&self, node: &'a Expr) -> Outcome<Value<'a>> {
        match node {
            Expr::Invalid => Err(EvalError::Type),
            Expr::Input(input) => self.input(*input).map(|(upi, text)| Value::of(upi, text)),
            Expr::Calculate(operator, operands) => {
                let (a, b) = (self.value(&operands[0])?, self.value(&operands[1])?);
                self.calculate(*operator, &a, &b)
            }
            Expr::Sign { operand, minus } => {
                sign(self.value(operand)?, *minus).ok_or(EvalError::Type)
            }
            Expr::Constant(_)
            | Expr::If(_)
            | Expr::Coalesce(_)
            | Expr::Cast(..)
            | Expr::Call(..) => self.term(node).map(Term::into_value),
            _ => self.test(node).map(Value::Boolean),
        }
    }

    /// The effective boolean value.
    pub fn test(&self, node: &'a Expr) -> Outcome<bool> {
        match node {
            Expr::Bound(input) => Ok(absorb(self.input(*input))?.is_some()),
            Expr::Not(operand) => Ok(!self.test(operand)?),
            Expr::Any { operands, negated } => {
                Ok(any(operands, |operand| Ok(self.test(operand)? != *negated))? != *negated)
            }
            Expr::Compare(comparison, operands) => {
                let (a, b) = (self.value(&operands[0])?, self.value(&operands[1])?);
                self.charge_for_numbers(&a, &b)?;
                comparison.holds(&a, &b, self.encoder())
            }
            Expr::SameTerm(operands) => {
                let upi = |operand| self.term(operand)?.upi(self.encoder());
                Ok(upi(&operands[0])? == upi(&operands[1])?)
            }
            Expr::In(_, list) if list.is_empty() => Ok(false),
            Expr::In(operand, list) => {
                let value = self.value(operand)?;
                any(list, |member| {
                    let member = self.value(member)?;
                    self.charge_for_numbers(&value, &member)?;
                    equal(&value, &member, self.encoder())
                })
            }
            Expr::Among(operand, members) => match self.value(operand)? {
                Value::Opaque(upi) if members.1 && !equals_only_itself(upi) => Err(EvalError::Type),
                value @ (Value::Opaque(_) | Value::String(_) | Value::Iri(_)) => {
                    Ok(members.0.contains(&value.upi(self.encoder())?))
                }
                _ => Ok(false),
            },
            _ => self.value(node)?.is_true(),
        }
    }

    /// Counts the work on long numbers, which is quadratic.
    #[inline]
    fn charge_for_numbers(&self, a: &Value<'_>, b: &Value<'_>) -> Outcome<()> {
        if let (Value::Number(a), Value::Number(b)) = (a, b) {
            self.evaluation.charge((a.heap_bytes() + b.heap_bytes()).pow(2) / 64)?;
        }
        Ok(())
    }

    fn calculate(&self, operator: Arithmetic, a: &Value<'_>, b: &Value<'_>) -> Outcome<Value<'a>> {
        self.charge_for_numbers(a, b)?;
        match (a, b) {
            (Value::Number(a), Value::Number(b)) => a.calculate(operator, b).map(Value::Number),
            (Value::Moment(a), Value::XsdDuration(b)) => a.shift(operator, *b).map(Value::Moment),
            (Value::XsdDuration(a), Value::Moment(b)) if operator == Arithmetic::Add => {
                b.shift(operator, *a).map(Value::Moment)
            }
            (Value::Moment(a), Value::Moment(b)) if operator == Arithmetic::Subtract => {
                a.since(*b).map(Value::XsdDuration)
            }
            (Value::XsdDuration(a), Value::XsdDuration(b)) => {
                a.calculate(operator, *b).map(Value::XsdDuration)
            }
            _ => None,
        }
        .ok_or(EvalError::Type)
    }
}

fn sign(value: Value<'_>, minus: bool) -> Option<Value<'_>> {
    match value {
        Value::Number(_) | Value::XsdDuration(_) if !minus => Some(value),
        Value::Number(number) => number.negate().map(Value::Number),
        Value::XsdDuration(span) => span.negate().map(Value::XsdDuration),
        _ => None,
    }
}

/// SPARQL's `||`: a type error counts only if nothing is true.
fn any<'a>(nodes: &'a [Expr], test: impl Fn(&'a Expr) -> Outcome<bool>) -> Outcome<bool> {
    let mut outcome = Ok(false);
    for node in nodes {
        match test(node) {
            Ok(false) => {}
            Err(EvalError::Type) => outcome = Err(EvalError::Type),
            decided => return decided,
        }
    }
    outcome
}
