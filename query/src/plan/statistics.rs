//! Cardinality estimation.
//!
//! Nothing is collected beforehand, so nothing is stale. A pattern's size is read from the page
//! directories. The fan-out of a join is measured by looking up a few values that its variable
//! really takes, which sees the skew and the correlations that averages hide.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use hashbrown::HashMap;
use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::node::{Kind, Modifier, Node};
use super::{Automaton, Path, Triple};
use crate::Result;
use crate::catalog::Catalog;
use crate::rows::UNBOUND;
use crate::slots::{Operand, Slot, SlotSet};
use crate::source::Lookup;

/// With fewer solutions than this, measuring a subject's fan-out costs more than a wrong guess.
const FEW_ROWS: f64 = 64.0;
const MIN_SAMPLES: f64 = 4.0;
const MAX_SAMPLES: f64 = 16.0;
/// A transitive path is assumed to reach this many times as many nodes as its first step.
const PATH_REACH: f64 = 4.0;
/// The assumed size of the answer to a `SERVICE`.
const REMOTE_ROWS: f64 = 1000.0;
/// The hits of a search that cannot run during planning. Few, so that it runs early and seldom.
const SEARCH_ROWS: f64 = 10.0;
/// How far into nested patterns an estimate looks.
const MAX_DEPTH: usize = 8;
const UNKNOWN_ROWS: f64 = 1e6;
const MAX_ROWS: f64 = 1e18;

/// Some values of a variable, read when they are first needed.
struct Sample {
    /// The pattern that binds the variable, and where.
    origin: Option<(Lookup, Place)>,
    /// Some of the keys that the pattern is looked up by, and their place.
    keys: Option<(Place, Vec<Upi>)>,
    size: usize,
    values: OnceCell<Vec<Upi>>,
}

impl Sample {
    fn values(&self, catalog: &Catalog) -> Result<&[Upi]> {
        if let (None, Some((lookup, place))) = (self.values.get(), &self.origin) {
            let values = self.draw(lookup, *place, catalog)?;
            return Ok(self.values.get_or_init(|| values));
        }
        Ok(self.values.get().map_or(&[], Vec::as_slice))
    }

    fn draw(&self, lookup: &Lookup, place: Place, catalog: &Catalog) -> Result<Vec<Upi>> {
        let Some((key_place, keys)) = &self.keys else {
            return catalog.sample(lookup, place, self.size);
        };
        let lookup = lookup.clone().among(*key_place, keys.clone());
        Ok(spread(&catalog.first_terms(&lookup, place)?, self.size))
    }
}

/// At most `max` of the bound values, evenly spread.
fn spread(column: &[Upi], max: usize) -> Vec<Upi> {
    let chosen = column.iter().step_by(column.len().div_ceil(max).max(1));
    chosen.copied().filter(|value| *value != UNBOUND).collect()
}

/// Cached estimates for one triple pattern.
#[derive(Default)]
pub(super) struct PatternStatistics {
    size: OnceCell<f64>,
    /// Each fan-out, with the place and the sampled values that it was measured for.
    fan_outs: RefCell<Vec<(Place, Vec<Upi>, f64)>>,
}

/// The solutions that are expected at some point of a plan.
#[derive(Clone)]
pub(super) struct Cardinality {
    pub rows: f64,
    samples: Rc<HashMap<Slot, Rc<Sample>>>,
}

impl Default for Cardinality {
    fn default() -> Self {
        Self { rows: 1.0, samples: Rc::default() }
    }
}

impl Cardinality {
    pub fn multiply(&mut self, fan_out: f64) {
        self.rows = (self.rows * fan_out).min(MAX_ROWS);
    }

    /// How many solutions `node` gives for each input solution, in which `bound` are bound.
    pub fn fan_out(&self, node: &Node, bound: &SlotSet, catalog: &Catalog) -> Result<f64> {
        self.fan_out_within(node, bound, catalog, MAX_DEPTH)
    }

    /// As [`Cardinality::fan_out`], and records where the node's variables get their values.
    pub fn join(&mut self, node: &Node, bound: &SlotSet, catalog: &Catalog) -> Result<f64> {
        let fan_out = self.fan_out(node, bound, catalog)?;
        let size = (self.rows * fan_out / 16.0).clamp(MIN_SAMPLES, MAX_SAMPLES) as usize;
        let mut found = Vec::new();
        match &node.kind {
            Kind::Triple(triple) => {
                let (keys, open): (Vec<_>, Vec<_>) =
                    triple.variables().partition(|(_, slot)| bound.contains(*slot));
                let keys = keys.iter().find_map(|(place, slot)| {
                    Some((*place, self.samples.get(slot)?.values.get()?.clone()))
                });
                for (place, slot) in open {
                    let origin = Some((triple.lookup(), place));
                    found.push((
                        slot,
                        Sample { origin, keys: keys.clone(), size, values: OnceCell::new() },
                    ));
                }
            }
            Kind::Values(rows, _) => {
                for (slot, column) in rows.columns().filter(|(slot, _)| !bound.contains(*slot)) {
                    found.push((
                        slot,
                        Sample {
                            origin: None,
                            keys: None,
                            size,
                            values: spread(column, size).into(),
                        },
                    ));
                }
            }
            _ => {}
        }
        Rc::make_mut(&mut self.samples)
            .extend(found.into_iter().map(|(slot, sample)| (slot, Rc::new(sample))));
        Ok(fan_out)
    }

    /// Records that `to` has the values of `from`.
    pub fn copy(&mut self, from: Slot, to: Slot) {
        if let Some(sample) = self.samples.get(&from).cloned() {
            Rc::make_mut(&mut self.samples).insert(to, sample);
        }
    }

    /// About how many values a variable takes.
    pub fn distinct(&self, slot: Slot, catalog: &Catalog) -> Result<f64> {
        let sample = self.samples.get(&slot).filter(|_| self.rows >= FEW_ROWS);
        let Some((sample, (lookup, place))) =
            sample.and_then(|sample| Some((sample, sample.origin.as_ref()?)))
        else {
            return Ok(self.rows);
        };
        let values = sample.values(catalog)?;
        // A value with n statements is drawn n times as often as a value with one.
        let mut rarity = 0.0;
        for value in values {
            rarity += 1.0 / catalog.estimate(&lookup.clone().with(*place, *value))?.max(1) as f64;
        }
        let distinct = catalog.estimate(lookup)? as f64 * rarity / values.len().max(1) as f64;
        Ok(distinct.clamp(1.0, self.rows))
    }

    fn fan_out_within(
        &self,
        node: &Node,
        bound: &SlotSet,
        catalog: &Catalog,
        depth: usize,
    ) -> Result<f64> {
        let Some(depth) = depth.checked_sub(1) else {
            return Ok(UNKNOWN_ROWS);
        };
        let inside = |node: &Node| self.fan_out_within(node, bound, catalog, depth);
        let is_joined = node.possible.intersects(bound);
        Ok(match &node.kind {
            Kind::Triple(triple) => self.of_triple(triple, &node.statistics, bound, catalog)?,
            Kind::Path(path) => of_path(path, bound, catalog)?,
            Kind::TripleTerm(_) => 1.0,
            Kind::Values(rows, _) if is_joined => (rows.len() as f64).min(1.0),
            Kind::Values(rows, _) => rows.len() as f64,
            Kind::Service(_) | Kind::Modifier(..) if is_joined => 1.0,
            Kind::Service(_) => REMOTE_ROWS,
            Kind::Search(_) => SEARCH_ROWS,
            Kind::Join(members, _) => {
                let readers =
                    members.iter().filter(|each| !matches!(each.kind, Kind::TripleTerm(_)));
                let fan_outs = readers.map(inside).collect::<Result<Vec<_>>>()?;
                fan_outs.into_iter().reduce(f64::min).unwrap_or(1.0)
            }
            Kind::Union(branches) => branches.iter().map(inside).sum::<Result<f64>>()?,
            Kind::Modifier(_, Modifier::Group(keys, _)) if keys.is_empty() => 1.0,
            Kind::Modifier(inner, Modifier::Slice { length: Some(length), .. }) => {
                inside(inner)?.min(*length as f64)
            }
            Kind::Optional(inner, ..)
            | Kind::Minus(inner, _)
            | Kind::Lateral(inner, _)
            | Kind::Graph { inner, .. }
            | Kind::Bind(inner, ..)
            | Kind::Modifier(inner, _) => inside(inner)?,
        })
    }

    fn of_triple(
        &self,
        triple: &Triple,
        statistics: &PatternStatistics,
        bound: &SlotSet,
        catalog: &Catalog,
    ) -> Result<f64> {
        let keys: Vec<_> = triple.variables().filter(|(_, slot)| bound.contains(*slot)).collect();
        let is_known = |at: usize| triple.terms[at].slot().is_none_or(|slot| bound.contains(slot));
        if keys.is_empty() {
            return size(triple, statistics, catalog);
        }
        if self.rows < FEW_ROWS && is_known(0) && is_known(1) {
            return Ok(if is_known(2) || triple.ranges[2].is_some() { 0.9 } else { 1.0 });
        }
        let mut least = f64::MAX;
        for (place, slot) in &keys {
            least = least.min(self.measure(triple, statistics, *place, *slot, catalog)?);
        }
        Ok(match (0..3).all(is_known) {
            true if keys.len() > 1 => least.min(1.0) / 2.0,
            _ => least,
        })
    }

    /// The statements of a pattern for one value of `slot` at `place`.
    fn measure(
        &self,
        triple: &Triple,
        statistics: &PatternStatistics,
        place: Place,
        slot: Slot,
        catalog: &Catalog,
    ) -> Result<f64> {
        let sampled = self.samples.get(&slot).map(|sample| sample.values(catalog)).transpose()?;
        let sampled = sampled.unwrap_or_default();
        let mut known = statistics.fan_outs.borrow_mut();
        if let Some((.., fan_out)) =
            known.iter().find(|(at, values, _)| *at == place && values == sampled)
        {
            return Ok(*fan_out);
        }

        let mut values = sampled.to_vec();
        if values.is_empty() {
            // There is no sample of the input, so sample the pattern's own values instead.
            values = catalog.sample(&triple.lookup(), place, 4)?;
        }
        // One lookup for each value. With several values in one lookup, the estimate would ignore
        // the places that follow in the index's order.
        let (count, mut rows) = (values.len() as f64, 0);
        for value in values {
            rows += catalog.estimate(&triple.lookup().with(place, value))?;
        }
        let fan_out = match rows {
            0 => (0.5 / count).min(size(triple, statistics, catalog)? / self.rows.max(1.0)),
            rows => rows as f64 / count,
        };
        known.push((place, sampled.to_vec(), fan_out));
        Ok(fan_out)
    }
}

fn size(triple: &Triple, statistics: &PatternStatistics, catalog: &Catalog) -> Result<f64> {
    if let Some(size) = statistics.size.get() {
        return Ok(*size);
    }
    let size = catalog.estimate(&triple.lookup())? as f64;
    Ok(*statistics.size.get_or_init(|| size))
}

fn of_path(path: &Path, bound: &SlotSet, catalog: &Catalog) -> Result<f64> {
    let is_known = path.ends.map(|end| end.slot().is_none_or(|slot| bound.contains(slot)));
    let from = usize::from(!is_known[0] && is_known[1]);
    let (edges, may_be_empty) = path.automata[from].exits(Automaton::START);
    let start = match (path.ends[from], is_known) {
        (_, [true, true]) => return Ok(0.5),
        (Operand::Constant(start), _) => Some(start),
        // Hierarchies narrow towards their objects and widen towards their subjects.
        (_, [true, _]) => return Ok(PATH_REACH),
        (_, [_, true]) => return Ok(PATH_REACH * PATH_REACH),
        _ => None,
    };
    let graph = path.graph.graphs.lookup();
    let mut first_steps = 0;
    for edge in edges.iter().take(MAX_DEPTH) {
        let lookup = edge.narrow(graph.clone());
        first_steps += catalog
            .estimate(&start.into_iter().fold(lookup, |all, start| all.with(edge.from, start)))?;
    }
    let unmoved = match start {
        _ if !may_be_empty => 0,
        Some(_) => 1,
        None => catalog.estimate(&graph)?,
    };
    Ok(first_steps as f64 * PATH_REACH + unmoved as f64)
}
