//! The state machine that finds where one statement of the Turtle family ends.

use super::check::{describe_forbidden, is_forbidden_in_iri};
use super::{Fault, Format, MAX_DEPTH, Reason};

#[derive(Clone, Copy)]
enum State {
    /// In the first word, which may be a keyword.
    Opening,
    Code,
    Comment,
    NameEscape,
    /// After a dot, which ends the statement unless it is part of a name or a number.
    Dot {
        in_name: bool,
    },
    Less,
    /// After `>`. In `)>>` the round bracket has already closed the level.
    Greater {
        closed: bool,
    },
    Brace,
    Iri,
    /// After one or two quotes.
    Quotes(u8),
    Short,
    ShortEscape,
    /// In a long string, after this many quotes.
    Long(u8),
    LongEscape,
}

pub(super) struct StatementScanner {
    format: Format,
    state: State,
    /// The bytes of earlier chunks.
    offset: usize,
    first_word: [u8; 8],
    /// `PREFIX`, `BASE`, `VERSION` and a patch's `H` need no dot.
    ends_at_term: bool,
    ends_at_line: bool,
    quote: u8,
    /// Where the open string or IRI began.
    token_start: usize,
    previous: u8,
    /// The last byte of the open string or IRI that is not a space.
    last_mark: u8,
    depth: usize,
    pub opens_graph: bool,
    /// The first fault, and its offset in the statement.
    pub fault: Option<(usize, Fault)>,
    /// Whether some fault is more than a forbidden character in an IRI that ends where it should.
    pub is_malformed: bool,
}

impl StatementScanner {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            state: State::Opening,
            offset: 0,
            first_word: [0; 8],
            ends_at_term: false,
            ends_at_line: false,
            quote: 0,
            token_start: 0,
            previous: b' ',
            last_mark: 0,
            depth: 0,
            opens_graph: false,
            fault: None,
            is_malformed: false,
        }
    }

    /// Returns how much of the chunk belongs to the statement, if it ends there.
    pub fn feed(&mut self, chunk: &[u8]) -> Option<usize> {
        let mut index = 0;
        while index < chunk.len() {
            index += self.skip_ordinary_bytes(&chunk[index..]);
            let Some(&byte) = chunk.get(index) else { break };
            match self.step(byte, self.offset + index) {
                ScanAction::Next => (self.previous, index) = (byte, index + 1),
                ScanAction::Again => {}
                ScanAction::EndBefore => return Some(index),
                ScanAction::EndAfter => return Some(index + 1),
            }
        }
        self.offset += chunk.len();
        None
    }

    /// Whether the text so far has no fault, and ends outside any string, IRI or comment.
    pub fn is_between_tokens(&self) -> bool {
        matches!(self.state, State::Code) && self.fault.is_none()
    }

    /// Skips the bytes that cannot change the state.
    #[inline]
    fn skip_ordinary_bytes(&mut self, bytes: &[u8]) -> usize {
        let until =
            |class: u8| bytes.iter().position(|&byte| CLASSES[usize::from(byte)] & class != 0);
        let run = match self.state {
            State::Code if !self.ends_at_line => until(CODE),
            State::Iri => until(IRI),
            State::Short => {
                let end = memchr::memchr3(self.quote, b'\\', b'\n', bytes);
                memchr::memchr(b'\r', &bytes[..end.unwrap_or(bytes.len())]).or(end)
            }
            State::Long(0) => memchr::memchr2(self.quote, b'\\', bytes),
            State::Comment => memchr::memchr2(b'\n', b'\r', bytes),
            _ => return 0,
        };
        let run = &bytes[..run.unwrap_or(bytes.len())];
        self.previous = run.last().copied().unwrap_or(self.previous);
        self.last_mark = run.trim_ascii_end().last().copied().unwrap_or(self.last_mark);
        run.len()
    }

    #[inline]
    fn step(&mut self, byte: u8, at: usize) -> ScanAction {
        let (state, step) = match self.state {
            State::Opening if byte.is_ascii_alphabetic() && at < self.first_word.len() => {
                self.first_word[at] = byte.to_ascii_uppercase();
                return ScanAction::Next;
            }
            State::Opening => {
                let word = if is_name_byte(byte) { &[][..] } else { &self.first_word[..at] };
                match self.format {
                    Format::Patch => self.ends_at_line = word == b"H",
                    _ => self.ends_at_term = matches!(word, b"PREFIX" | b"BASE" | b"VERSION"),
                }
                (State::Code, ScanAction::Again)
            }
            State::Code => self.code(byte, at),
            State::Comment => (State::Code, ScanAction::Again),
            State::NameEscape => {
                if !b"_~.-!$&'()*+,;=/?#@%".contains(&byte) {
                    self.fail(at - 1, || Fault::syntax("a name cannot hold this escape"));
                }
                (State::Code, ScanAction::Next)
            }
            State::Dot { in_name } if byte.is_ascii_digit() || in_name && is_name_byte(byte) => {
                (State::Code, ScanAction::Again)
            }
            State::Dot { .. } => return ScanAction::EndBefore,
            State::Less if byte == b'<' => {
                self.open(at - 1);
                (State::Code, ScanAction::Next)
            }
            State::Less => (State::Iri, ScanAction::Again),
            State::Greater { closed } if byte == b'>' => {
                self.depth = self.depth.saturating_sub(usize::from(!closed));
                (State::Code, ScanAction::Next)
            }
            State::Greater { .. } => (State::Code, ScanAction::Again),
            State::Brace if byte == b'|' => {
                self.open(at - 1);
                (State::Code, ScanAction::Next)
            }
            State::Brace => {
                self.opens_graph = true;
                (State::Code, ScanAction::Again)
            }
            State::Iri => match byte {
                b'>' => self.term_ends(),
                b'\n' | b'\r' => self.unclosed("IRI"),
                _ => {
                    let problem = || format!("an IRI holds {}", describe_forbidden(byte.into()));
                    self.fault.get_or_insert_with(|| (at, Fault::new(Reason::Iri, problem())));
                    // These may open the next token, so this IRI may have lost its `>`.
                    self.is_malformed |= byte == b'<' || self.previous == b' ' && byte == b'"';
                    (State::Iri, ScanAction::Next)
                }
            },
            State::Quotes(1) if byte == self.quote => (State::Quotes(2), ScanAction::Next),
            State::Quotes(1) => (State::Short, ScanAction::Again),
            State::Quotes(_) if byte == self.quote => (State::Long(0), ScanAction::Next),
            State::Quotes(_) if self.ends_at_term => return ScanAction::EndBefore,
            State::Quotes(_) => (State::Code, ScanAction::Again),
            State::Short | State::ShortEscape if is_line_end(byte) => self.unclosed("string"),
            State::Short if byte == self.quote => self.term_ends(),
            State::Short if byte == b'\\' => (State::ShortEscape, ScanAction::Next),
            State::Short | State::ShortEscape => (State::Short, ScanAction::Next),
            State::Long(2) if byte == self.quote => self.term_ends(),
            State::Long(quotes) if byte == self.quote => {
                (State::Long(quotes + 1), ScanAction::Next)
            }
            State::Long(_) if byte == b'\\' => (State::LongEscape, ScanAction::Next),
            State::Long(_) | State::LongEscape => (State::Long(0), ScanAction::Next),
        };
        self.state = state;
        step
    }

    #[inline]
    fn code(&mut self, byte: u8, at: usize) -> (State, ScanAction) {
        let state = match byte {
            b'.' => State::Dot { in_name: is_name_byte(self.previous) },
            b'#' => State::Comment,
            b'\\' => State::NameEscape,
            b'>' => State::Greater { closed: self.previous == b')' },
            b'{' => State::Brace,
            b'<' | b'"' | b'\'' => {
                (self.quote, self.token_start, self.last_mark) = (byte, at, byte);
                if byte == b'<' { State::Less } else { State::Quotes(1) }
            }
            b'}' if self.previous != b'|' && self.format == Format::TriG => {
                return (State::Code, ScanAction::EndAfter);
            }
            b'\n' | b'\r' if self.ends_at_line => return (State::Code, ScanAction::EndBefore),
            // `<<(` is one level, which its angle brackets have opened.
            b'(' if self.previous == b'<' => State::Code,
            b'[' | b'(' => {
                self.open(at);
                State::Code
            }
            b']' | b')' | b'}' => {
                self.depth = self.depth.saturating_sub(1);
                State::Code
            }
            _ => State::Code,
        };
        (state, ScanAction::Next)
    }

    fn open(&mut self, at: usize) {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            self.fail(at, Fault::too_deep);
        }
    }

    fn term_ends(&self) -> (State, ScanAction) {
        (State::Code, if self.ends_at_term { ScanAction::EndAfter } else { ScanAction::Next })
    }

    /// A token that runs into a line end stops there. If the line ends in a dot, so does the statement.
    fn unclosed(&mut self, what: &str) -> (State, ScanAction) {
        let message = format!("this {what} is not closed on its line");
        self.fault.take_if(|(at, _)| *at > self.token_start);
        self.fail(self.token_start, || Fault::syntax(message));
        let ends = self.last_mark == b'.' || self.ends_at_term || self.ends_at_line;
        (State::Code, if ends { ScanAction::EndBefore } else { ScanAction::Next })
    }

    #[cold]
    fn fail(&mut self, at: usize, fault: impl FnOnce() -> Fault) {
        self.fault.get_or_insert_with(|| (at, fault()));
        self.is_malformed = true;
    }
}

enum ScanAction {
    Next,
    /// Look at the same byte in the new state.
    Again,
    EndBefore,
    EndAfter,
}

/// The bytes that matter in each state.
const CODE: u8 = 1;
const IRI: u8 = 2;
const CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        let class = &mut classes[byte as usize];
        if matches!(byte, b'.' | b'#' | b'\\' | b'<' | b'>' | b'"' | b'\'')
            || matches!(byte, b'[' | b']' | b'(' | b')' | b'{' | b'}')
        {
            *class |= CODE;
        }
        if byte != b'\\' && is_forbidden_in_iri(byte as char) {
            *class |= IRI;
        }
        byte += 1;
    }
    classes
};

pub(super) fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

pub(super) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

pub(super) fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_-:.%\\".contains(&byte)
}
