//! Joins the rows of several runs into one history for each statement.
//!
//! Ordinals mean nothing outside their run, so runs are compared by UPI, and fetching one may read
//! a page. The cursor therefore compares column by column and only while runs tie. Once a single
//! run is ahead, all its rows with that prefix pass without another look at any term.

use std::sync::Arc;

use quadmill_upi::Upi;

use super::Pattern;
use super::run::{Rows, Run, Terms};
use crate::row::{Essence, Row};
use crate::table::Caching;
use crate::{Flavours, Result};

/// A row and the number of its run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Located {
    pub run: u32,
    pub row: Row,
}

/// The matching rows of one run.
struct Lane {
    run: u32,
    rows: Rows,
    wanted: [Option<u32>; 4],
    head: Option<Row>,
    /// For each place: a reader, and the ordinal that it resolved last.
    resolved: [Option<(Terms, u32, Upi)>; 4],
}

impl Lane {
    #[inline]
    fn advance(&mut self) -> Result<()> {
        loop {
            self.head = self.rows.next()?;
            let is_wanted = |row: Row| {
                (0..4).all(|at| self.wanted[at].is_none_or(|term| term == row.terms[at]))
            };
            if self.head.is_none_or(is_wanted) {
                return Ok(());
            }
        }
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
    /// Oldest first. Lanes without a head are removed before they are compared.
    lanes: Vec<Lane>,
    /// The places that the pattern leaves open, most significant first.
    open_places: Vec<usize>,
    /// The lanes whose heads come first.
    leaders: Vec<usize>,
    /// While one lane leads alone: the row that won, and how many open places made it win.
    lead: Option<(Row, usize)>,
    history: Vec<Located>,
}

impl Cursor {
    /// `runs` are in id order.
    pub fn new(runs: Arc<[Run]>, flavours: Flavours, pattern: Pattern) -> Result<Self> {
        let terms = pattern.terms();
        let mut holders = Vec::new();
        for (number, run) in runs.iter().enumerate() {
            holders.extend(ordinals(run, terms)?.map(|wanted| (number, wanted)));
        }
        let served = |flavour: &_| holders.iter().all(|(run, _)| runs[*run].serves(*flavour));
        let flavour = pattern.best_flavour(flavours.iter().filter(served).collect());
        let mut lanes = Vec::with_capacity(holders.len());
        for (run, wanted) in holders {
            let mut lane = Lane {
                run: run as u32,
                rows: runs[run].rows(flavour, wanted)?,
                wanted,
                head: None,
                resolved: Default::default(),
            };
            lane.advance()?;
            lanes.push(lane);
        }
        let places = flavour.places().into_iter();
        Ok(Self {
            runs,
            lanes,
            open_places: places.filter(|place| terms[*place].is_none()).collect(),
            leaders: Vec::new(),
            lead: None,
            history: Vec::new(),
        })
    }

    pub fn runs(&self) -> &Arc<[Run]> {
        &self.runs
    }

    /// All rows of the next statement, oldest first.
    #[inline]
    pub fn next_history(&mut self) -> Result<Option<&[Located]>> {
        if !self.still_leads() {
            self.choose_leaders()?;
        }
        self.history.clear();
        for leader in &self.leaders {
            let lane = &mut self.lanes[*leader];
            let statement = lane.head.map(|row| row.terms);
            while let Some(row) = lane.head.filter(|row| Some(row.terms) == statement) {
                self.history.push(Located { run: lane.run, row });
                lane.advance()?;
            }
        }
        Ok(Some(self.history.as_slice()).filter(|history| !history.is_empty()))
    }

    /// The row that makes the next visible statement visible.
    #[inline]
    pub fn next_visible(&mut self) -> Result<Option<Located>> {
        while let Some(history) = self.next_history()? {
            if let Some(add) = Essence::of(history, |located| &located.row).add {
                return Ok(Some(history[add]));
            }
        }
        Ok(None)
    }

    #[inline]
    fn still_leads(&self) -> bool {
        let Some((winner, depth)) = &self.lead else {
            return false;
        };
        let places = &self.open_places[..*depth];
        let same_prefix = |head: Row| places.iter().all(|at| head.terms[*at] == winner.terms[*at]);
        self.lanes[self.leaders[0]].head.is_some_and(same_prefix)
    }

    fn choose_leaders(&mut self) -> Result<()> {
        self.lanes.retain(|lane| lane.head.is_some());
        self.leaders.clear();
        self.leaders.extend(0..self.lanes.len());
        let mut depth = 0;
        while self.leaders.len() > 1 && depth < self.open_places.len() {
            let (mut least, mut tied) = (None, 0);
            for at in 0..self.leaders.len() {
                let lane = self.leaders[at];
                let upi = self.lanes[lane].upi(&self.runs, self.open_places[depth])?;
                if least.is_none_or(|least| upi < least) {
                    (least, tied) = (Some(upi), 0);
                }
                if least == Some(upi) {
                    self.leaders[tied] = lane;
                    tied += 1;
                }
            }
            self.leaders.truncate(tied);
            depth += 1;
        }
        self.lead = match self.leaders[..] {
            [lane] => self.lanes[lane].head.map(|row| (row, depth)),
            _ => None,
        };
        Ok(())
    }
}

/// The ordinals of the bound terms, or `None` if the run lacks one of them.
fn ordinals(run: &Run, terms: [Option<Upi>; 4]) -> Result<Option<[Option<u32>; 4]>> {
    let mut wanted = [None; 4];
    for (ordinal, upi) in wanted.iter_mut().zip(terms) {
        if let Some(upi) = upi {
            *ordinal = run.ordinal(upi)?;
            if ordinal.is_none() {
                return Ok(None);
            }
        }
    }
    Ok(Some(wanted))
}
