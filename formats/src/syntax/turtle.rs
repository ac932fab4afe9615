//! Turtle and TriG, by oxttl, fed one statement at a time.
//!
//! oxttl's own error recovery is not used. After an error, it is replaced by a parser that knows
//! the same prefixes and base. So only the bad statement is rejected, unless its text may change a
//! prefix or the base, which ends the read. TriG continues only after a bad IRI or language tag,
//! because after a syntax error the following statements could land in the wrong graph.

use std::fmt::Write;
use std::io::{BufRead, Read};

use oxrdf::{GraphName, Quad, Term};
use oxttl::trig::LowLevelTriGParser;
use oxttl::turtle::LowLevelTurtleParser;
use oxttl::{TriGParser, TurtleParser, TurtleSyntaxError};
use quadmill_upi::Change;

use super::blank::BlankNodeLabels;
use super::check::is_forbidden_in_iri;
use super::splitter::{Splitter, Statement};
use super::{
    Fault, Format, MAX_EXPANSION, MAX_STATEMENT_BYTES, Options, ReadError, Reason, Sink, Skipped,
    catch_panic, directives,
};

/// Is appended to every statement, so that oxttl never waits to see what follows a token.
const PADDING: &[u8] = b"\n   ";

pub(super) fn read<S: Sink>(
    format: Format,
    text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    let mut splitter = Splitter::new(format, text);
    let base = options.base.as_deref();
    let parser = Parser::new(format, options.strict, &prelude(base, Vec::new()));
    let mut reader = Reader { parser, blanks: BlankNodeLabels::default(), options, sink };
    while let Some(statement) = splitter.next()? {
        if statement.opens_graph && format == Format::Turtle {
            let message = "Turtle has no graphs; if this is TriG, name the format trig";
            return Err(statement.location.locate(Fault::syntax(message)).into());
        }
        match reader.read(&statement)? {
            None => {}
            Some(fault) if format == Format::TriG && !options.strict && fault.is_of_one_term() => {
                reader.reject_in_trig(&statement, fault)?;
            }
            Some(fault) if format == Format::TriG || options.strict => return Err(fault.into()),
            Some(fault) => reader.recover(&statement, fault)?,
        }
    }
    reader.parser.end();
    match reader.parser.next() {
        Ok(None) => Ok(()),
        _ => Err(splitter.location().locate(ends_early()).into()),
    }
}

struct Reader<'a, S> {
    parser: Parser,
    blanks: BlankNodeLabels,
    options: &'a Options,
    sink: &'a mut S,
}

impl<S: Sink> Reader<'_, S> {
    /// Accepts the statement, or returns its fault.
    fn read(&mut self, statement: &Statement<'_>) -> Result<Option<Fault>, ReadError<S::Error>> {
        let outcome = self.parser.read(statement, &mut self.blanks, self.sink);
        match outcome.map_err(|halt| halt.with_location(statement.location)) {
            Ok(()) => self.sink.accept().map(|()| None),
            Err(ReadError::Fault(fault)) => Ok(Some(fault)),
            Err(halt) => Err(halt),
        }
    }

    /// Rejects a bad statement up to the first directive that it ran into, and reads the rest.
    fn recover(
        &mut self,
        statement: &Statement<'_>,
        fault: Fault,
    ) -> Result<(), ReadError<S::Error>> {
        let cuts = directives::after_missing_dot(statement.text);
        if cuts.is_empty() || statement.lost_directive {
            return self.reject(statement, fault);
        }
        let (mut start, mut location) = (0, statement.location);
        for end in cuts.into_iter().chain([statement.text.len()]) {
            let part_text = &statement.text[start..end];
            // The line end shows that a last dot is not part of a name.
            let text = part_text.chain(&b"\n"[..]);
            let mut splitter = Splitter::new(Format::Turtle, text).starting_at(location);
            while let Some(mut part) = splitter.next()? {
                if part.unterminated {
                    let fault = Fault::syntax("this statement does not end in a dot");
                    part.fault.get_or_insert(part.location.locate(fault));
                }
                if let Some(fault) = self.read(&part)? {
                    self.reject(&part, fault)?;
                }
            }
            location.advance(part_text);
            start = end;
        }
        Ok(())
    }

    fn reject(
        &mut self,
        statement: &Statement<'_>,
        fault: Fault,
    ) -> Result<(), ReadError<S::Error>> {
        let (base, prefixes) = self.parser.bindings();
        let text = statement.text;
        if statement.lost_directive
            || directives::candidates(text).any(|candidate| candidate.may_change(base, &prefixes))
        {
            let message = format!(
                "{}; the bad text may change a prefix or the base, so mend it before the rest can be read",
                fault.message
            );
            return Err(Fault { message, ..fault }.into());
        }
        let prelude = prelude(base, prefixes);
        super::skip(self.sink, self.options, Skipped { fault, text, prelude: &prelude })?;
        self.parser = Parser::new(Format::Turtle, self.options.strict, &prelude);
        Ok(())
    }

    /// Rejects a statement for one of its terms. The same parser reads it to its end, and so still
    /// knows which graph is open.
    fn reject_in_trig(
        &mut self,
        statement: &Statement<'_>,
        fault: Fault,
    ) -> Result<(), ReadError<S::Error>> {
        if statement.fault.is_some() {
            if !statement.has_only_bad_iris {
                return Err(fault.into());
            }
            self.parser.start(statement);
        }
        let mut graph = self.parser.refused_graph.take();
        let mut bytes_left = 2 * MAX_STATEMENT_BYTES;
        while let Some(quad) = self.parser.next_of(statement).map_err(|_| fault.clone())? {
            bytes_left =
                bytes_left.checked_sub(estimated_bytes(&quad)).ok_or_else(|| fault.clone())?;
            graph = Some(quad.graph_name);
        }
        // With no triple it is a directive or an empty graph, and later text may depend on it.
        let Some(graph) = graph else { return Err(fault.into()) };
        let (base, prefixes) = self.parser.bindings();
        let mut prelude = prelude(base, prefixes);
        match graph {
            _ if statement.opens_graph => {}
            GraphName::NamedNode(iri) => prelude += &format!("<{}> {{\n", escaped(iri.as_str())),
            GraphName::BlankNode(_) => prelude += "[] {\n",
            GraphName::DefaultGraph => {}
        }
        super::skip(
            self.sink,
            self.options,
            Skipped { fault, text: statement.text, prelude: &prelude },
        )
    }
}

fn ends_early() -> Fault {
    Fault::new(Reason::CutOff, "the text ends inside a statement or graph")
}

struct Parser {
    inner: Inner,
    /// The bytes fed so far, from which oxttl counts its offsets.
    fed: u64,
    /// How many had been fed when the statement at hand began.
    start: u64,
    /// The graph of the triple that the sink refused last.
    refused_graph: Option<GraphName>,
}

enum Inner {
    Turtle(LowLevelTurtleParser),
    TriG(LowLevelTriGParser),
}

impl Parser {
    fn new(format: Format, strict: bool, prelude: &str) -> Self {
        let inner = match (format, strict) {
            (Format::TriG, true) => Inner::TriG(TriGParser::new().low_level()),
            (Format::TriG, false) => Inner::TriG(TriGParser::new().lenient().low_level()),
            (_, true) => Inner::Turtle(TurtleParser::new().low_level()),
            (_, false) => Inner::Turtle(TurtleParser::new().lenient().low_level()),
        };
        let mut parser = Self { inner, fed: 0, start: 0, refused_graph: None };
        parser.feed(prelude.as_bytes());
        // Directives give no statements, and these have been parsed or checked before.
        let _ = parser.next();
        parser
    }

    fn read<S: Sink>(
        &mut self,
        statement: &Statement<'_>,
        blanks: &mut BlankNodeLabels,
        sink: &mut S,
    ) -> Result<(), ReadError<S::Error>> {
        if let Some(fault) = &statement.fault {
            return Err(fault.clone().into());
        }
        let text = statement.text;
        blanks.forget();
        blanks.note_labels_in(text);
        self.start(statement);
        // The sink holds a statement whole, and prefixes or annotations can multiply its size.
        let limit = MAX_STATEMENT_BYTES;
        let mut bytes_left = (text.len() * MAX_EXPANSION as usize).clamp(limit, 2 * limit);
        while let Some(mut quad) = self.next_of(statement)? {
            bytes_left = bytes_left.checked_sub(estimated_bytes(&quad)).ok_or_else(|| {
                let message = "one statement expands beyond the limit; write it as several";
                Fault::new(Reason::Expansion, message)
            })?;
            blanks.relabel(&mut quad);
            if let Err(halt) = sink.statement(Change::Add, &quad) {
                self.refused_graph = Some(quad.graph_name);
                return Err(halt);
            }
        }
        Ok(())
    }

    fn start(&mut self, statement: &Statement<'_>) {
        self.start = self.fed;
        self.feed(statement.text);
        if statement.unterminated {
            self.end();
        }
    }

    /// The next triple of the statement that was started last.
    fn next_of(&mut self, statement: &Statement<'_>) -> Result<Option<Quad>, Fault> {
        catch_panic(|| self.next())?.map_err(|error| {
            let offset = error.location().start.offset.saturating_sub(self.start) as usize;
            let cut = statement.unterminated && error.message().starts_with("Unexpected end");
            let fault = if cut { ends_early() } else { Fault::syntax(error.message()) };
            statement.location.locate_parser_fault(statement.text, offset, fault)
        })
    }

    fn feed(&mut self, text: &[u8]) {
        for part_text in [text, PADDING] {
            self.fed += part_text.len() as u64;
            match &mut self.inner {
                Inner::Turtle(parser) => parser.extend_from_slice(part_text),
                Inner::TriG(parser) => parser.extend_from_slice(part_text),
            }
        }
    }

    fn end(&mut self) {
        match &mut self.inner {
            Inner::Turtle(parser) => parser.end(),
            Inner::TriG(parser) => parser.end(),
        }
    }

    fn next(&mut self) -> Result<Option<Quad>, TurtleSyntaxError> {
        match &mut self.inner {
            Inner::Turtle(parser) => {
                Ok(parser.parse_next().transpose()?.map(|t| t.in_graph(GraphName::DefaultGraph)))
            }
            Inner::TriG(parser) => parser.parse_next().transpose(),
        }
    }

    /// The base and the prefixes in force.
    fn bindings(&self) -> (Option<&str>, Vec<(&str, &str)>) {
        match &self.inner {
            Inner::Turtle(parser) => (parser.base_iri(), parser.prefixes().collect()),
            Inner::TriG(parser) => (parser.base_iri(), parser.prefixes().collect()),
        }
    }
}

/// The directives that set up a base and prefixes. The base comes last, so that it changes none.
fn prelude(base: Option<&str>, mut prefixes: Vec<(&str, &str)>) -> String {
    prefixes.sort_unstable();
    let prefixes =
        prefixes.iter().map(|(name, iri)| format!("@prefix {name}: <{}> .\n", escaped(iri)));
    prefixes.chain(base.map(|iri| format!("@base <{}> .\n", escaped(iri)))).collect()
}

fn escaped(iri: &str) -> String {
    iri.chars().fold(String::new(), |mut escaped, character| {
        if is_forbidden_in_iri(character) {
            let _ = write!(escaped, "\\u{:04X}", u32::from(character));
        } else {
            escaped.push(character);
        }
        escaped
    })
}

/// About the bytes that a triple adds to its statement. The subject is left out, as it is mostly
/// shared.
fn estimated_bytes(quad: &Quad) -> usize {
    let (mut estimated_bytes, mut object) = (quad.predicate.as_str().len(), &quad.object);
    loop {
        match object {
            Term::NamedNode(node) => return estimated_bytes + node.as_str().len(),
            Term::BlankNode(_) => return estimated_bytes,
            Term::Literal(literal) => {
                return estimated_bytes + literal.value().len() + literal.datatype().as_str().len();
            }
            Term::Triple(triple) => {
                estimated_bytes +=
                    triple.subject.to_string().len() + triple.predicate.as_str().len();
                object = &triple.object;
            }
        }
    }
}
