//! Plans and limits of queries, through the binary. Answers are checked in `query`'s own tests
//! against an oracle, and in `conformance`.

mod limits;
mod plans;

use crate::support::{Output, Workspace};

const THINGS: u32 = 3000;

/// Each thing has a kind, a size, a label and a parent. Three are rare.
fn things() -> String {
    let thing = |n: u32| {
        let kind = if n % 1000 == 7 { "Rare" } else { "Common" };
        format!(
            ":t{n} a :{kind} ; :size {n} ; :label \"the thing numbered {n}\" ; :parent :t{} .\n",
            n / 2
        )
    };
    "@prefix : <http://e/> .\n".to_owned() + &String::from_iter((0..THINGS).map(thing))
}

/// A store of [`things`] in one chunk, which knows the prefix `:`.
fn store() -> Workspace {
    let here = Workspace::new();
    here.write("things.ttl", things());
    here.run(["replay", "things.ttl"]).ok();
    here.run(["namespace", "add", "", "http://e/"]).ok();
    here
}

fn query(here: &Workspace, text: &str) -> Output {
    here.run(["query", text])
}
