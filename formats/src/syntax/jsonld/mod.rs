//! JSON-LD 1.1 to statements, for documents of any size.
//!
//! The meaning of a key can depend on any other key of its object, so an object is read twice.
//! The `scanner` records one top-level object on a `tape`, which moves to a temporary file when it
//! grows. The `walk` then goes over the tape and makes statements, without building the expanded
//! form. A document is never cut into pieces, so its size has no bearing on its meaning.
//!
//! The algorithms are those of "JSON-LD 1.1 Processing Algorithms and API", and a message starts
//! with the name that it gives to the error.

mod budget;
mod context;
mod contexts;
mod definition;
mod iri;
mod literal;
mod local;
mod maps;
mod node;
mod outline;
mod output;
mod recovery;
mod scanner;
mod spool;
mod statements;
mod tape;
mod walk;

use std::fmt::Display;
use std::io::{self, BufRead};

use super::{Fault, Options, ReadError, Sink};
use budget::Budget;
use output::{Output, ToSink};
use scanner::Scanner;
use tape::{Json, Tape};
use walk::Walk;

pub(super) fn read<S: Sink>(
    text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    let output = ToSink::new(sink, options);
    let budget = Budget::new(&output);
    let mut walk = Walk::new(options, &budget, &output);
    let outcome = documents(&mut Scanner::new(text, &budget), &mut walk, options, &output);
    outcome.map_err(|error| output.halt(error).with_location(walk.statements.location))
}

/// Documents may follow each other, as in JSON Lines.
fn documents(
    scanner: &mut Scanner<'_, impl BufRead>,
    walk: &mut Walk<'_>,
    options: &Options,
    output: &dyn Output,
) -> io::Result<()> {
    let mut tape = Tape::default();
    let mut number = 0;
    while let Some(start) = scanner.next_document()? {
        if number > 0 && options.strict {
            return Err(start.locate(Fault::syntax("expected the end of the document")).into());
        }
        walk.statements.start_document(start, if output.shares_labels() { 0 } else { number });
        document(scanner, &mut tape, walk)?;
        number += 1;
    }
    Ok(())
}

fn document(
    scanner: &mut Scanner<'_, impl BufRead>,
    tape: &mut Tape,
    walk: &mut Walk<'_>,
) -> io::Result<()> {
    loop {
        match scanner.record(tape) {
            Ok(true) => walk.top(tape.root()?, scanner.is_in_array())?,
            Ok(false) => return Ok(()),
            Err(error) => {
                let mut fault = Fault::from_io(error)?;
                match broken_graph(tape, scanner.is_in_array())? {
                    Some((object, true)) => walk.top(object, scanner.is_in_array())?,
                    Some((_, false)) => fault.message.push_str(
                        "; nothing of this @graph is loaded, since its @id or @context may follow",
                    ),
                    None => {}
                }
                return Err(fault.into());
            }
        }
    }
}

/// The start of a malformed object, if it has a `@graph`, and whether that start fixes the meaning
/// of its nodes. It does not if there is no `@id` so far, since writers that sort keys put it
/// later.
fn broken_graph(tape: &mut Tape, is_in_array: bool) -> io::Result<Option<(Json<'_>, bool)>> {
    let Some((object, broken_key)) = tape.close_early("@graph")? else {
        return Ok(None);
    };
    let (mut context, mut id, mut graph) = (false, false, false);
    for member in object.members() {
        match &*member?.0 {
            "@context" => context = true,
            "@id" => id = true,
            "@graph" => graph = true,
            _ => {}
        }
    }
    // The expanded form is an array, and needs no context.
    let knows_context = (context || id && is_in_array) && broken_key.as_deref() != Some("@context");
    Ok(graph.then_some((object, id && knows_context)))
}

/// An error of JSON-LD's grammar, under its name in the standard.
fn invalid(name: &str, detail: impl Display) -> io::Error {
    Fault::syntax(format!("{name}: {detail}")).into()
}
