//! Freetext: what it adds to a replay, a search against tantivy alone, and how fresh it is.

mod freshness;
mod peer;

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use quadmill_freetext::{CommitPolicy, Freetext, Request, Syntax, parse};
use quadmill_storage::{Memory, Store};

use crate::archives::SMALL_MEMORY;
use crate::bench::{Bench, Quadmill};
use crate::inputs::{STATEMENTS, lines};
use crate::measure::{folder_bytes, number, quantile, run, run_with};
use crate::table::Target::{self, AtMost};
use peer::{Peer, Text};

const SETTINGS: &str = "[freetext]\npredicates = [\"rdfs:label\", \"rdfs:comment\"]\n";
const PREDICATES: [&str; 2] = [
    "<http://www.w3.org/2000/01/rdf-schema#label>",
    "<http://www.w3.org/2000/01/rdf-schema#comment>",
];
const RUNS: usize = 5;
const HITS: usize = 10;
const SEARCHES: usize = 3000;
const REPEATED: usize = 100;

pub fn all(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_triples(STATEMENTS)?;
    let texts = texts(&input)?;
    let quadmill = replays(bench, &input, &texts)?;
    searches(bench, &quadmill, &texts)?;
    small_memory(bench, &input, texts.len())?;
    freshness::measure(bench, &input)
}

/// The shop's literals hold no escapes.
fn texts(input: &Path) -> Result<Vec<Text>> {
    let mut texts = Vec::new();
    for line in lines(input)? {
        let line = line?;
        let mut terms = line.splitn(3, ' ');
        if let (Some(subject), Some(predicate), Some(object)) =
            (terms.next(), terms.next(), terms.next())
            && PREDICATES.contains(&predicate)
        {
            texts
                .extend(object.split('"').nth(1).map(|text| (subject.to_owned(), text.to_owned())));
        }
    }
    Ok(texts)
}

/// The three contestants take turns, so that a slow minute falls on all. Returns a searchable store.
fn replays(bench: &mut Bench, input: &Path, texts: &[Text]) -> Result<Quadmill> {
    let mut times = [(); 3].map(|()| Vec::new());
    let mut quadmill = bench.quadmill(SETTINGS)?;
    for _ in 0..RUNS {
        let plain = bench.quadmill("")?;
        times[0].push(run(plain.command(&["replay"]).arg(input))?.seconds);
        drop(plain);
        quadmill = bench.quadmill(SETTINGS)?;
        times[1].push(run(quadmill.command(&["replay"]).arg(input))?.seconds);
        let folder = bench.scratch()?;
        rustix::fs::sync();
        let began = Instant::now();
        Peer::build(folder.path(), texts)?;
        times[2].push(began.elapsed().as_secs_f64());
    }
    quadmill.expect_indexed(STATEMENTS)?;
    // Asked before any search, which would catch up by itself.
    let status = quadmill.command(&["status", "--json"]).output()?.stdout;
    let status = &serde_json::from_slice::<serde_json::Value>(&status)?["freetext"];
    ensure!(status["lag_rows"] == 0, "the replay left the index behind: {status}");
    let found = number(&mut quadmill.command(&["search", "*", "--count"]))? as usize;
    ensure!(found == texts.len(), "{found} of {} literals are found", texts.len());

    let [plain, searchable, alone] = times.map(|mut times| quantile(&mut times, 0.5));
    let (over_plain, over_both) = (searchable / plain, searchable / (plain + alone));
    // Either target will do, so each is waived only while the other is met.
    let unless = |is_waived, target| if is_waived { Target::None } else { target };
    let mebibytes = folder_bytes(&quadmill.store().join("freetext"))? as f64 / f64::from(1 << 20);
    bench.table.push(
        "`replay` until labels and comments are searchable, time over a plain one",
        (over_plain, "×"),
        unless(over_plain > 1.25 && over_both <= 1.1, AtMost(1.25, Some(1.1))),
        format!("{searchable:.2} s; {plain:.2} s; {found} literals in {mebibytes:.1} MiB"),
    );
    bench.table.push(
        "the same, time over a plain `replay` plus tantivy alone",
        (over_both, "×"),
        unless(over_plain <= 1.25 && over_both > 1.1, AtMost(1.1, None)),
        format!("tantivy alone {alone:.2} s; either target suffices"),
    );
    Ok(quadmill)
}

fn small_memory(bench: &mut Bench, input: &Path, literals: usize) -> Result<()> {
    let quadmill = bench.quadmill(&format!("{SMALL_MEMORY}{SETTINGS}"))?;
    let replay = run(quadmill.command(&["replay"]).arg(input))?;
    let rebuild = run(&mut quadmill.command(&["text", "rebuild"]))?;
    let count_lines = |output: &mut dyn Read| Ok(BufReader::new(output).lines().count());
    let (search, found) = run_with(&mut quadmill.command(&["search", "*"]), count_lines)?;
    ensure!(found == literals, "{found} of {literals} literals are found");
    let peaks = [&replay, &rebuild, &search].map(|cost| cost.peak_mib);
    bench.table.push(
        "peak resident memory with freetext in 256 MiB",
        (peaks.into_iter().fold(0.0, f64::max), " MiB"),
        AtMost(256.0, None),
        format!(
            "`replay` {:.0}; `text rebuild` {:.0}, in {:.1} s; streaming every hit {:.0}, in {:.1} s",
            peaks[0], peaks[1], rebuild.seconds, peaks[2], search.seconds
        ),
    );
    Ok(())
}

/// One word, two that stand in one text, or either of two. Words are as likely as in the texts.
fn some_searches(texts: &[Text]) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(1);
    let search = |number: usize| {
        let words = Vec::from_iter(texts[random.usize(..texts.len())].1.split(' '));
        let [first, second] = [(); 2].map(|()| words[random.usize(..words.len())]);
        [first.to_owned(), format!("{first} {second}"), format!("{first} OR {second}")][number % 3]
            .clone()
    };
    (0..SEARCHES).map(search).collect()
}

/// Both run in this process, where no HTTP hides a difference.
fn searches(bench: &mut Bench, quadmill: &Quadmill, texts: &[Text]) -> Result<()> {
    let folder = bench.scratch()?;
    let peer = Peer::build(folder.path(), texts)?;
    let store = Store::open(&quadmill.store(), Memory::default())?;
    let freetext = Freetext::new(store.clone(), CommitPolicy::OnDemand);
    freetext.catch_up(None)?;
    let hits = |search: &str, limit| -> Result<_> {
        let request = Request { limit, ..Request::new(parse(search, Syntax::Match)?) };
        Ok(freetext.search(&store.snapshot(), request)?)
    };
    let ours = |search: &str| -> Result<Vec<Text>> {
        let mut best = Vec::new();
        for found in hits(search, Some(HITS as u64))?.with_texts() {
            let batch = found?.statements.batch;
            let term = |term| store.encoder().term_text(batch.upi(term), batch.text(term));
            for (_, [subject, _, object, _]) in batch.rows() {
                best.push((term(subject)?, term(object)?));
            }
        }
        Ok(best)
    };
    let theirs = |search: &str| peer.best(search, HITS);

    let searches = some_searches(texts);
    let (warming, unseen) = searches.split_at(SEARCHES / 2);
    let repeated = Vec::from_iter(unseen[..REPEATED].iter().cycle().take(SEARCHES).cloned());
    for (name, searches) in [("", warming), ("new", unseen), ("repeated", &repeated)] {
        let ((our_time, our_hits), (their_time, their_hits)) =
            (timed(searches, ours)?, timed(searches, theirs)?);
        ensure!(our_hits == their_hits, "quadmill gave {our_hits} hits and tantivy {their_hits}");
        if !name.is_empty() {
            bench.table.push(
                &format!("ten hits with their texts for a {name} search, time over tantivy alone"),
                (our_time / their_time, "×"),
                AtMost(2.0, None),
                format!("{our_time:.0} µs; {their_time:.0} µs"),
            );
        }
    }
    for search in &unseen[..REPEATED] {
        let found = hits(search, None)?.map(|hits| Ok(hits?.len())).sum::<Result<usize>>()?;
        ensure!(found == peer.count(search)?, "quadmill and tantivy differ on {search:?}");
        let words = Vec::from_iter(search.split(' ').filter(|word| *word != "OR"));
        for (_, text) in ours(search)? {
            let held = words.iter().filter(|word| text.contains(**word)).count();
            let needed = if search.contains(" OR ") { 1 } else { words.len() };
            ensure!(held >= needed, "{text} is no hit for {search:?}");
        }
    }
    Ok(())
}

/// The mean microseconds of a search, and the hits of them all.
fn timed(searches: &[String], search: impl Fn(&str) -> Result<Vec<Text>>) -> Result<(f64, usize)> {
    let began = Instant::now();
    let hits = searches.iter().map(|text| Ok(search(text)?.len())).sum::<Result<usize>>()?;
    Ok((began.elapsed().as_secs_f64() * 1e6 / searches.len() as f64, hits))
}
