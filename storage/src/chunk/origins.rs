//! A table of origins: which write each range of ids belongs to, in the order of the commits.

use std::cmp::Reverse;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_schema::DataType;
use parquet::basic::Encoding;
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use rangemap::RangeSet;
use serde::{Deserialize, Serialize};

use super::{Files, LooseFile, numbers};
use crate::disk::Draft;
use crate::origin::{Base, Entry, MessagePlace, Share};
use crate::table::{
    Caching, Column, EncodedPage, Page, PageError, TableReader, TableSchema, TableWriter,
};
use crate::{Error, Generation, Result};

const PAGE_ROWS: usize = 1024;
const GROUP_ROWS: usize = 32 * PAGE_ROWS;
const GROUP_TEXT_BYTES: usize = 4 << 20;

/// Stands for a partition, offset or timestamp that a write does not have.
const ABSENT: i64 = -1;

const fn number(name: &'static str) -> Column {
    numbers::column_of(name, DataType::Int64)
}

const fn json(name: &'static str) -> Column {
    Column {
        name,
        kind: DataType::Utf8,
        encoding: Encoding::DELTA_LENGTH_BYTE_ARRAY,
        dictionary: true,
        compressed: true,
        page_rows: PAGE_ROWS,
    }
}

static COLUMNS: TableSchema = &[
    number("write"),
    number("generation"),
    number("time"),
    number("first_id"),
    number("rows"),
    number("partition"),
    number("epoch"),
    number("offset"),
    number("timestamp"),
    number("deletes"),
    number("plain"),
    json("sender"),
    json("effects"),
];
const NUMBERS: usize = 11;
const WRITE: usize = 0;
const OFFSET: usize = 7;
const TIMESTAMP: usize = 8;
const PLAIN: usize = 10;
const SENDER: usize = 11;
const EFFECTS: usize = 12;

type Numbers = [u64; NUMBERS];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OriginsMeta {
    #[serde(flatten)]
    pub loose: LooseFile,
    pub base: Base,
    /// How many of its entries have no rows.
    pub empty: u64,
    /// Whether it may have statements that can expire, as those of Kafka messages can.
    pub expiring: bool,
}

#[derive(Clone)]
pub(crate) struct OriginFile {
    pub meta: OriginsMeta,
    table: Arc<TableReader<u128>>,
}

impl OriginFile {
    pub fn open(files: &Files, meta: OriginsMeta) -> Result<Self> {
        Ok(Self { table: files.open(&meta.loose.file, COLUMNS, meta.loose.table)?, meta })
    }

    /// Returns `None` if there is no entry.
    pub fn write(
        files: &Files,
        folder: &str,
        entries: impl Iterator<Item = Result<Entry>>,
        drafts: &mut Vec<Draft>,
    ) -> Result<Option<Self>> {
        let (mut entries, mut empty, mut expiring) = (entries.peekable(), 0, false);
        if entries.peek().is_none() {
            return Ok(None);
        }
        let loose = files.write_loose(folder, COLUMNS, drafts, |writer| {
            let (mut group, mut bytes) = (Vec::new(), 0);
            while let Some(entry) = entries.next().transpose()? {
                empty += u64::from(entry.share.rows == 0);
                expiring |= entry.share.message.is_some()
                    || entry.share.rows > 0 && entry.share.effects.is_some();
                bytes +=
                    entry.share.sender.len() + entry.share.effects.as_deref().map_or(0, str::len);
                group.push(entry);
                if group.len() == GROUP_ROWS || bytes > GROUP_TEXT_BYTES || entries.peek().is_none()
                {
                    append(writer, &group)?;
                    group.clear();
                    bytes = 0;
                }
            }
            Ok(())
        })?;
        Self::open(files, OriginsMeta { loose, base: Base::default(), empty, expiring }).map(Some)
    }

    pub fn damage(&self) -> Option<&Error> {
        self.table.damage()
    }

    pub fn reader(&self, caching: Caching) -> OriginReader {
        OriginReader { file: self.clone(), caching, numbers: None, texts: [None, None], next: 0 }
    }

    /// Reads the entries that `keep` accepts, bypassing the cache. A failure is always passed on.
    pub fn entries_where<F: Fn(&Entry) -> bool>(
        &self,
        keep: F,
    ) -> impl Iterator<Item = Result<Entry>> + use<F> {
        self.reader(Caching::Bypass).filter(move |entry| entry.as_ref().map_or(true, &keep))
    }

    /// The entries of the commits after this generation.
    pub fn after(&self, generation: Generation) -> Result<OriginReader> {
        let (mut reader, base) = (self.reader(Caching::Keep), self.meta.base.generation);
        reader.skip_while_key(|key| (key >> 64) as u64 + base <= generation.0)?;
        Ok(reader)
    }

    /// All entries, the newest first.
    pub fn backwards(&self) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
        let mut reader = self.reader(Caching::Keep);
        (0..self.table.rows()).rev().map(move |row| reader.entry(row))
    }

    /// The first entry that was committed after this time.
    pub fn first_after(&self, time: i64) -> Result<Option<Entry>> {
        let (mut reader, mut rows) = (self.reader(Caching::Keep), 0..self.table.rows());
        while !rows.is_empty() {
            let middle = rows.start.midpoint(rows.end);
            rows = if reader.entry(middle)?.time > time {
                rows.start..middle
            } else {
                middle + 1..rows.end
            };
        }
        (rows.end < self.table.rows()).then(|| reader.entry(rows.end)).transpose()
    }

    /// The entries of the commits after this generation that are `wanted`. Of a page that has none,
    /// only one or two columns of numbers are read.
    pub fn select(
        &self,
        after: Generation,
        wanted: Wanted,
    ) -> Result<impl Iterator<Item = Result<Entry>> + Send + use<>> {
        let (mut reader, mut rows) = (self.after(after)?, Vec::new().into_iter());
        reader.caching = Caching::Bypass;
        Ok(std::iter::from_fn(move || {
            while rows.len() == 0 && reader.next < reader.file.table.rows() {
                let first = std::mem::replace(&mut reader.next, u64::MAX);
                match reader.file.wanted_rows(first, &wanted) {
                    Ok((found, end)) => (rows, reader.next) = (found.into_iter(), end),
                    Err(error) => return Some(Err(error)),
                }
            }
            Some(reader.entry(rows.next()?))
        }))
    }

    /// Those from this row to the end of its page, and that end.
    fn wanted_rows(&self, first: u64, wanted: &Wanted) -> Result<(Vec<u64>, u64)> {
        let mut end = first;
        let mut rows_where = |column, is_wanted: &dyn Fn(RangeInclusive<i64>) -> bool| {
            let page = self.table.page(column, first, Caching::Bypass, |read| {
                Ok((read(column)?.values::<Int64Type>()?, 0))
            })?;
            end = page.rows.end;
            let span = |(least, most): (i64, i64), it: &i64| (least.min(*it), most.max(*it));
            let (least, most) = page.values.iter().fold((i64::MAX, i64::MIN), span);
            let values = if is_wanted(least..=most) { &page.values[..] } else { &[] };
            let rows = page.rows.clone().zip(values).filter(|(_, it)| is_wanted(**it..=**it));
            Ok::<_, Error>(Vec::from_iter(rows.map(|it| it.0).filter(|row| *row >= first)))
        };
        let base = self.meta.base.write;
        // A negative number is that of a write which began earlier, and those are few.
        let has_write = |writes: &RangeSet<u64>, stored: RangeInclusive<i64>| {
            let [least, most] = [stored.start(), stored.end()].map(|it| it.cast_unsigned());
            *stored.start() < 0 || writes.overlaps(&(base + least..base + most + 1))
        };
        let mut rows = match wanted {
            Wanted::Offsets(range) => {
                rows_where(OFFSET, &|it| range.start <= *it.end() && *it.start() < range.end)?
            }
            Wanted::TimestampsFrom(least) => rows_where(TIMESTAMP, &|it| it.end() >= least)?,
            Wanted::Writes(writes) => rows_where(WRITE, &|it| has_write(writes, it))?,
            Wanted::UnusualOr(writes) if writes.is_empty() => Vec::new(),
            Wanted::UnusualOr(writes) => rows_where(WRITE, &|it| has_write(writes, it))?,
        };
        if let Wanted::UnusualOr(_) = wanted {
            rows.extend(rows_where(PLAIN, &|it| it.contains(&0))?);
            rows.sort_unstable();
            rows.dedup();
        }
        Ok((rows, end))
    }
}

/// The entries that a reader needs. It may be given others too.
#[derive(Clone)]
pub(crate) enum Wanted {
    Offsets(Range<i64>),
    TimestampsFrom(i64),
    Writes(RangeSet<u64>),
    /// Those of these writes, and all but Kafka messages that have no effects beside their rows.
    UnusualOr(RangeSet<u64>),
}

fn key(numbers: &Numbers) -> u128 {
    u128::from(numbers[1]) << 64 | u128::from(numbers[3])
}

fn numbers_of(Entry { generation, time, first_id, deletes, share }: &Entry) -> Numbers {
    let [partition, epoch, offset, timestamp] = share.message.map_or([ABSENT; 4], |place| {
        [
            place.partition.into(),
            place.epoch.into(),
            place.offset,
            place.timestamp.unwrap_or(ABSENT),
        ]
    });
    let [generation, first_id, rows, deletes] =
        [generation.0, *first_id, share.rows, *deletes].map(u64::cast_signed);
    let (write, plain) = (share.write, (share.message.is_some() && share.effects.is_none()).into());
    [write, generation, *time, first_id, rows, partition, epoch, offset, timestamp, deletes, plain]
        .map(i64::cast_unsigned)
}

fn append(writer: &mut TableWriter<u128>, entries: &[Entry]) -> Result<()> {
    let numbers = Vec::from_iter(entries.iter().map(numbers_of));
    let column = |at: usize| -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(numbers.iter().map(|row| row[at].cast_signed())))
    };
    let mut arrays = Vec::from_iter((0..NUMBERS).map(column));
    let shares = || entries.iter().map(|entry| &entry.share);
    let effects = shares().map(|share| share.effects.as_deref().unwrap_or_default());
    arrays.push(Arc::new(StringArray::from_iter_values(shares().map(|share| &*share.sender))));
    arrays.push(Arc::new(StringArray::from_iter_values(effects)));
    writer.append(writer.encoder().encode(&arrays, |at| key(&numbers[at]))?)
}

type TextPage = Arc<Page<Vec<Arc<str>>>>;

/// Gives the entries in order, with their numbers counted from zero.
pub(crate) struct OriginReader {
    file: OriginFile,
    caching: Caching,
    numbers: Option<Arc<Page<Vec<Numbers>>>>,
    texts: [Option<TextPage>; 2],
    next: u64,
}

impl OriginReader {
    /// The entry that has the row with this id, if there is one.
    pub fn find(&mut self, id: u64) -> Result<Option<Entry>> {
        let base = self.file.meta.base.id;
        self.skip_while_key(|key| key as u64 + base <= id)?;
        // An entry without rows comes before another with the same first id.
        let last = self.next.checked_sub(1).map(|row| self.entry(row)).transpose()?;
        Ok(last.filter(|entry| id < entry.end()))
    }

    /// Moves to the first entry whose key is not `before`.
    fn skip_while_key(&mut self, before: impl Fn(u128) -> bool) -> Result<()> {
        self.next = match self.file.table.seek(|first| before(*first))? {
            None => 0,
            Some(start) => {
                start + self.numbers(start)?.values.partition_point(|it| before(key(it))) as u64
            }
        };
        Ok(())
    }

    fn numbers(&mut self, row: u64) -> Result<&Page<Vec<Numbers>>> {
        let page = match self.numbers.take_if(|page| page.rows.contains(&row)) {
            Some(page) => page,
            None => self.file.table.page(0, row, self.caching, numbers::decode)?,
        };
        Ok(self.numbers.insert(page))
    }

    fn text(&mut self, column: usize, row: u64) -> Result<Arc<str>> {
        let held = &mut self.texts[column - NUMBERS];
        let page = match held.take_if(|page| page.rows.contains(&row)) {
            Some(page) => page,
            None => (self.file.table)
                .page(column, row, self.caching, |read| decode_texts(read(column)?))?,
        };
        let page = held.insert(page);
        Ok(page.values[(row - page.rows.start) as usize].clone())
    }

    fn entry(&mut self, row: u64) -> Result<Entry> {
        let page = self.numbers(row)?;
        let [
            write,
            generation,
            time,
            first_id,
            rows,
            partition,
            epoch,
            offset,
            timestamp,
            deletes,
            _,
        ] = page.values[(row - page.rows.start) as usize].map(u64::cast_signed);
        let message = (offset != ABSENT).then_some(MessagePlace {
            partition: partition as i32,
            epoch: epoch as u32,
            offset,
            timestamp: (timestamp != ABSENT).then_some(timestamp),
        });
        let (sender, effects) = (self.text(SENDER, row)?, self.text(EFFECTS, row)?);
        let effects = Some(effects).filter(|json| !json.is_empty());
        let share = Share { write, rows: rows as u64, sender, message, effects };
        let (generation, first_id) = (Generation(generation as u64), first_id as u64);
        let deletes = deletes as u64;
        Ok(Entry { generation, time, first_id, deletes, share }.placed(self.file.meta.base))
    }
}

impl Iterator for OriginReader {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        let entry = (self.next < self.file.table.rows()).then(|| self.entry(self.next))?;
        self.next = if entry.is_ok() { self.next + 1 } else { u64::MAX };
        Some(entry)
    }
}

fn decode_texts(page: EncodedPage) -> Result<(Vec<Arc<str>>, usize), PageError> {
    let (mut texts, mut bytes) = (Vec::new(), 0);
    for same in page.values::<ByteArrayType>()?.chunk_by(ByteArray::eq) {
        let text = Arc::<str>::from(same[0].as_utf8()?);
        bytes += text.len() + 16 * (same.len() + 1);
        texts.extend(std::iter::repeat_n(text, same.len()));
    }
    Ok((texts, bytes))
}

/// Entries in the order of the commits.
pub(crate) type Entries = Box<dyn Iterator<Item = Result<Entry>> + Send>;

/// Joins tables into one. An entry with rows may be in several, and is given once.
pub(crate) fn joined(tables: Vec<Entries>) -> impl Iterator<Item = Result<Entry>> + Send {
    joined_by(tables, |key| key)
}

/// The same for tables that give the newest entry first.
pub(crate) fn joined_backwards(tables: Vec<Entries>) -> impl Iterator<Item = Result<Entry>> + Send {
    joined_by(tables, Reverse)
}

fn joined_by<K: Ord + Copy + Send>(
    tables: Vec<Entries>,
    key: fn((Generation, u64, bool)) -> K,
) -> impl Iterator<Item = Result<Entry>> + Send {
    let mut tables = Vec::from_iter(tables.into_iter().map(Iterator::peekable));
    // A failure sorts first.
    let order = move |head: &Result<Entry>| {
        head.as_ref()
            .ok()
            .map(|entry| key((entry.generation, entry.first_id, entry.share.rows > 0)))
    };
    let mut previous = None;
    std::iter::from_fn(move || {
        loop {
            tables.retain_mut(|table| table.peek().is_some());
            let heads = tables.iter_mut().filter_map(|table| Some((order(table.peek()?), table)));
            let (least, table) = heads.min_by_key(|(order, _)| *order)?;
            let entry = table.next()?;
            let has_rows = entry.as_ref().is_ok_and(|entry| entry.share.rows > 0);
            if !has_rows || std::mem::replace(&mut previous, least) != least {
                return Some(entry);
            }
        }
    })
}
