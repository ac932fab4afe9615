//! The sidecar on real stores, through the crate's public face.

#![allow(clippy::unwrap_used)]

mod language;
mod model;
mod upkeep;

use std::path::PathBuf;
use std::time::Duration;

use quadmill_freetext::{CommitPolicy, FOLDER, Freetext, Hit, Options, Request, Syntax, parse};
use quadmill_storage::{Batch, Change, Memory, Store};
use tempfile::TempDir;

const LABEL: &str = "http://e/label";

/// Subject, predicate, object and graph in canonical N-Triples. An empty graph is the default one.
type Statement = [String; 4];

fn labelled(subject: usize, object: &str) -> Statement {
    [format!("<http://e/{subject}>"), format!("<{LABEL}>"), object.to_owned(), String::new()]
}

fn request(text: &str, syntax: Syntax) -> Request {
    let expression = parse(text, syntax).unwrap_or_else(|error| panic!("{error}"));
    Request { wait: Duration::MAX, ..Request::new(expression) }
}

/// A store with its sidecar.
struct Shelf {
    freetext: Freetext,
    store: Store,
    folder: TempDir,
}

impl Shelf {
    fn new() -> Self {
        Self::open(tempfile::tempdir().unwrap())
    }

    fn open(folder: TempDir) -> Self {
        let store = Store::open_or_create(folder.path(), Memory::new(128 << 20).unwrap()).unwrap();
        Self { freetext: Freetext::new(store.clone(), CommitPolicy::OnDemand), store, folder }
    }

    /// The literals are the labels of subjects numbered from 0.
    fn of(options: Options, literals: &[&str]) -> Self {
        let shelf = Self::new();
        shelf.freetext.register(&[(LABEL.into(), options)]).unwrap();
        shelf.write(Change::Add, literals.iter().enumerate().map(|(at, text)| labelled(at, text)));
        shelf
    }

    fn close(self) -> TempDir {
        self.freetext.stop();
        self.store.close().unwrap();
        self.folder
    }

    fn sidecar(&self) -> PathBuf {
        self.folder.path().join(FOLDER)
    }

    fn write(&self, change: Change, statements: impl IntoIterator<Item = Statement>) {
        self.store.append(self.batch(change, statements).into()).unwrap();
    }

    fn batch(&self, change: Change, statements: impl IntoIterator<Item = Statement>) -> Batch {
        let mut batch = Batch::default();
        for statement in statements {
            let row = statement.map(|text| {
                let upi = self.upi(&text);
                batch.push_term(upi, if upi.has_text() { &text } else { "" })
            });
            batch.push(change, row);
        }
        batch
    }

    fn upi(&self, text: &str) -> quadmill_upi::Upi {
        match text {
            "" => quadmill_upi::Upi::DEFAULT_GRAPH,
            _ => self.store.encoder().encode_text(text),
        }
    }

    fn hits(&self, request: Request) -> Vec<Hit> {
        let hits = self.freetext.search(&self.store.snapshot(), request).unwrap();
        assert_eq!(hits.lag(), 0);
        hits.flat_map(Result::unwrap).collect()
    }

    fn count(&self, text: &str) -> usize {
        self.hits(request(text, Syntax::Match)).len()
    }
}
