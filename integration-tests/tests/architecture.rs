//! The shape of the code that `docs/architecture.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use regex::Regex;
use walkdir::WalkDir;

fn captured(pattern: &str, text: &str) -> Vec<String> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|found| found[1].to_owned()).collect()
}

/// The crates of this project that one depends on, by their folders.
fn dependencies(folder: &str) -> Vec<String> {
    let manifest = fs::read_to_string(format!("{folder}/Cargo.toml")).unwrap();
    captured(r"(?m)^quadmill-([a-z-]+)[. ]", &manifest)
}

#[test]
fn a_crate_uses_only_those_above_it_in_the_table() {
    let page = fs::read_to_string("docs/architecture.md").unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("Crates")).unwrap();
    let mut table = captured(r"(?m)^\| `([a-z-]+)` \|", section);
    assert_eq!(table.pop().unwrap(), "src");
    let members = captured(r#"path = "([a-z-]+)","#, &fs::read_to_string("Cargo.toml").unwrap());
    assert_eq!(BTreeSet::from_iter(&table), BTreeSet::from_iter(&members));
    for (row, folder) in table.iter().enumerate() {
        for used in dependencies(folder) {
            assert!(table[..row].contains(&used), "{folder} uses {used}");
        }
    }
}

#[test]
fn http_reaches_no_store_and_parsing_needs_none() {
    assert!(dependencies("server").contains(&"database".into()));
    for (folder, forbidden) in
        [("server", "storage"), ("formats", "storage"), ("query", "ingest"), ("server", "ingest")]
    {
        assert!(!dependencies(folder).contains(&forbidden.into()), "{folder} uses {forbidden}");
    }
}

/// For each top-level module of a crate, the others that it imports, tests aside.
fn imports(folder: &str) -> BTreeMap<String, BTreeSet<String>> {
    let lib = fs::read_to_string(format!("{folder}/src/lib.rs")).unwrap();
    // A name at the crate's root stands for the module that it comes from.
    let mut owners = BTreeMap::new();
    for module in captured(r"mod (\w+);", &lib) {
        let exported = captured(&format!(r"pub use {module}::([^;]*);"), &lib).join(" ");
        owners.extend(captured(r"(\w+)", &exported).into_iter().map(|name| (name, module.clone())));
    }
    owners.extend(captured(r"mod (\w+);", &lib).into_iter().map(|name| (name.clone(), name)));

    let (comment, mut imports) = (Regex::new("//.*").unwrap(), BTreeMap::<_, BTreeSet<_>>::new());
    for entry in WalkDir::new(format!("{folder}/src")).into_iter().map(Result::unwrap) {
        let Some(path) = entry.path().to_str().unwrap().strip_suffix(".rs") else { continue };
        let module = path.split('/').nth(2).unwrap();
        if module == "lib" || path.contains("/tests") {
            continue;
        }
        let text = fs::read_to_string(entry.path()).unwrap();
        let code = comment.replace_all(text.split("\nmod tests {").next().unwrap(), "");
        let listed = captured(r"crate::\{([^;]*)\};", &code).join(",");
        let names = [captured(r"crate::(\w+)", &code), captured(r"(\w+)", &listed)].concat();
        let others = names.iter().filter_map(|name| owners.get(name)).filter(|it| *it != module);
        imports.entry(module.to_owned()).or_default().extend(others.cloned());
    }
    imports
}

#[test]
fn the_modules_of_storage_and_query_form_layers() {
    for (folder, upper, lower) in [("storage", "store", "read"), ("query", "execute", "plan")] {
        let mut left = imports(folder);
        assert!(left[upper].contains(lower), "the imports of {folder} were not found");
        // What remains when the lowest modules are taken away, again and again, lies on a circle.
        while let Some(lowest) =
            left.keys().find(|it| left[*it].iter().all(|used| !left.contains_key(used))).cloned()
        {
            left.remove(&lowest);
        }
        assert!(left.is_empty(), "these modules of {folder} lead to a circle: {left:#?}");
    }
}
