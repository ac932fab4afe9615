//! Statements chosen by value: the index narrows them, and what it cannot judge is checked by text.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use quadmill_upi::{Encoder, Mapped, Mapping, Mappings, Upi, ValueRange};

use super::pattern::{Allowed, Filter};
use crate::row::{O, P};
use crate::{Batch, Misfits, Pattern, Place, Result, Selection, Snapshot, Statements};

/// A pattern, with ranges of values at some places, or with an object as a user wrote it.
#[derive(Clone)]
pub struct ValueSelection {
    snapshot: Snapshot,
    pattern: Pattern,
    ranges: Vec<(Place, ValueRange)>,
    forms: Option<ObjectForms>,
}

/// An object as written, and what the mappings make of it under each predicate.
#[derive(Clone)]
struct ObjectForms {
    written: Upi,
    by_predicate: BTreeMap<Upi, Upi>,
    otherwise: Upi,
}

impl Snapshot {
    /// Encodes and decodes terms under this store's key and prefixes.
    pub fn encoder(&self) -> Encoder {
        self.state.rules.encoder
    }

    pub fn mappings(&self) -> &Mappings {
        &self.state.rules.mappings
    }

    /// The mappings as they were given.
    pub fn mapping_list(&self) -> &[Mapping] {
        &self.state.meta.settings.mappings
    }

    /// The rows as they would be stored now. Only a writer that compares them with the store needs
    /// this. Adds keep their places; a delete is followed by that of its mapped form.
    pub fn apply_mappings(&self, batch: Batch) -> Batch {
        self.state.rules.apply(batch)
    }

    /// The adds whose object would be kept as written, since it does not fit its mapping.
    pub fn misfits(&self, batch: &Batch) -> Option<Misfits> {
        self.state.rules.misfits(batch)
    }

    pub fn select_values(&self, pattern: Pattern) -> ValueSelection {
        ValueSelection { snapshot: self.clone(), pattern, ranges: Vec::new(), forms: None }
    }
}

type Upis = Vec<RangeInclusive<Upi>>;

impl ValueSelection {
    /// Keeps the statements whose term at `place` is in the range.
    pub fn in_range(mut self, place: Place, range: ValueRange) -> Self {
        self.ranges.push((place, range));
        self
    }

    /// Keeps the statements that have this object, as written or as it would be stored with them.
    pub fn with_object(mut self, written: Upi, text: &str) -> Self {
        let mappings = self.snapshot.mappings();
        let form = |by_predicate| match mappings.map(by_predicate, written, text) {
            Mapped::To(mapped, _) => mapped,
            Mapped::Unchanged | Mapped::Misfit(_) => written,
        };
        let predicates = mappings.predicates();
        let by_predicate = predicates
            .filter(|predicate| self.pattern.predicate.is_none_or(|only| only == *predicate))
            .map(|predicate| (predicate, form(mappings.of_predicate(predicate))));
        let forms =
            ObjectForms { written, by_predicate: by_predicate.collect(), otherwise: form(None) };
        if forms.all().iter().all(|form| *form == written) {
            self.pattern.object = Some(written);
        } else {
            self.forms = Some(forms);
        }
        self
    }

    /// The pattern, if it says everything.
    pub(crate) fn as_pattern(&self) -> Option<Pattern> {
        (self.ranges.is_empty() && self.forms.is_none()).then_some(self.pattern)
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// A pattern, and ranges of UPIs at some places, that hold every match and perhaps more.
    pub fn candidates(&self) -> (Pattern, Vec<(Place, Upis)>) {
        let ranges = self.ranges.iter().map(|(place, range)| (*place, range.upis()));
        let forms = self.forms.iter().map(|forms| {
            (Place::Object, forms.all().into_iter().map(|form| form..=form).collect())
        });
        (self.pattern, ranges.chain(forms).collect())
    }

    pub fn count(&self) -> Result<u64> {
        let rows = |found: Result<Statements>| Ok(found?.batch.len() as u64);
        let all = self.snapshot.select(self.pattern);
        match (&self.ranges[..], &self.forms) {
            ([], None) => all.count(),
            ([(place, range)], None) => {
                let uncertain = all.clone().within(*place, range.uncertain().to_vec());
                let checked: Result<u64> = self.checked(&uncertain, None)?.map(rows).sum();
                Ok(all.within(*place, range.certain().to_vec()).count()? + checked?)
            }
            _ => self.statements(None)?.map(rows).sum(),
        }
    }

    /// The statements with their texts and ids.
    pub fn statements(
        &self,
        limit: Option<u64>,
    ) -> Result<Box<dyn Iterator<Item = Result<Statements>> + Send>> {
        let mut candidates = self.snapshot.select(self.pattern);
        if self.as_pattern().is_some() {
            return Ok(Box::new(candidates.statements(limit)?));
        }
        for (place, range) in &self.ranges {
            candidates = candidates.within(*place, range.upis());
        }
        if let Some(forms) = &self.forms {
            candidates = candidates.among(Place::Object, &forms.all());
        }
        Ok(Box::new(self.checked(&candidates, limit)?))
    }

    /// Rows that delete the statements.
    pub fn deletes(&self) -> Result<Box<dyn Iterator<Item = Result<Batch>> + Send>> {
        Ok(match self.as_pattern() {
            Some(pattern) => Box::new(self.snapshot.select(pattern).deletes()?),
            None => Box::new(self.statements(None)?.map(|found| Ok(found?.batch.into_deletes()))),
        })
    }

    fn checked(
        &self,
        candidates: &Selection,
        limit: Option<u64>,
    ) -> Result<impl Iterator<Item = Result<Statements>> + Send + use<>> {
        let (selection, mut scan) = (self.clone(), candidates.statements(None)?);
        let mut left = limit.map_or(usize::MAX, |limit| limit.try_into().unwrap_or(usize::MAX));
        Ok(std::iter::from_fn(move || {
            while left > 0 {
                let found = scan.next()?.map(|found| selection.keep_matches(found, left));
                left -= found.as_ref().map_or(0, |found| found.ids.len());
                if !found.as_ref().is_ok_and(|found| found.ids.is_empty()) {
                    return Some(found);
                }
            }
            None
        }))
    }

    /// Of some [candidates](Self::candidates), the first `most` that match.
    pub fn keep_matches(&self, found: Statements, most: usize) -> Statements {
        let Statements { batch, ids } = &found;
        let rows = (0..batch.len()).filter(|row| self.matches(batch, batch.row(*row).1));
        let kept: Vec<usize> = rows.take(most).collect();
        if kept.len() == batch.len() {
            return found;
        }
        Statements {
            batch: batch.filtered(|row| kept.binary_search(&row).is_ok()),
            ids: kept.iter().map(|row| ids[*row]).collect(),
        }
    }

    /// A filter that allows every match, and perhaps more.
    pub(crate) fn filter(&self) -> Filter {
        let (pattern, ranges) = self.candidates();
        let mut filter = Filter::from(pattern);
        for (place, ranges) in ranges {
            let slot = &mut filter.0[place as usize];
            *slot = std::mem::replace(slot, Allowed::Any).and(Allowed::within(ranges));
        }
        filter
    }

    /// Whether a statement that the [filter](Self::filter) allows is a match.
    #[inline]
    pub(crate) fn matches(&self, batch: &Batch, terms: [u32; 4]) -> bool {
        let is_in = |(place, range): &(Place, ValueRange)| {
            let term = terms[*place as usize];
            range.contains(batch.upi(term), batch.text(term))
        };
        let has_object = |forms: &ObjectForms| {
            let mapped = forms.by_predicate.get(&batch.upi(terms[P])).unwrap_or(&forms.otherwise);
            [forms.written, *mapped].contains(&batch.upi(terms[O]))
        };
        self.ranges.iter().all(is_in) && self.forms.as_ref().is_none_or(has_object)
    }
}

impl ObjectForms {
    fn all(&self) -> Vec<Upi> {
        self.by_predicate.values().copied().chain([self.written, self.otherwise]).collect()
    }
}
