//! SPARQL over HTTP against an optimised Oxigraph store, at rest and while statements arrive.
//!
//! One store is served at a time. After a round that warms it, every query is asked in each of
//! several rounds, and its time is the median. The answers are compared.

mod endpoint;
mod reasoning;
mod shop;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

pub use self::endpoint::{Endpoint, solutions};
pub use self::reasoning::reasoning;
use self::shop::{PREFIXES, QUERIES};
use crate::bench::{Bench, Oxigraph, Quadmill};
use crate::inputs::{STATEMENTS, lines};
use crate::measure::{quantile, run};
use crate::table::Target::{self, AtLeast};

const LEAST_ROUNDS: usize = 3;
/// How many entities a query about one of them is asked for in a round. Each round takes others.
const ENTITIES: usize = 40;
/// Products and people are numbered from 0, and there is one of each for about 93 statements.
const NUMBERS: u64 = STATEMENTS / 100;
/// Long enough that the rounds take in the building of a chunk.
const INGESTING: Duration = Duration::from_secs(45);
const UPLOAD_STATEMENTS: usize = 1000;
const UPLOAD_EVERY: Duration = Duration::from_millis(50);

/// For the text of a query, the number of its solutions and a hash of them.
type Answers = HashMap<String, (usize, u64)>;

/// The median seconds of each query.
fn rounds(endpoint: &Endpoint, least: Duration, answers: &mut Answers) -> Result<Vec<f64>> {
    let (mut times, mut found) = (vec![Vec::new(); QUERIES.len()], [0; QUERIES.len()]);
    let (mut random, mut answer) = (fastrand::Rng::with_seed(least.as_secs()), Vec::new());
    let (began, mut round) = (Instant::now(), 0);
    while round <= LEAST_ROUNDS || began.elapsed() < least {
        for (((name, template), times), found) in QUERIES.iter().zip(&mut times).zip(&mut found) {
            for _ in 0..if template.contains('%') { ENTITIES } else { 1 } {
                let query = PREFIXES.to_owned()
                    + &template.replace('%', &random.u64(..NUMBERS).to_string());
                let seconds =
                    endpoint.ask(&query, &mut answer).with_context(|| format!("{name} failed"))?;
                times.extend((round > 0).then_some(seconds));
                // The slower store asks for no more entities than these rounds do.
                if round <= LEAST_ROUNDS || !template.contains('%') {
                    *found += compare(query, &answer, answers)?;
                }
            }
        }
        round += 1;
    }
    for ((name, _), found) in QUERIES.iter().zip(found) {
        ensure!(found > 0, "the query {name:?} finds nothing");
    }
    Ok(times.iter_mut().map(|times| quantile(times, 0.5)).collect())
}

/// Fails if either store has ever answered this query otherwise. Returns the number of solutions.
fn compare(query: String, answer: &[u8], answers: &mut Answers) -> Result<usize> {
    let (lines, mut hasher) =
        (solutions(answer, query.contains("ORDER BY"))?, DefaultHasher::new());
    lines.hash(&mut hasher);
    let found = (lines.len(), hasher.finish());
    let first = *answers.entry(query.clone()).or_insert(found);
    ensure!(found == first, "the answers differ ({} and {} solutions):\n{query}", first.0, found.0);
    Ok(found.0)
}

/// Uploads the shop again, at a steady rate if the store keeps up, and returns the statements a
/// second. Every other upload has new IRIs. The rest repeat stored statements, so that the queries
/// meet the arriving rows and yet no answer changes.
fn ingest(endpoint: &Endpoint, input: &Path, stop: &AtomicBool) -> Result<f64> {
    let (began, mut uploads) = (Instant::now(), 0);
    for copy in 0.. {
        let mut lines = lines(input)?.peekable();
        while lines.peek().is_some() {
            if stop.load(Ordering::Relaxed) {
                return Ok(
                    f64::from(uploads) * UPLOAD_STATEMENTS as f64 / began.elapsed().as_secs_f64()
                );
            }
            let triples = lines.by_ref().take(UPLOAD_STATEMENTS).collect::<Result<Vec<_>, _>>()?;
            let folder = if uploads % 2 == 0 { format!("/shop{copy}/") } else { "/shop/".into() };
            endpoint.add(&(triples.join("\n").replace("/shop/", &folder) + "\n"))?;
            uploads += 1;
            thread::sleep((UPLOAD_EVERY * uploads).saturating_sub(began.elapsed()));
        }
    }
    Ok(0.0)
}

struct Times {
    resting: Vec<f64>,
    ingesting: Vec<f64>,
    statements_a_second: f64,
}

fn measure(endpoint: Endpoint, input: &Path, answers: &mut Answers) -> Result<Times> {
    rustix::fs::sync();
    let resting = rounds(&endpoint, Duration::ZERO, answers)?;
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        let writer = scope.spawn(|| ingest(&endpoint, input, &stop));
        let ingesting = rounds(&endpoint, INGESTING, answers);
        stop.store(true, Ordering::Relaxed);
        let statements_a_second = writer.join().ok().context("the uploads panicked")??;
        Ok(Times { resting, ingesting: ingesting?, statements_a_second })
    })
}

fn report(
    bench: &mut Bench,
    when: &str,
    [ours, theirs]: [&[f64]; 2],
    [mean, least]: [Target; 2],
    detail: String,
) {
    let speeds: Vec<f64> = theirs.iter().zip(ours).map(|(theirs, ours)| theirs / ours).collect();
    for (at, (name, _)) in QUERIES.iter().enumerate() {
        let detail = format!("{:.2} ms; Oxigraph {:.2} ms", ours[at] * 1e3, theirs[at] * 1e3);
        bench.table.push(
            &format!("query{when}, speed over Oxigraph: {name}"),
            (speeds[at], "×"),
            least,
            detail,
        );
    }
    let geometric =
        (speeds.iter().map(|speed| speed.ln()).sum::<f64>() / speeds.len() as f64).exp();
    let measure = format!("{} queries{when}, geometric mean of speed over Oxigraph", speeds.len());
    bench.table.push(&measure, (geometric, "×"), mean, detail);
}

fn serve_quadmill(bench: &Bench, inputs: &[PathBuf]) -> Result<(Quadmill, Endpoint)> {
    let quadmill = bench.quadmill("")?;
    run(quadmill.command(&["replay"]).args(inputs))?;
    run(&mut quadmill.command(&["index", "all"]))?;
    let endpoint = Endpoint::start(&mut quadmill.command(&["serve", "--listen"]), "/sparql")?;
    Ok((quadmill, endpoint))
}

fn serve_oxigraph(bench: &Bench, inputs: &[PathBuf]) -> Result<(Oxigraph, Endpoint)> {
    let (oxigraph, program) = (bench.oxigraph()?, bench.folder.join("peer/bin/oxigraph"));
    oxigraph.load(inputs)?;
    run(Command::new(&program).args(["optimize", "--location"]).arg(oxigraph.store()))?;
    let mut serve = Command::new(&program);
    serve.args(["serve", "--location"]).arg(oxigraph.store()).arg("--bind");
    let endpoint = Endpoint::start(&mut serve, "/query")?;
    Ok((oxigraph, endpoint))
}

pub fn all(bench: &mut Bench) -> Result<()> {
    let (input, mut answers) = (bench.shop_triples(STATEMENTS)?, Answers::new());

    let inputs = std::slice::from_ref(&input);
    let (quadmill, endpoint) = serve_quadmill(bench, inputs)?;
    quadmill.expect_indexed(STATEMENTS)?;
    let ours = measure(endpoint, &input, &mut answers)?;
    drop(quadmill);
    let (_oxigraph, endpoint) = serve_oxigraph(bench, inputs)?;
    let theirs = measure(endpoint, &input, &mut answers)?;

    let targets = [AtLeast(3.0, Some(10.0)), AtLeast(0.67, None)];
    let compared = format!("{} distinct queries, answers compared", answers.len());
    report(bench, "", [&ours.resting, &theirs.resting], targets, compared);
    let rates = format!(
        "{:.0} statements a second arrived; Oxigraph took in {:.0}",
        ours.statements_a_second, theirs.statements_a_second
    );
    report(
        bench,
        " while ingesting",
        [&ours.ingesting, &theirs.ingesting],
        [Target::None; 2],
        rates,
    );
    Ok(())
}
