//! The flags of `replay` that turn the rows of a table into statements.

use quadmill_database::operations::TableNames;

const TABLES: &str = "Tables (CSV and TSV)";

#[derive(clap::Args)]
pub struct TableFlags {
    /// The subject of each row: an IRI with {column} in it
    #[arg(long, value_name = "TEMPLATE", requires = "vocabulary", help_heading = TABLES)]
    subject: Option<String>,
    /// A column's predicate is this IRI and its name
    #[arg(long, value_name = "IRI", requires = "subject", help_heading = TABLES)]
    vocabulary: Option<String>,
    /// Make a column's cells typed values or IRIs instead of strings; may be repeated
    #[arg(long, value_name = "NAME=DATATYPE|TEMPLATE", requires = "subject", help_heading = TABLES)]
    column: Vec<String>,
    /// How dates are written, where the column does not show it: dmy, mdy or ymd; bare numbers as
    /// spreadsheet, spreadsheet-1904, unix or unix-ms; may be repeated
    #[arg(long, value_name = "[NAME=]HOW", requires = "subject", help_heading = TABLES)]
    dates: Vec<String>,
    /// Read a year of two digits as one of the hundred years from this one on; may be repeated
    #[arg(long, value_name = "[NAME=]YEAR", requires = "subject", help_heading = TABLES)]
    years_from: Vec<String>,
    /// The decimal mark, where the column does not show it: point or comma; may be repeated
    #[arg(long, value_name = "[NAME=]MARK", requires = "subject", help_heading = TABLES)]
    decimals: Vec<String>,
    /// Store 12% as the number 12 or as the fraction 0.12: number or fraction; may be repeated
    #[arg(long, value_name = "[NAME=]AS", requires = "subject", help_heading = TABLES)]
    percent: Vec<String>,
    /// A cell with this text is empty, in any column; may be repeated
    #[arg(long, value_name = "TEXT", requires = "subject", allow_negative_numbers = true, help_heading = TABLES)]
    null: Vec<String>,
    /// How cells are escaped: quotes (spreadsheets), backslash (PostgreSQL's COPY, MySQL), both or
    /// none [default: by content]
    #[arg(long, value_name = "HOW", requires = "subject", help_heading = TABLES)]
    escapes: Option<String>,
    /// Load rows that look like totals as data
    #[arg(long, requires = "subject", help_heading = TABLES)]
    keep_totals: bool,
}

impl TableFlags {
    pub fn is_given(&self) -> bool {
        self.subject.is_some()
    }

    pub fn names(self) -> Option<TableNames> {
        let (subject, vocabulary) = self.subject.zip(self.vocabulary)?;
        let flags = [
            ("--dates", self.dates),
            ("--years-from", self.years_from),
            ("--decimals", self.decimals),
            ("--percent", self.percent),
            ("--null", self.null),
            ("--escapes", Vec::from_iter(self.escapes)),
            ("--keep-totals", Vec::from_iter(self.keep_totals.then(String::new))),
        ];
        let settings = (flags.into_iter())
            .flat_map(|(flag, values)| values.into_iter().map(|value| (flag.to_owned(), value)))
            .collect();
        Some(TableNames { subject, vocabulary, columns: self.column, settings })
    }
}
