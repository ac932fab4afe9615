//! As much of the grammar as rewriting needs: what each open bracket holds.

use super::budget::Repeats;
use super::lexer::{Kind, Token};

pub(super) const AGGREGATES: &[&str] =
    &["COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT"];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Content {
    /// The clauses of a query, subquery or update.
    #[default]
    Clauses,
    Pattern,
    /// Statements to construct, insert or delete.
    Template,
    /// The terms of VALUES, or of a triple term in an expression.
    Terms,
    Expression,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Clause {
    #[default]
    Other,
    Select,
    GroupBy,
    /// HAVING and ORDER BY.
    AfterGrouping,
}

/// The whole text, or one open bracket.
#[derive(Default)]
pub(super) struct Scope<'a> {
    pub content: Content,
    pub clause: Clause,
    /// The opening mark, and the token before it.
    pub opened: Option<(Token<'a>, Token<'a>)>,
    pub closer: &'static str,
    /// What a keyword has said that the next bracket holds.
    announced: Option<Content>,
    allows_aggregates: bool,
    /// The library may read what stands here 2 to this power times.
    pub retries: u32,
    /// The `!` whose operand has not ended.
    pub negations: usize,
    pub commas: usize,
    /// The variables that this SELECT clause has assigned.
    pub assigned: Vec<&'a str>,
    pub repeats: Repeats,
    pub has_reifier: bool,
    /// The budget's size when the bracket opened.
    pub written_before: usize,
}

impl<'a> Scope<'a> {
    pub fn holds_statements(&self) -> bool {
        matches!(self.content, Content::Pattern | Content::Template)
    }

    pub fn allows_aggregates(&self) -> bool {
        match self.content {
            Content::Clauses => matches!(self.clause, Clause::Select | Clause::AfterGrouping),
            _ => self.allows_aggregates,
        }
    }

    pub fn keyword(&mut self, word: Token<'_>) {
        if word.is("SELECT") {
            (self.content, self.clause) = (Content::Clauses, Clause::Select);
        } else if word.is("GROUP") {
            self.clause = Clause::GroupBy;
        } else if word.is_any(&["HAVING", "ORDER"]) {
            self.clause = Clause::AfterGrouping;
        } else if word.is("WHERE") {
            self.announced = None;
        } else if word.is("VALUES") {
            self.announced = Some(Content::Terms);
        } else if word.is_any(&["FILTER", "BIND"]) {
            self.announced = Some(Content::Expression);
        } else if word.is_any(&["CONSTRUCT", "INSERT", "DELETE"]) {
            self.announced = Some(Content::Template);
        }
    }

    /// The scope that `mark` opens within this one, if it is an opening mark.
    pub fn open(&mut self, mark: Token<'a>, before: Token<'a>) -> Option<Self> {
        let closer = match mark.text {
            "(" => ")",
            "{" => "}",
            "[" => "]",
            "<<" => ">>",
            "<<(" => ")>>",
            "{|" => "|}",
            _ => return None,
        };
        let content = match (mark.text, self.announced.take(), self.content) {
            ("(", Some(Content::Terms), _) => {
                self.announced = Some(Content::Terms);
                Content::Terms
            }
            ("(", Some(Content::Expression), _) | ("(", _, Content::Clauses) => Content::Expression,
            ("{", Some(Content::Expression), _)
            | ("{", None, Content::Clauses | Content::Expression) => Content::Pattern,
            ("{", Some(announced), _) => announced,
            ("<<(", _, Content::Expression) => Content::Terms,
            (_, _, content) => content,
        };
        let calls_iri = matches!(before.kind, Kind::Iri | Kind::PrefixedName)
            && content == Content::Expression
            && self.content != Content::Expression;
        let retried = calls_iri || before.is("GROUP_CONCAT") || mark.is("{|") && self.has_reifier;
        Some(Self {
            content,
            opened: Some((mark, before)),
            closer,
            allows_aggregates: content == Content::Expression
                && self.allows_aggregates()
                && !before.is_any(AGGREGATES),
            retries: self.retries + u32::from(retried),
            repeats: match mark.text {
                "[" => Repeats::about(0),
                "{|" => Repeats::about(self.repeats.last()),
                _ => Repeats::default(),
            },
            ..Self::default()
        })
    }

    /// Whether a token here adds a node that the planner must handle.
    pub fn is_operator(&self, token: Token<'_>, before: Token<'_>) -> bool {
        let opener = self.opened.map_or("", |(mark, _)| mark.text);
        match (self.content, token.kind) {
            (Content::Template, _) => false,
            (Content::Terms | Content::Clauses, Kind::Variable) => true,
            (Content::Terms, _) => false,
            (Content::Clauses, Kind::Iri | Kind::PrefixedName) => {
                !before.is_any(&["FROM", "NAMED"])
            }
            (Content::Clauses, _) => token.is("("),
            (Content::Expression, Kind::Mark) if token.is("(") => before.kind != Kind::Mark,
            (Content::Expression, Kind::Mark) => !token.is_any(&[")", ",", "^^"]),
            (Content::Expression, kind) => kind == Kind::Variable && before.is(","),
            // Each member of a collection is two patterns, and each step of a path is one.
            (Content::Pattern, _) if opener == "(" => true,
            (Content::Pattern, Kind::Mark) => !token.is_any(&["}", "]", ">>", ")>>", "|}", "^^"]),
            (Content::Pattern, _) => token.is("VALUES"),
        }
    }
}
