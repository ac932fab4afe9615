//! Scans that are larger than their memory.

use super::*;
use crate::{Cancel, Flavour, Flavours, compaction};

fn store_of(quads: &[Quad], memory: Memory) -> Store {
    let store = open(&FaultyDevice::default(), memory).unwrap();
    for part in quads.chunks(quads.len() / 3 + 1) {
        add(&store, part);
        resolve(&store);
    }
    store
}

fn numbered(quads: &[Quad]) -> BTreeMap<Quad, u64> {
    quads.iter().cloned().zip(1..).collect()
}

#[test]
fn many_row_groups_come_back_whole_through_spills_merges_and_a_new_flavour() {
    let quads: Vec<_> = (0..70_000).map(|n| quad(n / 7, n % 5, n, n % 2)).collect();
    let store = store_of(&quads, Memory::tiny(4 << 20));
    assert!(everything(&store) == numbered(&quads));
    compaction::set_flavours(&store, Flavours::from_iter([Flavour::Spogi])).unwrap();
    compaction::set_flavours(&store, Flavours::from_iter([Flavour::Spogi, Flavour::Gposi]))
        .unwrap();
    compaction::merge_chunks(&store, &chunk_names(&store), &Cancel::default()).unwrap();
    assert!(store.snapshot().layout().chunks[0].serves.contains(Flavour::Gposi));
    let upi = |number| Some(store.encoder().encode_text(&format!("<http://e/{number}>")));
    let pattern = [None, upi(4), None, upi(1)].into();
    assert_eq!(store.snapshot().count(pattern).unwrap(), 7000);
    let limited = store.snapshot().statements(Pattern::default(), Some(20_001)).unwrap();
    assert_eq!(limited.map(|found| found.unwrap().ids.len()).sum::<usize>(), 20_001);
}

#[test]
fn any_number_of_predicates_and_graphs_comes_back() {
    // The dictionary of a column fills up at a different row each time, or never.
    for variety in [1, 200, 255, 256, 257, 700, 5000] {
        for repeat in [1, 7] {
            let varied = |n: u32| quad(n / 3, n / repeat % variety, n, n / 5 % variety);
            let quads: Vec<_> = (0..5000).map(varied).collect();
            let store = store_of(&quads, Memory::default());
            assert!(everything(&store) == numbered(&quads));
            compaction::merge_chunks(&store, &chunk_names(&store), &Cancel::default()).unwrap();
            let upis = quads[4000].each_ref().map(|term| store.encoder().encode_text(term));
            for bound in 0..16 {
                let is_bound = |place: usize| bound >> place & 1 == 1;
                let matches =
                    |quad: &&Quad| (0..4).all(|at| !is_bound(at) || quad[at] == quads[4000][at]);
                let pattern = std::array::from_fn(|at| is_bound(at).then_some(upis[at])).into();
                let count = store.snapshot().count(pattern).unwrap();
                assert_eq!(count, quads.iter().filter(matches).count() as u64);
            }
        }
    }
}

#[test]
fn long_texts_come_in_batches_that_fit_in_memory() {
    let memory = Memory::tiny(1 << 20);
    let mut random = fastrand::Rng::with_seed(1);
    let long = |number| {
        let mut quad = quad(number, 0, 0, 0);
        let length = if number == 7 { 200_000 } else { 1000 };
        quad[2] = format!("\"{}\"", String::from_iter((0..length).map(|_| random.alphabetic())));
        quad
    };
    let quads: Vec<_> = (0..900).map(long).collect();
    let store = store_of(&quads, memory);
    assert!(everything(&store) == numbered(&quads));
    for found in store.snapshot().statements(Pattern::default(), None).unwrap() {
        let batch = found.unwrap().batch;
        assert!(batch.len() == 1 || batch.bytes() < 2 * memory.results());
    }
}

#[test]
fn many_tiny_commits_make_few_runs() {
    let store = new_store();
    (0..1000).for_each(|number| add(&store, &[quad(number, 0, 0, 0)]));
    assert!(store.snapshot().state.tail.runs().len() <= 15);
    assert_eq!(everything(&store).len(), 1000);
}

#[test]
fn a_long_scan_of_columns_gives_every_statement_once_in_small_batches() {
    let quads: Vec<_> = (0..60_000).map(|n| quad(n / 7, n % 5, n, 0)).collect();
    let store = store_of(&quads, Memory::default());
    let encode = |quad: &Quad| [0, 2].map(|at| store.encoder().encode_text(&quad[at]));
    let mut found = Vec::new();
    for batch in
        store.snapshot().select(Pattern::default()).columns([true, false, true, false]).unwrap()
    {
        let crate::Columns { rows, terms: [subjects, predicates, objects, _] } = batch.unwrap();
        assert!(rows <= 8192 && subjects.len() == rows && predicates.is_empty());
        found.extend(subjects.into_iter().zip(objects).map(<[_; 2]>::from));
    }
    let mut expected = Vec::from_iter(quads.iter().map(encode));
    expected.sort();
    found.sort();
    assert!(found == expected);
}
