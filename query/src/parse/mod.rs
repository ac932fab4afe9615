//! SPARQL text to spargebra's algebra, in linear time and in bounded stack and memory.
//!
//! The parser is recursive descent with one token of lookahead. `parser` holds its state, and each
//! part of the grammar adds its rules in a module of its own. An IRI in the tree is absolute and
//! safe to export, and a literal is spelled as it was written.

mod error;
mod expression;
mod lexer;
mod limits;
mod modifiers;
pub(crate) mod names;
mod parser;
mod path;
mod pattern;
mod query;
mod term;
mod tree;
mod triples;
mod update;

use std::cell::RefCell;
use std::ops::{Deref, DerefMut, Range};
use std::sync::mpsc;
use std::{io, mem, panic, thread};

use foldhash::HashMap;
use spargebra::{Query, Update};

use error::Fault;
pub use error::SyntaxError;
use parser::Parser;
pub(crate) use tree::operands;

/// The longest query or update.
pub const MAX_BYTES: usize = 1 << 20;

/// What a text is read against.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub base: Option<&'a str>,
    /// Gives the namespace of a prefix that the text does not declare; asked once for each.
    pub prefixes: &'a dyn Fn(&str) -> Option<String>,
}

impl Default for Context<'_> {
    fn default() -> Self {
        Self { base: None, prefixes: &|_| None }
    }
}

pub fn query(text: &str, context: &Context<'_>) -> Result<Parsed<Query>, SyntaxError> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    parse(text, context, |parser| parser.query()).map_err(|fault| fault.locate(text))
}

pub fn update(text: &str, context: &Context<'_>) -> Result<Parsed<Update>, SyntaxError> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    parse(text, context, |parser| parser.update()).map_err(|fault| fault.locate(text))
}

/// Whether the first word after the prologue starts an update. The rest need not be sound.
pub fn is_update(text: &str) -> bool {
    const FORMS: &[&str] = &["SELECT", "ASK", "CONSTRUCT", "DESCRIBE"];
    const OPERATIONS: &[&str] =
        &["INSERT", "DELETE", "WITH", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY"];
    let mut lexer = lexer::Lexer::new(text);
    let tokens = std::iter::from_fn(|| lexer.read(Default::default()).ok());
    let mut tokens = tokens.take_while(|token| !token.text.is_empty() && !token.is_any(FORMS));
    tokens.any(|token| token.is_any(OPERATIONS))
}

/// Parses on this thread, and starts again on a larger stack if the text turns out to be deep.
fn parse<T: Send>(
    text: &str,
    context: &Context<'_>,
    rule: fn(&mut Parser<'_>) -> Result<T, Fault>,
) -> Result<Parsed<T>, Fault> {
    if text.len() > MAX_BYTES {
        let problem = "the text is longer than the limit of 1 MiB; send it in parts";
        return Err(Fault::new(text.floor_char_boundary(MAX_BYTES), problem));
    }
    let (base, namespaces) = (context.base, RefCell::new(HashMap::default()));
    let prefixes = |prefix: &str| {
        let ask = || (context.prefixes)(prefix);
        namespaces.borrow_mut().entry(prefix.to_owned()).or_insert_with(ask).clone()
    };
    let finish = |parser: &mut Parser<'_>| {
        let tree = Some(rule(parser)?);
        Ok(Parsed {
            tree,
            stack: parser.limits.stack(),
            transfers: mem::take(&mut parser.transfers),
        })
    };
    let mut parser = Parser::new(text, &Context { base, prefixes: &prefixes })?;
    match finish(&mut parser) {
        Err(_) if parser.limits.stack().is_some() => drop(parser),
        outcome => return outcome,
    }
    // The caller's function cannot leave this thread, so the other asks for prefixes by message.
    let ((ask, questions), (answer, answers)) = (mpsc::channel(), mpsc::channel());
    let work = move || {
        let prefixes = |prefix: &str| ask.send(prefix.to_owned()).ok().and(answers.recv().ok()?);
        let mut parser = Parser::new(text, &Context { base, prefixes: &prefixes })?;
        parser.limits.has_large_stack = true;
        finish(&mut parser)
    };
    thread::scope(|scope| {
        // Dropped if the caller's function panics, so that the other thread stops waiting.
        let answer = answer;
        let thread = deep_thread(limits::PARSER_STACK).spawn_scoped(scope, work);
        let thread = thread.map_err(|e| Fault::new(0, format!("no thread to parse on: {e}")))?;
        for prefix in questions {
            answer.send(prefixes(&prefix)).ok();
        }
        thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic))
    })
}

/// An `ADD`, `COPY` or `MOVE`.
#[derive(Debug)]
pub(crate) struct Transfer {
    /// The places in the tree of the operations that it has become.
    pub places: Range<usize>,
    pub is_silent: bool,
}

/// A query or update. It may be dropped on any stack.
#[derive(Debug)]
pub struct Parsed<T: Send> {
    tree: Option<T>,
    stack: Option<usize>,
    transfers: Vec<Transfer>,
}

impl Parsed<Update> {
    /// Whether the operation at this place stems from `ADD`, `COPY` or `MOVE`.
    pub fn is_transfer(&self, place: usize) -> bool {
        self.transfer_at(place).is_some()
    }

    pub(crate) fn transfer_at(&self, place: usize) -> Option<&Transfer> {
        let later = self.transfers.partition_point(|transfer| transfer.places.end <= place);
        self.transfers.get(later).filter(|transfer| transfer.places.contains(&place))
    }
}

impl<T: Send> Parsed<T> {
    /// The bytes of stack that a recursion over the tree may need, if an ordinary thread is short.
    pub fn stack(&self) -> Option<usize> {
        self.stack
    }
}

impl<T: Send> DerefMut for Parsed<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.tree.as_mut().expect("only `drop` takes the tree")
    }
}

impl<T: Send> Deref for Parsed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.tree.as_ref().expect("only `drop` takes the tree")
    }
}

impl<T: Send> Drop for Parsed<T> {
    fn drop(&mut self) {
        let tree = &mut self.tree;
        if with_stack(self.stack, || *tree = None).is_err() {
            // A leak is better than an abort.
            mem::forget(self.tree.take());
        }
    }
}

/// Runs `work` on a thread with that much stack and waits for it; with `None`, runs it here.
pub fn with_stack<R: Send>(stack: Option<usize>, work: impl FnOnce() -> R + Send) -> io::Result<R> {
    let Some(stack) = stack else {
        return Ok(work());
    };
    thread::scope(|scope| {
        let thread = deep_thread(stack).spawn_scoped(scope, work)?;
        Ok(thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic)))
    })
}

fn deep_thread(stack: usize) -> thread::Builder {
    thread::Builder::new().name("deep-query".into()).stack_size(stack)
}
