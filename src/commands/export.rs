//! `export`.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, IsTerminal};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use quadmill_database::Access;
use quadmill_database::operations::{self, Exported};
use quadmill_formats::syntax::COMPRESSION_SUFFIXES;
use quadmill_formats::{export, syntax};
use quadmill_server::StoreHandle;

use super::statements::{N_QUADS, SelectionArgs};
use crate::session::{self, Location, usage};
use crate::terminal::{self, Counted, OUTPUT_BUFFER, Progress, say, standard_output};

/// Write statements in any RDF syntax, or as one Parquet table
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  quadmill export > all.nq
  quadmill export -g https://example.org/shop --output shop.ttl
  quadmill export --output statements.parquet")]
pub struct Export {
    #[command(flatten)]
    selection: SelectionArgs,
    /// ntriples, nquads, turtle, trig, rdfxml, jsonld, patch or parquet [default: by the
    /// extension of --output, or nquads]
    #[arg(long, value_name = "F")]
    format: Option<export::Format>,
    /// The file to write. It appears only once it is whole
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Leave out the graph of each statement, as a syntax without graphs needs
    #[arg(long)]
    drop_graphs: bool,
}

impl Export {
    pub fn run(self, location: &Location) -> Result<()> {
        let is_file_name = |text: &&str| {
            !text.contains([':', '"', '\'']) && export::Format::from_path(text.as_ref()).is_some()
        };
        if let Some(name) = self.selection.object().filter(is_file_name) {
            return Err(usage(format!("-o picks an object; to write a file, use --output {name}")));
        }
        let output =
            self.output.filter(|path| !["-", "/dev/stdout"].map(Path::new).contains(&&**path));
        let format = choose_format(self.format, output.as_deref())?;
        let drop_graphs =
            self.drop_graphs || (!format.has_graphs() && self.selection.is_one_graph());
        let as_of = self.selection.as_of;
        let (selection, limit) = self.selection.split();
        let export =
            operations::Export { selection, limit, as_of, format, ids: false, drop_graphs };

        let exported = location.with_store(Access::Read, |store| match &output {
            Some(path) => export_to_file(store, export, path),
            None => Ok(store.write_to(export, &mut standard_output()?)?),
        })?;
        let statements = Counted(exported.statements, "statement");
        say(format_args!("exported {statements} at generation {}", exported.generation));
        if exported.references > 0 {
            say(format_args!(
                "warning: {} with a reference to a statement's id (urn:quadmill:statement:N or a \
                 triple-id); such references hold only in this store and its backups",
                Counted(exported.references, "statement")
            ));
        }
        if let (None, Some(path)) = (self.format, &output)
            && export::Format::from_path(path).is_none()
        {
            say(format_args!(
                "wrote N-Quads, since the name {} gives no format; --format chooses another",
                path.display()
            ));
        }
        for (source, positions) in exported.positions {
            say(format_args!("source {source} stands at {}", positions.join(",")));
        }
        Ok(())
    }
}

fn choose_format(stated: Option<export::Format>, output: Option<&Path>) -> Result<export::Format> {
    let extension = output.and_then(Path::extension).map(|text| text.to_ascii_lowercase());
    if extension.is_some_and(|text| {
        text == "zip" || COMPRESSION_SUFFIXES.iter().any(|packed| text == *packed)
    }) {
        return Err(usage(
            "`export` does not compress; pipe it, as in `quadmill export | gzip > all.nq.gz`",
        ));
    }
    if stated.is_none()
        && output.and_then(syntax::Format::from_path).is_some_and(syntax::Format::is_table)
    {
        return Err(usage("the table that `export` writes is Parquet; name the file NAME.parquet"));
    }
    let format = stated.or(output.and_then(export::Format::from_path)).unwrap_or(N_QUADS);
    match format {
        export::Format::Parquet if output.is_none() && io::stdout().is_terminal() => {
            Err(usage("Parquet is binary; name a file with --output"))
        }
        _ => Ok(format),
    }
}

/// Writes beside the file and renames, so that the file never holds an incomplete export.
fn export_to_file(
    store: &StoreHandle,
    export: operations::Export,
    path: &Path,
) -> Result<Exported> {
    let cannot_write = || format!("cannot write {}", path.display());
    let write = |file: &File| {
        let progress = Progress::new(terminal::BYTES_SPINNER, 0);
        let mut output = BufWriter::with_capacity(OUTPUT_BUFFER, progress.0.wrap_write(file));
        store.write_to(export, &mut output)
    };
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A pipe or a device must be written, not replaced.
        return Ok(write(&File::create(path).with_context(cannot_write)?)?);
    }

    let destination = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder =
        destination.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    fs::metadata(folder).with_context(cannot_write)?;
    let draft = tempfile::Builder::new()
        .prefix(".quadmill-export-")
        .suffix(".partial")
        .permissions(
            existing.map_or(Permissions::from_mode(0o666), |existing| existing.permissions()),
        )
        .tempfile_in(folder)
        .with_context(cannot_write)?;
    session::remove_on_signal(draft.path().to_owned());
    let exported = write(draft.as_file())?;
    draft.as_file().sync_all().with_context(cannot_write)?;
    draft.persist(&destination).map_err(|failure| failure.error).with_context(cannot_write)?;
    File::open(folder).and_then(|folder| folder.sync_all()).with_context(cannot_write)?;
    Ok(exported)
}
