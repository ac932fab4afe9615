//! Brings a batch into the form in which it is stored: with encoded ids, and with mapped objects.

use quadmill_upi::{Encoder, Form, Key, Mapped, Mappings, Misfits, Tag, ValueType};

use super::Settings;
use crate::row::{O, P};
use crate::{Batch, Change};

/// A store's settings, ready to apply.
pub(crate) struct Rules {
    pub version: u64,
    pub encoder: Encoder,
    pub mappings: Mappings,
}

impl Rules {
    pub fn new(key: Key, settings: &Settings) -> Self {
        let encoder = Encoder::new(key).with_prefixes(&settings.prefixes);
        let mappings = Mappings::new(encoder, &settings.mappings);
        Self { version: settings.version, encoder, mappings }
    }

    /// Whether [`Rules::apply`] has nothing to look at, as in any store without settings.
    #[inline]
    pub fn leaves_unchanged(&self, batch: &Batch) -> bool {
        self.encoder.prefixes().is_empty() && self.mappings.is_empty()
            || batch.form == Form::Mapped(self.version)
    }

    pub fn apply(&self, batch: Batch) -> Batch {
        self.apply_noting(batch, &mut |_| {})
    }

    /// Calls `doubled` with the index of each delete that becomes two, of both its forms.
    pub fn apply_noting(&self, batch: Batch, doubled: &mut dyn FnMut(usize)) -> Batch {
        if self.leaves_unchanged(&batch) || !batch.is_sound() {
            return batch;
        }
        let is_stored = batch.form == Form::Stored;
        let mut batch = self.map_objects(self.encode_ids(batch), is_stored, doubled);
        batch.form = if is_stored { Form::Stored } else { Form::Mapped(self.version) };
        batch
    }

    /// Only a batch from an encoder older than one of the prefixes has anything to change.
    fn encode_ids(&self, batch: Batch) -> Batch {
        let id = |term| {
            let is_hashed_iri = batch.upi(term).tag() == Tag::IRI;
            is_hashed_iri.then(|| self.encoder.encoded_id(batch.text(term)))?
        };
        let terms = 0..batch.term_count() as u32;
        if self.encoder.prefixes().is_empty() || terms.clone().all(|term| id(term).is_none()) {
            return batch;
        }
        let mut encoded = Batch::with_capacity(batch.len(), batch.term_count(), 0);
        for term in terms {
            match id(term) {
                Some(upi) => encoded.push_term(upi, ""),
                None => encoded.push_term(batch.upi(term), batch.text(term)),
            };
        }
        batch.rows().for_each(|(change, terms)| encoded.push(change, terms));
        encoded
    }

    fn map_objects(
        &self,
        mut batch: Batch,
        exact_deletes: bool,
        doubled: &mut dyn FnMut(usize),
    ) -> Batch {
        if self.mappings.is_empty() {
            return batch;
        }
        let written_terms = batch.term_count();
        // For each term: the predicate under which it was last an object, and what it became.
        let mut last = vec![None; written_terms];
        for (index, (change, mut terms)) in batch.take_rows().enumerate() {
            let (predicate, object) = (terms[P], terms[O]);
            terms[O] = match last[object as usize] {
                _ if exact_deletes && change == Change::Delete => object,
                Some((known, mapped)) if known == predicate => mapped,
                _ => {
                    let mapped = match self.map(&batch, terms) {
                        Mapped::To(upi, text) => batch.push_term(upi, &text),
                        Mapped::Unchanged | Mapped::Misfit(_) => object,
                    };
                    last[object as usize] = Some((predicate, mapped));
                    mapped
                }
            };
            if change == Change::Delete && terms[O] != object {
                let mut written = terms;
                written[O] = object;
                batch.push(change, written);
                doubled(index);
            }
            batch.push(change, terms);
        }
        // The written forms must not stay behind as terms that no row uses.
        if batch.term_count() > written_terms { batch.filtered(|_| true) } else { batch }
    }

    /// What becomes of the object of a row.
    #[inline]
    pub fn map(&self, batch: &Batch, terms: [u32; 4]) -> Mapped {
        let by_predicate = self.mappings.of_predicate(batch.upi(terms[P]));
        self.mappings.map(by_predicate, batch.upi(terms[O]), batch.text(terms[O]))
    }

    pub fn misfits(&self, batch: &Batch) -> Option<Misfits> {
        if self.mappings.is_empty() {
            return None;
        }
        // For each term: a predicate under which it is known to fit.
        let mut fits = vec![None; batch.term_count()];
        let mut found = None;
        for (_, terms) in batch.rows().filter(|(change, _)| *change == Change::Add) {
            let known = &mut fits[terms[O] as usize];
            if *known != Some(terms[P]) {
                match self.map(batch, terms) {
                    Mapped::Misfit(kind) => self.count_misfit(&mut found, batch, terms[O], kind),
                    _ => *known = Some(terms[P]),
                }
            }
        }
        found
    }

    pub fn count_misfit(
        &self,
        found: &mut Option<Misfits>,
        batch: &Batch,
        object: u32,
        kind: ValueType,
    ) {
        // Decoding cannot fail, since the mapping has just decoded the term.
        let text = || self.encoder.term_text(batch.upi(object), batch.text(object));
        let first = || Misfits { statements: 0, first: (text().unwrap_or_default(), kind) };
        found.get_or_insert_with(first).statements += 1;
    }
}
