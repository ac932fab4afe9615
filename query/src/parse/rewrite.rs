//! The user's tokens to a text that spargebra reads rightly and without backtracking.
//!
//! | written | handed on | because the library |
//! | --- | --- | --- |
//! | a prologue, `ex:a.b.c` | full IRIs | allows one run of dots, and no prologue after `;` |
//! | `SUBSTR(`, `REGEX(`, `REPLACE(`, `!` | `COALESCE(<marker>,` | reads their operands twice |
//! | `-007`, `+5` | a typed literal | takes the sign for an operator or a path's `+` |
//! | `TRUE` | `true` | knows only lower case |
//! | `GROUP BY (?a AS ?b)` | `COALESCE(?a)` | forgets `?b` |
//! | `?a` after `AS ?a` in SELECT | `COALESCE(?a)` | thinks that it is not grouped |
//! | GROUP BY outside a SELECT | a subquery | refuses it |

use std::borrow::Cow;
use std::mem;

use foldhash::HashMap;

use super::Context;
use super::budget::{Budget, Repeats};
use super::error::Fault;
use super::lexer::{Expecting, Kind, Lexer, Token};
use super::names::{Names, RESERVED_IRI};
use super::restore::{GROUPED, MARKED_FUNCTIONS, NOT, Restorer};
use super::scope::{AGGREGATES, Clause, Content, Scope};

/// A token for the library, and the byte of the user's text that it comes from.
pub(super) struct Piece<'a> {
    pub text: Cow<'a, str>,
    pub at: usize,
}

pub(super) struct Rewritten<'a> {
    pub pieces: Vec<Piece<'a>>,
    pub restorer: Restorer,
    pub stack: Option<usize>,
    /// Where the prologue ends.
    pub start: usize,
    /// The first piece of each operation of an update.
    pub operations: Vec<usize>,
}

/// Whether the library allows space between two pieces. It does not in `CONCAT (`, for one.
pub(super) fn may_part(before: &str, after: &str) -> bool {
    after != "(" || !before.ends_with(|c: char| c.is_ascii_alphabetic())
}

pub(super) fn join(pieces: &[Piece<'_>]) -> String {
    let mut text = String::with_capacity(pieces.iter().map(|piece| piece.text.len() + 1).sum());
    for piece in pieces {
        if may_part(&text, &piece.text) {
            text.push(' ');
        }
        text.push_str(&piece.text);
    }
    text
}

pub(super) fn rewrite<'a>(text: &'a str, context: &Context<'a>) -> Result<Rewritten<'a>, Fault> {
    let mut rewriter = Rewriter {
        lexer: Lexer::new(text, 0),
        names: Names::new(context)?,
        budget: Budget::default(),
        pieces: Vec::with_capacity(text.len().min(4096) / 4),
        scope: Scope::default(),
        outer: Vec::new(),
        depth: 0,
        before: Token { kind: Kind::End, text: "", at: 0 },
        variables: None,
        where_clause: None,
        is_grouped: false,
        operations: Vec::new(),
    };
    loop {
        let operator = rewriter.scope.content == Content::Expression && ends_term(rewriter.before);
        let token = rewriter.lexer.read(Expecting { operator, closer: rewriter.scope.closer })?;
        if token.kind == Kind::End {
            return rewriter.finish(token);
        }
        let starts_operation = rewriter.outer.is_empty()
            && (rewriter.before.kind == Kind::End || rewriter.before.is(";"));
        if starts_operation && rewriter.names.declare(token, &mut rewriter.lexer)? {
            continue;
        }
        if starts_operation {
            rewriter.operations.push(rewriter.pieces.len());
        }
        if operator && token.kind != Kind::Language && !token.is_any(&["(", "^^"]) {
            rewriter.end_negations(token);
        }
        rewriter.take(token)?;
        rewriter.budget.check().map_err(|problem| token.fault(problem))?;
        rewriter.before = token;
    }
}

fn ends_term(token: Token<'_>) -> bool {
    match token.kind {
        Kind::Word | Kind::Mark => token.is_any(&[")", "}", ")>>", "true", "false"]),
        kind => kind != Kind::End,
    }
}

struct Rewriter<'a> {
    lexer: Lexer<'a>,
    names: Names<'a>,
    budget: Budget,
    pieces: Vec<Piece<'a>>,
    scope: Scope<'a>,
    outer: Vec<Scope<'a>>,
    depth: usize,
    before: Token<'a>,
    /// Under an outermost `SELECT *`, where each variable first stands.
    variables: Option<HashMap<String, usize>>,
    /// The piece that opens the outermost pattern.
    where_clause: Option<usize>,
    is_grouped: bool,
    operations: Vec<usize>,
}

impl<'a> Rewriter<'a> {
    fn emit(&mut self, text: impl Into<Cow<'a, str>>, token: Token<'_>) {
        let text = text.into();
        self.budget.token(text.len(), self.scope.retries);
        self.pieces.push(Piece { text, at: token.at });
    }

    fn take(&mut self, token: Token<'a>) -> Result<(), Fault> {
        self.budget.operators(usize::from(self.scope.is_operator(token, self.before)));
        let written = self.budget.written();
        let text = match token.kind {
            Kind::Mark => return self.mark(token),
            Kind::Word => self.word(token)?,
            Kind::Iri | Kind::PrefixedName => self.names.spell_iri(token)?.into(),
            Kind::Language => self.names.spell_language(token)?,
            Kind::Number => self.number(token),
            Kind::Variable => self.variable(token),
            _ => token.text.into(),
        };
        self.emit(text, token);
        let size = self.budget.written() - written;
        if token.kind == Kind::Language || self.before.is("^^") {
            self.scope.repeats.suffix(size);
        } else {
            self.scope.repeats.term(size);
        }
        Ok(())
    }

    fn word(&mut self, word: Token<'a>) -> Result<Cow<'a, str>, Fault> {
        self.scope.keyword(word);
        if word.is_any(AGGREGATES) && !self.scope.allows_aggregates() {
            let problem = "an aggregate belongs in SELECT, HAVING or ORDER BY, and not in another";
            return Err(word.fault(problem));
        }
        self.is_grouped |= self.outer.is_empty() && word.is_any(&["GROUP", "HAVING"]);
        Ok(if word.is_any(&["true", "false"]) {
            word.text.to_ascii_lowercase().into()
        } else if marked_function(word).is_some() && self.lexer.peek().is_some_and(|t| t.is("(")) {
            "COALESCE".into()
        } else {
            word.text.into()
        })
    }

    fn number(&self, number: Token<'a>) -> Cow<'a, str> {
        let text = number.text;
        if self.before.is_any(&["LIMIT", "OFFSET"]) {
            let too_large =
                text.bytes().all(|b| b.is_ascii_digit()) && text.parse::<i64>().is_err();
            return if too_large { i64::MAX.to_string().into() } else { text.into() };
        }
        if !text.starts_with(['+', '-']) {
            return text.into();
        }
        let datatype = match (text.contains(['e', 'E']), text.contains('.')) {
            (true, _) => "double",
            (false, true) => "decimal",
            (false, false) => "integer",
        };
        format!("\"{text}\"^^<http://www.w3.org/2001/XMLSchema#{datatype}>").into()
    }

    fn variable(&mut self, variable: Token<'a>) -> Cow<'a, str> {
        let name = &variable.text[1..];
        if let Some(variables) = &mut self.variables
            && !variables.contains_key(name)
        {
            variables.insert(name.to_owned(), variable.at);
        }
        let is_operand = self.scope.content == Content::Expression
            && !self.scope.opened.is_some_and(|(_, function)| function.is("BOUND"));
        let mut outer = self.outer.iter_mut().rev();
        let clauses = outer.find(|scope| scope.content != Content::Expression);
        let hidden = match clauses.filter(|_| is_operand) {
            Some(clauses) if self.before.is("AS") => {
                clauses.assigned.push(name);
                false
            }
            Some(clauses) if clauses.clause == Clause::Select => clauses.assigned.contains(&name),
            Some(clauses) if clauses.clause == Clause::GroupBy => {
                let mut ahead = self.lexer;
                let mut next = std::iter::from_fn(|| ahead.read(Expecting::default()).ok());
                self.before.is("(") && next.find(|t| !t.is(")")).is_some_and(|t| t.is("AS"))
            }
            _ => false,
        };
        if hidden { format!("COALESCE({})", variable.text).into() } else { variable.text.into() }
    }

    fn mark(&mut self, mark: Token<'a>) -> Result<(), Fault> {
        if mark.text == self.scope.closer {
            return self.close(mark);
        }
        if self.scope.holds_statements() && mark.is_any(&[";", ",", "~", "{|"]) {
            self.budget.copy(self.scope.repeats.at(mark.text));
        }
        if let Some(inner) = self.scope.open(mark, self.before) {
            return self.open(mark, inner);
        }
        let follows_path = matches!(self.before.kind, Kind::Iri | Kind::PrefixedName)
            || self.before.is_any(&["a", ")"]);
        match (mark.text, self.scope.content) {
            ("!", Content::Expression) => {
                self.scope.negations += 1;
                self.deepen();
                self.emit(format!("COALESCE(<{RESERVED_IRI}{NOT}>,"), mark);
                return Ok(());
            }
            ("+", Content::Pattern) if follows_path => {}
            (")" | "}" | "]", _) => return Err(self.mismatch(mark)),
            (",", _) => self.scope.commas += 1,
            // The library would take `- 5` for a number.
            ("+" | "-", content) if content != Content::Expression => return Err(mark.unexpected()),
            ("*", Content::Clauses) => {
                self.budget.select_all();
                if self.outer.is_empty() {
                    self.variables = Some(HashMap::default());
                }
            }
            ("~", _) => self.scope.has_reifier = true,
            (".", _) => self.scope.repeats = Repeats::default(),
            _ => {}
        }
        self.emit(mark.text, mark);
        Ok(())
    }

    fn open(&mut self, mark: Token<'a>, mut inner: Scope<'a>) -> Result<(), Fault> {
        if self.scope.content == Content::Expression && mark.is("<<(") {
            let subject = self.lexer.peek().unwrap_or(mark);
            if !matches!(subject.kind, Kind::Iri | Kind::PrefixedName | Kind::Variable) {
                return Err(subject.fault("the subject of a triple term is an IRI or a variable"));
            }
        }
        if self.outer.is_empty() && inner.content == Content::Pattern {
            self.where_clause.get_or_insert(self.pieces.len());
        }
        inner.written_before = self.budget.written();
        self.outer.push(mem::replace(&mut self.scope, inner));
        self.deepen();
        self.emit(mark.text, mark);
        if let Some(name) = marked_function(self.before).filter(|_| mark.is("(")) {
            self.emit(format!("<{RESERVED_IRI}{name}>,"), mark);
        }
        Ok(())
    }

    fn close(&mut self, mark: Token<'a>) -> Result<(), Fault> {
        self.emit(mark.text, mark);
        let outer = self.outer.pop().ok_or_else(|| mark.unexpected())?;
        let inner = mem::replace(&mut self.scope, outer);
        self.depth -= 1 + inner.negations;
        // Blank nodes stand for the other brackets, so only triple terms and paths are copied.
        let size = self.budget.written() - inner.written_before;
        match mark.text {
            "}" => self.scope.repeats = Repeats::default(),
            "|}" => {}
            "]" | ">>" => self.scope.repeats.term(1),
            _ => self.scope.repeats.term(size),
        }
        if let Some((_, function)) = inner.opened
            && let Some((name, _, least)) = MARKED_FUNCTIONS.iter().find(|f| function.is(f.0))
            && !(*least..=least + 1).contains(&(inner.commas + 1))
        {
            return Err(function.fault(format!("{name} takes {least} or {} arguments", least + 1)));
        }
        Ok(())
    }

    fn deepen(&mut self) {
        self.depth += 1;
        self.budget.nest(self.depth);
    }

    fn end_negations(&mut self, next: Token<'_>) {
        for _ in 0..mem::take(&mut self.scope.negations) {
            self.depth -= 1;
            self.emit(")", next);
        }
    }

    fn mismatch(&self, found: Token<'_>) -> Fault {
        match self.scope.opened {
            Some((opener, _)) if found.kind == Kind::End => {
                opener.fault(format!("this `{}` is never closed", opener.text))
            }
            Some(_) => {
                found.fault(format!("expected `{}` before `{}`", self.scope.closer, found.text))
            }
            None => found.unexpected(),
        }
    }

    fn finish(mut self, end: Token<'a>) -> Result<Rewritten<'a>, Fault> {
        if !self.outer.is_empty() {
            return Err(self.mismatch(end));
        }
        let starts_with = |index: usize, text: &str| {
            self.pieces.get(index).is_some_and(|piece| piece.text.eq_ignore_ascii_case(text))
        };
        let takes_subquery = starts_with(0, "ASK")
            || starts_with(0, "DESCRIBE")
            || starts_with(0, "CONSTRUCT") && starts_with(1, "{");
        if let Some(index) = self.where_clause.filter(|_| self.is_grouped && takes_subquery) {
            let text = format!("{{ SELECT (0 AS ?{GROUPED})").into();
            self.pieces.insert(index, Piece { text, at: self.pieces[index].at });
            self.emit("}", end);
        }
        Ok(Rewritten {
            operations: mem::take(&mut self.operations),
            start: self.pieces.first().map_or(0, |piece| piece.at),
            stack: self.budget.stack(),
            restorer: Restorer {
                originals: self.names.originals,
                base: self.names.base,
                first_uses: self.variables,
            },
            pieces: self.pieces,
        })
    }
}

fn marked_function(word: Token<'_>) -> Option<&'static str> {
    MARKED_FUNCTIONS.iter().map(|(name, ..)| *name).find(|name| word.is(name))
}
