//! `--replace`: files that together are the new content of a graph.

use std::io;
use std::path::PathBuf;

use anyhow::{Result, bail};
use quadmill_database::operations::{InputSeries, ReplaceGraph, Replaced};
use quadmill_formats::input::Detection;
use quadmill_formats::syntax::Format;
use quadmill_ingest::replay::{Input, Options, Refusal, ReplaceOptions};

use super::files::{FileReplay, detect, open};
use super::load_state::examine;
use crate::commands::paths::{File, shown};
use crate::terminal::{say, standard_output};

pub const GRAPH_KEPT: &str = "the graph keeps its content, since --replace takes all files or none";

/// A folder without RDF is probably a wrong one, or a disk that is not mounted.
pub fn check_folders(
    paths: &[PathBuf],
    files: &[File],
    format: Option<Format>,
    is_table: bool,
) -> Result<()> {
    let is_rdf =
        |file: &File| !matches!(detect(file, format, is_table), Some(Detection::NotRdf(_)));
    for folder in paths.iter().filter(|path| path.is_dir()) {
        let mut inside = files.iter().filter(|file| file.path.starts_with(folder)).peekable();
        let lacking = if inside.peek().is_none() { "file" } else { "RDF" };
        if !inside.any(is_rdf) {
            bail!(
                "found no {lacking} in {}, so the graph keeps its content; mount it or leave it out",
                shown(folder)
            );
        }
    }
    Ok(())
}

impl FileReplay<'_> {
    pub fn replace(&self, files: &[File], options: &Options, how: ReplaceOptions) -> Result<()> {
        let (mut begun, mut failure) = (None, None);
        let mut series = InputSeries::new(files.iter().map(|file| {
            begun = Some(file);
            let (mut input, mut bytes) = open(file, options)?;
            if let Err(error) = examine(self.store, file, &mut input, &mut bytes) {
                return Err(io::Error::other(failure.insert(error).to_string()));
            }
            Ok((input, self.watch(bytes)))
        }))?;
        let replaced = self.store.stream(ReplaceGraph(how), &mut series, &mut standard_output()?);
        let unreadable = series.failure;
        if let Some(error) = failure {
            return Err(error);
        }
        let mut totals = self.totals();
        let reported = |reports| files.iter().map(|file| unopened(file, options)).zip(reports);
        match (unreadable.zip(begun), replaced) {
            (Some((error, file)), _) => totals.add_unreadable(file, &error),
            (None, Err(error)) => return Err(error.into()),
            (None, Ok(Replaced::Abandoned { index, report })) => {
                files.get(index).inspect(|file| totals.add(&unopened(file, options), &report));
            }
            (None, Ok(Replaced::Done { reports, deleted })) => {
                totals.deleted += deleted;
                reported(reports).for_each(|(input, report)| totals.add(&input, &report));
                return Ok(());
            }
            (None, Ok(Replaced::Refused { reports, refusal })) => {
                reported(reports).flat_map(|(input, report)| report.messages(&input)).for_each(say);
                // A folder may hold other files too, and those have no graph.
                if !(options.graph_per_file && matches!(refusal, Refusal::NoRdf)) {
                    totals.add_refusal(&refusal);
                }
                return Ok(());
            }
        }
        if files.len() > 1 {
            say(GRAPH_KEPT);
        }
        Ok(())
    }
}

/// As much of a file's input as its report needs.
fn unopened(file: &File, options: &Options) -> Input {
    let mut input = Input::pipe(options);
    if !file.is_standard_input() {
        (input.name, input.in_folder) = (file.path.display().to_string(), file.in_folder);
    }
    input
}
