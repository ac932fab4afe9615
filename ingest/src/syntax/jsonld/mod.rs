//! JSON-LD, by oxjsonld, in pieces of bounded size.
//!
//! oxjsonld holds a whole top-level object in memory, and a dump is one such object. So the
//! elements of a top-level array or `@graph` are cut apart here, and parsed a few at a time under
//! the context and name of their graph. A graph waits in a temporary file until its object ends,
//! because its name may follow it.

mod guard;
mod piece;
mod scanner;

use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::{Halt, Options, Sink};
use piece::{Frame, Pieces};
use scanner::{Part, Scanner};

/// How much text is parsed at once, so that a large context is not parsed for every node.
const PIECE_BYTES: usize = 1 << 20;

pub(super) fn read<S: Sink>(
    text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), Halt<S::Error>> {
    let mut scanner = Scanner::new(text);
    let mut pieces = Pieces::new(options, sink);
    let outcome = document(&mut scanner, &mut pieces);
    // What was whole before a fault stays.
    pieces.flush()?;
    outcome?;
    Ok(pieces.check_meaning()?)
}

fn document<S: Sink>(
    scanner: &mut Scanner<impl BufRead>,
    pieces: &mut Pieces<'_, S>,
) -> Result<(), Halt<S::Error>> {
    if scanner.eat(b'[')? {
        let mut first = true;
        while scanner.has_item(b']', &mut first)? {
            element(scanner, pieces, 1)?;
        }
    } else if scanner.peek()?.is_some() {
        if scanner.peek()? != Some(b'{') {
            return Err(scanner.unexpected("a JSON object or array")?.into());
        }
        element(scanner, pieces, 0)?;
    }
    match scanner.peek()? {
        None => Ok(()),
        Some(_) => Err(scanner.unexpected("the end of the document")?.into()),
    }
}

fn element<S: Sink>(
    scanner: &mut Scanner<impl BufRead>,
    pieces: &mut Pieces<'_, S>,
    depth: usize,
) -> Result<(), Halt<S::Error>> {
    if scanner.peek()? != Some(b'{') {
        return pieces.push(scanner.value(depth)?);
    }
    let mut object = Object::new(scanner);
    let scanned = object.scan(scanner, depth + 1);
    let Some(graph) = object.graph.take() else {
        scanned?;
        return pieces.push(object.whole);
    };
    let mut nodes = graph.into_nodes()?;
    if object.has_others && !object.has_id {
        // A graph with properties but no name would get another name in every piece.
        scanned?;
        return pieces.push(object.with_nodes(nodes)?);
    }
    if scanned.is_ok() && object.has_others {
        pieces.push(object.whole)?;
    }
    // Before the context is known, a broken document's keys mean nothing.
    if scanned.is_ok() || object.has_context || object.has_id {
        pieces.reframe(Frame::graph(&object.header))?;
        nodes.try_for_each(|node| pieces.push(node?))?;
        pieces.reframe(Frame::ARRAY)?;
    }
    Ok(scanned?)
}

/// An object at the top of a document.
struct Object {
    /// Its text, with the elements of its `@graph` left out.
    whole: Part,
    /// Where in `whole` they were.
    graph_at: usize,
    graph: Option<Spool>,
    /// Its `@context` and `@id`, each followed by a comma.
    header: Vec<u8>,
    has_context: bool,
    has_id: bool,
    has_others: bool,
}

impl Object {
    fn new(scanner: &Scanner<impl BufRead>) -> Self {
        Self {
            whole: scanner.part(),
            graph_at: 0,
            graph: None,
            header: Vec::new(),
            has_context: false,
            has_id: false,
            has_others: false,
        }
    }

    fn scan(&mut self, scanner: &mut Scanner<impl BufRead>, depth: usize) -> io::Result<()> {
        scanner.eat(b'{')?;
        self.whole.extend(b"{")?;
        let mut first = true;
        while scanner.has_item(b'}', &mut first)? {
            if scanner.peek()? != Some(b'"') {
                return Err(scanner.unexpected("a key in double quotes")?.into());
            }
            let key = scanner.value(depth)?;
            if !scanner.eat(b':')? {
                return Err(scanner.unexpected("a colon")?.into());
            }
            if self.whole.text.len() > 1 {
                self.whole.extend(b",")?;
            }
            self.whole.append(&key)?;
            self.whole.extend(b":")?;
            if key.text == b"\"@graph\"" && self.graph.is_none() && scanner.eat(b'[')? {
                self.whole.extend(b"[]")?;
                self.graph_at = self.whole.text.len() - 1;
                let graph = self.graph.insert(Spool::new());
                let mut first = true;
                while scanner.has_item(b']', &mut first)? {
                    graph.push(&scanner.value(depth + 1)?)?;
                }
                continue;
            }
            let value = scanner.value(depth)?;
            self.whole.append(&value)?;
            match key.text.as_slice() {
                b"\"@context\"" => self.has_context = true,
                b"\"@id\"" => self.has_id = true,
                _ => {
                    self.has_others = true;
                    continue;
                }
            }
            self.header.extend([&key.text[..], b":", &value.text, b","].concat());
        }
        Ok(self.whole.extend(b"}")?)
    }

    fn with_nodes(mut self, nodes: impl Iterator<Item = io::Result<Part>>) -> io::Result<Part> {
        let rest = self.whole.text.split_off(self.graph_at);
        for (index, node) in nodes.enumerate() {
            self.whole.extend(if index == 0 { b"" } else { b"," })?;
            self.whole.append(&node?)?;
        }
        self.whole.extend(&rest)?;
        Ok(self.whole)
    }
}

/// The elements of a graph, in memory while they are few.
struct Spool {
    file: BufWriter<SpooledTempFile>,
    count: u64,
}

impl Spool {
    fn new() -> Self {
        Self { file: BufWriter::new(SpooledTempFile::new(4 * PIECE_BYTES)), count: 0 }
    }

    fn push(&mut self, part: &Part) -> io::Result<()> {
        let header = postcard::to_stdvec(&(part.place, part.values, part.text.len()));
        let header = header.map_err(io::Error::other)?;
        self.file.write_all(&[header.len() as u8])?;
        self.file.write_all(&header)?;
        self.count += 1;
        self.file.write_all(&part.text)
    }

    fn into_nodes(self) -> io::Result<impl Iterator<Item = io::Result<Part>>> {
        let mut file = self.file.into_inner()?;
        file.rewind()?;
        let mut file = BufReader::new(file);
        let mut take = move |length| {
            let mut bytes = vec![0; length];
            file.read_exact(&mut bytes).map(|()| bytes)
        };
        Ok((0..self.count).map(move |_| {
            let length = take(1)?[0].into();
            let (place, values, length) =
                postcard::from_bytes(&take(length)?).map_err(io::Error::other)?;
            Ok(Part { text: take(length)?, place, values })
        }))
    }
}
