//! Reads the matching rows of several runs.
//!
//! Resolved runs are disjoint, so a reader that needs no order takes them one after another.
//! Otherwise the cursor merges the runs, and joins the rows of each statement into its history.
//!
//! Ordinals mean nothing outside their run, so runs are compared by UPI, and fetching one may read
//! a page. The cursor therefore compares column by column and only while runs tie. Once a single
//! run is ahead, all its rows with that prefix pass without another look at any term.

use std::sync::Arc;

use quadmill_upi::Upi;

use super::keys::KeyRanges;
use super::pattern::{Allowed, Filter};
use super::rows::RowReader;
use super::run::{Run, RunTerms};
use crate::row::{Row, Visibility};
use crate::table::Caching;
use crate::{Flavour, Flavours, Result};

/// A row and the number of its run. It has no id if the file that it came from has none.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Located {
    pub run: u32,
    pub row: Row,
}

/// The matching rows of one run.
struct RunCursor {
    run: u32,
    rows: RowReader,
    head: Option<Row>,
    /// For each place: a reader, and the ordinal that it resolved last.
    resolved: [Option<(RunTerms, u32, Upi)>; 4],
}

impl RunCursor {
    #[inline]
    fn advance(&mut self) -> Result<()> {
        self.head = self.rows.next()?;
        Ok(())
    }

    #[inline]
    fn upi(&mut self, runs: &[Run], place: usize) -> Result<Upi> {
        let ordinal = self.head.unwrap_or_default().terms[place];
        match &mut self.resolved[place] {
            Some((_, known, upi)) if *known == ordinal => Ok(*upi),
            Some((terms, known, upi)) => {
                (*known, *upi) = (ordinal, terms.upi(ordinal)?);
                Ok(*upi)
            }
            unread => {
                let mut terms = runs[self.run as usize].terms(Caching::Keep);
                let upi = terms.upi(ordinal)?;
                *unread = Some((terms, ordinal, upi));
                Ok(upi)
            }
        }
    }
}

pub(crate) struct Cursor {
    runs: Arc<[Run]>,
    flavour: Flavour,
    /// Oldest first. Inputs without a head are removed before they are compared.
    inputs: Vec<RunCursor>,
    /// The places that the pattern leaves open, most significant first.
    open_places: Vec<usize>,
    /// The inputs whose heads come first.
    leaders: Vec<usize>,
    /// While one input leads alone: the row that won, and how many open places made it win.
    lead: Option<(Row, usize)>,
    history: Vec<Located>,
}

impl Cursor {
    /// `runs` are in id order.
    pub fn new(runs: Arc<[Run]>, flavours: Flavours, wanted: impl Into<Filter>) -> Result<Self> {
        let served = |flavour: &_| runs.iter().all(|run| run.serves(*flavour));
        let filter = wanted.into();
        let flavour = filter.best_flavour(flavours.iter().filter(served).collect());
        Self::filtered(runs, flavour, &filter)
    }

    /// Every run must serve `flavour`.
    pub fn filtered(runs: Arc<[Run]>, flavour: Flavour, filter: &Filter) -> Result<Self> {
        let mut inputs = Vec::new();
        for (number, run) in runs.iter().enumerate() {
            if let Some(keys) = KeyRanges::of(run, flavour, filter)? {
                let mut rows = RowReader::new(run.clone(), keys)?;
                if let head @ Some(_) = rows.next()? {
                    let (run, resolved) = (number as u32, Default::default());
                    inputs.push(RunCursor { run, rows, head, resolved });
                }
            }
        }
        let places = flavour.places().into_iter();
        Ok(Self {
            runs,
            flavour,
            inputs,
            open_places: places.filter(|at| !matches!(filter.0[*at], Allowed::One(_))).collect(),
            leaders: Vec::new(),
            lead: None,
            history: Vec::new(),
        })
    }

    pub fn runs(&self) -> &Arc<[Run]> {
        &self.runs
    }

    pub fn flavour(&self) -> Flavour {
        self.flavour
    }

    /// All rows of the next statement that are not dead, oldest first.
    #[inline]
    pub fn next_history(&mut self) -> Result<Option<&[Located]>> {
        if !self.still_leads() {
            self.choose_leaders()?;
        }
        self.history.clear();
        for leader in &self.leaders {
            let input = &mut self.inputs[*leader];
            let statement = input.head.map(|row| row.terms);
            while let Some(row) = input.head.filter(|row| Some(row.terms) == statement) {
                self.history.push(Located { run: input.run, row });
                input.advance()?;
            }
        }
        Ok(Some(self.history.as_slice()).filter(|history| !history.is_empty()))
    }

    /// The row that makes the next visible statement visible.
    #[inline]
    pub fn next_visible(&mut self) -> Result<Option<Located>> {
        while let Some(history) = self.next_history()? {
            if let Some(add) = Visibility::of(history, |located| &located.row).add {
                return Ok(Some(history[add]));
            }
        }
        Ok(None)
    }

    /// Adds visible statements to `matches`, in order, until it holds `least` or more, or none is
    /// left.
    pub fn fill(&mut self, matches: &mut Vec<Located>, least: usize) -> Result<()> {
        while matches.len() < least {
            if self.inputs.len() < 2 && self.is_disjoint() {
                return self.fill_unsorted(matches, least);
            }
            let Some(visible) = self.next_visible()? else { break };
            matches.push(visible);
        }
        Ok(())
    }

    /// Whether each add that is left is a visible statement.
    pub fn is_disjoint(&self) -> bool {
        let run = |input: &RunCursor| &self.runs[input.run as usize];
        self.inputs.iter().all(|input| run(input).is_resolved)
            || matches!(&self.inputs[..], [only] if run(only).is_distinct())
    }

    /// Goes on in `resolved`, which are the same runs with all of their dead rows marked.
    pub fn continue_in(&mut self, resolved: Arc<[Run]>) -> Result<()> {
        for input in &mut self.inputs {
            if let Some(head) = input.head {
                input.rows =
                    input.rows.continued_in(resolved[input.run as usize].clone(), &head)?;
                input.advance()?;
            }
        }
        (self.runs, self.lead) = (resolved, None);
        Ok(())
    }

    /// As [`fill`](Self::fill), but run by run. The cursor must be [disjoint](Self::is_disjoint).
    pub fn fill_unsorted(&mut self, matches: &mut Vec<Located>, least: usize) -> Result<()> {
        for input in &mut self.inputs {
            let run = input.run;
            let visible = |row: &Row| (!row.is_delete()).then_some(Located { run, row: *row });
            while let Some(head) = input.head.filter(|_| matches.len() < least) {
                matches.extend(visible(&head));
                matches.extend(input.rows.next_slice()?.iter().filter_map(visible));
                input.advance()?;
            }
        }
        Ok(())
    }

    #[inline]
    fn still_leads(&self) -> bool {
        let Some((winner, depth)) = &self.lead else {
            return false;
        };
        let places = &self.open_places[..*depth];
        let same_prefix = |head: Row| places.iter().all(|at| head.terms[*at] == winner.terms[*at]);
        self.inputs[self.leaders[0]].head.is_some_and(same_prefix)
    }

    fn choose_leaders(&mut self) -> Result<()> {
        self.inputs.retain(|input| input.head.is_some());
        self.leaders.clear();
        self.leaders.extend(0..self.inputs.len());
        let mut depth = 0;
        while self.leaders.len() > 1 && depth < self.open_places.len() {
            let (mut least, mut tied) = (None, 0);
            for at in 0..self.leaders.len() {
                let input = self.leaders[at];
                let upi = self.inputs[input].upi(&self.runs, self.open_places[depth])?;
                if least.is_none_or(|least| upi < least) {
                    (least, tied) = (Some(upi), 0);
                }
                if least == Some(upi) {
                    self.leaders[tied] = input;
                    tied += 1;
                }
            }
            self.leaders.truncate(tied);
            depth += 1;
        }
        self.lead = match self.leaders[..] {
            [input] => self.inputs[input].head.map(|row| (row, depth)),
            _ => None,
        };
        Ok(())
    }
}
