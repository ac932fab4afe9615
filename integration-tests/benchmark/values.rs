//! Ranges of prices against reading them all, and what encoded ids save.

use std::io::{BufRead, BufReader};
use std::ops::Bound::Included;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use quadmill_formats::{export, syntax};
use quadmill_storage::{Memory, Pattern, Place, Snapshot, Store};
use quadmill_upi::ValueRange;

use crate::bench::{Bench, Quadmill};
use crate::inputs::{STATEMENTS, lines};
use crate::measure::{folder_bytes, quantile, run, run_with};
use crate::table::Target::{self, AtLeast};

const PRICE: &str = "<http://vocab.example.org/shop/price>";
const INSTANCES: &str = "http://data.example.org/shop/instances/";
/// A range holds one price in this many.
const SHARE: usize = 500;
const RANGES: usize = 41;
/// Whole runs are repeated this often, and the middle one counts.
const ROUNDS: usize = 3;

/// A range of prices in cents, and how many statements of the input lie in it.
type Question = (RangeInclusive<u64>, u64);

/// The shop in a store, and what it took to get there.
struct Loaded {
    quadmill: Quadmill,
    replay_seconds: f64,
    export_seconds: f64,
    exported: (u64, u64),
    bytes: u64,
}

pub fn all(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_triples(STATEMENTS)?;
    let plain = load(bench, &input, &[])?;
    let encoded = load(bench, &input, &["Offer", "Review"])?;
    ensure!(plain.exported == encoded.exported, "encoded ids change the export");
    let per_triple = |loaded: &Loaded| loaded.bytes as f64 / STATEMENTS as f64;
    for (what, before, after, unit) in [
        ("disk", per_triple(&plain), per_triple(&encoded), "bytes a triple"),
        ("`replay` time", plain.replay_seconds, encoded.replay_seconds, "s"),
        ("`export` time", plain.export_seconds, encoded.export_seconds, "s"),
    ] {
        bench.table.push(
            &format!("{what} that encoded ids for `Offer` and `Review` save"),
            (100.0 * (1.0 - after / before), "%"),
            Target::None,
            format!("{after:.2} {unit}; {before:.2} without"),
        );
    }

    let prices = sorted_prices(&input)?;
    let questions: Vec<_> = (0..RANGES).map(|nth| question(&prices, nth)).collect();
    for (name, loaded) in [("", &plain), (", with encoded ids", &encoded)] {
        let measure =
            format!("range of 0.2% of the prices{name}, speed over reading them all, both warm");
        let (range, all) = time_in_open_store(&loaded.quadmill, &questions, prices.len() as u64)?;
        let detail = format!("{:.2} ms; {:.0} ms for {}", range * 1e3, all * 1e3, prices.len());
        bench.table.push(&measure, (all / range, "×"), AtLeast(20.0, None), detail);

        let (range, all) = time_commands(&loaded.quadmill, &questions, prices.len() as u64)?;
        let detail = format!("{:.0} ms; {:.0} ms", range * 1e3, all * 1e3);
        let measure = "the same by `get`, each time a new process with an empty cache";
        bench.table.push(measure, (all / range, "×"), Target::None, detail);
    }
    Ok(())
}

fn load(bench: &Bench, input: &Path, classes: &[&str]) -> Result<Loaded> {
    let mut replays = Vec::new();
    for _ in 0..ROUNDS {
        let quadmill = bench.quadmill("")?;
        for prefix in classes.iter().map(|class| format!("{INSTANCES}{class}")) {
            run(&mut quadmill.command(&["ids", "register", &prefix, "plain", "--separator", ""]))?;
        }
        replays.push((run(quadmill.command(&["replay"]).arg(input))?.seconds, quadmill));
    }
    replays.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (replay_seconds, quadmill) = replays.swap_remove(ROUNDS / 2);
    run(&mut quadmill.command(&["index", "all"]))?;
    quadmill.expect_indexed(STATEMENTS)?;
    let export_seconds = median(ROUNDS, |_| Ok(run(&mut quadmill.command(&["export"]))?.seconds))?;
    let (_, exported) = run_with(&mut quadmill.command(&["export"]), |output| digest(output))?;
    let bytes = folder_bytes(&quadmill.store())?;
    Ok(Loaded { quadmill, replay_seconds, export_seconds, exported, bytes })
}

/// The number of lines, and a sum of their hashes, so that their order does not matter.
fn digest(output: impl std::io::Read) -> Result<(u64, u64)> {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    BufReader::new(output).split(b'\n').try_fold((0, 0u64), |(count, sum), line| {
        Ok((count + 1, sum.wrapping_add(hasher.hash_one(line?))))
    })
}

fn median(rounds: usize, measure: impl FnMut(usize) -> Result<f64>) -> Result<f64> {
    Ok(quantile(&mut (0..rounds).map(measure).collect::<Result<Vec<_>>>()?, 0.5))
}

/// In cents, from the input itself.
fn sorted_prices(input: &Path) -> Result<Vec<u64>> {
    let mut prices = Vec::new();
    for line in lines(input)? {
        if let Some((_, object)) = line?.split_once(PRICE) {
            let price = object.split('"').nth(1).context("a price is no literal")?;
            prices.push(price.replace('.', "").parse()?);
        }
    }
    prices.sort_unstable();
    Ok(prices)
}

/// No two ranges share a price.
fn question(prices: &[u64], nth: usize) -> Question {
    let first = nth * prices.len() / RANGES;
    let (low, high) = (prices[first], prices[first + prices.len() / SHARE]);
    let below = |limit: u64| prices.partition_point(|price| *price < limit);
    (low..=high, (below(high + 1) - below(low)) as u64)
}

fn written(cents: u64) -> String {
    format!("{}.{:02}", cents / 100, cents % 100)
}

/// The seconds for a range and for all prices, as a daemon with a warm cache would take them.
fn time_in_open_store(quadmill: &Quadmill, questions: &[Question], all: u64) -> Result<(f64, f64)> {
    let store = Store::open(&quadmill.store(), Memory::default())?;
    let snapshot = store.snapshot();
    let everything = median(ROUNDS, |_| time_reading(&snapshot, None, all))?;
    let range = median(RANGES, |nth| {
        let (cents, expected) = &questions[nth];
        time_reading(&snapshot, Some(cents), *expected)
    })?;
    Ok((range, everything))
}

/// Writes the statements as N-Quads, every text included.
fn time_reading(
    snapshot: &Snapshot,
    cents: Option<&RangeInclusive<u64>>,
    expected: u64,
) -> Result<f64> {
    let (began, encoder) = (Instant::now(), snapshot.encoder());
    let pattern = Pattern { predicate: Some(encoder.encode_text(PRICE)), ..Pattern::default() };
    let mut selection = snapshot.select_values(pattern);
    if let Some(cents) = cents {
        let [low, high] = [cents.start(), cents.end()].map(|cents| {
            let price =
                format!("\"{}\"^^<http://www.w3.org/2001/XMLSchema#decimal>", written(*cents));
            Included((encoder.encode_text(&price), ""))
        });
        selection = selection.in_range(Place::Object, ValueRange::new(low, high)?);
    }
    let (format, options) =
        (export::Format::Rdf(syntax::Format::NQuads), export::Options::of(snapshot)?);
    let found = export::write(selection.statements(None)?, format, &options, std::io::sink())?;
    ensure!(found == expected, "{cents:?} holds {found} prices, not {expected}");
    Ok(began.elapsed().as_secs_f64())
}

fn time_commands(quadmill: &Quadmill, questions: &[Question], all: u64) -> Result<(f64, f64)> {
    let time = |range: &[&str], expected: u64| {
        let mut command = quadmill.command(&["get", "-p", PRICE]);
        let (cost, found) = run_with(command.args(range), |output| {
            Ok(BufReader::new(output).split(b'\n').count() as u64)
        })?;
        ensure!(found == expected, "{range:?} holds {found} prices, not {expected}");
        Ok(cost.seconds)
    };
    let range = median(ROUNDS, |nth| {
        let (cents, expected) = &questions[nth];
        time(&["-o", &written(*cents.start()), "--o-end", &written(*cents.end())], *expected)
    })?;
    Ok((range, median(ROUNDS, |_| time(&[], all))?))
}
