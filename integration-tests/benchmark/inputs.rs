//! The data of the benchmark. Each input is made once and then kept.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::bench::{Bench, project_file};
use crate::measure::{run, run_with};

pub const STATEMENTS: u64 = 5_000_000;
pub const DOCUMENT_STATEMENTS: usize = 20;
pub const REPLACED_DOCUMENTS: usize = 100_000;

const REAL_PACKAGE: &str = "lsp-plugins-lv2";

/// Debian's package holds about half a million triples, so it is taken this many times.
const REAL_COPIES: usize = 4;

impl Bench {
    fn input(&self, name: &str, make: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
        let path = self.folder.join("data").join(name);
        if !path.exists() {
            eprintln!("making {name}");
            let scratch = self.scratch()?;
            make(&scratch.path().join(name))?;
            fs::rename(scratch.path().join(name), &path)?;
        }
        // Neither contestant is to pay for bringing the files into the page cache.
        for entry in walkdir::WalkDir::new(&path) {
            let entry = entry?;
            if entry.file_type().is_file() {
                std::io::copy(
                    &mut BufReader::new(File::open(entry.path())?),
                    &mut std::io::sink(),
                )?;
            }
        }
        Ok(path)
    }

    fn generated(&self, name: &str, statements: u64, flags: &[&str]) -> Result<PathBuf> {
        self.input(name, |path| {
            let mut python = Command::new("python3");
            python.arg(project_file("integration-tests/benchmark/shopgen.py"));
            python.arg(statements.to_string()).args(flags);
            run_with(&mut python, |lines| Ok(std::io::copy(lines, &mut File::create(path)?)?))
                .map(drop)
        })
    }

    pub fn shop_triples(&self, statements: u64) -> Result<PathBuf> {
        self.generated(&format!("shop-{statements}.nt"), statements, &[])
    }

    pub fn shop_quads(&self) -> Result<PathBuf> {
        self.generated(&format!("shop-{STATEMENTS}.nq"), STATEMENTS, &["--quads"])
    }

    /// The shop triples in random order, so that most subjects are in most chunks.
    pub fn shuffled_triples(&self) -> Result<PathBuf> {
        let triples = self.shop_triples(STATEMENTS)?;
        self.input("shuffled.nt", |path| {
            let text = fs::read_to_string(&triples)?;
            let mut lines = Vec::from_iter(text.split_inclusive('\n'));
            fastrand::Rng::with_seed(1).shuffle(&mut lines);
            Ok(fs::write(path, lines.concat())?)
        })
    }

    /// Triples of the Archives nationales of France, from the folder of outside test files.
    pub fn archives(&self) -> Result<PathBuf> {
        self.input("archives.nt", |path| {
            let shared = std::env::var_os("QUADMILL_SHARED");
            let shared =
                shared.context("set QUADMILL_SHARED to the folder that has archives/anf.nt.zst")?;
            let packed = File::open(Path::new(&shared).join("archives/anf.nt.zst"))?;
            Ok(zstd::stream::copy_decode(packed, File::create(path)?)?)
        })
    }

    /// A folder of Turtle files. Each copy has a base of its own, and so its own blank nodes.
    pub fn real_turtle(&self) -> Result<PathBuf> {
        self.input("lv2", |folder| {
            let package = self.scratch()?;
            let mut download = Command::new("apt-get");
            run(download.args(["download", REAL_PACKAGE]).current_dir(&package))?;
            let archive = files_in(package.path(), "deb")?.pop().context("no package came")?;
            run(Command::new("dpkg-deb").arg("-x").arg(archive).arg(package.path()))?;
            fs::create_dir(folder)?;
            for (number, file) in files_in(package.path(), "ttl")?.iter().enumerate() {
                for copy in 0..REAL_COPIES {
                    let text =
                        format!("@base <file:///copy-{copy}/> .\n{}", fs::read_to_string(file)?);
                    fs::write(folder.join(format!("{copy}-{number:03}.ttl")), text)?;
                }
            }
            Ok(())
        })
    }

    pub fn real_triples(&self) -> Result<PathBuf> {
        let turtle = self.real_turtle()?;
        self.input("lv2.nt", |path| self.oxigraph()?.script("flatten", &[&turtle, path]).map(drop))
    }

    /// The shop triples as N-Quads, cut into documents that each have a graph.
    pub fn documents(&self) -> Result<PathBuf> {
        let triples = self.shop_triples(STATEMENTS)?;
        self.input("documents.nq", |path| {
            let mut out = BufWriter::new(File::create(path)?);
            for (number, line) in lines(&triples)?.enumerate() {
                let graph = document_graph(number / DOCUMENT_STATEMENTS);
                writeln!(out, "{}<{graph}> .", line?.trim_end_matches('.'))?;
            }
            Ok(out.flush()?)
        })
    }

    /// New versions of documents all over the store, in no order: a graph's IRI, triples, a blank
    /// line. Every other statement has a new object.
    pub fn revisions(&self) -> Result<PathBuf> {
        let triples = self.shop_triples(STATEMENTS)?;
        self.input("revisions.txt", |path| {
            let lines = lines(&triples)?.collect::<Result<Vec<_>, _>>()?;
            let mut documents: Vec<_> = lines.chunks(DOCUMENT_STATEMENTS).enumerate().collect();
            fastrand::Rng::with_seed(1).shuffle(&mut documents);
            let mut out = BufWriter::new(File::create(path)?);
            for (number, document) in &documents[..REPLACED_DOCUMENTS] {
                writeln!(out, "{}", document_graph(*number))?;
                for (at, line) in document.iter().enumerate() {
                    match line.splitn(3, ' ').collect::<Vec<_>>()[..] {
                        [subject, predicate, _] if at % 2 == 1 => {
                            writeln!(
                                out,
                                "{subject} {predicate} \"revision {at} of document {number}\" ."
                            )?;
                        }
                        _ => writeln!(out, "{line}")?,
                    }
                }
                writeln!(out)?;
            }
            Ok(out.flush()?)
        })
    }
}

fn document_graph(number: usize) -> String {
    format!("http://data.example.org/shop/documents/{number}")
}

pub fn lines(path: &Path) -> Result<std::io::Lines<BufReader<File>>> {
    Ok(BufReader::new(File::open(path)?).lines())
}

pub fn files_in(folder: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let entries = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter();
    let mut paths = entries.map(|entry| Ok(entry?.into_path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    Ok(paths)
}

pub fn subject_of(line: &str) -> &str {
    line.split(' ').next().unwrap_or(line)
}

/// Cuts N-Triples where the subject changes.
pub fn entities(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let subject = subject_of(text);
        let own = text.split_inclusive('\n').take_while(|line| subject_of(line) == subject);
        let entity;
        (entity, text) = text.split_at(own.map(str::len).sum());
        Some(entity).filter(|entity| !entity.is_empty())
    })
}

/// The first million shop triples.
pub fn million(bench: &Bench) -> Result<String> {
    let lines = lines(&bench.shop_triples(STATEMENTS)?)?.take(1_000_000);
    lines.map(|line| Ok(line? + "\n")).collect()
}
