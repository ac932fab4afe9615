//! Joins its input with the answers of a Prolog rule, which is solved for a whole batch at once.

use std::cell::RefCell;
use std::rc::Rc;

use super::tabling::Solver;
use super::{Names, Operator};
use crate::Result;
use crate::plan::{Arguments, Call};
use crate::rows::{Rows, batch_rows};

pub(super) struct RuleJoin {
    call: Call,
    /// Shared by all calls of the rule that give the same arguments.
    solver: Rc<RefCell<Solver>>,
    input: Rows,
    /// The rows of the input that are not done, last first, each with its next answer.
    unjoined: Vec<(u32, u32)>,
}

impl RuleJoin {
    pub fn new(call: Call, solver: Rc<RefCell<Solver>>) -> Self {
        Self { call, solver, input: Rows::default(), unjoined: Vec::new() }
    }
}

impl Operator for RuleJoin {
    fn restart(&mut self, _: &Rows) {
        self.unjoined.clear();
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let firsts = self.solver.borrow_mut().solve(&rows, &self.call.arguments.given)?;
        let answered = (0..).zip(firsts).filter_map(|(row, first)| Some((row, first?)));
        self.unjoined = answered.collect();
        self.unjoined.reverse();
        self.input = rows;
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        let (solver, open) = (self.solver.borrow(), &self.call.arguments.open);
        let (answers, mut rows, mut chosen) = (solver.answers(), Vec::new(), Vec::new());
        while rows.len() < batch_rows(self.input.width() + open.len())
            && let Some((row, answer)) = self.unjoined.pop()
        {
            rows.push(row);
            chosen.push(answer);
            self.unjoined.extend(answers.after(answer).map(|next| (row, next)));
        }
        Ok((!rows.is_empty()).then(|| answers.unify(self.input.take(&rows), open, &chosen)))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        let Call { name, arguments: Arguments { given, open }, .. } = &self.call;
        let mut text = format!("rule {name}");
        for (word, operands) in [("of", given), ("for", open)] {
            if !operands.is_empty() {
                text += &format!(" {word} {}", names.operands(operands)?);
            }
        }
        Ok(text)
    }
}
