//! A store inside a program: add, match, search, query, subscribe, and a transaction.
//!
//! Run it with `cargo run --example embed`.

use quadmill::oxrdf::vocab::rdfs;
use quadmill::oxrdf::{GraphName, Literal, NamedNode, Quad};
use quadmill::{Answer, Change, Format, Pattern, Query, Store};
use tokio_stream::StreamExt;

const CATALOGUE: &str = r#"
    @prefix : <https://example.org/> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    :Kettle rdfs:subClassOf :Cookware .
    :k1 a :Kettle ; rdfs:label "copper kettle" .
"#;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let store = Store::open(&folder)?;
    store.index_text(rdfs::LABEL)?;
    store.load(Format::Turtle, CATALOGUE.as_bytes())?;

    let before = store.snapshot();
    let mut changes = store.subscribe(before.generation())?;
    let pan = NamedNode::new("https://example.org/p1")?;
    store.add([Quad::new(
        pan,
        rdfs::LABEL,
        Literal::from("copper pan"),
        GraphName::DefaultGraph,
    )])?;
    while let Some(Change::Added(quad)) = changes.try_next().await? {
        println!("added: {quad}");
    }

    let labels = Pattern::any().predicate(rdfs::LABEL);
    println!("labels: {} before, {} now", before.count(&labels)?, store.snapshot().count(&labels)?);
    for hit in store.snapshot().search("copper kett*")? {
        println!("found: {}", hit?.quad.subject);
    }

    let cookware = Query::sparql("SELECT ?item { ?item a <https://example.org/Cookware> }").infer();
    if let Answer::Solutions { rows, .. } = store.snapshot().query(cookware)? {
        for row in rows {
            row?.iter().flatten().for_each(|item| println!("cookware: {item}"));
        }
    }

    let mut trial = store.begin();
    trial.remove_matching(&labels)?;
    println!("labels in a transaction: {}", trial.snapshot()?.count(&labels)?);
    drop(trial);
    println!("labels after its rollback: {}", store.snapshot().count(&labels)?);
    Ok(())
}
