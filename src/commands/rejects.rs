//! `rejects`.

use std::io::{self, BufWriter, IsTerminal, Write};

use anyhow::Result;
use quadmill_database::Access;
use quadmill_database::operations::{
    ClearRejects, ListRejects, RejectFilter, RejectGroup, RetryRejects, ShowReject,
    SummariseRejects,
};
use quadmill_formats::syntax::Reason;

use quadmill_server::StoreHandle;

use super::{Outcome, replay};
use crate::session::Location;
use crate::terminal::{print, print_json, print_table, printable, say};

const NONE: &str = "there are no such rejects";

/// Look at refused input, try it again or clear it
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  quadmill rejects summary")]
pub enum Rejects {
    /// Count the rejects by source and reason
    #[command(after_help = "Example:\n  quadmill rejects summary")]
    Summary(RejectArgs),
    /// Print a line for each reject
    #[command(after_help = "Example:\n  quadmill rejects list --source catalogue --reason syntax")]
    List(RejectArgs),
    /// Print one reject, with its bytes
    #[command(
        after_help = "Examples:\n  quadmill rejects show 7\n  quadmill rejects show 7 --raw > mend-me.nq"
    )]
    Show {
        /// Its number, from `rejects list`
        #[arg(value_name = "N")]
        number: u64,
        /// Print only the bytes, exactly as they came
        #[arg(long)]
        raw: bool,
        /// Print JSON
        #[arg(long, conflicts_with = "raw")]
        json: bool,
    },
    /// Read rejects again under today's settings. Those that could undo later writes are left alone
    #[command(after_help = "Example:\n  quadmill rejects retry --reason context")]
    Retry {
        #[command(flatten)]
        args: RejectArgs,
        /// Read a JSON-LD context from a file; may be repeated
        #[arg(long, value_name = "URL=FILE")]
        context: Vec<String>,
        /// Also store patches out of their order, and statements that were deleted since
        #[arg(long)]
        force: bool,
    },
    /// Forget rejects
    #[command(after_help = "Example:\n  quadmill rejects clear --source catalogue")]
    Clear(RejectArgs),
}

#[derive(clap::Args)]
pub struct RejectArgs {
    /// Only those of this source
    #[arg(long, value_name = "S")]
    source: Option<String>,
    /// Only those with this reason, as `rejects summary` names it
    #[arg(long, value_name = "R")]
    reason: Option<Reason>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl RejectArgs {
    fn filter(&self) -> RejectFilter {
        RejectFilter { source: self.source.clone(), reason: self.reason }
    }

    fn report(&self, answer: &(impl serde::Serialize + std::fmt::Display)) -> io::Result<()> {
        if self.json {
            return print_json(answer);
        }
        say(answer);
        Ok(())
    }
}

impl Rejects {
    pub fn run(self, location: &Location) -> Result<Outcome> {
        let writes = matches!(self, Self::Retry { .. } | Self::Clear(_));
        location.with_store(if writes { Access::Change } else { Access::Read }, |store| {
            match self {
                Self::Summary(args) => summarise(store, &args)?,
                Self::List(args) => {
                    let list = ListRejects { filter: args.filter(), json: args.json };
                    let count = store.write_to(list, &mut BufWriter::new(io::stdout()))?;
                    if count == 0 && !args.json {
                        say(NONE);
                    }
                }
                Self::Show { number, raw, json } => show(store, number, raw, json)?,
                Self::Retry { args, context, force } => {
                    let contexts = replay::contexts(&context, location)?;
                    let retried =
                        store.run(RetryRejects { filter: args.filter(), contexts, force })?;
                    args.report(&retried)?;
                    if retried.failed > 0 {
                        return Ok(Outcome::SomeRejected);
                    }
                }
                Self::Clear(args) => args.report(&store.run(ClearRejects(args.filter()))?)?,
            }
            Ok(Outcome::Done)
        })
    }
}

fn summarise(store: &StoreHandle, args: &RejectArgs) -> Result<()> {
    let groups = store.run(SummariseRejects(args.filter()))?;
    if args.json {
        return Ok(print_json(&groups)?);
    }
    if groups.is_empty() {
        say(NONE);
        return Ok(());
    }
    let rows =
        groups.into_iter().map(|RejectGroup { source, reason, count, last, example, .. }| {
            [count.to_string(), source, reason.to_string(), last.to_string(), example]
        });
    Ok(print_table(["count", "source", "reason", "latest", "message"], rows)?)
}

fn show(store: &StoreHandle, number: u64, raw: bool, json: bool) -> Result<()> {
    let mut bytes = Vec::new();
    let entry = store.write_to(ShowReject(number), &mut bytes)?;
    if json {
        let mut document = serde_json::to_value(entry)?;
        document["text"] = String::from_utf8_lossy(&bytes).into();
        return Ok(print_json(&document)?);
    }
    if !raw {
        print(format_args!("{}\n", entry.details().trim_end()))?;
    }
    let mut output = io::stdout().lock();
    if output.is_terminal() {
        String::from_utf8_lossy(&bytes).lines().try_for_each(|line| print(printable(line)))?;
    } else {
        output.write_all(&bytes)?;
    }
    Ok(output.flush()?)
}
