//! SUM, AVG, MIN, MAX, SAMPLE and GROUP_CONCAT, each for all the groups of a query at once.
//!
//! An unbound operand makes a sum, an average or a concatenation an error, as the standard says.
//! The other aggregates skip it.

use std::rc::Rc;

use quadmill_upi::Upi;
use spargebra::algebra::AggregateFunction;

use super::batch::{fetch, intern};
use super::number::{Arithmetic, Number};
use super::order::{self, Key};
use super::term::{Need, Term, Value, lexical_form};
use super::{Evaluation, MAX_TERM_BYTES, absorb, too_long};
use crate::limits::Reservation;
use crate::rows::UNBOUND;
use crate::terms::Terms;
use crate::{Error, Result};

pub(crate) struct Accumulator {
    evaluation: Rc<Evaluation>,
    state: State,
    memory: Reservation,
}

/// One entry for each group. A sum or a text is `None` after an error.
enum State {
    Sum { sums: Vec<Option<(Number, u64)>>, is_mean: bool },
    Extreme { best: Vec<Option<(Key, Upi)>>, is_greatest: bool },
    Sample(Vec<Upi>),
    Concatenation { texts: Vec<Option<(String, u64)>>, separator: String },
}

impl Accumulator {
    pub fn new(function: &AggregateFunction, evaluation: &Rc<Evaluation>) -> Result<Self> {
        use AggregateFunction as A;
        let state = match function {
            A::Sum | A::Avg => State::Sum { sums: Vec::new(), is_mean: *function == A::Avg },
            A::Min | A::Max => {
                State::Extreme { best: Vec::new(), is_greatest: *function == A::Max }
            }
            A::Sample => State::Sample(Vec::new()),
            A::GroupConcat { separator } => State::Concatenation {
                texts: Vec::new(),
                separator: separator.clone().unwrap_or_else(|| " ".into()),
            },
            A::Count => return Err(Error::Internal("COUNT needs no accumulator".into())),
            A::Custom(iri) => {
                return Err(Error::Invalid(format!("the aggregate {iri} is unknown")));
            }
        };
        let memory = evaluation.terms.budget().reserve();
        Ok(Self { evaluation: evaluation.clone(), state, memory })
    }

    fn ensure_groups(&mut self, groups: usize) -> Result<()> {
        let memory = &mut self.memory;
        match &mut self.state {
            State::Sum { sums, .. } => extend(sums, groups, Some((Number::integer(0), 0)), memory),
            State::Extreme { best, .. } => extend(best, groups, None, memory),
            State::Sample(samples) => extend(samples, groups, UNBOUND, memory),
            State::Concatenation { texts, .. } => {
                extend(texts, groups, Some((String::new(), 0)), memory)
            }
        }
    }

    /// Adds each value to the group with that number.
    pub fn add(&mut self, groups: &[u32], values: &[Upi]) -> Result<()> {
        self.ensure_groups(groups.iter().max().map_or(0, |last| *last as usize + 1))?;
        let (evaluation, memory) = (&*self.evaluation, &mut self.memory);
        let terms = &*evaluation.terms;
        let value = |at: usize| values.get(at).copied().unwrap_or(UNBOUND);
        let rows = groups.iter().enumerate().map(|(at, group)| (at, *group as usize));
        match &mut self.state {
            State::Sum { sums, .. } => {
                let texts = fetch(terms, values, 0..values.len(), |upi| Need::Value.includes(upi))?;
                for (at, group) in rows {
                    let Some((sum, count)) = &mut sums[group] else { continue };
                    let text = texts.as_ref().map_or("", |texts| texts.get(at));
                    let more = match Value::of(value(at), text) {
                        Value::Number(more) => sum.calculate(Arithmetic::Add, &more),
                        _ => None,
                    };
                    let Some(more) = more else {
                        sums[group] = None;
                        continue;
                    };
                    if more.heap_bytes() > 0 {
                        evaluation.charge(more.heap_bytes().pow(2) / 64)?;
                        memory.grow(more.heap_bytes().saturating_sub(sum.heap_bytes()))?;
                    }
                    (*sum, *count) = (more, *count + 1);
                }
            }
            State::Extreme { best, is_greatest } => {
                order::each_key(values, terms, |at, key| {
                    let group = groups[at] as usize;
                    let beats =
                        |(old, _): &(Key, Upi)| if *is_greatest { key > *old } else { key < *old };
                    if values[at] != UNBOUND && best[group].as_ref().is_none_or(beats) {
                        let freed = best[group].as_ref().map_or(0, |(old, _)| old.bytes());
                        if freed != key.bytes() {
                            memory.resize(memory.bytes() + key.bytes() - freed)?;
                        }
                        best[group] = Some((key, values[at]));
                    }
                    Ok(())
                })?;
            }
            State::Sample(samples) => {
                for (at, group) in rows {
                    if samples[group] == UNBOUND {
                        samples[group] = value(at);
                    }
                }
            }
            State::Concatenation { texts: all, separator } => {
                let texts = fetch(terms, values, 0..values.len(), |upi| Need::Text.includes(upi))?;
                for (at, group) in rows {
                    let more = texts.as_ref().and_then(|texts| lexical_form(texts.get(at)));
                    let (Some((text, count)), Some(more)) = (&mut all[group], more) else {
                        all[group] = None;
                        continue;
                    };
                    evaluation.charge(separator.len() + more.len())?;
                    append(text, if *count == 0 { "" } else { separator }, memory)?;
                    append(text, &more, memory)?;
                    *count += 1;
                }
            }
        }
        Ok(())
    }

    /// The result of each group, or `UNBOUND`.
    pub fn finish(mut self, groups: usize) -> Result<Vec<Upi>> {
        self.ensure_groups(groups)?;
        let Self { evaluation, state, memory: _held } = self;
        let terms: &Terms = &evaluation.terms;
        let to_upi = |value: Option<Value<'_>>| {
            evaluation.charge(64)?;
            let upi =
                value.map(|value| absorb(intern(Term::Computed(value), terms))).transpose()?;
            Ok(upi.flatten().unwrap_or(UNBOUND))
        };
        match state {
            State::Sum { sums, is_mean } => {
                let total = |(sum, count): (Number, u64)| match count {
                    1.. if is_mean => sum.calculate(Arithmetic::Divide, &Number::integer(count)),
                    _ => Some(sum),
                };
                sums.into_iter().map(|sum| to_upi(sum.and_then(total).map(Value::Number))).collect()
            }
            State::Extreme { best, .. } => {
                Ok(best.into_iter().map(|best| best.map_or(UNBOUND, |(_, upi)| upi)).collect())
            }
            State::Sample(samples) => Ok(samples),
            State::Concatenation { texts, .. } => texts
                .into_iter()
                .map(|text| to_upi(text.map(|(text, _)| Value::string(text))))
                .collect(),
        }
    }
}

fn extend<T: Clone>(
    all: &mut Vec<T>,
    length: usize,
    new: T,
    memory: &mut Reservation,
) -> Result<()> {
    if length > all.capacity() {
        let capacity = length.max(all.capacity() * 2);
        memory.grow((capacity - all.capacity()) * size_of::<T>())?;
        all.reserve_exact(capacity - all.len());
    }
    all.resize(length.max(all.len()), new);
    Ok(())
}

fn append(text: &mut String, more: &str, memory: &mut Reservation) -> Result<()> {
    let length = text.len() + more.len();
    if length > MAX_TERM_BYTES {
        return Err(too_long());
    }
    if length > text.capacity() {
        let capacity = length.max(text.capacity() * 2);
        memory.grow(capacity - text.capacity())?;
        text.reserve_exact(capacity - text.len());
    }
    text.push_str(more);
    Ok(())
}
