//! Rows with the terms that they use: the shape in which statements enter and leave a store.

use crate::Upi;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Add,
    Delete,
}

/// Which of the store's mappings and prefixes must still be applied to a batch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Form {
    #[default]
    Written,
    /// None, while the settings have this version.
    Mapped(u64),
    /// Its deletes name stored statements exactly, so they are not mapped.
    Stored,
}

/// A table of terms, and rows of four indexes into it: subject, predicate, object, graph.
///
/// A term may stand in the table twice, or go unused. One that only deletes use may leave out its
/// text, unless a user wrote it: without the text, a delete misses the term's mapped form.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Batch {
    upis: Vec<Upi>,
    text_ends: Vec<usize>,
    text: String,
    rows: Vec<[u32; 4]>,
    changes: Vec<Change>,
    pub form: Form,
}

impl Batch {
    pub fn with_capacity(rows: usize, terms: usize, text_bytes: usize) -> Self {
        Self {
            upis: Vec::with_capacity(terms),
            text_ends: Vec::with_capacity(terms),
            text: String::with_capacity(text_bytes),
            rows: Vec::with_capacity(rows),
            changes: Vec::with_capacity(rows),
            form: Form::Written,
        }
    }

    /// Adds a term and returns its index. The text of an inline term is empty.
    #[inline]
    pub fn push_term(&mut self, upi: Upi, text: &str) -> u32 {
        self.text.push_str(text);
        self.text_ends.push(self.text.len());
        self.upis.push(upi);
        (self.upis.len() - 1) as u32
    }

    #[inline]
    pub fn push(&mut self, change: Change, terms: [u32; 4]) {
        self.rows.push(terms);
        self.changes.push(change);
        self.form = Form::Written;
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Keeps the first `rows` rows, and all terms.
    pub fn truncate(&mut self, rows: usize) {
        self.rows.truncate(rows);
        self.changes.truncate(rows);
    }

    #[inline]
    pub fn term_count(&self) -> usize {
        self.upis.len()
    }

    /// The memory that rows and terms take.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.text.len() + self.upis.len() * 20 + self.rows.len() * 17
    }

    #[inline]
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (Change, [u32; 4])> + '_ {
        self.changes.iter().copied().zip(self.rows.iter().copied())
    }

    #[inline]
    pub fn row(&self, index: usize) -> (Change, [u32; 4]) {
        (self.changes[index], self.rows[index])
    }

    #[inline]
    pub fn upi(&self, term: u32) -> Upi {
        self.upis[term as usize]
    }

    #[inline]
    pub fn text(&self, term: u32) -> &str {
        let term = term as usize;
        let start = term.checked_sub(1).map_or(0, |last| self.text_ends[last]);
        &self.text[start..self.text_ends[term]]
    }

    /// The rows whose index `keep` accepts, with only the terms that they use.
    pub fn filtered(&self, mut keep: impl FnMut(usize) -> bool) -> Self {
        let mut kept = Self::default();
        let mut moved = vec![None; self.upis.len()];
        for (_, (change, terms)) in self.rows().enumerate().filter(|(index, _)| keep(*index)) {
            let terms = terms.map(|term| {
                *moved[term as usize]
                    .get_or_insert_with(|| kept.push_term(self.upi(term), self.text(term)))
            });
            kept.push(change, terms);
        }
        kept.form = self.form;
        kept
    }

    /// Turns statements that were read from the store into deletes of exactly these.
    pub fn into_deletes(mut self) -> Self {
        self.changes.fill(Change::Delete);
        self.form = Form::Stored;
        self
    }

    /// Whether each of these terms has its text, if it needs one.
    pub fn has_texts(&self, terms: [u32; 4]) -> bool {
        terms.into_iter().all(|term| !self.text(term).is_empty() || !self.upi(term).has_text())
    }

    /// The UPIs of each row.
    pub fn quads(&self) -> Vec<[Upi; 4]> {
        self.rows().map(|(_, terms)| terms.map(|term| self.upi(term))).collect()
    }

    /// Takes the rows out, and leaves the terms.
    pub fn take_rows(&mut self) -> impl Iterator<Item = (Change, [u32; 4])> + use<> {
        let Self { rows, changes, .. } = Self::with_capacity(self.len(), 0, 0);
        let changes = std::mem::replace(&mut self.changes, changes);
        changes.into_iter().zip(std::mem::replace(&mut self.rows, rows))
    }

    /// The memory that the batch will take in the tail, once sorted in every flavour.
    pub fn footprint(&self) -> usize {
        self.bytes() + self.upis.len() * 20 + self.rows.len() * 40 + 512
    }

    pub fn shrink_to_fit(&mut self) {
        self.upis.shrink_to_fit();
        self.text_ends.shrink_to_fit();
        self.text.shrink_to_fit();
        self.rows.shrink_to_fit();
        self.changes.shrink_to_fit();
    }

    /// Whether every row points into the table of terms.
    pub fn is_sound(&self) -> bool {
        let highest = self.rows.as_flattened().iter().copied().max();
        highest.is_none_or(|term| (term as usize) < self.upis.len())
    }

    /// Appends the batch as the log stores it: two counts, then one array for each field.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.reserve(self.bytes() + 8);
        out.extend((self.upis.len() as u32).to_le_bytes());
        out.extend((self.rows.len() as u32).to_le_bytes());
        out.extend(self.upis.iter().flat_map(|upi| upi.to_bytes()));
        let mut start = 0;
        out.extend(self.text_ends.iter().flat_map(|&end| {
            let length = end - std::mem::replace(&mut start, end);
            (length as u32).to_le_bytes()
        }));
        out.extend(self.text.as_bytes());
        let terms = self.rows.as_flattened().iter();
        out.extend(terms.flat_map(|term| term.to_le_bytes()));
        out.extend(self.changes.iter().map(|change| *change as u8));
    }

    /// Takes one encoded batch off the front of `input`.
    pub fn decode(input: &mut &[u8]) -> Option<Self> {
        let counts = take::<4>(input, 2)?;
        let [terms, rows] = [counts[0], counts[1]].map(|count| u32::from_le_bytes(count) as usize);
        let upis = take(input, terms)?.iter().map(|upi| Upi::from_bytes(*upi));
        let mut end = 0;
        let text_ends: Vec<usize> = (take(input, terms)?.iter())
            .map(|length| {
                end += u32::from_le_bytes(*length) as usize;
                end
            })
            .collect();
        let text = str::from_utf8(input.split_off(..end)?).ok()?;
        let quads = take::<4>(input, rows.checked_mul(4)?)?.as_chunks::<4>().0;
        let changes = input.split_off(..rows)?.iter().map(|flag| match flag {
            0 => Some(Change::Add),
            1 => Some(Change::Delete),
            _ => None,
        });
        let whole_characters = text_ends.iter().all(|end| text.is_char_boundary(*end));
        let batch = Self {
            upis: upis.collect(),
            text_ends,
            text: text.into(),
            rows: quads.iter().map(|row| row.map(u32::from_le_bytes)).collect(),
            changes: changes.collect::<Option<_>>()?,
            form: Form::Written,
        };
        (whole_characters && batch.is_sound()).then_some(batch)
    }
}

fn take<'a, const WIDTH: usize>(input: &mut &'a [u8], count: usize) -> Option<&'a [[u8; WIDTH]]> {
    Some(input.split_off(..count.checked_mul(WIDTH)?)?.as_chunks().0)
}
