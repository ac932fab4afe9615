//! A file's statements as N-Quads lines in temporary files, grouped by shared blank nodes.
//!
//! Memory holds only the blank nodes, joined in a union-find, and where their lines lie.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::iter::Peekable;
use std::path::Path;
use std::vec;

use foldhash::HashMap;
use oxrdf::{BlankNodeRef, GraphNameRef, Quad, TermRef, TripleRef};
use quadmill_formats::syntax::{
    Fault, ReadError, Sink, Skipped, check_iri, check_language, check_untagged, excerpt,
};
use quadmill_storage::Change;
use xxhash_rust::xxh3::xxh3_128;

const MOST_NAMED: u64 = 20;

/// A line that holds a blank node.
struct Line {
    /// One of its nodes.
    node: usize,
    start: u64,
    len: usize,
}

pub(super) struct Spool {
    name: String,
    strict: bool,
    pending: Vec<Quad>,
    /// Lines without a blank node, each a group of its own.
    ground: BufWriter<File>,
    longest_ground: (String, usize),
    linked: BufWriter<File>,
    lines: Vec<Line>,
    /// The number of each blank node, by a hash of its label.
    nodes: HashMap<u128, usize>,
    parents: Vec<usize>,
    pub skipped: u64,
}

impl Spool {
    pub fn new(path: &Path, strict: bool) -> io::Result<Self> {
        Ok(Self {
            name: path.display().to_string(),
            strict,
            pending: Vec::new(),
            ground: BufWriter::new(tempfile::tempfile()?),
            longest_ground: Default::default(),
            linked: BufWriter::new(tempfile::tempfile()?),
            lines: Vec::new(),
            nodes: HashMap::default(),
            parents: Vec::new(),
            skipped: 0,
        })
    }

    fn root(&mut self, mut node: usize) -> usize {
        while self.parents[node] != node {
            self.parents[node] = self.parents[self.parents[node]];
            node = self.parents[node];
        }
        node
    }

    /// Numbers a blank node and joins it to the `group` of its line.
    fn join(&mut self, node: BlankNodeRef<'_>, group: &mut Option<usize>) -> usize {
        let label = xxh3_128(node.as_str().as_bytes());
        let number = *self.nodes.entry(label).or_insert(self.parents.len());
        if number == self.parents.len() {
            self.parents.push(number);
        }
        let (own, other) = (self.root(number), self.root(group.unwrap_or(number)));
        self.parents[own.max(other)] = own.min(other);
        *group = Some(number);
        number
    }

    fn write_term(
        &mut self,
        term: TermRef<'_>,
        line: &mut Vec<u8>,
        group: &mut Option<usize>,
    ) -> io::Result<()> {
        match term {
            TermRef::BlankNode(node) => write!(line, "_:b{} ", self.join(node, group)),
            TermRef::Triple(triple) => {
                line.extend_from_slice(b"<<( ");
                for term in terms(triple.as_ref()) {
                    self.write_term(term, line, group)?;
                }
                line.write_all(b")>> ")
            }
            TermRef::NamedNode(_) | TermRef::Literal(_) => write!(line, "{term} "),
        }
    }

    fn write_quad(&mut self, quad: &Quad, line: &mut Vec<u8>) -> io::Result<()> {
        let mut group = None;
        line.clear();
        for term in quad_terms(quad) {
            self.write_term(term, line, &mut group)?;
        }
        line.extend_from_slice(b".\n");
        let len = line.len();
        let Some(node) = group else {
            if len > self.longest_ground.1 {
                self.longest_ground = (excerpt(&String::from_utf8_lossy(line)), len);
            }
            return self.ground.write_all(line);
        };
        let start = self.lines.last().map_or(0, |last| last.start + last.len as u64);
        self.lines.push(Line { node, start, len });
        self.linked.write_all(line)
    }

    /// Sorts the lines into their groups, and gives the largest by name and size.
    pub fn largest_group(&mut self) -> io::Result<(String, usize)> {
        for index in 0..self.lines.len() {
            self.lines[index].node = self.root(self.lines[index].node);
        }
        self.lines.sort_by_key(|line| line.node);
        self.linked.flush()?;
        let size = |group: &[Line]| group.iter().map(|line| line.len).sum::<usize>();
        let largest = self.lines.chunk_by(|a, b| a.node == b.node).max_by_key(|group| size(group));
        let Some(group) = largest.filter(|group| size(group) > self.longest_ground.1) else {
            let (start, bytes) = &self.longest_ground;
            return Ok((format!("the statement {start}"), *bytes));
        };
        let mut first = Vec::new();
        append(self.linked.get_mut(), &group[0], &mut first)?;
        let first = excerpt(String::from_utf8_lossy(&first).trim_end());
        let what = format!(
            "the group of {} statements that share blank nodes with `{first}`",
            group.len()
        );
        Ok((what, size(group)))
    }

    /// Call [`Self::largest_group`] first.
    pub fn into_groups(self) -> io::Result<Groups> {
        let mut ground = self.ground.into_inner()?;
        ground.rewind()?;
        Ok(Groups {
            ground: BufReader::new(ground),
            linked: self.linked.into_inner()?,
            lines: self.lines.into_iter().peekable(),
        })
    }

    fn check(&self, term: TermRef<'_>) -> Result<(), Fault> {
        match term {
            TermRef::NamedNode(iri) => check_iri(iri.as_str()).enforce(self.strict),
            TermRef::BlankNode(_) => Ok(()),
            TermRef::Literal(literal) => match literal.language() {
                Some(tag) => check_language(tag).enforce(self.strict),
                None => check_untagged(literal.datatype().as_str()).enforce(self.strict),
            },
            TermRef::Triple(triple) => terms(triple.as_ref()).try_for_each(|term| self.check(term)),
        }
    }
}

fn terms(triple: TripleRef<'_>) -> impl Iterator<Item = TermRef<'_>> {
    [triple.subject.into(), triple.predicate.into(), triple.object].into_iter()
}

fn quad_terms(quad: &Quad) -> impl Iterator<Item = TermRef<'_>> {
    terms(quad.as_ref().into()).chain(match quad.graph_name.as_ref() {
        GraphNameRef::NamedNode(iri) => Some(iri.into()),
        GraphNameRef::BlankNode(node) => Some(node.into()),
        GraphNameRef::DefaultGraph => None,
    })
}

fn append(file: &mut File, line: &Line, out: &mut Vec<u8>) -> io::Result<()> {
    let held = out.len();
    out.resize(held + line.len, 0);
    file.seek(SeekFrom::Start(line.start))?;
    file.read_exact(&mut out[held..])
}

impl Sink for Spool {
    type Error = io::Error;

    fn statement(&mut self, _: Change, quad: &Quad) -> Result<(), ReadError<io::Error>> {
        quad_terms(quad).try_for_each(|term| self.check(term))?;
        self.pending.push(quad.clone());
        Ok(())
    }

    fn prefix(&mut self, _: &str, _: Option<&str>) {}

    fn accept(&mut self) -> Result<(), ReadError<io::Error>> {
        let mut line = Vec::new();
        for quad in std::mem::take(&mut self.pending) {
            self.write_quad(&quad, &mut line).map_err(ReadError::Sink)?;
        }
        Ok(())
    }

    fn discard(&mut self) {
        self.pending.clear();
    }

    fn skip(&mut self, skipped: Skipped<'_>) -> Result<(), ReadError<io::Error>> {
        self.skipped += 1;
        if self.skipped <= MOST_NAMED {
            tracing::warn!("{}: not sent: {}", self.name, skipped.fault);
        }
        Ok(())
    }
}

/// The groups of a file, one after another.
pub(super) struct Groups {
    ground: BufReader<File>,
    linked: File,
    lines: Peekable<vec::IntoIter<Line>>,
}

impl Groups {
    /// Appends the lines of the next group, or says that none is left.
    pub fn append_next(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        if self.ground.read_until(b'\n', out)? > 0 {
            return Ok(true);
        }
        let Some(node) = self.lines.peek().map(|line| line.node) else {
            return Ok(false);
        };
        while let Some(line) = self.lines.next_if(|line| line.node == node) {
            append(&mut self.linked, &line, out)?;
        }
        Ok(true)
    }
}
