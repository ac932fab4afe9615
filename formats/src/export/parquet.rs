//! One flat table for analysts: a row a statement, with numbers and times in columns of their own.

use std::sync::Arc;

use arrow_array::builder::{
    ArrayBuilder, Float64Builder, StringBuilder, TimestampMicrosecondBuilder,
};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use oxrdf::{Literal, Term};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use quadmill_upi::Family;

use super::{Error, Output, Row, Rows, StoredTerm, Writer};

/// The text columns, and whether each may be null.
const TEXT_COLUMNS: [(&str, bool); 7] = [
    ("subject", false),
    ("predicate", false),
    ("object", false),
    ("object_kind", false),
    ("datatype", true),
    ("language", true),
    ("graph", true),
];
const TEXT_BYTES_PER_BATCH: usize = 2 << 20;
/// A row group is held in memory until it is complete.
const ROW_GROUP_BYTES: usize = 16 << 20;

pub(super) struct Table {
    schema: SchemaRef,
    writer: ArrowWriter<Vec<u8>>,
    texts: [StringBuilder; TEXT_COLUMNS.len()],
    text_bytes: usize,
    numbers: Float64Builder,
    times: TimestampMicrosecondBuilder,
}

impl Table {
    pub fn new() -> Result<Self, Error> {
        let texts = TEXT_COLUMNS.map(|(name, nullable)| Field::new(name, DataType::Utf8, nullable));
        let values = [
            Field::new("number", DataType::Float64, true),
            Field::new(
                "timestamp",
                DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
                true,
            ),
        ];
        let schema = Arc::new(Schema::new(texts.into_iter().chain(values).collect::<Vec<_>>()));
        let properties =
            WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default()));
        Ok(Self {
            writer: ArrowWriter::try_new(Vec::new(), schema.clone(), Some(properties.build()))?,
            schema,
            texts: Default::default(),
            text_bytes: 0,
            numbers: Float64Builder::new(),
            times: TimestampMicrosecondBuilder::new().with_timezone("UTC"),
        })
    }

    fn push(&mut self, row: &Row<'_>) -> Result<(), Error> {
        let object = row.object.decode()?;
        let literal = match &object {
            Term::Literal(literal) => Some(literal),
            _ => None,
        };
        let kind = match &object {
            Term::NamedNode(_) => "iri",
            Term::BlankNode(_) => "blank",
            Term::Literal(_) => "literal",
            Term::Triple(_) => "triple",
        };
        let value = match literal {
            Some(literal) => literal.value().to_owned(),
            None => plain(row.object)?,
        };
        let language = literal.and_then(|literal| match literal.direction() {
            Some(direction) => Some(format!("{}--{direction}", literal.language()?)),
            None => literal.language().map(str::to_owned),
        });
        let graph = row.graph.map(plain).transpose()?;
        let (subject, predicate) = (plain(row.subject)?, plain(row.predicate)?);
        let datatype = literal.map(|literal| literal.datatype().as_str());
        let cells = [
            Some(&*subject),
            Some(&*predicate),
            Some(&*value),
            Some(kind),
            datatype,
            language.as_deref(),
            graph.as_deref(),
        ];
        for (column, cell) in self.texts.iter_mut().zip(cells) {
            self.text_bytes += cell.map_or(0, str::len);
            column.append_option(cell);
        }
        // An ill-typed literal belongs to no family.
        let typed = literal.zip(row.object.upi().tag().family());
        self.numbers.append_option(typed.and_then(number));
        self.times.append_option(typed.and_then(microseconds));
        Ok(())
    }

    fn write_buffered(&mut self, out: &mut Output<'_>) -> Result<(), Error> {
        let mut columns: Vec<ArrayRef> = self.texts.iter_mut().map(ArrayBuilder::finish).collect();
        columns.extend([
            ArrayBuilder::finish(&mut self.numbers),
            ArrayBuilder::finish(&mut self.times),
        ]);
        self.text_bytes = 0;
        let batch =
            RecordBatch::try_new(self.schema.clone(), columns).map_err(ParquetError::from)?;
        self.writer.write(&batch)?;
        if self.writer.memory_size() > ROW_GROUP_BYTES {
            self.writer.flush()?;
        }
        // The writer counts its own offsets, so what it has written can be taken away.
        out.bytes.append(self.writer.inner_mut());
        Ok(out.write_if_full()?)
    }
}

impl Writer for Table {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        for row in rows.iter() {
            self.push(&row)?;
            if self.text_bytes > TEXT_BYTES_PER_BATCH {
                self.write_buffered(out)?;
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error> {
        self.write_buffered(out)?;
        out.bytes.append(&mut self.writer.into_inner()?);
        Ok(())
    }
}

/// An IRI without its brackets; a blank node or triple term as in N-Triples.
fn plain(term: StoredTerm<'_>) -> Result<String, Error> {
    let text = term.written()?;
    let iri = text.strip_prefix('<').filter(|rest| !rest.starts_with('<'));
    Ok(iri.and_then(|iri| iri.strip_suffix('>')).map(str::to_owned).unwrap_or(text))
}

/// `None` also for an exact number that is beyond the largest double.
fn number((literal, family): (&Literal, Family)) -> Option<f64> {
    use Family::{Decimal, Double, Float, Integer, Latitude, Longitude, TripleId};
    let parsed = || literal.value().parse::<f64>().ok();
    match family {
        Integer | Decimal | Latitude | Longitude | TripleId => parsed().filter(|it| it.is_finite()),
        Float | Double => parsed(),
        _ => None,
    }
}

/// A date is its first instant, and a time without a zone is taken as UTC. `None` also beyond the
/// 292,000 years on either side of 1970 that the column holds.
fn microseconds((literal, family): (&Literal, Family)) -> Option<i64> {
    if !matches!(family, Family::DateTime | Family::Date) {
        return None;
    }
    let (seconds, fraction) = quadmill_upi::instant(literal.value().as_bytes(), family)?;
    let mut digits = fraction.iter().map(|digit| i128::from(digit - b'0')).chain([0; 6]).take(6);
    let total = digits.try_fold(seconds, |total, digit| total.checked_mul(10)?.checked_add(digit));
    total?.try_into().ok()
}
