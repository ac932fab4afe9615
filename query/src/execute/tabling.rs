//! Solves rules that may call each other, by keeping every call and every answer.
//!
//! Each segment of a clause is a pipeline. Solutions that reach a recursive call wait there, and
//! each continues once with each answer of that call, whenever the answer is found. All of this
//! runs in loops over batches, so deep recursion uses no stack.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use quadmill_upi::Upi;

use super::keys::KeySet;
use super::{Context, Pipeline};
use crate::Result;
use crate::limits::{Budget, Reservation};
use crate::plan::{RulePlan, Segment, SegmentEnd};
use crate::rows::{BATCH_ROWS, Rows, from_number, to_number};
use crate::slots::Operand;

/// Distinct rows of values, indexed by the number of the call that they belong to.
pub(super) struct CallRows {
    /// The number of the call, then the values.
    rows: KeySet,
    /// For each call its latest row, and for each row the one before it under the same call.
    latest: Vec<Option<u32>>,
    earlier: Vec<Option<u32>>,
    memory: Reservation,
}

impl CallRows {
    fn new(values: usize, budget: &Budget) -> Self {
        let (rows, memory) = (KeySet::new(1 + values, budget), budget.reserve());
        Self { rows, latest: Vec::new(), earlier: Vec::new(), memory }
    }

    fn add(&mut self, calls: &[Upi], rows: &Rows, operands: &[Operand]) -> Result<()> {
        let values = Vec::from_iter(operands.iter().map(|operand| rows.values(*operand)));
        let columns = Vec::from_iter([calls].into_iter().chain(values.iter().map(Vec::as_slice)));
        self.rows.number(&columns, rows.len())?;
        for row in self.earlier.len()..self.rows.len() {
            let call = self.call_of(row as u32);
            self.latest.resize(self.latest.len().max(call + 1), None);
            self.earlier.push(self.latest[call].replace(row as u32));
        }
        let links = self.latest.capacity() + self.earlier.capacity();
        self.memory.resize(links * size_of::<Option<u32>>())
    }

    fn len(&self) -> usize {
        self.rows.len()
    }

    fn call_of(&self, row: u32) -> usize {
        to_number(self.rows.key(row as usize)[0])
    }

    fn first(&self, call: usize) -> Option<u32> {
        self.latest.get(call).copied().flatten()
    }

    pub fn after(&self, row: u32) -> Option<u32> {
        self.earlier[row as usize]
    }

    fn column(&self, at: usize, chosen: &[u32]) -> Vec<Upi> {
        chosen.iter().map(|row| self.rows.key(*row as usize)[at]).collect()
    }

    /// Binds the operands of each solution to the values of its chosen row, or drops the solution.
    pub fn unify(&self, mut rows: Rows, operands: &[Operand], chosen: &[u32]) -> Rows {
        let mut is_match = vec![true; rows.len()];
        for (at, operand) in operands.iter().enumerate() {
            rows.unify(*operand, self.column(1 + at, chosen), &mut is_match);
        }
        rows.filtered(&is_match)
    }
}

/// The calls and answers of one rule, for one pattern of given arguments.
struct AnswerTable {
    calls: KeySet,
    /// The given arguments that the clauses are run for, by the call that they answer.
    runs: CallRows,
    started: usize,
    answers: CallRows,
}

impl AnswerTable {
    /// The number of each solution's call.
    fn call(&mut self, rows: &Rows, given: &[Operand]) -> Result<Vec<Upi>> {
        let values = Vec::from_iter(given.iter().map(|operand| rows.values(*operand)));
        let numbers =
            self.calls.number(&Vec::from_iter(values.iter().map(Vec::as_slice)), rows.len())?;
        let calls = Vec::from_iter(numbers.into_iter().map(|number| from_number(number as usize)));
        self.runs.add(&calls, rows, given)?;
        Ok(calls)
    }
}

/// The solutions at the end of a segment.
struct Waiting {
    solutions: CallRows,
    /// How many solutions and how many answers have been joined so far.
    joined: [usize; 2],
}

/// The solver of each rule of a plan.
pub(crate) struct Solvers(pub(super) Vec<Rc<RefCell<Solver>>>);

impl Solvers {
    pub fn new(rules: Vec<RulePlan>, context: &Rc<Context>) -> Result<Self> {
        let mut solvers = Self(Vec::new());
        for rule in rules {
            let solver = Solver::new(rule, context, &solvers)?;
            solvers.0.push(Rc::new(RefCell::new(solver)));
        }
        Ok(solvers)
    }
}

pub(super) struct Solver {
    /// The first is that of the rule that is called from outside.
    tables: Vec<AnswerTable>,
    segments: Vec<Segment>,
    pipelines: Vec<Pipeline>,
    waiting: Vec<Waiting>,
    budget: Budget,
}

impl Solver {
    fn new(rule: RulePlan, context: &Rc<Context>, earlier: &Solvers) -> Result<Self> {
        let budget = context.terms.budget();
        let (segments, plans): (Vec<_>, Vec<_>) = rule.segments.into_iter().unzip();
        let pipelines = plans.into_iter().map(|plan| Pipeline::new(plan, context, earlier));
        let pipelines = pipelines.collect::<Result<_>>()?;
        let table = |are_given: &Vec<bool>| {
            let given = are_given.iter().filter(|is_given| **is_given).count();
            let [runs, answers] =
                [given, are_given.len() - given].map(|it| CallRows::new(it, budget));
            AnswerTable { calls: KeySet::new(given, budget), runs, started: 0, answers }
        };
        let waiting = segments.iter().map(|segment| {
            let width =
                if let SegmentEnd::Call { carried, .. } = &segment.end { carried.len() } else { 0 };
            Waiting { solutions: CallRows::new(width, budget), joined: [0; 2] }
        });
        let (tables, waiting) = (rule.tables.iter().map(table).collect(), waiting.collect());
        Ok(Self { tables, segments, pipelines, waiting, budget: budget.clone() })
    }

    pub(super) fn answers(&self) -> &CallRows {
        &self.tables[0].answers
    }

    /// Finds all answers of each solution's call, and gives the first.
    pub(super) fn solve(&mut self, rows: &Rows, given: &[Operand]) -> Result<Vec<Option<u32>>> {
        let calls = self.tables[0].call(rows, given)?;
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            self.budget.check()?;
            for table in 0..self.tables.len() {
                has_moved |= self.start_runs(table)?;
            }
            for segment in 0..self.segments.len() {
                has_moved |= self.resume(segment)?;
            }
        }
        Ok(calls.into_iter().map(|call| self.answers().first(to_number(call))).collect())
    }

    fn start_runs(&mut self, table: usize) -> Result<bool> {
        let AnswerTable { runs, started, .. } = &mut self.tables[table];
        let chosen = Vec::from_iter(*started as u32..runs.len().min(*started + BATCH_ROWS) as u32);
        *started += chosen.len();
        for at in 0..self.segments.len() {
            let (segment, runs) = (&self.segments[at], &self.tables[table].runs);
            if segment.is_first && segment.table == table && !chosen.is_empty() {
                let mut seed = Rows::new(chosen.len());
                seed.set(segment.origin, runs.column(0, &chosen));
                let seed = runs.unify(seed, &segment.head.given, &chosen);
                self.run(at, seed)?;
            }
        }
        Ok(!chosen.is_empty())
    }

    /// Lets the solutions that wait after a segment go on with the answers that they have not seen.
    fn resume(&mut self, at: usize) -> Result<bool> {
        let SegmentEnd::Call { table, .. } = self.segments[at].end else {
            return Ok(false);
        };
        let before = self.waiting[at].joined;
        let now = [self.waiting[at].solutions.len(), self.tables[table].answers.len()];
        self.waiting[at].joined = now;
        self.join(at, table, 0, before[0]..now[0], before[1])?;
        self.join(at, table, 1, before[1]..now[1], now[0])?;
        Ok(before != now)
    }

    /// Joins the `new` rows of one side with the first `known` of the other. Side 0 is the waiting
    /// solutions, and side 1 the answers.
    fn join(
        &mut self,
        at: usize,
        table: usize,
        side: usize,
        mut new: Range<usize>,
        known: usize,
    ) -> Result<()> {
        let (mut own, mut other) = (0, None);
        while other.is_some() || !new.is_empty() {
            self.budget.check()?;
            let sides = [&self.waiting[at].solutions, &self.tables[table].answers];
            let mut pairs = [Vec::new(), Vec::new()];
            while pairs[0].len() < BATCH_ROWS {
                if let Some(row) = other {
                    if (row as usize) < known {
                        pairs[side].push(own);
                        pairs[1 - side].push(row);
                    }
                    other = sides[1 - side].after(row);
                } else if let Some(row) = new.next() {
                    own = row as u32;
                    other = sides[1 - side].first(sides[side].call_of(own));
                } else {
                    break;
                }
            }
            if let SegmentEnd::Call { arguments, carried, .. } = &self.segments[at].end {
                let seed = sides[0].unify(Rows::new(pairs[0].len()), carried, &pairs[0]);
                let seed = sides[1].unify(seed, &arguments.open, &pairs[1]);
                self.run(at + 1, seed)?;
            }
        }
        Ok(())
    }

    fn run(&mut self, at: usize, seed: Rows) -> Result<()> {
        let Segment { table: own, head, origin, end, .. } = &self.segments[at];
        let pipeline = &mut self.pipelines[at];
        if seed.is_empty() {
            return Ok(());
        }
        pipeline.start(seed);
        while let Some(rows) = pipeline.next()? {
            let origins = rows.column(*origin);
            match end {
                SegmentEnd::Answer => self.tables[*own].answers.add(origins, &rows, &head.open)?,
                SegmentEnd::Forward(given) => self.tables[*own].runs.add(origins, &rows, given)?,
                SegmentEnd::Call { table, arguments, carried } => {
                    let calls = self.tables[*table].call(&rows, &arguments.given)?;
                    self.waiting[at].solutions.add(&calls, &rows, carried)?;
                }
            }
        }
        Ok(())
    }
}
