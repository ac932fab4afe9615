//! The limits on a query or update, and the stack that its tree needs.

use super::lexer::{Kind, Token};
use super::parser::Content;

const MAX_NESTING: usize = 128;
const MAX_OPERATORS: usize = 10_000;
/// Prefixes and `;` and `,` abbreviate, so a tree can be far larger than its text.
const MAX_TREE_BYTES: usize = 128 << 20;
/// What a term takes in the tree besides its text.
pub(super) const TERM_BYTES: usize = 48;

/// Up to here, the 2 MiB of an ordinary thread serve the parser and the engine.
const SHALLOW: usize = 96;
/// A bracket takes about as much stack as this many operators.
const LEVELS_A_BRACKET: usize = 6;
const STACK_A_LEVEL: usize = 32 << 10;
const SPARE_STACK: usize = 8 << 20;
/// Enough to build, compare and drop any tree within the limits, in a debug build too.
pub(super) const PARSER_STACK: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Limits {
    /// The size of the tree so far.
    pub bytes: usize,
    pub operators: usize,
    pub deepest: usize,
    pub has_large_stack: bool,
}

impl Limits {
    pub fn check(&self) -> Result<(), &'static str> {
        Err(if self.deepest > MAX_NESTING {
            "the nesting is deeper than the limit of 128"
        } else if self.operators > MAX_OPERATORS {
            "there are more operators and patterns than the limit of 10,000; \
             list alternatives with VALUES or IN"
        } else if self.bytes > MAX_TREE_BYTES {
            "with its prefixes and lists written out, the text passes the limit of 128 MiB"
        } else if !self.has_large_stack && self.stack().is_some() {
            "the text needs a larger stack"
        } else {
            return Ok(());
        })
    }

    pub fn stack(&self) -> Option<usize> {
        let levels = self.operators + self.deepest * LEVELS_A_BRACKET;
        (levels > SHALLOW).then_some(SPARE_STACK + levels * STACK_A_LEVEL)
    }
}

/// Whether a token adds a node that the planner must handle. `opener` is the innermost bracket.
pub(super) fn is_operator(token: Token, before: Token, content: Content, opener: &str) -> bool {
    match (content, token.kind) {
        (Content::Terms | Content::Clauses, Kind::Variable) => true,
        (Content::Prologue | Content::Template | Content::Terms, _) => false,
        (Content::Clauses, Kind::Iri | Kind::PrefixedName) => !before.is_any(&["FROM", "NAMED"]),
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
