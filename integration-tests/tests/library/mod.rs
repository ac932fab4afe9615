//! The root package as a library.

use quadmill::oxrdf::{GraphName, GraphNameRef, Literal, NamedNode, Quad, Term};
use quadmill::{Answer, Change, Error, Pattern, Reach, Snapshot, Store, Undo};
use tokio_stream::StreamExt;

use crate::support::Workspace;

fn iri(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("http://e/{name}"))
}

fn quad(number: i64) -> Quad {
    Quad::new(iri("s"), iri("p"), Literal::from(number), GraphName::DefaultGraph)
}

fn numbers(snapshot: &Snapshot) -> Vec<i64> {
    let found = snapshot.matching(&Pattern::any().predicate(iri("p"))).unwrap();
    let number = |quad: Quad| Literal::try_from(quad.object).unwrap().value().parse().unwrap();
    let mut numbers = Vec::from_iter(found.map(|quad| number(quad.unwrap())));
    numbers.sort_unstable();
    numbers
}

#[test]
fn transactions_nest_and_a_snapshot_is_changed_privately() {
    let here = Workspace::new();
    let store = Store::open(here.store()).unwrap();
    let empty = store.snapshot();
    let mut outer = store.begin();
    outer.add([quad(1)]).unwrap();
    let mut kept = outer.nest();
    kept.update("INSERT DATA { <http://e/s> <http://e/p> 2 }").unwrap();
    let mut undone = kept.nest();
    undone.remove([quad(1)]).unwrap();
    assert_eq!(numbers(&undone.snapshot().unwrap()), [2]);
    drop(undone);
    kept.commit().unwrap();
    assert_eq!(numbers(&store.snapshot()), [0; 0]);
    outer.commit().unwrap();

    let mut trial = empty.begin();
    trial.add([quad(3)]).unwrap();
    assert_eq!(numbers(&trial.snapshot().unwrap()), [3]);
    assert!(matches!(trial.commit(), Err(Error::Conflict(_))));
    drop((store, empty));
    assert_eq!(here.count(), 2);
}

#[test]
fn a_bad_term_fails_its_call_and_leaves_the_transaction_as_it_was() {
    let here = Workspace::new();
    let store = Store::open(here.store()).unwrap();
    let (mut open, bad) = (store.begin(), Quad { predicate: iri("a b"), ..quad(0) });
    open.add([quad(1)]).unwrap();
    assert!(matches!(open.add((2..20_000).map(quad).chain([bad])), Err(Error::Invalid(_))));
    open.commit().unwrap();
    assert_eq!(numbers(&store.snapshot()), [1]);
}

#[test]
fn a_subscriber_hears_each_commit_until_the_store_closes() {
    let here = Workspace::new();
    let store = Store::open(here.store()).unwrap();
    let changes = store.subscribe(0).unwrap();
    store.add([quad(1)]).unwrap();
    store.remove([quad(1)]).unwrap();
    assert!(matches!(store.subscribe(9), Err(Error::Gone(_))));
    drop(store);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let heard = runtime.block_on(changes.collect::<Result<Vec<_>, _>>()).unwrap();
    use Change::{Added, Committed, Removed};
    assert_eq!(heard, [Added(quad(1)), Committed(1), Removed(quad(1)), Committed(2)]);
}

#[test]
fn a_write_is_traced_previewed_and_undone_and_the_past_is_read() {
    use Change::{Added, Committed, Removed};
    let here = Workspace::new();
    let store = Store::open(here.store()).unwrap();
    store.add([quad(1), quad(2)]).unwrap();
    store.update("DROP ALL").unwrap();
    store.add([quad(2), quad(3)]).unwrap();
    store.add([quad(3)]).unwrap();
    let (now, undo) = (store.snapshot(), Undo::writes([2]));
    assert_eq!(numbers(&now.as_of(1).unwrap()), [1, 2]);
    assert_eq!(numbers(&now.as_of(std::time::SystemTime::now()).unwrap()), [2, 3]);
    assert!(matches!(now.as_of(9), Err(Error::Gone(_))));
    let dropped = now.writes().unwrap().nth(2).unwrap().unwrap();
    assert_eq!((dropped.number, dropped.text.as_deref()), (2, Some("DROP ALL")));
    let changes = now.history(&Pattern::any().object(Literal::from(1)), 9).unwrap();
    assert_eq!((changes.len(), &changes[0]), (2, &(Removed(quad(1)), Some(dropped))));

    let exact = store.subscribe_exact(3).unwrap();
    assert_eq!(now.preview_undo(&undo).unwrap(), [Added(quad(1))]);
    assert_eq!(store.undo(&undo).unwrap().write, Some(5));
    assert_eq!(numbers(&store.snapshot()), [1, 2, 3]);
    let mut trial = now.as_of(1).unwrap().begin();
    trial.add([quad(4)]).unwrap();
    assert!(trial.commit().is_err());
    drop((store, now));
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let heard = runtime.block_on(exact.collect::<Result<Vec<_>, _>>()).unwrap();
    assert_eq!(heard, [Added(quad(1)), Committed(5)]);
}

#[test]
fn a_list_is_built_read_walked_and_queried() {
    let here = Workspace::new();
    let store = Store::open(here.store()).unwrap();
    let members: [Term; 3] =
        [iri("b").into(), Literal::from("a long enough text").into(), iri("b").into()];
    let head = store.add_list(&members, GraphNameRef::DefaultGraph).unwrap();
    let snapshot = store.snapshot();
    assert_eq!(snapshot.members(head.clone()).unwrap(), members);
    let rest = Reach::new(head, quadmill::oxrdf::vocab::rdf::REST.into_owned());
    assert_eq!(
        Vec::from_iter(snapshot.reach(&rest).unwrap().map(|it| it.unwrap().1)),
        [0, 1, 2, 3]
    );
    assert_eq!(snapshot.graphs().unwrap()[0].statements, 6);
    assert_eq!(snapshot.predicates().unwrap().len(), 2);
    let deep = format!("CONSTRUCT {{ ?s ?p ?o }} {}?s ?p ?o{}", "{".repeat(120), "}".repeat(120));
    let Answer::Graph(triples) = snapshot.query(&*deep).unwrap() else { panic!("not a graph") };
    assert_eq!(triples.map(Result::unwrap).count(), 6);
}

#[test]
fn a_store_that_a_daemon_holds_is_refused() {
    let here = Workspace::new();
    let daemon = here.serve("");
    assert!(Store::open(here.store()).err().unwrap().to_string().contains(&daemon.url));
}

#[test]
fn a_search_fails_when_the_index_has_failed_behind_the_store() {
    let here = Workspace::new();
    let store = Store::open(here.store()).unwrap();
    store.index_text(&iri("p")).unwrap();
    store.add([quad(1)]).unwrap();
    assert_eq!(store.snapshot().search("*").unwrap().count(), 1);

    let folder = here.store().join("freetext");
    std::fs::rename(&folder, here.path("moved")).unwrap();
    std::fs::write(&folder, "in the way").unwrap();
    store.add([quad(2)]).unwrap();
    let error = store.snapshot().search("*").err().unwrap().to_string();
    assert!(error.contains("the freetext index"), "{error}");
}
