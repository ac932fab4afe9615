//! The parser's state, and how it takes tokens and brackets. Every token is counted against the
//! limits as it is taken, before the tree grows by it.

use std::mem;

use foldhash::HashMap;
use oxrdf::Variable;
use spargebra::algebra::AggregateExpression;

use super::error::{Fault, excerpt};
use super::lexer::{Expecting, Kind, Lexer, Token};
use super::limits::{Limits, TERM_BYTES, is_operator};
use super::names::Names;
use super::pattern::Scope;
use super::tree::balanced;
use super::{Context, Transfer};

pub(super) type Result<T> = std::result::Result<T, Fault>;

/// A longer word is not split into keywords, since the rest of it is read again each time.
const MAX_JOINED_KEYWORDS: usize = 32;

/// What the innermost bracket holds. It decides how tokens are read and counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Prologue,
    /// The clauses of a query, subquery or update.
    Clauses,
    Pattern,
    /// Statements to construct, insert or delete.
    Template,
    /// The terms of VALUES, or of a triple term in an expression.
    Terms,
    Expression,
}

pub(super) struct Parser<'a> {
    lexer: Lexer<'a>,
    /// The next token, and the one taken last.
    pub token: Token<'a>,
    pub before: Token<'a>,
    pub content: Content,
    /// Each open bracket, its closing mark, and the content around it.
    brackets: Vec<(Token<'a>, &'static str, Content)>,
    /// The `!` whose operand has not ended. They count as nesting.
    pub negations: usize,
    pub limits: Limits,
    pub names: Names<'a>,
    /// The variables of the innermost group so far.
    pub scope: Scope,
    /// Where each variable first stands, which orders the columns of `SELECT *`.
    pub first_uses: HashMap<&'a str, usize>,
    /// The variables that expressions have read and a GROUP BY would have to name, with their place.
    pub operands: Vec<(Variable, usize)>,
    /// The aggregates of this SELECT with their order and variable; `None` where none may stand.
    pub aggregates: Option<HashMap<AggregateExpression, (usize, Variable)>>,
    /// The block in which each blank node label stands. Each brace of a group starts a new block.
    pub labels: HashMap<&'a str, usize>,
    pub block: usize,
    pub allows_paths: bool,
    pub transfers: Vec<Transfer>,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, context: &Context<'a>) -> Result<Self> {
        let mut lexer = Lexer::new(text);
        Ok(Self {
            names: Names::new(context)?,
            token: lexer.read(Expecting::default())?,
            before: Token { kind: Kind::End, text: "", at: 0 },
            lexer,
            content: Content::Prologue,
            brackets: Vec::new(),
            negations: 0,
            limits: Limits::default(),
            scope: Scope::default(),
            first_uses: HashMap::default(),
            operands: Vec::new(),
            aggregates: None,
            labels: HashMap::default(),
            block: 0,
            allows_paths: false,
            transfers: Vec::new(),
        })
    }

    /// Whether this mark or keyword is next. A keyword needs no space after it, as in `LIMIT10`.
    pub fn at(&self, text: &str) -> bool {
        match self.token {
            Token { kind: Kind::Word, text: word, .. } if word.len() <= MAX_JOINED_KEYWORDS => {
                word.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text))
            }
            token => token.is(text),
        }
    }

    /// Takes the mark or keyword if it is next.
    pub fn eat(&mut self, text: &str) -> Result<bool> {
        if !self.at(text) {
            return Ok(false);
        }
        self.token.text = &self.token.text[..text.len()];
        self.lexer.at = self.token.at + text.len();
        self.advance().map(|_| true)
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text)? { Ok(()) } else { Err(self.unexpected()) }
    }

    pub fn take(&mut self, kind: Kind) -> Result<Token<'a>> {
        if self.token.kind == kind { self.advance() } else { Err(self.unexpected()) }
    }

    pub fn advance(&mut self) -> Result<Token<'a>> {
        self.count_token()?;
        self.read_next()
    }

    pub fn open(&mut self, mark: &str, content: Content) -> Result<()> {
        if !self.at(mark) {
            return Err(self.unexpected());
        }
        let closer = match mark {
            "(" => ")",
            "{" => "}",
            "[" => "]",
            "<<" => ">>",
            "<<(" => ")>>",
            _ => "|}",
        };
        self.nest();
        self.count_token()?;
        self.brackets.push((self.token, closer, mem::replace(&mut self.content, content)));
        self.read_next().map(drop)
    }

    pub fn at_close(&self) -> bool {
        self.brackets.last().is_some_and(|(_, closer, _)| self.token.is(closer))
    }

    pub fn close(&mut self) -> Result<()> {
        if !self.at_close() {
            return Err(self.unexpected());
        }
        self.count_token()?;
        self.content = self.brackets.pop().map_or(self.content, |(.., outer)| outer);
        self.read_next().map(drop)
    }

    /// Reads `rule` between `mark` and the mark that closes it.
    pub fn within<T>(
        &mut self,
        mark: &str,
        content: Content,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.open(mark, content)?;
        let inside = rule(self)?;
        self.close().map(|()| inside)
    }

    /// Reads the operands of an associative operator.
    pub fn chain<T>(
        &mut self,
        operator: &str,
        operand: fn(&mut Self) -> Result<T>,
        join: fn(Box<T>, Box<T>) -> T,
    ) -> Result<T> {
        let mut operands = vec![operand(self)?];
        while self.eat(operator)? {
            operands.push(operand(self)?);
        }
        balanced(operands, join).ok_or_else(|| self.unexpected())
    }

    /// Notes that the next token opens one more level.
    pub fn nest(&mut self) {
        self.limits.deepest = self.limits.deepest.max(self.brackets.len() + self.negations + 1);
    }

    pub fn count(&mut self, operators: usize, bytes: usize) -> Result<()> {
        self.limits.operators += operators;
        self.limits.bytes += bytes;
        self.limits.check().map_err(|problem| self.token.fault(problem))
    }

    fn count_token(&mut self) -> Result<()> {
        let opener = self.brackets.last().map_or("", |(opener, ..)| opener.text);
        let is_operator = is_operator(self.token, self.before, self.content, opener);
        self.count(is_operator.into(), TERM_BYTES + self.token.text.len())
    }

    fn read_next(&mut self) -> Result<Token<'a>> {
        self.before = self.token;
        let operator = self.content == Content::Expression
            && (!matches!(self.before.kind, Kind::Word | Kind::Mark)
                || self.before.is_any(&[")", "}", ")>>", "true", "false"]));
        let closer = self.brackets.last().map_or("", |(_, closer, _)| closer);
        self.token = self.lexer.read(Expecting { operator, closer })?;
        Ok(self.before)
    }

    /// The error for a next token that no rule takes.
    pub fn unexpected(&self) -> Fault {
        let Self { token, before, .. } = self;
        let end = before.at + before.text.len();
        match (token.kind, self.brackets.last()) {
            (Kind::End, Some((opener, ..))) => {
                opener.fault(format!("this `{}` is never closed", opener.text))
            }
            (Kind::End, None) => Fault::new(end, "the text ends too early"),
            (_, Some((_, closer, _))) if token.is_any(&[")", "}", "]"]) && !token.is(closer) => {
                token.fault(format!("expected `{closer}` before `{}`", token.text))
            }
            // Only the start of this word was a keyword.
            (Kind::Word, _) if before.kind == Kind::Word && token.at == end => {
                before.fault(format!("unexpected `{}{}`", before.text, excerpt(token.text)))
            }
            _ => token.fault(format!("unexpected `{}`", excerpt(token.text))),
        }
    }

    /// The error for a next token that starts no query or operation.
    pub fn unknown_form(&self) -> Fault {
        let advice = match self.token.kind {
            Kind::Word => {
                "a query starts with SELECT, ASK, CONSTRUCT or DESCRIBE and goes to `query`; an \
                 update starts with INSERT, DELETE, WITH, LOAD, CLEAR, CREATE, DROP, COPY, MOVE or \
                 ADD and goes to `update`"
            }
            _ if self.at("(") => "for a Prolog select, choose the syntax `prolog`",
            Kind::End => return Fault::new(self.token.at, "there is no query in the text"),
            _ => return self.unexpected(),
        };
        self.token.fault(format!("unexpected `{}`; {advice}", excerpt(self.token.text)))
    }
}
