//! `text`.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use indicatif::HumanBytes;
use quadmill_database::Access;
use quadmill_database::operations::{
    AddText, AwaitText, DropText, FreetextStatus, ListText, RebuildText, TextOptions,
};
use quadmill_server::StoreHandle;

use crate::session::Location;
use crate::terminal::{Counted, Progress, print, print_json, printable, say};

const PROGRESS_EVERY: Duration = Duration::from_millis(500);

/// Choose the predicates whose literals `search` finds
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  quadmill text add rdfs:label rdfs:comment")]
pub enum Text {
    /// Register predicates, or change their settings; returns when what is stored can be found
    #[command(after_help = "Examples:\n  quadmill text add rdfs:label\n  \
        quadmill text add rdfs:comment --stem --fold-accents")]
    Add {
        /// IRIs, or names such as rdfs:label
        #[arg(value_name = "PREDICATE", required = true)]
        predicates: Vec<String>,
        /// Let `cafe` find `café`
        #[arg(long)]
        fold_accents: bool,
        /// Let `kettle` find `kettles`, by the language of each literal's tag
        #[arg(long)]
        stem: bool,
        /// Let `pump` find `heat-pump`
        #[arg(long)]
        parts: bool,
        /// Return at once, and leave the indexing to the daemon
        #[arg(long)]
        background: bool,
    },
    /// Stop indexing predicates. Their statements stay in the store
    #[command(after_help = "Example:\n  quadmill text drop rdfs:comment")]
    Drop {
        /// IRIs, or names such as rdfs:label
        #[arg(value_name = "PREDICATE", required = true)]
        predicates: Vec<String>,
    },
    /// Print the registered predicates, each with its settings
    #[command(after_help = "Example:\n  quadmill text list")]
    List {
        /// Print them as JSON, with how far each is indexed
        #[arg(long)]
        json: bool,
    },
    /// Build the index again from the store
    #[command(after_help = "Example:\n  quadmill text rebuild")]
    Rebuild,
}

impl Text {
    pub fn run(self, location: &Location) -> Result<()> {
        let access = match self {
            Self::List { .. } => Access::Read,
            Self::Add { .. } => Access::Write,
            Self::Drop { .. } | Self::Rebuild => Access::Change,
        };
        location.with_store(access, |store| match self {
            Self::Add { predicates, fold_accents, stem, parts, background } => {
                if background && matches!(store, StoreHandle::Store(_)) {
                    bail!("--background needs a daemon, and none holds this store");
                }
                let options = Some(TextOptions { fold_accents, stem, parts });
                store.run(AddText { predicates, options })?;
                if background { Ok(()) } else { await_filled(store) }
            }
            Self::Drop { predicates } => Ok(store.run(DropText(predicates))?),
            Self::List { json } => list(&store.run(ListText)?, json),
            Self::Rebuild => {
                store.run(RebuildText)?;
                await_filled(store)
            }
        })
    }
}

fn await_filled(store: &StoreHandle) -> Result<()> {
    let progress = Progress::spinner("indexing literals");
    let (ended, end) = mpsc::channel::<()>();
    let status = thread::scope(|scope| {
        let bar = &progress.0;
        scope.spawn(move || {
            while !bar.is_hidden()
                && end.recv_timeout(PROGRESS_EVERY) == Err(RecvTimeoutError::Timeout)
            {
                if let Ok(status) = store.run(ListText) {
                    bar.set_message(summary(&status));
                }
            }
        });
        let status = store.run(AwaitText);
        drop(ended);
        status
    })?;
    drop(progress);
    say(format_args!("freetext: {}", summary(&status)));
    Ok(())
}

fn list(status: &FreetextStatus, as_json: bool) -> Result<()> {
    if as_json {
        return Ok(print_json(&status.predicates)?);
    }
    for each in &status.predicates {
        let TextOptions { fold_accents, stem, parts } = each.options;
        let flags = [(fold_accents, " --fold-accents"), (stem, " --stem"), (parts, " --parts")];
        let flags =
            String::from_iter(flags.into_iter().filter_map(|(is, flag)| is.then_some(flag)));
        print(printable(&format!("<{}>{flags}", each.predicate)))?;
    }
    Ok(())
}

/// One line on how far the freetext index has come.
pub fn summary(status: &FreetextStatus) -> String {
    let Some(filled) = status.predicates.iter().map(|each| each.filled_percent).reduce(f64::min)
    else {
        return "no predicate is registered".to_owned();
    };
    let progress = match status.lag_rows {
        0 => "up to date".to_owned(),
        _ if filled < 100.0 => format!("{filled}% filled"),
        lag => format!("{} behind", Counted(lag, "row")),
    };
    format!(
        "{} of {} in {}, {progress}",
        Counted(status.literals, "literal"),
        Counted(status.predicates.len() as u64, "predicate"),
        HumanBytes(status.bytes)
    )
}
