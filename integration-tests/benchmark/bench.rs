//! The two contestants and the folder that they work in.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::measure::{number, run};
use crate::table::Table;

const PEER_PACKAGES: [&str; 2] = ["oxigraph==0.5.*", "pyoxigraph==0.5.*"];

/// The last commit that wrote format 1.
const FORMAT_1: &str = "833f385";

pub struct Bench {
    /// Keeps the inputs and the peer from run to run.
    pub folder: PathBuf,
    pub table: Table,
}

pub fn project_file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

impl Bench {
    pub fn new() -> Result<Self> {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("benchmark");
        fs::create_dir_all(folder.join("data"))?;
        if !folder.join("peer/bin/oxigraph").exists() {
            eprintln!("installing Oxigraph from PyPI");
            run(Command::new("python3").args(["-m", "venv"]).arg(folder.join("peer")))?;
            run(Command::new(folder.join("peer/bin/pip")).arg("install").args(PEER_PACKAGES))?;
        }
        Ok(Self { folder, table: Table::default() })
    }

    /// An empty folder on the disk of the inputs.
    pub fn scratch(&self) -> Result<TempDir> {
        Ok(TempDir::new_in(&self.folder)?)
    }

    /// A store that is yet to be made. `settings` are lines of its configuration.
    pub fn quadmill(&self, settings: &str) -> Result<Quadmill> {
        let folder = self.scratch()?;
        let quadmill = Quadmill {
            program: env!("CARGO_BIN_EXE_quadmill").into(),
            store: folder.path().join("store"),
            folder,
        };
        quadmill.configure(settings)?;
        Ok(quadmill)
    }

    /// Builds it from the project's history, once.
    pub fn format_1_binary(&self) -> Result<PathBuf> {
        let binary = self.folder.join("quadmill-format-1");
        if !binary.exists() {
            eprintln!("building {FORMAT_1}");
            let (source, mut git) = (self.scratch()?, Command::new("git"));
            let archive = source.path().join("source.tar");
            run(git
                .args(["archive", FORMAT_1, "--output"])
                .arg(&archive)
                .current_dir(project_file("")))?;
            run(Command::new("tar").arg("xf").arg(archive).current_dir(&source))?;
            let build = ["build", "--release", "--locked", "--target-dir", "target"];
            run(Command::new(env!("CARGO")).args(build).current_dir(&source))?;
            fs::rename(source.path().join("target/release/quadmill"), &binary)?;
        }
        Ok(binary)
    }

    pub fn oxigraph(&self) -> Result<Oxigraph> {
        Ok(Oxigraph { programs: self.folder.join("peer/bin"), store: self.scratch()? })
    }
}

pub struct Quadmill {
    program: PathBuf,
    folder: TempDir,
    /// A folder, or the URL of a cluster's store.
    pub store: PathBuf,
}

impl Quadmill {
    pub fn run_by(self, program: &Path) -> Self {
        Self { program: program.into(), ..self }
    }

    pub fn store(&self) -> PathBuf {
        self.store.clone()
    }

    pub fn configure(&self, settings: &str) -> Result<()> {
        Ok(fs::write(self.folder.path().join("quadmill.toml"), settings)?)
    }

    pub fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command.arg("--config").arg(self.folder.path().join("quadmill.toml"));
        command.arg("--store").arg(self.store()).args(words);
        command
    }

    pub fn count(&self) -> Result<u64> {
        Ok(number(&mut self.command(&["get", "--count"]))? as u64)
    }

    /// Fails unless the store holds this many statements, all of them indexed.
    pub fn expect_indexed(&self, statements: u64) -> Result<()> {
        let count = self.count()?;
        ensure!(count == statements, "quadmill holds {count} statements, not {statements}");
        let status = self.command(&["status", "--json"]).output()?.stdout;
        let coverage =
            &serde_json::from_slice::<serde_json::Value>(&status)?["index_coverage_percent"];
        ensure!(coverage.as_f64() == Some(100.0), "the coverage is {coverage}");
        Ok(())
    }
}

pub struct Oxigraph {
    programs: PathBuf,
    store: TempDir,
}

impl Oxigraph {
    /// Returns the seconds.
    pub fn load(&self, files: &[PathBuf]) -> Result<f64> {
        let mut command = Command::new(self.programs.join("oxigraph"));
        command.args(["load", "--location"]).arg(self.store.path());
        Ok(run(command.arg("--file").args(files))?.seconds)
    }

    /// Runs a command of `peer.py`.
    pub fn script(&self, command: &str, paths: &[&Path]) -> Result<f64> {
        let mut python = Command::new(self.programs.join("python"));
        python.arg(project_file("integration-tests/benchmark/peer.py"));
        number(python.arg(command).args(paths))
    }

    pub fn store(&self) -> &Path {
        self.store.path()
    }

    pub fn count(&self) -> Result<u64> {
        Ok(self.script("count", &[self.store()])? as u64)
    }
}
