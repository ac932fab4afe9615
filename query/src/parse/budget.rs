//! What a text will cost the parser, counted before it runs: spargebra cannot be stopped.

const MAX_NESTING: usize = 128;
const MAX_OPERATORS: usize = 10_000;
/// Prefixes and `;` and `,` abbreviate, so a tree can be far larger than its text.
const MAX_TREE_BYTES: usize = 128 << 20;
/// What the library may read, its second attempts included: a few seconds at most.
const MAX_READ_BYTES: usize = 2 * MAX_TREE_BYTES;
/// Each `SELECT *` compares all its variables pair by pair.
const MAX_VARIABLE_PAIRS: usize = 200_000_000;
/// What a term takes in the tree besides its text.
const TOKEN_BYTES: usize = 48;

/// Up to here, the 2 MiB of an ordinary thread serve the parser and the engine.
const SHALLOW: usize = 96;
/// A bracket passes through about as many of the parser's frames as this many operators.
const LEVELS_A_BRACKET: usize = 6;
const STACK_A_LEVEL: usize = 32 << 10;
const SPARE_STACK: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Budget {
    /// The size of the tokens so far, as terms of a tree.
    written: usize,
    copied: usize,
    read: usize,
    operators: usize,
    deepest: usize,
    stars: usize,
}

impl Budget {
    pub fn written(&self) -> usize {
        self.written
    }

    /// Counts a token that the library may read `2^retries` times.
    pub fn token(&mut self, bytes: usize, retries: u32) {
        self.written += bytes + TOKEN_BYTES;
        let read = (bytes + TOKEN_BYTES).saturating_mul(2_usize.saturating_pow(retries));
        self.read = self.read.saturating_add(read);
    }

    pub fn copy(&mut self, bytes: usize) {
        self.copied += bytes;
    }

    pub fn operators(&mut self, count: usize) {
        self.operators += count;
    }

    pub fn nest(&mut self, depth: usize) {
        self.deepest = self.deepest.max(depth);
    }

    pub fn select_all(&mut self) {
        self.stars += 1;
    }

    pub fn check(&self) -> Result<(), &'static str> {
        Err(if self.deepest > MAX_NESTING {
            "the nesting is deeper than the limit of 128"
        } else if self.operators > MAX_OPERATORS {
            "there are more operators and patterns than the limit of 10,000; \
             list alternatives with VALUES or IN"
        } else if self.written + self.copied > MAX_TREE_BYTES {
            "with its prefixes and lists written out, the text passes the limit of 128 MiB"
        } else if self.read > MAX_READ_BYTES {
            "the nesting of GROUP_CONCAT, annotations or unbracketed function calls \
             passes the limit of what can be parsed in time"
        } else if self.stars * self.operators * self.operators > MAX_VARIABLE_PAIRS {
            "`SELECT *` so often over so many patterns passes the limit of what can be parsed \
             in time; name the variables"
        } else {
            return Ok(());
        })
    }

    pub fn stack(&self) -> Option<usize> {
        let levels = self.operators + self.deepest * LEVELS_A_BRACKET;
        (levels > SHALLOW).then_some(SPARE_STACK + levels * STACK_A_LEVEL)
    }
}

/// Follows one statement's `;` and `,`, at each of which the parser copies the terms before.
#[derive(Clone, Copy, Default)]
pub(super) struct Repeats {
    subject: Option<usize>,
    /// Known once its first object is.
    predicate: Option<usize>,
    /// The sizes of the terms since the subject or the last `;`, and of the last among them.
    since: usize,
    last: usize,
}

impl Repeats {
    pub fn about(subject: usize) -> Self {
        Self { subject: Some(subject), ..Self::default() }
    }

    pub fn last(&self) -> usize {
        self.last
    }

    pub fn term(&mut self, bytes: usize) {
        self.last = bytes;
        match self.subject {
            None => self.subject = Some(bytes),
            Some(_) => self.since += bytes,
        }
    }

    /// Adds a language tag or datatype to the last term.
    pub fn suffix(&mut self, bytes: usize) {
        self.last += bytes;
        match &mut self.subject {
            Some(subject) if self.since == 0 => *subject += bytes,
            _ => self.since += bytes,
        }
    }

    /// The bytes that `mark` copies.
    pub fn at(&mut self, mark: &str) -> usize {
        let subject = self.subject.unwrap_or(0);
        let predicate = *self.predicate.get_or_insert(self.since.saturating_sub(self.last));
        match mark {
            ";" => {
                *self = Self::about(subject);
                subject
            }
            "," => subject + predicate,
            _ => subject + self.since.min(predicate + self.last).max(self.last),
        }
    }
}
