//! One JSON value of any size, in a form whose parts can be passed over and read in any order.
//!
//! A value is a header of 8 bytes, with its kind and length, and then its content: its text, or the
//! values in it. An object holds its location, and then alternating keys and values. Keys may
//! repeat.

use std::borrow::Cow;
use std::io;

use super::spool::Spool;
use crate::syntax::location::Location;

const HEADER_BYTES: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

const KINDS: [Kind; 6] =
    [Kind::Null, Kind::Boolean, Kind::Number, Kind::String, Kind::Array, Kind::Object];

#[derive(Default)]
pub(super) struct Tape {
    spool: Spool,
    open: Vec<Open>,
}

/// An array or object that has not ended.
#[derive(Clone, Copy)]
struct Open {
    kind: Kind,
    at: u64,
    /// Where its last complete value ends.
    complete: u64,
}

fn header(kind: Kind, length: u64) -> [u8; 8] {
    (length << 8 | kind as u64).to_le_bytes()
}

impl Tape {
    pub fn clear(&mut self) {
        self.spool.clear();
        self.open.clear();
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.spool.bytes()
    }

    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn key(&mut self, key: &str) -> io::Result<()> {
        self.push(Kind::String, key.as_bytes())
    }

    pub fn scalar(&mut self, kind: Kind, text: &str) -> io::Result<()> {
        self.push(kind, text.as_bytes()).map(|()| self.end_value())
    }

    pub fn open_array(&mut self) -> io::Result<()> {
        self.open(Kind::Array)
    }

    pub fn open_object(&mut self, location: Location) -> io::Result<()> {
        self.open(Kind::Object)?;
        let mut bytes = [0; 32];
        let location = postcard::to_slice(&location, &mut bytes).map_err(io::Error::other)?;
        self.push(Kind::Null, location).map(|()| self.end_value())
    }

    pub fn close(&mut self) -> io::Result<()> {
        if let Some(open) = self.open.pop() {
            self.end_at(open, self.spool.len())?;
        }
        self.end_value();
        Ok(())
    }

    /// Ends the outermost object after its last complete member, and gives the key of the broken
    /// one. If that is an array under the key `kept`, its complete items stay.
    pub fn close_early(&mut self, kept: &str) -> io::Result<Option<(Json<'_>, Option<String>)>> {
        let Some(&object) = self.open.first().filter(|open| open.kind == Kind::Object) else {
            return Ok(None);
        };
        let (mut end, mut key) = (object.complete, None);
        if end < self.spool.len() {
            key = Some(self.value_at(end)?.text()?.into_owned());
        }
        if let Some(&array) = self.open.get(1).filter(|open| open.kind == Kind::Array)
            && key.as_deref() == Some(kept)
        {
            end = array.complete;
            self.end_at(array, end)?;
        }
        self.end_at(object, end)?;
        Ok(Some((self.root()?, key)))
    }

    pub fn root(&self) -> io::Result<Json<'_>> {
        self.value_at(0)
    }

    fn push(&mut self, kind: Kind, content: &[u8]) -> io::Result<()> {
        self.spool.append(&header(kind, content.len() as u64))?;
        self.spool.append(content)
    }

    fn open(&mut self, kind: Kind) -> io::Result<()> {
        let at = self.spool.len();
        self.open.push(Open { kind, at, complete: at + HEADER_BYTES });
        self.push(kind, &[])
    }

    fn end_value(&mut self) {
        if let Some(open) = self.open.last_mut() {
            open.complete = self.spool.len();
        }
    }

    fn end_at(&mut self, open: Open, end: u64) -> io::Result<()> {
        self.spool.overwrite(open.at, &header(open.kind, end - open.at - HEADER_BYTES))
    }

    fn value_at(&self, at: u64) -> io::Result<Json<'_>> {
        let mut header = [0; 8];
        self.spool.read_into(at, &mut header)?;
        let kind = *KINDS.get(usize::from(header[0])).ok_or(io::ErrorKind::InvalidData)?;
        let start = at + HEADER_BYTES;
        Ok(Json { tape: self, kind, start, end: start + (u64::from_le_bytes(header) >> 8) })
    }
}

/// A value on a tape.
#[derive(Clone, Copy)]
pub(super) struct Json<'t> {
    tape: &'t Tape,
    pub kind: Kind,
    start: u64,
    end: u64,
}

impl<'t> Json<'t> {
    /// The text of a string, a number or a boolean.
    pub fn text(self) -> io::Result<Cow<'t, str>> {
        match self.content()? {
            Cow::Borrowed(bytes) => str::from_utf8(bytes).map(Cow::Borrowed),
            Cow::Owned(bytes) => {
                String::from_utf8(bytes).map(Cow::Owned).map_err(|error| error.utf8_error())
            }
        }
        .map_err(io::Error::other)
    }

    /// Its text, if it is a string.
    pub fn string(self) -> io::Result<Option<Cow<'t, str>>> {
        if self.kind == Kind::String { self.text().map(Some) } else { Ok(None) }
    }

    /// The items of an array. Any other value is its own only item.
    pub fn items(self) -> Values<'t> {
        let at = if self.kind == Kind::Array { self.start } else { self.start - HEADER_BYTES };
        Values { tape: self.tape, at, end: self.end }
    }

    /// A tape in memory whose root is this value, if it is small and lies in a file.
    pub fn copy(self) -> io::Result<Option<Tape>> {
        let spool = self.tape.spool.copy(self.start - HEADER_BYTES, self.end)?;
        Ok(spool.map(|spool| Tape { spool, open: Vec::new() }))
    }

    /// Where an object starts in the text.
    pub fn location(self) -> io::Result<Location> {
        postcard::from_bytes(&self.tape.value_at(self.start)?.content()?).map_err(io::Error::other)
    }

    /// The keys and values of an object.
    pub fn members(self) -> impl Iterator<Item = io::Result<(Cow<'t, str>, Self)>> {
        let mut values = Values { tape: self.tape, at: self.start, end: self.end };
        let mut failure = values.next().and_then(Result::err);
        std::iter::from_fn(move || {
            if let Some(error) = failure.take() {
                return Some(Err(error));
            }
            Some(match values.next()?.and_then(Self::text) {
                Ok(key) => values.next()?.map(|value| (key, value)),
                Err(error) => Err(error),
            })
        })
    }

    fn content(self) -> io::Result<Cow<'t, [u8]>> {
        self.tape.spool.read(self.start, (self.end - self.start) as usize)
    }
}

pub(super) struct Values<'t> {
    tape: &'t Tape,
    at: u64,
    end: u64,
}

impl<'t> Iterator for Values<'t> {
    type Item = io::Result<Json<'t>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.at >= self.end {
            return None;
        }
        let value = self.tape.value_at(self.at);
        self.at = value.as_ref().map_or(self.end, |value| value.end);
        Some(value)
    }
}
