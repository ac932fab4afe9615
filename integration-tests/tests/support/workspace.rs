//! A temporary folder in which the binary runs, with its default store.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use super::{Daemon, Invocation, Output};

/// The working directory of every command that it runs, so paths may be relative.
pub struct Workspace {
    folder: TempDir,
}

impl Workspace {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The folder of the default store.
    pub fn store(&self) -> PathBuf {
        self.path("quadmill-data")
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `quadmill` with these arguments, yet to be run.
    pub fn command(&self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Invocation {
        self.program(super::binary()).args(arguments)
    }

    /// Another program, yet to be run.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Invocation {
        Invocation::new(program, self.folder.path())
    }

    /// Runs `quadmill` to its end. While a daemon holds the store, this goes through it.
    #[track_caller]
    pub fn run(&self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Output {
        self.command(arguments).run()
    }

    /// Writes `configuration` to `quadmill.toml` and starts a daemon with it.
    #[track_caller]
    pub fn serve(&self, configuration: &str) -> Daemon {
        self.write("quadmill.toml", configuration);
        Daemon::start(self.command(["serve", "--config", "quadmill.toml"]))
    }

    /// The `--help` of every command, by its words.
    pub fn helps(&self) -> BTreeMap<String, String> {
        let (mut commands, mut helps) = (vec![String::new()], BTreeMap::new());
        while let Some(command) = commands.pop() {
            let help = self.command(command.split_whitespace()).arg("--help").run().ok().stdout;
            let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
            let lines =
                listed.take_while(|line| !line.is_empty()).filter(|line| !line.starts_with("   "));
            let names = lines
                .filter_map(|line| line.split_whitespace().next())
                .filter(|name| *name != "help");
            commands.extend(names.map(|name| format!("{command} {name}").trim().to_owned()));
            helps.insert(command, help);
        }
        helps
    }

    /// The whole store as N-Quads.
    #[track_caller]
    pub fn export(&self) -> String {
        self.run(["export"]).ok().stdout
    }

    /// The number of statements in the store.
    #[track_caller]
    pub fn count(&self) -> u64 {
        self.run(["get", "--count"]).ok().stdout.trim().parse().unwrap()
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        self.run(["status", "--json"]).ok().json()
    }
}

/// Runs `test` twice: where no daemon runs and no store exists yet, then beside a daemon.
#[track_caller]
pub fn closed_and_served(test: impl Fn(&Workspace)) {
    eprintln!("on a closed store:");
    test(&Workspace::new());
    eprintln!("through the daemon:");
    let workspace = Workspace::new();
    let daemon = workspace.serve("");
    test(&workspace);
    daemon.terminate().ok();
}
