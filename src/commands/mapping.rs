//! `mapping`.

use anyhow::Result;
use quadmill_database::Access;
use quadmill_database::operations::{
    AddMapping, ApplyMappings, DropMapping, ListMappings, MappingAdded,
};
use quadmill_upi::{Selector, ValueType};

use crate::session::Location;
use crate::terminal::{Counted, Progress, print, print_table, printable, say};

/// Give literals a type as they arrive, by their predicate or their datatype
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  quadmill mapping add --predicate foaf:age unsigned-byte")]
pub enum Mapping {
    /// Map every later write. Stored statements stay as they are until `mapping apply`
    #[command(after_help = "\
A value that does not fit the type is kept as written.

Examples:
  quadmill mapping add --predicate foaf:age unsigned-byte
  quadmill mapping add --datatype https://example.org/kilograms decimal")]
    Add {
        #[command(flatten)]
        literals: Literals,
        /// One of those that `mapping types` lists
        #[arg(value_name = "TYPE")]
        to: ValueType,
    },
    /// Stop mapping. What was converted stays so
    #[command(after_help = "Example:\n  quadmill mapping drop --predicate foaf:age")]
    Drop(Literals),
    /// Print the store's mappings
    #[command(after_help = "Example:\n  quadmill mapping list")]
    List,
    /// Print the types that values can be mapped to
    #[command(after_help = "Example:\n  quadmill mapping types")]
    Types,
    /// Convert the statements that were stored before their mapping. They get new ids
    #[command(after_help = "Example:\n  quadmill mapping apply")]
    Apply {
        /// Go ahead even if other statements refer to the old ids
        #[arg(long)]
        break_references: bool,
    },
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Literals {
    /// The objects of this predicate
    #[arg(short, long, value_name = "TERM")]
    predicate: Option<String>,
    /// The literals of this datatype, unless their predicate has a mapping
    #[arg(long, value_name = "TERM")]
    datatype: Option<String>,
}

impl From<Literals> for Selector {
    fn from(Literals { predicate, datatype }: Literals) -> Self {
        predicate.map_or_else(|| Self::Datatype(datatype.unwrap_or_default()), Self::Predicate)
    }
}

impl Mapping {
    pub fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Add { literals, to } => location.with_store(Access::Write, |store| {
                let _progress = Progress::spinner("looking at the stored statements");
                report_added(store.run(AddMapping { selector: literals.into(), to })?, to);
                Ok(())
            }),
            Self::Drop(literals) => location.with_store(Access::Change, |store| {
                store.run(DropMapping(literals.into()))?;
                say("dropped the mapping; the statements that it converted stay as they are");
                Ok(())
            }),
            Self::List => location.with_store(Access::Read, |store| {
                for mapping in store.run(ListMappings)? {
                    print(printable(&format!("{} {}", mapping.selector, mapping.to)))?;
                }
                Ok(())
            }),
            Self::Types => {
                let row = |kind: ValueType| {
                    [kind.to_string(), format!("<{}>", kind.datatype()), kind.values().into()]
                };
                Ok(print_table(["type", "datatype", "values"], ValueType::ALL.map(row))?)
            }
            Self::Apply { break_references } => location.with_store(Access::Change, |store| {
                let _progress = Progress::spinner("converting");
                let converted = store.run(ApplyMappings { break_references })?;
                let ids = if converted.statements > 0 { "; each has a new id" } else { "" };
                say(format_args!("converted {}{ids}", Counted(converted.statements, "statement")));
                if let Some(references) = converted.references {
                    say(format_args!("warning: that broke {references}"));
                }
                converted.notes.iter().for_each(say);
                Ok(())
            }),
        }
    }
}

fn report_added(MappingAdded { selector, replaced, unconverted }: MappingAdded, to: ValueType) {
    let before = replaced.filter(|before| *before != to);
    let before = before.map(|before| format!(", instead of {before}")).unwrap_or_default();
    say(format_args!("the {selector} is mapped to {to} from now on{before}"));
    match unconverted.statements {
        0 => say("statements already stored stay as they are; none needs `mapping apply`"),
        count => say(format_args!(
            "statements already stored stay as they are; `mapping apply` would convert {}",
            Counted(count, "statement")
        )),
    }
    if let Some(references) = unconverted.references {
        say(format_args!("warning: they would get new ids, which would break {references}"));
    }
    unconverted.notes.iter().for_each(say);
}
