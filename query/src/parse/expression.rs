//! Expressions, with their functions and aggregates.

use std::sync::LazyLock;

use foldhash::HashMap;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function};
use spargebra::term::TermPattern;

use super::lexer::Kind;
use super::parser::{Content, Parser, Result};
use super::tree::{filter, fresh_variable};

type Binary = fn(Box<Expression>, Box<Expression>) -> Expression;

#[derive(Clone)]
enum BuiltIn {
    /// With its fewest and most arguments.
    Function(Function, usize, usize),
    Aggregate(AggregateFunction),
    Bound,
    Coalesce,
    If,
    SameTerm,
}

/// By their names in upper case.
static BUILT_INS: LazyLock<HashMap<String, BuiltIn>> = LazyLock::new(|| {
    use AggregateFunction::{Avg, Count, GroupConcat, Max, Min, Sample, Sum};
    use Function::*;
    #[rustfmt::skip]
    let by_arity: [(usize, usize, &[Function]); 8] = [
        (0, 0, &[Now, Rand, StrUuid, Uuid]),
        (0, 1, &[BNode]),
        (0, usize::MAX, &[Concat]),
        (1, 1, &[
            Abs, Ceil, Datatype, Day, EncodeForUri, Floor, HasLang, HasLangDir, Hours, Iri, IsBlank,
            IsIri, IsLiteral, IsNumeric, IsTriple, LCase, Lang, LangDir, Md5, Minutes, Month,
            Object, Predicate, Round, Seconds, Sha1, Sha256, Sha384, Sha512, Str, StrLen, Subject,
            Timezone, Tz, UCase, Year,
        ]),
        (2, 2, &[
            Adjust, Contains, LangMatches, StrAfter, StrBefore, StrDt, StrEnds, StrLang, StrStarts,
        ]),
        (2, 3, &[Regex, SubStr]),
        (3, 3, &[StrLangDir, Triple]),
        (3, 4, &[Replace]),
    ];
    let mut all = HashMap::default();
    let mut add = |name: &dyn ToString, what| all.insert(name.to_string().to_uppercase(), what);
    for (fewest, most, functions) in by_arity {
        for function in functions {
            add(function, BuiltIn::Function(function.clone(), fewest, most));
        }
    }
    for aggregate in [Avg, Count, GroupConcat { separator: None }, Max, Min, Sample, Sum] {
        add(&aggregate, BuiltIn::Aggregate(aggregate.clone()));
    }
    add(&"URI", BuiltIn::Function(Iri, 1, 1));
    add(&"isURI", BuiltIn::Function(IsIri, 1, 1));
    add(&"BOUND", BuiltIn::Bound);
    add(&"COALESCE", BuiltIn::Coalesce);
    add(&"IF", BuiltIn::If);
    add(&"sameTerm", BuiltIn::SameTerm);
    all
});

impl Parser<'_> {
    pub fn expression(&mut self) -> Result<Expression> {
        self.chain("||", |this| this.chain("&&", Self::comparison, Expression::And), Expression::Or)
    }

    fn comparison(&mut self) -> Result<Expression> {
        let left = self.sum()?;
        let compare: Binary = match self.token.text {
            "=" => Expression::Equal,
            "!=" => |left, right| Expression::Not(Expression::Equal(left, right).into()),
            "<" => Expression::Less,
            "<=" => Expression::LessOrEqual,
            ">" => Expression::Greater,
            ">=" => Expression::GreaterOrEqual,
            _ if self.at("IN") || self.at("NOT") => {
                return self.negatable("IN", |this| Ok(Expression::In(left.into(), this.list()?)));
            }
            _ => return Ok(left),
        };
        self.advance()?;
        Ok(compare(left.into(), self.sum()?.into()))
    }

    /// A keyword that `NOT` may precede, and what follows it.
    fn negatable(
        &mut self,
        keyword: &str,
        rest: impl FnOnce(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        let is_negated = self.eat("NOT")?;
        self.expect(keyword)?;
        rest(self).map(|inner| if is_negated { Expression::Not(inner.into()) } else { inner })
    }

    fn sum(&mut self) -> Result<Expression> {
        self.arithmetic([("+", Expression::Add), ("-", Expression::Subtract)], |this| {
            this.arithmetic([("*", Expression::Multiply), ("/", Expression::Divide)], Self::signed)
        })
    }

    fn arithmetic(
        &mut self,
        operators: [(&str, Binary); 2],
        operand: fn(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        let mut left = operand(self)?;
        while let Some((_, apply)) = operators.iter().find(|(mark, _)| self.at(mark)) {
            self.advance()?;
            left = apply(left.into(), operand(self)?.into());
        }
        Ok(left)
    }

    fn signed(&mut self) -> Result<Expression> {
        if self.eat("+")? {
            Ok(Expression::UnaryPlus(self.primary()?.into()))
        } else if self.eat("-")? {
            Ok(Expression::UnaryMinus(self.primary()?.into()))
        } else {
            self.primary()
        }
    }

    fn primary(&mut self) -> Result<Expression> {
        if self.at("!") {
            self.nest();
            self.advance()?;
            self.negations += 1;
            let operand = self.signed()?;
            self.negations -= 1;
            Ok(Expression::Not(operand.into()))
        } else if self.at_iri() {
            let iri = self.iri()?;
            Ok(match self.at("(") {
                true => Expression::FunctionCall(Function::Custom(iri), self.list()?),
                false => iri.into(),
            })
        } else if self.at_variable() || self.at_literal() || self.at("<<(") {
            operand(self.term()?).ok_or_else(|| self.unexpected())
        } else {
            self.constraint()
        }
    }

    pub fn at_constraint(&self) -> bool {
        let at_call = self.at_iri() || self.built_in().is_some();
        at_call || self.at("(") || self.at("NOT") || self.at("EXISTS")
    }

    /// An expression in brackets, or a call.
    pub fn constraint(&mut self) -> Result<Expression> {
        if self.at_iri() {
            return Ok(Expression::FunctionCall(Function::Custom(self.iri()?), self.list()?));
        } else if self.at("(") {
            return self.within("(", Content::Expression, Self::expression);
        }
        let operands = self.operands.len();
        let call = match self.built_in() {
            Some(BuiltIn::Function(function, fewest, most)) => {
                return Ok(Expression::FunctionCall(function, self.call(fewest, most)?));
            }
            Some(BuiltIn::If) => return self.exactly().map(|[a, b, c]| Expression::If(a, b, c)),
            Some(BuiltIn::SameTerm) => {
                return self.exactly().map(|[a, b]| Expression::SameTerm(a, b));
            }
            Some(BuiltIn::Coalesce) => Expression::Coalesce(self.call(0, usize::MAX)?),
            Some(BuiltIn::Aggregate(function)) => self.aggregate(function)?,
            Some(BuiltIn::Bound) => {
                self.advance()?;
                Expression::Bound(self.within("(", Content::Expression, Self::variable)?)
            }
            None => self.negatable("EXISTS", |this| {
                let (pattern, filters, _) = this.group_parts()?;
                Ok(Expression::Exists(filter(pattern, filters).into()))
            })?,
        };
        // These four may read variables that GROUP BY does not name.
        self.operands.truncate(operands);
        Ok(call)
    }

    fn built_in(&self) -> Option<BuiltIn> {
        let word = Some(self.token).filter(|token| token.kind == Kind::Word)?;
        BUILT_INS.get(&word.text.to_ascii_uppercase()).cloned()
    }

    fn list(&mut self) -> Result<Vec<Expression>> {
        self.arguments(usize::MAX)
    }

    fn arguments(&mut self, most: usize) -> Result<Vec<Expression>> {
        let mut list = Vec::new();
        self.open("(", Content::Expression)?;
        while list.len() < most && if list.is_empty() { !self.at_close() } else { self.eat(",")? } {
            list.push(self.expression()?);
        }
        self.close().map(|()| list)
    }

    /// Takes the name of a built-in function, and returns its arguments.
    fn call(&mut self, fewest: usize, most: usize) -> Result<Vec<Expression>> {
        let name = self.advance()?;
        let arguments = if fewest == most { self.arguments(most)? } else { self.list()? };
        let wanted = match fewest {
            _ if (fewest..=most).contains(&arguments.len()) => return Ok(arguments),
            1 => "1 argument".to_owned(),
            _ if fewest == most => format!("{most} arguments"),
            _ => format!("{fewest} or {most} arguments"),
        };
        Err(name.fault(format!("{} takes {wanted}", name.text.to_uppercase())))
    }

    fn exactly<const N: usize>(&mut self) -> Result<[Box<Expression>; N]> {
        let arguments = <[_; N]>::try_from(self.call(N, N)?);
        arguments.map(|all| all.map(Box::new)).map_err(|_| self.unexpected())
    }

    /// Returns the variable that will hold the aggregate. Equal aggregates share one.
    fn aggregate(&mut self, mut name: AggregateFunction) -> Result<Expression> {
        let problem = "an aggregate belongs in SELECT, HAVING or ORDER BY, and not in another";
        let mut aggregates = self.aggregates.take().ok_or_else(|| self.token.fault(problem))?;
        self.advance()?;
        let aggregate = self.within("(", Content::Expression, |this| {
            let distinct = this.eat("DISTINCT")?;
            if name == AggregateFunction::Count && this.eat("*")? {
                return Ok(AggregateExpression::CountSolutions { distinct });
            }
            let expr = this.expression()?;
            if let AggregateFunction::GroupConcat { separator } = &mut name
                && this.eat(";")?
            {
                this.expect("SEPARATOR")?;
                this.expect("=")?;
                *separator = Some(this.string()?);
            }
            Ok(AggregateExpression::FunctionCall { name, expr, distinct })
        })?;
        let next = (aggregates.len(), fresh_variable());
        let variable = aggregates.entry(aggregate).or_insert(next).1.clone();
        self.aggregates = Some(aggregates);
        Ok(variable.into())
    }
}

/// A term as an expression; there is none for a blank node.
fn operand(term: TermPattern) -> Option<Expression> {
    Some(match term {
        TermPattern::NamedNode(iri) => iri.into(),
        TermPattern::Literal(literal) => literal.into(),
        TermPattern::Variable(variable) => variable.into(),
        TermPattern::BlankNode(_) => return None,
        TermPattern::Triple(it) => {
            let parts = vec![operand(it.subject)?, it.predicate.into(), operand(it.object)?];
            Expression::FunctionCall(Function::Triple, parts)
        }
    })
}
