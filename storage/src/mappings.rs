//! Adds and drops mappings, and converts the statements that were stored before them.

use quadmill_upi::{
    Kind, Mapped, Mapping, Mappings, Selector, Tag, ValueType, referenced_statements,
};
use roaring::RoaringTreemap;

use crate::encoded_ids::LOOKUPS_AT_ONCE;
use crate::row::{O, P};
use crate::{
    Batch, Error, Misfits, Pattern, Place, Result, Snapshot, Statements, Store, Transaction, Write,
};

/// They are stored as one record, and each is compared with the others when it is added.
const MOST_MAPPINGS: usize = 10_000;

/// The effect of the mappings on the stored statements.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Conversion {
    pub statements: u64,
    pub misfits: Option<Misfits>,
    pub references: Option<References>,
}

/// The converted statements whose old id some statement holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct References {
    pub statements: u64,
    pub lowest_id: u64,
}

impl std::fmt::Display for References {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { statements, lowest_id } = self;
        let plural = if *statements == 1 { "" } else { "s" };
        write!(
            f,
            "the references to {statements} statement{plural} \
             (first: urn:quadmill:statement:{lowest_id})"
        )
    }
}

/// Applies to every later write. Returns the type of the mapping that it replaces.
pub fn add(store: &Store, mapping: Mapping) -> Result<Option<ValueType>> {
    let mut transaction = Transaction::begin(store);
    let snapshot = transaction.lock()?;
    let mut others = snapshot.mapping_list().to_vec();
    let replaced = others.extract_if(.., |other| other.selector == mapping.selector).next();
    if let Some(other) = others.iter().find(|it| it.feeds(&mapping) || mapping.feeds(it)) {
        return Err(Error::Invalid(format!(
            "values would be converted twice, since the {} is mapped to {}; drop that mapping, \
             or map both datatypes to one type",
            other.selector, other.to
        )));
    }
    if others.len() >= MOST_MAPPINGS {
        return Err(Error::Invalid(format!("a store has at most {MOST_MAPPINGS} mappings")));
    }
    others.push(mapping);
    others.sort_by(|a, b| a.selector.cmp(&b.selector));
    transaction.change_settings(|settings| settings.mappings = others)?;
    Ok(replaced.map(|mapping| mapping.to))
}

/// Removes a mapping. Statements that it has converted stay converted.
pub fn remove(store: &Store, selector: &Selector) -> Result<()> {
    let mut transaction = Transaction::begin(store);
    let snapshot = transaction.lock()?;
    if !snapshot.mapping_list().iter().any(|mapping| mapping.selector == *selector) {
        let why = format!("the {selector} has no mapping; `mapping list` shows those there are");
        return Err(Error::Invalid(why));
    }
    transaction.change_settings(|settings| settings.mappings.retain(|it| it.selector != *selector))
}

/// Replaces each stored statement by its mapped form, in one commit. Other writers wait.
pub fn convert_stored(
    store: &Store,
    may_break_references: bool,
    is_cancelled: impl Fn() -> bool,
) -> Result<Conversion> {
    let mut transaction = Transaction::begin(store);
    let snapshot = transaction.lock()?;
    let conversion = snapshot.convert(None, |written| {
        if is_cancelled() {
            return Err(Error::Cancelled);
        }
        // Adding a statement again maps it.
        transaction.push(written.clone().into_deletes())?;
        transaction.push(written)
    })?;
    if let Some(references) = conversion.references.filter(|_| !may_break_references) {
        return Err(Error::Invalid(format!(
            "converted statements get new ids, which would break {references}; nothing was \
             converted, so delete those references, or give --break-references"
        )));
    }
    transaction.commit(Write::default())?;
    Ok(conversion)
}

impl Snapshot {
    /// What [`convert_stored`] would do, with the misfits of this one mapping alone.
    pub fn unconverted(&self, mapping: &Mapping) -> Result<Conversion> {
        let alone = Mappings::new(self.encoder(), std::slice::from_ref(mapping));
        self.convert(Some(&alone), |_| Ok(()))
    }

    /// Visits the statements whose object a mapping changes.
    fn convert(
        &self,
        misfits_of: Option<&Mappings>,
        mut visit: impl FnMut(Batch) -> Result<()>,
    ) -> Result<Conversion> {
        let (rules, all) = (&self.state.rules, self.select(Pattern::default()));
        let mut conversion = Conversion::default();
        if rules.mappings.is_empty() {
            return Ok(conversion);
        }
        let tags = (0..=u8::MAX).map(Tag::from_byte);
        let objects =
            tags.filter(|tag| matches!(tag.kind(), Some(Kind::Literal | Kind::TripleTerm)));
        let predicates: Vec<_> = rules.mappings.predicates().collect();
        let of_predicates = (all.clone().among(Place::Predicate, &predicates))
            .within(Place::Object, objects.map(Tag::upis).collect());
        let of_any_predicate = all.within(Place::Object, rules.mappings.objects());
        let (mut converted, mut named) = (RoaringTreemap::new(), RoaringTreemap::new());
        for (selection, takes_mapped_predicates) in
            [(of_predicates, true), (of_any_predicate, false)]
        {
            for found in selection.statements(None)? {
                let Statements { batch, ids } = found?;
                let changed = batch.filtered(|row| {
                    let (_, terms) = batch.row(row);
                    let by_predicate = rules.mappings.of_predicate(batch.upi(terms[P]));
                    if by_predicate.is_some() != takes_mapped_predicates {
                        return false;
                    }
                    let mapped = rules.map(&batch, terms);
                    let is_due_to = |only: &Mappings| {
                        let by_predicate = only.of_predicate(batch.upi(terms[P]));
                        only.map(by_predicate, batch.upi(terms[O]), batch.text(terms[O])) == mapped
                    };
                    match &mapped {
                        Mapped::To(upi, text) => {
                            converted.insert(ids[row].0);
                            // It may only now become a `triple-id`.
                            named.extend(referenced_statements(*upi, text));
                        }
                        Mapped::Misfit(kind) if misfits_of.is_none_or(is_due_to) => {
                            rules.count_misfit(&mut conversion.misfits, &batch, terms[O], *kind);
                        }
                        Mapped::Misfit(_) | Mapped::Unchanged => {}
                    }
                    matches!(mapped, Mapped::To(..))
                });
                conversion.statements += changed.len() as u64;
                visit(changed)?;
            }
        }
        let broken = (named | self.referenced_among(&converted)?) & converted;
        conversion.references =
            broken.min().map(|lowest_id| References { statements: broken.len(), lowest_id });
        Ok(conversion)
    }

    /// The ids that are named by the stored statements which name any of `ids`.
    fn referenced_among(&self, ids: &RoaringTreemap) -> Result<RoaringTreemap> {
        let (mut named, mut terms) = (RoaringTreemap::new(), Vec::new());
        // A run keeps the terms of deleted statements until it is merged.
        let mut look_up = |terms: &mut Vec<_>| -> Result<()> {
            for place in Place::ALL.into_iter().filter(|_| !terms.is_empty()) {
                for found in self.select(Pattern::default()).among(place, terms).statements(None)? {
                    let batch = found?.batch;
                    for term in batch.rows().map(|(_, row)| row[place as usize]) {
                        named.extend(referenced_statements(batch.upi(term), batch.text(term)));
                    }
                }
            }
            terms.clear();
            Ok(())
        };
        let tags = (0..=u8::MAX).map(Tag::from_byte);
        for tag in tags.filter(|tag| tag.may_refer() && !ids.is_empty()) {
            self.visit_terms(tag.upis(), 0, |upi, text| {
                if referenced_statements(upi, text).into_iter().any(|id| ids.contains(id)) {
                    terms.push(upi);
                }
                if terms.len() == LOOKUPS_AT_ONCE {
                    look_up(&mut terms)?;
                }
                Ok(true)
            })?;
        }
        look_up(&mut terms)?;
        Ok(named)
    }
}
