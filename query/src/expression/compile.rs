//! spargebra's expressions to a tree with encoded constants, in which constant parts are worked out.

use std::borrow::Cow;

use foldhash::HashSet;
use oxrdf::{TermRef, Variable};
use quadmill_upi::{BlankNodes, Tag, Upi, canonical};
use spargebra::algebra::{Expression, Function};

use super::cast::Target;
use super::compare::{Comparison, equals_only_itself};
use super::evaluate::Row;
use super::number::Arithmetic;
use super::term::{Need, Value};
use super::{CONVENTIONAL_CASE, Evaluation, absorb};
use crate::slots::Slot;
use crate::terms::restore_blank_node;
use crate::{Error, Result};

/// A longer constant is not folded. It is computed for each row, where its memory is accounted for.
const MAX_FOLDED_BYTES: usize = 1024;

pub(super) struct Constant {
    pub upi: Upi,
    /// In canonical N-Triples.
    pub text: Box<str>,
}

impl Constant {
    #[inline]
    pub fn value(&self) -> Value<'_> {
        Value::of(self.upi, &self.text)
    }
}

pub(super) enum Expr {
    /// A constant part that is a type error.
    Invalid,
    Constant(Constant),
    /// The number of an input of the expression.
    Input(usize),
    Bound(usize),
    /// True if any is; `&&` is this with operands and result negated.
    Any {
        operands: Vec<Self>,
        negated: bool,
    },
    Not(Box<Self>),
    Compare(Comparison, Box<[Self; 2]>),
    SameTerm(Box<[Self; 2]>),
    In(Box<Self>, Vec<Self>),
    /// IN over constants that equal only themselves, and whether a plain string is among them.
    Among(Box<Self>, Box<(HashSet<Upi>, bool)>),
    Calculate(Arithmetic, Box<[Self; 2]>),
    Sign {
        operand: Box<Self>,
        minus: bool,
    },
    If(Box<[Self; 3]>),
    Coalesce(Vec<Self>),
    Cast(Target, Box<Self>),
    Call(Function, Vec<Self>),
}

impl Expr {
    /// Calls `visit` with each operand and what is needed of it, if `need` is needed of this.
    fn each_operand(&self, need: Need, visit: &mut dyn FnMut(&Self, Need)) {
        let mut all = |operands: &[Self], need| operands.iter().for_each(|node| visit(node, need));
        let one = std::slice::from_ref::<Self>;
        match self {
            Self::Invalid | Self::Constant(_) | Self::Input(_) | Self::Bound(_) => {}
            Self::Any { operands, .. } => all(operands, Need::Value),
            Self::Not(operand) | Self::Sign { operand, .. } | Self::Among(operand, _) => {
                all(one(operand), Need::Value);
            }
            Self::Compare(Comparison::Equal, operands) | Self::Calculate(_, operands) => {
                all(&operands[..], Need::Value);
            }
            Self::Compare(_, operands) => {
                let is_no_string = |node: &Self| match node {
                    Self::Constant(constant) => !matches!(constant.value(), Value::String(_)),
                    _ => matches!(node, Self::Calculate(..) | Self::Sign { .. }),
                };
                let no_strings = operands.iter().any(is_no_string);
                all(&operands[..], if no_strings { Need::Value } else { Need::Literal });
            }
            Self::SameTerm(operands) => all(&operands[..], Need::Identity),
            Self::In(operand, list) => {
                all(one(operand), Need::Value);
                all(list, Need::Value);
            }
            Self::If(operands) => {
                all(&operands[..1], Need::Value);
                all(&operands[1..], need);
            }
            Self::Coalesce(operands) => all(operands, need),
            Self::Cast(target, operand) => all(one(operand), target.need()),
            Self::Call(function, operands) => all(operands, super::function::need(function)),
        }
    }

    /// Records how much of each input's text is needed, and returns the number of nodes.
    pub fn note_needs(&self, need: Need, needs: &mut Vec<(usize, Need)>) -> usize {
        let mut size = 1;
        match self {
            Self::Input(input) => needs.push((*input, need)),
            _ => self.each_operand(need, &mut |node, need| size += node.note_needs(need, needs)),
        }
        size
    }

    fn is_constant_call(&self) -> bool {
        let mut constant = match self {
            Self::Invalid | Self::Constant(_) | Self::Input(_) | Self::Bound(_) => false,
            Self::Call(function, _) => !matches!(
                function,
                Function::Rand | Function::Uuid | Function::StrUuid | Function::BNode
            ),
            _ => true,
        };
        self.each_operand(Need::Identity, &mut |node, _| {
            constant &= matches!(node, Self::Constant(_) | Self::Invalid);
        });
        constant
    }
}

pub(super) struct Compiler<'a> {
    pub evaluation: &'a Evaluation,
    pub slot: &'a mut dyn FnMut(&Variable) -> Slot,
    /// The slot of each input.
    pub inputs: Vec<Slot>,
}

impl Compiler<'_> {
    pub fn compile(&mut self, expression: &Expression) -> Result<Expr> {
        let node = self.translate(expression)?;
        if node.is_constant_call() { self.fold(node) } else { Ok(node) }
    }

    fn fold(&self, node: Expr) -> Result<Expr> {
        let row = Row { evaluation: self.evaluation, inputs: &[], at: 0, number: 0 };
        let encoder = self.evaluation.terms.encoder();
        let text = absorb(row.term(&node).and_then(|term| term.into_canonical(encoder)))?;
        let text = text.map(Cow::into_owned);
        self.evaluation.end_row()?;
        match text {
            None => Ok(Expr::Invalid),
            Some(text) if text.len() <= MAX_FOLDED_BYTES => self.constant(text),
            Some(_) => Ok(node),
        }
    }

    fn translate(&mut self, expression: &Expression) -> Result<Expr> {
        use Expression as E;
        let (comparison, a, b) = match expression {
            E::Equal(a, b) => (Comparison::Equal, a, b),
            E::Less(a, b) => (Comparison::Less, a, b),
            E::LessOrEqual(a, b) => (Comparison::LessOrEqual, a, b),
            E::Greater(a, b) => (Comparison::Greater, a, b),
            E::GreaterOrEqual(a, b) => (Comparison::GreaterOrEqual, a, b),
            E::NamedNode(iri) => return self.term(iri.into()),
            E::Literal(literal) => return self.term(literal.into()),
            E::Variable(variable) => return Ok(Expr::Input(self.input(variable))),
            E::Bound(variable) => return Ok(Expr::Bound(self.input(variable))),
            E::Or(..) | E::And(..) => return self.connective(expression),
            E::Not(a) => return Ok(Expr::Not(self.compile(a)?.into())),
            E::SameTerm(a, b) => return Ok(Expr::SameTerm(self.pair(a, b)?)),
            E::In(a, list) => return self.membership(a, list),
            E::Add(a, b) => return self.calculate(Arithmetic::Add, a, b),
            E::Subtract(a, b) => return self.calculate(Arithmetic::Subtract, a, b),
            E::Multiply(a, b) => return self.calculate(Arithmetic::Multiply, a, b),
            E::Divide(a, b) => return self.calculate(Arithmetic::Divide, a, b),
            E::UnaryPlus(a) | E::UnaryMinus(a) => {
                let minus = matches!(expression, E::UnaryMinus(_));
                return Ok(Expr::Sign { operand: self.compile(a)?.into(), minus });
            }
            E::If(a, b, c) => return self.choice(a, b, c),
            E::Coalesce(list) => return self.all(list).map(Expr::Coalesce),
            E::FunctionCall(function, operands) => return self.call(function, operands),
            E::Exists(_) => return Err(Error::Internal("EXISTS was not planned".into())),
        };
        let mut operands = self.pair(a, b)?;
        // The fast paths and the ranges look for a constant on the right.
        if matches!(operands[0], Expr::Constant(_)) {
            operands.swap(0, 1);
            return Ok(Expr::Compare(comparison.mirrored(), operands));
        }
        Ok(Expr::Compare(comparison, operands))
    }

    fn pair(&mut self, a: &Expression, b: &Expression) -> Result<Box<[Expr; 2]>> {
        Ok(Box::new([self.compile(a)?, self.compile(b)?]))
    }

    fn all(&mut self, list: &[Expression]) -> Result<Vec<Expr>> {
        list.iter().map(|expression| self.compile(expression)).collect()
    }

    fn calculate(&mut self, operator: Arithmetic, a: &Expression, b: &Expression) -> Result<Expr> {
        Ok(Expr::Calculate(operator, self.pair(a, b)?))
    }

    fn choice(&mut self, a: &Expression, b: &Expression, c: &Expression) -> Result<Expr> {
        Ok(Expr::If(Box::new([self.compile(a)?, self.compile(b)?, self.compile(c)?])))
    }

    fn connective(&mut self, expression: &Expression) -> Result<Expr> {
        let negated = matches!(expression, Expression::And(..));
        let (mut pending, mut operands) = (vec![expression], Vec::new());
        while let Some(expression) = pending.pop() {
            match (expression, negated) {
                (Expression::Or(a, b), false) | (Expression::And(a, b), true) => {
                    pending.extend([&**b, &**a]);
                }
                _ => operands.push(self.compile(expression)?),
            }
        }
        Ok(Expr::Any { operands, negated })
    }

    fn membership(&mut self, operand: &Expression, list: &[Expression]) -> Result<Expr> {
        let (operand, list) = (Box::new(self.compile(operand)?), self.all(list)?);
        let identity = |node: &Expr| match node {
            Expr::Constant(constant) if equals_only_itself(constant.upi) => Some(constant.upi),
            _ => None,
        };
        Ok(match list.iter().map(identity).collect::<Option<HashSet<Upi>>>() {
            Some(set) if !set.is_empty() => {
                let is_plain =
                    |upi: &Upi| matches!(upi.tag(), Tag::SHORT_STRING | Tag::LONG_STRING);
                let has_string = set.iter().any(is_plain);
                Expr::Among(operand, Box::new((set, has_string)))
            }
            _ => Expr::In(operand, list),
        })
    }

    fn call(&mut self, function: &Function, operands: &[Expression]) -> Result<Expr> {
        let iri = match function {
            Function::Custom(iri) if *iri != CONVENTIONAL_CASE => iri,
            _ => {
                let operands = self.all(operands)?;
                self.check_regular_expression(function, &operands)?;
                return Ok(Expr::Call(function.clone(), operands));
            }
        };
        let target = Target::named(iri.as_str()).ok_or_else(|| {
            Error::Invalid(format!(
                "the function {iri} is unknown; there are SPARQL's own, and casts such as xsd:integer"
            ))
        })?;
        match operands {
            [operand] => Ok(Expr::Cast(target, self.compile(operand)?.into())),
            _ => Err(Error::Invalid(format!("the cast {iri} takes one argument"))),
        }
    }

    /// A malformed pattern that the query itself spells would be a type error in every row, and so
    /// drop them all in silence. One that comes from the data stays a type error.
    fn check_regular_expression(&self, function: &Function, operands: &[Expr]) -> Result<()> {
        let (pattern, replacement, flags) = match (function, operands) {
            (Function::Regex, [_, pattern, flags @ ..]) => (pattern, None, flags),
            (Function::Replace, [_, pattern, with, flags @ ..]) => (pattern, Some(with), flags),
            _ => return Ok(()),
        };
        let text = |node: &Expr| match node {
            Expr::Constant(constant) => match constant.value() {
                Value::String(string) => Some(string.text.into_owned()),
                _ => None,
            },
            _ => None,
        };
        let Some(flags) = flags.first().map_or(Some(String::new()), text) else {
            return Ok(());
        };
        let (pattern, replacement) = (text(pattern), replacement.and_then(text));
        // The empty pattern stands in for one that is not known yet.
        self.evaluation.patterns.check(&pattern.unwrap_or_default(), &flags, replacement.as_deref())
    }

    fn input(&mut self, variable: &Variable) -> usize {
        let slot = (self.slot)(variable);
        self.inputs.iter().position(|known| *known == slot).unwrap_or_else(|| {
            self.inputs.push(slot);
            self.inputs.len() - 1
        })
    }

    fn term(&self, term: TermRef<'_>) -> Result<Expr> {
        let mut text = String::new();
        canonical::push_term(&mut text, restore_blank_node(term), BlankNodes::StoreWide);
        self.constant(text)
    }

    fn constant(&self, text: String) -> Result<Expr> {
        self.evaluation.charge(text.len())?;
        let upi = self.evaluation.terms.intern_text(&text)?;
        Ok(Expr::Constant(Constant { upi, text: text.into() }))
    }
}
