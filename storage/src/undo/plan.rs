//! Works out which statements an undo must add and delete, from all rows of those that it touches.

use quadmill_upi::Upi;

use super::scope::Scope;
use crate::batcher::Batcher;
use crate::read::{AllRows, Event, Filter, Located};
use crate::row::G;
use crate::{Cancel, Change, Result, Snapshot};

/// All events of one statement, oldest first, each with the index of the statement.
type Events = [(u32, Event)];

/// What must change in some statements.
#[derive(Default)]
pub(super) struct Changes {
    pub deletes: Vec<Located>,
    pub adds: Vec<Restored>,
}

pub(super) struct Restored {
    pub at: Located,
    pub graph: Upi,
    /// Those of the add that decides it, and of the adds just before that.
    pub ids: Vec<u64>,
}

/// Passes what must change to `take`, with each statement at most once.
pub(super) fn plan(
    snapshot: &Snapshot,
    all: &AllRows,
    scope: &Scope,
    cancel: &Cancel,
    take: &mut dyn FnMut(Changes) -> Result<()>,
) -> Result<()> {
    // A statement with several touched rows is met several times, and counts at the first of them.
    let mut decide = |mut quads: Vec<[Upi; 4]>, counts: &dyn Fn(&Events) -> bool| {
        cancel.check()?;
        quads.sort_unstable();
        quads.dedup();
        let (events, mut changes) = (all.events_of(&quads)?, Changes::default());
        for of_one in events.chunk_by(|a, b| a.0 == b.0).filter(|events| counts(events)) {
            changes.note(scope, quads[of_one[0].0 as usize][G], of_one);
        }
        take(changes)
    };
    let mut touched = Batcher::new(snapshot.files.memory, |found: Vec<Event>| {
        let mut quads = all.quads(&Vec::from_iter(found.iter().map(|event| event.at)))?;
        quads.retain(|quad| !scope.graphs.contains(quad[G]));
        let mut ids = Vec::from_iter(found.iter().map(|event| event.id));
        ids.sort_unstable();
        decide(quads, &|events| {
            let first = events.iter().find(|(_, event)| scope.ids.contains(&event.id));
            first.is_some_and(|(_, event)| ids.binary_search(&event.id).is_ok())
        })
    });
    all.visit_ids(&scope.ids, |event| touched.push(event))?;
    touched.finish()?;
    if scope.graphs.is_empty() {
        return Ok(());
    }
    all.visit_statements(
        Filter::of_replaced(&scope.graphs),
        snapshot.files.memory.decided_at_once(),
        |mut quads| {
            quads.retain(|quad| scope.graphs.contains(quad[G]));
            decide(quads, &|_| true)
        },
    )
}

impl Changes {
    fn note(&mut self, scope: &Scope, graph: Upi, events: &Events) {
        let settled_below = scope.settled_below(graph);
        let decides = |id: u64| id < settled_below || !scope.silent.contains(&id);
        let deciding = events.iter().rposition(|(_, event)| decides(event.id));
        let is_add = |(_, event): &&(u32, Event)| event.change == Change::Add;
        match (events.last().filter(is_add), deciding.filter(|at| is_add(&&events[*at]))) {
            (Some((_, live)), None) => self.deletes.push(live.at),
            (None, Some(at)) => {
                let ids = events[..=at].iter().rev().take_while(is_add).map(|it| it.1.id).collect();
                self.adds.push(Restored { at: events[at].1.at, graph, ids });
            }
            (Some(_), Some(_)) | (None, None) => {}
        }
    }
}
