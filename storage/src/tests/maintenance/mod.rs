//! Verifying, repairing, copying and purging, and a disk that fills.

mod copies;
mod purging;
mod room;
mod verifying;

use super::*;
use crate::{Cancel, Write, maintenance};

/// Two resolved chunks, history, a record file, and two commits in the log. The second chunk has
/// deleted a statement of the first.
fn sample(device: &FaultyDevice, graphs: u32) -> Store {
    let store = open(device, Memory::default()).unwrap();
    keep_history(&store, 3600).unwrap();
    for round in 0..6 {
        let quads = (0..9).map(|at| quad(round * 9 + at, at % 3, 100 - at, at % graphs));
        let mut write = Write::from(adds(&store, &quads.collect::<Vec<_>>()));
        if round == 2 {
            write.push(batch(&store, [(Change::Delete, &quad(0, 0, 100, 0))]));
        }
        write.reject(vec![round as u8], b"bytes".into());
        store.append(write).unwrap();
        if round == 1 || round == 3 {
            resolve(&store);
        }
    }
    store
}

/// What each flavour answers, with ids.
fn answers(store: &Store) -> Vec<BTreeMap<Quad, u64>> {
    let upis = quad(4, 1, 96, 0).map(|term| store.encoder().encode_text(&term));
    let pattern = |bound: u32| std::array::from_fn(|at| (bound >> at & 1 == 1).then_some(upis[at]));
    (0..16).map(|bound| contents(&store.snapshot(), pattern(bound).into()).unwrap()).collect()
}

fn faults(store: &Store) -> Vec<String> {
    let damage = maintenance::verify(store, &Cancel::default()).unwrap().damage;
    damage.into_iter().map(|damage| damage.message).collect()
}
