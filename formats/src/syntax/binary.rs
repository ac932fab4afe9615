//! Reads RDF4J's binary RDF, versions 1 and 2.

use std::rc::Rc;

use foldhash::HashMap;
use oxrdf::{BaseDirection, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term, Triple};

use super::{Fault, MAX_DEPTH, MAX_EXPANSION, MAX_TERM_BYTES, Reason, blank, excerpt, term};

pub const MEDIA_TYPE: &str = "application/x-binary-rdf";
pub(crate) const MAGIC: &[u8] = b"BRDF";

/// The tags of records.
pub(crate) mod record {
    pub const NAMESPACE: u8 = 0;
    pub const STATEMENT: u8 = 1;
    pub const COMMENT: u8 = 2;
    pub const DECLARATION: u8 = 3;
    pub const END: u8 = 127;
}

/// The tags of values.
pub(crate) mod value {
    pub const NULL: u8 = 0;
    pub const IRI: u8 = 1;
    pub const BLANK_NODE: u8 = 2;
    pub const STRING: u8 = 3;
    pub const TAGGED: u8 = 4;
    pub const TYPED: u8 = 5;
    pub const REFERENCE: u8 = 6;
    pub const TRIPLE: u8 = 7;
}

/// What a term takes in memory beside its text.
const TERM_BYTES: usize = 128;

/// Hands `take` each statement. It must check their IRIs and language tags, as any sink does.
pub fn read(bytes: &[u8], take: &mut dyn FnMut(&Quad) -> Result<(), Fault>) -> Result<(), Fault> {
    let bytes_left = bytes.len().saturating_mul(MAX_EXPANSION as usize).max(4 * MAX_TERM_BYTES);
    let mut reader =
        Reader { rest: bytes, is_old: false, declared: HashMap::default(), held: 0, bytes_left };
    reader.document(take).map_err(|fault| {
        let location = bytes.len() - reader.rest.len();
        Fault::new(fault.reason, format!("binary RDF, before byte {location}: {}", fault.message))
    })
}

#[derive(Clone)]
struct Value {
    term: Rc<Term>,
    bytes: usize,
    depth: usize,
}

struct Reader<'a> {
    rest: &'a [u8],
    /// Version 1 has numbers of fixed size, and UTF-16.
    is_old: bool,
    declared: HashMap<u32, Value>,
    /// The memory of the declared values.
    held: usize,
    /// How many more bytes references may expand to.
    bytes_left: usize,
}

impl<'a> Reader<'a> {
    fn document(&mut self, take: &mut dyn FnMut(&Quad) -> Result<(), Fault>) -> Result<(), Fault> {
        self.header()?;
        loop {
            match self.byte()? {
                record::STATEMENT => take(&self.statement()?)?,
                record::DECLARATION => self.declaration()?,
                record::NAMESPACE => drop((self.string()?, self.string()?)),
                record::COMMENT => drop(self.string()?),
                record::END if self.rest.is_empty() => return Ok(()),
                record::END => return Err(Fault::syntax("more follows the end of the data")),
                tag => return Err(Fault::syntax(format!("no record has the tag {tag}"))),
            }
        }
    }

    fn header(&mut self) -> Result<(), Fault> {
        let unread = |what: String| Err(Fault::new(Reason::Format, what));
        if self.bytes(MAGIC.len()).ok() != Some(MAGIC) {
            return unread("it does not start with BRDF".into());
        }
        match self.fixed()? {
            1 => self.is_old = true,
            2 => match self.string()? {
                charset if charset.eq_ignore_ascii_case("UTF-8") => {}
                other => return unread(format!("the charset {} is not UTF-8", excerpt(&other))),
            },
            other => return unread(format!("version {other} is not read, only 1 and 2 are")),
        }
        Ok(())
    }

    fn statement(&mut self) -> Result<Quad, Fault> {
        let (Triple { subject, predicate, object }, _) = self.triple(0)?;
        let graph_name = match self.value(0)? {
            None => GraphName::DefaultGraph,
            Some(graph) => node(graph, "a graph")?.into(),
        };
        Ok(Quad { subject, predicate, object, graph_name })
    }

    fn declaration(&mut self) -> Result<(), Fault> {
        let (id, value) = (self.number()?, self.term(0)?);
        self.held += value.bytes;
        self.held -= self.declared.insert(id, value).map_or(0, |earlier| earlier.bytes);
        if self.held > 2 * MAX_TERM_BYTES {
            let why = format!("the declared values pass the limit of {} MiB", MAX_TERM_BYTES >> 19);
            return Err(Fault::new(Reason::Expansion, why));
        }
        Ok(())
    }

    /// With its size and its depth.
    fn triple(&mut self, depth: usize) -> Result<(Triple, [usize; 2]), Fault> {
        let [subject, predicate, object] =
            [self.term(depth)?, self.term(depth)?, self.term(depth)?];
        let measures = [subject.bytes + predicate.bytes + object.bytes, object.depth + 1];
        let Term::NamedNode(predicate) = Rc::unwrap_or_clone(predicate.term) else {
            return Err(Fault::syntax("a predicate must be an IRI"));
        };
        let object = Rc::unwrap_or_clone(object.term);
        Ok((Triple::new(node(subject, "a subject")?, predicate, object), measures))
    }

    fn term(&mut self, depth: usize) -> Result<Value, Fault> {
        self.value(depth)?.ok_or_else(|| Fault::syntax("only a graph may be null"))
    }

    fn value(&mut self, depth: usize) -> Result<Option<Value>, Fault> {
        let start = self.rest.len();
        let term: Term = match self.byte()? {
            value::NULL => return Ok(None),
            value::REFERENCE => return self.reference().map(Some),
            value::TRIPLE => return self.triple_term(depth + 1).map(Some),
            value::IRI => NamedNode::new_unchecked(self.string()?).into(),
            value::BLANK_NODE => blank::written(&self.string()?).into(),
            value::STRING => Literal::new_simple_literal(self.string()?).into(),
            value::TAGGED => tagged(self.string()?, &self.string()?).into(),
            value::TYPED => {
                let text = self.string()?;
                Literal::new_typed_literal(text, NamedNode::new_unchecked(self.string()?)).into()
            }
            tag => return Err(Fault::syntax(format!("no value has the tag {tag}"))),
        };
        let bytes = start - self.rest.len() + TERM_BYTES;
        Ok(Some(Value { term: Rc::new(term), bytes, depth: 0 }))
    }

    fn triple_term(&mut self, nesting: usize) -> Result<Value, Fault> {
        if nesting > MAX_DEPTH {
            return Err(Fault::too_deep());
        }
        match self.triple(nesting)? {
            (_, [_, depth]) if depth > MAX_DEPTH => Err(Fault::too_deep()),
            (_, [bytes, _]) if bytes > MAX_TERM_BYTES => Err(Fault::too_large("a term")),
            (triple, [bytes, depth]) => Ok(Value { term: Rc::new(triple.into()), bytes, depth }),
        }
    }

    fn reference(&mut self) -> Result<Value, Fault> {
        let id = self.number()?;
        let unknown = || Fault::syntax(format!("the value {id} has not been declared"));
        let value = self.declared.get(&id).ok_or_else(unknown)?;
        self.bytes_left = self.bytes_left.checked_sub(value.bytes).ok_or_else(|| {
            let why =
                format!("references expand beyond the limit of {MAX_EXPANSION} times the input");
            Fault::new(Reason::Expansion, why)
        })?;
        Ok(value.clone())
    }

    fn string(&mut self) -> Result<String, Fault> {
        let length = self.number()? as usize;
        let text = match self.is_old {
            false => str::from_utf8(self.bytes(length)?).ok().map(str::to_owned),
            true => {
                let units = self.bytes(length.saturating_mul(2))?.as_chunks().0.iter();
                let letters = char::decode_utf16(units.map(|unit| u16::from_be_bytes(*unit)));
                letters.collect::<Result<_, _>>().ok()
            }
        };
        text.ok_or_else(|| Fault::syntax("a string is not Unicode"))
    }

    /// A length or an id.
    fn number(&mut self) -> Result<u32, Fault> {
        if self.is_old {
            return self.fixed();
        }
        let mut number = 0_u64;
        for shift in (0..35).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if let (0..0x80, Ok(number)) = (byte, u32::try_from(number)) {
                return Ok(number);
            }
        }
        Err(Fault::syntax("a length or an id has more than 32 bits"))
    }

    fn fixed(&mut self) -> Result<u32, Fault> {
        Ok(self.bytes(4)?.iter().fold(0, |number, byte| number << 8 | u32::from(*byte)))
    }

    fn byte(&mut self) -> Result<u8, Fault> {
        Ok(self.bytes(1)?[0])
    }

    fn bytes(&mut self, count: usize) -> Result<&'a [u8], Fault> {
        let cut_off = || Fault::new(Reason::CutOff, "the data is cut off");
        self.rest.split_off(..count).ok_or_else(cut_off)
    }
}

fn node(value: Value, location: &str) -> Result<NamedOrBlankNode, Fault> {
    Rc::unwrap_or_clone(value.term).try_into().map_err(|_| {
        Fault::syntax(format!(
            "{location} must be an IRI or a blank node, not a literal or a triple"
        ))
    })
}

/// The format has no field for a base direction, so the tag ends with it, as in N-Triples.
fn tagged(text: String, tag: &str) -> Literal {
    match tag.rsplit_once("--") {
        Some((language, "ltr")) => term::tagged(text, language, Some(BaseDirection::Ltr)),
        Some((language, "rtl")) => term::tagged(text, language, Some(BaseDirection::Rtl)),
        _ => term::tagged(text, tag, None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: &[u8] = b"BRDF\0\0\0\x02\x05UTF-8";
    const IRI: &[u8] = b"\x01\x03a:p";

    fn statements(bytes: &[u8]) -> Result<Vec<String>, Fault> {
        let mut found = Vec::new();
        let mut take = |quad: &Quad| {
            found.push(quad.to_string());
            Ok(())
        };
        read(bytes, &mut take).map(|()| found)
    }

    #[test]
    fn both_versions_are_read_and_a_declaration_replaces_an_earlier_one() {
        let first = b"\x03\xac\x02\x01\x03a:s\x01\x06\xac\x02\x01\x03a:p\x03\x02\xc3\xa9\0";
        let second =
            b"\x03\xac\x02\x02\x01b\x01\x06\xac\x02\x01\x03a:p\x04\x01x\x07EN--rtl\x06\xac\x02";
        let whole = [HEAD, first, b"\x02\x01c\0\x01e\x02a:", second, b"\x7f"].concat();
        let expected = ["<a:s> <a:p> \"é\"", "_:b <a:p> \"x\"@en--rtl _:b"];
        assert_eq!(statements(&whole).unwrap(), expected);
        (0..whole.len()).for_each(|end| assert!(statements(&whole[..end]).is_err()));
        crate::fuzzing::check_binary(&whole);

        let iri = b"\x01\0\0\0\x02\0a\0:";
        let old = [b"BRDF\0\0\0\x01\x01", &iri[..], iri, b"\x03\0\0\0\x02\xd8\x3d\xde\0\0\x7f"];
        assert_eq!(statements(&old.concat()).unwrap(), ["<a:> <a:> \"😀\""]);
    }

    #[test]
    fn lengths_nesting_and_references_are_bounded() {
        let reason =
            |body: &[&[u8]]| statements(&[HEAD, &body.concat()].concat()).unwrap_err().reason;
        assert_eq!(reason(&[b"\x02\xff\xff\xff\xff\x0f"]), Reason::CutOff);
        assert_eq!(reason(&[b"\x02\xff\xff\xff\xff\xff\x01"]), Reason::Syntax);
        assert_eq!(reason(&[b"\x01\x06\x05"]), Reason::Syntax);
        assert_eq!(reason(&[b"\x01", &[7; 100_000]]), Reason::TooDeep);
        let deeper = [b"\x03\0\x07", IRI, IRI, b"\x06\0"].concat().repeat(200);
        assert_eq!(reason(&[b"\x03\0", IRI, &deeper]), Reason::TooDeep);
        let large = [&b"\x03\0\x03\x80\x80\x40"[..], &[b'x'; 1 << 20]].concat();
        assert_eq!(reason(&[&large, &b"\x03\x01\x06\0".repeat(300)]), Reason::Expansion);
    }
}
