//! How often each predicate is used, and on how many subjects and objects.

use hashbrown::HashMap;
use oxrdf::NamedNode;
use quadmill_storage::{Pattern, Place, Snapshot};
use quadmill_upi::Upi;

use super::decoded;
use crate::limits::Budget;
use crate::reason::OrderedSet;
use crate::source::Source;
use crate::terms::Terms;
use crate::{Error, Result};

/// What a predicate takes while it is counted, and in the answer.
const PREDICATE_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PredicateSummary {
    pub predicate: NamedNode,
    /// A triple counts once for each graph that holds it.
    pub statements: u64,
    pub subjects: u64,
    pub objects: u64,
}

impl PredicateSummary {
    /// The statements that a subject has on average.
    pub fn subject_branch_factor(&self) -> f64 {
        self.statements as f64 / self.subjects as f64
    }

    pub fn object_branch_factor(&self) -> f64 {
        self.statements as f64 / self.objects as f64
    }
}

#[derive(Clone, Copy, Default)]
struct Count {
    statements: u64,
    distinct: u64,
    last: Option<Upi>,
}

/// Exact counts from two scans of the store, the most used predicate first.
pub fn predicates(snapshot: &Snapshot, budget: &Budget) -> Result<Vec<PredicateSummary>> {
    let subjects = count(snapshot, Place::Subject, budget)?;
    let objects = count(snapshot, Place::Object, budget)?;
    let upis = Vec::from_iter(subjects.keys().copied());
    let names = decoded(&upis, &Terms::new(Source::new(snapshot.clone()), budget.clone()))?;
    let summaries = upis.iter().zip(names).map(|(upi, name)| {
        Ok(PredicateSummary {
            predicate: name
                .try_into()
                .map_err(|_| Error::Internal("a predicate is no IRI".into()))?,
            statements: subjects[upi].statements,
            subjects: subjects[upi].distinct,
            objects: objects[upi].distinct,
        })
    });
    let mut summaries = summaries.collect::<Result<Vec<_>>>()?;
    summaries.sort_by(|a, b| b.statements.cmp(&a.statements).then(a.predicate.cmp(&b.predicate)));
    Ok(summaries)
}

fn count(snapshot: &Snapshot, place: Place, budget: &Budget) -> Result<HashMap<Upi, Count>> {
    // Restricting a place to all terms selects the flavour that is sorted by that place first.
    let leading = |place| snapshot.select(Pattern::default()).within(place, vec![super::ALL_TERMS]);
    let in_order = [leading(Place::Predicate), leading(place)].into_iter().find(|selection| {
        selection.order().into_iter().find(|each| *each != Place::Predicate) == Some(place)
    });
    // Without such a flavour, each pair has to be remembered.
    let mut seen = in_order.is_none().then(|| OrderedSet::new(budget));
    let selection = in_order.unwrap_or_else(|| snapshot.select(Pattern::default()));
    let (mut counts, mut memory) = (HashMap::<Upi, Count>::new(), budget.reserve());
    for found in
        selection.columns(Place::ALL.map(|each| each == place || each == Place::Predicate))?
    {
        budget.check()?;
        let found = found?.terms;
        for (&predicate, &term) in
            found[Place::Predicate as usize].iter().zip(&found[place as usize])
        {
            let count = counts.entry(predicate).or_default();
            let is_new = match &mut seen {
                Some(seen) => seen.insert([predicate, term])?,
                None => count.last.replace(term) != Some(term),
            };
            count.statements += 1;
            count.distinct += u64::from(is_new);
        }
        memory.resize(counts.len() * PREDICATE_BYTES)?;
    }
    Ok(counts)
}
