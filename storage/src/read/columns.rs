//! Streams matches as columns of UPIs, which is how a query takes them.

use quadmill_upi::Upi;

use super::{Cursor, Located, Run, Snapshot};
use crate::table::Caching;
use crate::{Memory, Result};

/// Batches start small and grow, so that a query with a limit reads little.
const FIRST_ROWS: usize = 128;
const MOST_ROWS: usize = 8192;
/// A long scan resolves this many at once, since each page of terms then serves several rows.
const MOST_RESOLVED: usize = 1 << 16;
const GROWTH: usize = 4;

/// Some statements. The columns of the places that nobody asked for are empty.
#[derive(Debug, Default)]
pub struct Columns {
    pub rows: usize,
    pub terms: [Vec<Upi>; 4],
}

pub(super) enum Order {
    Sorted,
    /// The runs are merged only until they are known to be disjoint. A scan that has merged many
    /// rows resolves the runs of this snapshot, and so pays at most about twice the least cost.
    Any {
        snapshot: Option<Snapshot>,
        merged: u64,
    },
}

pub struct ColumnScan {
    /// `None` once it has ended or failed.
    cursor: Option<Cursor>,
    wanted: [bool; 4],
    order: Order,
    /// How many rows to resolve next.
    window_rows: usize,
    most_rows: usize,
    /// Found and not yet resolved: a cursor gives whole pages.
    matches: Vec<Located>,
    /// Resolved, and how many of its rows have been delivered.
    window: (Columns, usize),
}

impl ColumnScan {
    pub(super) fn new(cursor: Cursor, wanted: [bool; 4], order: Order, memory: Memory) -> Self {
        let (matches, window) = Default::default();
        let most_rows = (memory.results() / 512).clamp(MOST_ROWS, MOST_RESOLVED);
        Self {
            cursor: Some(cursor),
            wanted,
            order,
            window_rows: FIRST_ROWS,
            most_rows,
            matches,
            window,
        }
    }

    fn next_window(&mut self) -> Result<Columns> {
        let Some(mut cursor) = self.cursor.take() else {
            return Ok(Columns::default());
        };
        if let Order::Any { snapshot: Some(snapshot), merged } = &mut self.order
            && !cursor.is_disjoint()
        {
            snapshot
                .resolved_for(cursor.flavour(), *merged)?
                .map_or(Ok(()), |runs| cursor.continue_in(runs))?;
            *merged += self.window_rows as u64;
        }
        match self.order {
            Order::Any { .. } if cursor.is_disjoint() => {
                cursor.fill_unsorted(&mut self.matches, self.window_rows)?;
            }
            _ => cursor.fill(&mut self.matches, self.window_rows)?,
        }
        let rows = self.matches.len().min(self.window_rows);
        let mut columns = Columns { rows, ..Columns::default() };
        for place in (0..4).filter(|place| self.wanted[*place]) {
            columns.terms[place] = resolve(cursor.runs(), &self.matches[..rows], place)?;
        }
        self.matches.drain(..rows);
        self.cursor = Some(cursor).filter(|_| rows == self.window_rows);
        self.window_rows = self.most_rows.min(rows * GROWTH);
        Ok(columns)
    }

    fn next_batch(&mut self) -> Result<Option<Columns>> {
        if self.window.1 == self.window.0.rows {
            let window = self.next_window()?;
            if window.rows <= MOST_ROWS {
                return Ok(Some(window).filter(|window| window.rows > 0));
            }
            self.window = (window, 0);
        }
        let (window, delivered) = &mut self.window;
        let part = *delivered..window.rows.min(*delivered + MOST_ROWS);
        *delivered = part.end;
        let cut = |column: &Vec<Upi>| column.get(part.clone()).unwrap_or_default().to_vec();
        Ok(Some(Columns { rows: part.len(), terms: window.terms.each_ref().map(cut) }))
    }
}

impl Iterator for ColumnScan {
    type Item = Result<Columns>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}

/// Reads the terms in their order, so that each page is looked up once.
fn resolve(runs: &[Run], matches: &[Located], place: usize) -> Result<Vec<Upi>> {
    let mut upis = vec![Upi::DEFAULT_GRAPH; matches.len()];
    let mut requests = vec![Vec::new(); runs.len()];
    for (index, Located { run, row }) in (0_u64..).zip(matches) {
        requests[*run as usize].push(u64::from(row.terms[place]) << 32 | index);
    }
    for (run, mut requests) in runs.iter().zip(requests).filter(|(_, all)| !all.is_empty()) {
        requests.sort_unstable();
        let mut terms = run.terms(Caching::Keep);
        for request in requests {
            upis[request as u32 as usize] = terms.upi((request >> 32) as u32)?;
        }
    }
    Ok(upis)
}
