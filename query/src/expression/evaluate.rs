//! The operators, on one row whose texts have been fetched.

use quadmill_upi::{Encoder, Upi};

use super::compare::{equal, is_its_own_value};
use super::compile::Node;
use super::number::Arithmetic;
use super::term::{Term, Value};
use super::{Evaluation, FREE_SCRATCH, Outcome, Stop, absorb};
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
        let upi = upis.get(self.at).copied().filter(|upi| *upi != UNBOUND).ok_or(Stop::Type)?;
        let text = texts.as_ref().map_or("", |texts| texts.get(self.at));
        self.evaluation.spend(text.len())?;
        // Reading its escapes will copy it.
        if text.len() > FREE_SCRATCH && text.contains('\\') {
            self.evaluation.allocate(text.len(), 0)?;
        }
        Ok((upi, text))
    }

    /// The term, as it is spelled.
    pub fn term(&self, node: &'a Node) -> Outcome<Term<'a>> {
        match node {
            Node::Constant(constant) => {
                self.evaluation.spend(constant.text.len())?;
                Ok(Term::Known(constant.upi, &constant.text))
            }
            Node::Input(input) => self.input(*input).map(|(upi, text)| Term::Known(upi, text)),
            Node::If(operands) => {
                self.term(&operands[if self.test(&operands[0])? { 1 } else { 2 }])
            }
            Node::Coalesce(operands) => {
                let mut terms = operands.iter().map(|operand| self.term(operand));
                terms.find(|term| !matches!(term, Err(Stop::Type))).unwrap_or(Err(Stop::Type))
            }
            Node::Cast(target, operand) => target.cast(self.term(operand)?, self.encoder()),
            Node::Call(function, operands) => self.call(function, operands),
            _ => self.value(node).map(Term::Computed),
        }
    }

    pub fn value(&self, node: &'a Node) -> Outcome<Value<'a>> {
        match node {
            Node::Invalid => Err(Stop::Type),
            Node::Input(input) => self.input(*input).map(|(upi, text)| Value::of(upi, text)),
            Node::Calculate(operator, operands) => {
                let (a, b) = (self.value(&operands[0])?, self.value(&operands[1])?);
                self.calculate(*operator, &a, &b)
            }
            Node::Sign { operand, minus } => sign(self.value(operand)?, *minus).ok_or(Stop::Type),
            Node::Constant(_)
            | Node::If(_)
            | Node::Coalesce(_)
            | Node::Cast(..)
            | Node::Call(..) => self.term(node).map(Term::into_value),
            _ => self.test(node).map(Value::Boolean),
        }
    }

    /// The effective boolean value.
    pub fn test(&self, node: &'a Node) -> Outcome<bool> {
        match node {
            Node::Bound(input) => Ok(absorb(self.input(*input))?.is_some()),
            Node::Not(operand) => Ok(!self.test(operand)?),
            Node::Any { operands, negated } => {
                Ok(any(operands, |operand| Ok(self.test(operand)? != *negated))? != *negated)
            }
            Node::Compare(comparison, operands) => {
                let (a, b) = (self.value(&operands[0])?, self.value(&operands[1])?);
                self.weigh(&a, &b)?;
                comparison.holds(&a, &b, self.encoder())
            }
            Node::SameTerm(operands) => {
                let upi = |operand| self.term(operand)?.upi(self.encoder());
                Ok(upi(&operands[0])? == upi(&operands[1])?)
            }
            Node::In(_, list) if list.is_empty() => Ok(false),
            Node::In(operand, list) => {
                let value = self.value(operand)?;
                any(list, |member| {
                    let member = self.value(member)?;
                    self.weigh(&value, &member)?;
                    equal(&value, &member, self.encoder())
                })
            }
            Node::Among(operand, members) => match self.value(operand)? {
                Value::Opaque(upi) if members.1 && !is_its_own_value(upi) => Err(Stop::Type),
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
    fn weigh(&self, a: &Value<'_>, b: &Value<'_>) -> Outcome<()> {
        if let (Value::Number(a), Value::Number(b)) = (a, b) {
            self.evaluation.spend((a.heap_bytes() + b.heap_bytes()).pow(2) / 64)?;
        }
        Ok(())
    }

    fn calculate(&self, operator: Arithmetic, a: &Value<'_>, b: &Value<'_>) -> Outcome<Value<'a>> {
        self.weigh(a, b)?;
        match (a, b) {
            (Value::Number(a), Value::Number(b)) => a.calculate(operator, b).map(Value::Number),
            (Value::Moment(a), Value::Span(b)) => a.shift(operator, *b).map(Value::Moment),
            (Value::Span(a), Value::Moment(b)) if operator == Arithmetic::Add => {
                b.shift(operator, *a).map(Value::Moment)
            }
            (Value::Moment(a), Value::Moment(b)) if operator == Arithmetic::Subtract => {
                a.since(*b).map(Value::Span)
            }
            (Value::Span(a), Value::Span(b)) => a.calculate(operator, *b).map(Value::Span),
            _ => None,
        }
        .ok_or(Stop::Type)
    }
}

fn sign(value: Value<'_>, minus: bool) -> Option<Value<'_>> {
    match value {
        Value::Number(_) | Value::Span(_) if !minus => Some(value),
        Value::Number(number) => number.negate().map(Value::Number),
        Value::Span(span) => span.negate().map(Value::Span),
        _ => None,
    }
}

/// SPARQL's `||`: a type error counts only if nothing is true.
fn any<'a>(nodes: &'a [Node], test: impl Fn(&'a Node) -> Outcome<bool>) -> Outcome<bool> {
    let mut outcome = Ok(false);
    for node in nodes {
        match test(node) {
            Ok(false) => {}
            Err(Stop::Type) => outcome = Err(Stop::Type),
            decided => return decided,
        }
    }
    outcome
}
