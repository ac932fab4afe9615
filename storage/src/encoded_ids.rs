//! Registers the prefixes of encoded ids, and hands out new ids.

use std::ops::RangeInclusive;

use quadmill_upi::{EncodedId, Prefix, Tag, Upi};
use roaring::RoaringBitmap;

use crate::table::Caching;
use crate::{Error, Pattern, Place, Result, Snapshot, Store, Table, Transaction, Write};

const MOST_IDS_AT_ONCE: usize = 1_000_000;
const MOST_PREFIXES: usize = 1_000;

/// How many terms are looked up together.
pub(crate) const LOOKUPS_AT_ONCE: usize = 4096;

/// The search for free ids looks at this many numbers first, and at most.
const FIRST_WINDOW: u128 = 1 << 10;
const LARGEST_WINDOW: u128 = 1 << 26;

/// What is known of the ids of one prefix.
#[derive(Default)]
struct Counter {
    /// No id below this will be handed out.
    next: u128,
    /// No triple term in the statements before `read_to` holds an id in `next..lowest_inside`.
    lowest_inside: u128,
    read_to: u64,
}

impl Counter {
    fn encode(&self) -> Vec<u8> {
        [self.next, self.lowest_inside, self.read_to.into()].map(u128::to_le_bytes).concat()
    }

    fn decode(record: &[u8]) -> Option<Self> {
        let (&[next, lowest_inside, read_to], []) = record.as_chunks::<16>() else {
            return None;
        };
        let [next, lowest_inside, read_to] =
            [next, lowest_inside, read_to].map(u128::from_le_bytes);
        Some(Self { next, lowest_inside, read_to: read_to.try_into().ok()? })
    }
}

/// Registers a prefix permanently. Returns false if the same prefix is registered already. Other
/// writers wait while the stored IRIs are read.
pub fn register_prefix(store: &Store, prefix: Prefix) -> Result<bool> {
    let mut transaction = Transaction::begin(store);
    let snapshot = transaction.lock()?;
    let encoder = snapshot.encoder();
    let refuse = |why: String| Err(Error::Invalid(why));
    for known in encoder.prefixes() {
        let (text, separator, template) = (known.text(), known.separator(), known.template());
        let known_as = format!("with the separator {separator:?} and the template {template}");
        if *known == prefix {
            return Ok(false);
        } else if text == prefix.text() {
            return refuse(format!("<{text}> is registered {known_as}, and that is permanent"));
        } else if known.overlaps(&prefix) {
            return refuse(format!(
                "an IRI could match both this prefix and <{text}>, which is registered \
                 {known_as}; choose another prefix, separator or template"
            ));
        }
    }
    if encoder.prefixes().len() >= MOST_PREFIXES {
        return refuse(format!("a store has at most {MOST_PREFIXES} prefixes of encoded ids"));
    }
    if let Some(iri) = snapshot.stored_match(&prefix)? {
        return refuse(format!(
            "the store already holds {iri}, which matches and would then have two encodings; \
             register the prefix in a new store, and replay an export into that"
        ));
    }
    let mut has_past_match = false;
    snapshot.with_history().visit_terms(Tag::IRI.upis(), 0, |_, text| {
        has_past_match = prefix.number_of(text.as_bytes()).is_some();
        Ok(!has_past_match)
    })?;
    transaction.change_settings(|settings| {
        settings.prefixes.push(prefix);
        if has_past_match {
            settings.encoded_after = Some(snapshot.generation());
        }
    })?;
    Ok(true)
}

/// The lowest ids that were never handed out and are not in the store: all of them, or none.
/// They are durably taken before they are returned.
pub fn next_ids(store: &Store, prefix: &str, count: usize) -> Result<Vec<Upi>> {
    let refuse = |why: String| Err(Error::Invalid(why));
    if count > MOST_IDS_AT_ONCE {
        return refuse(format!("at most {MOST_IDS_AT_ONCE} ids are handed out at once"));
    }
    let mut transaction = Transaction::begin(store);
    let snapshot = transaction.lock()?;
    let encoder = snapshot.encoder();
    let Some((number, known)) = (0..).zip(encoder.prefixes()).find(|it| it.1.text() == prefix)
    else {
        return refuse(format!("<{prefix}> is not registered; `ids list` shows those that are"));
    };
    let template = known.template();
    if !known.allocates() {
        return refuse(format!(
            "the template {template} of <{prefix}> varies in width; only `plain` and templates \
             of a fixed width hand out ids"
        ));
    }
    let mut ids = Vec::with_capacity(count);
    let mut counter = snapshot.counter(number)?;
    let mut next = counter.next;
    let mut window = FIRST_WINDOW + count as u128;
    while ids.len() < count && next < known.size() {
        let numbers = next as u64..=((next + window).min(known.size()) - 1) as u64;
        let used = snapshot.used_ids(number, known, &numbers, &mut counter)?;
        let mut candidates = (0..).zip(numbers);
        while let Some((offset, id)) = candidates.next().filter(|_| ids.len() < count) {
            next = u128::from(id) + 1;
            if !used.contains(offset) {
                ids.push(upi_of(number, id)?);
            }
        }
        window = LARGEST_WINDOW.min(window * 16);
    }
    if ids.len() < count {
        return refuse(format!(
            "the template {template} of <{prefix}> is used up: {count} wanted, {} left; \
             ids of deleted statements count until `index all`; else register another prefix",
            ids.len()
        ));
    }
    let mut write = Write::default();
    write.put(Table::EncodedIds, &number.to_be_bytes(), Counter { next, ..counter }.encode());
    transaction.commit(write)?;
    Ok(ids)
}

impl Snapshot {
    fn counter(&self, prefix: u32) -> Result<Counter> {
        let Some(record) = self.record(Table::EncodedIds, &prefix.to_be_bytes())? else {
            return Ok(Counter::default());
        };
        Counter::decode(&record).ok_or_else(|| Error::internal("a counter of ids is malformed"))
    }

    /// Each prefix, with the number below which it hands out no id.
    pub(crate) fn counters(&self) -> Result<Vec<(Prefix, u128)>> {
        let counter =
            |(number, prefix): (u32, &Prefix)| Ok((prefix.clone(), self.counter(number)?.next));
        (0..).zip(self.encoder().prefixes()).map(counter).collect()
    }

    /// Adds records to `write` that raise the counters to those of another state of this store.
    pub(crate) fn raise_counters(&self, to: &[(Prefix, u128)], write: &mut Write) -> Result<()> {
        for (number, prefix) in (0u32..).zip(self.encoder().prefixes()) {
            let counter = self.counter(number)?;
            if let Some(&(_, next)) = to.iter().find(|it| it.0 == *prefix && it.1 > counter.next) {
                let raised = Counter { next, ..counter };
                write.put(Table::EncodedIds, &number.to_be_bytes(), raised.encode());
            }
        }
        Ok(())
    }

    /// An IRI that some statement holds as a hash, and that the prefix matches. One inside a triple
    /// term does not count: there it is text, whatever the prefixes.
    fn stored_match(&self, prefix: &Prefix) -> Result<Option<String>> {
        let (mut matches, mut found) = (Vec::new(), None);
        self.visit_terms(Tag::IRI.upis(), 0, |upi, text| {
            matches.extend(prefix.number_of(text.as_bytes()).map(|_| upi));
            if matches.len() == LOOKUPS_AT_ONCE {
                found = self.first_in_use(&std::mem::take(&mut matches))?;
            }
            Ok(found.is_none())
        })?;
        let mut iri = None;
        let found = found.or(self.first_in_use(&matches)?);
        self.texts(found.as_slice(), |_, text| iri = Some(text.to_owned()))?;
        Ok(iri)
    }

    /// A run keeps the terms of deleted statements until it is merged.
    fn first_in_use(&self, terms: &[Upi]) -> Result<Option<Upi>> {
        for place in Place::ALL.into_iter().filter(|_| !terms.is_empty()) {
            let selection = self.select(Pattern::default()).among(place, terms);
            if let Some(columns) = selection.columns(Place::ALL.map(|it| it == place))?.next() {
                return Ok(columns?.terms[place as usize].first().copied());
            }
        }
        Ok(None)
    }

    /// Those of `numbers` that some run holds, as a term or inside one, counted from the first.
    fn used_ids(
        &self,
        number: u32,
        prefix: &Prefix,
        numbers: &RangeInclusive<u64>,
        counter: &mut Counter,
    ) -> Result<RoaringBitmap> {
        let mut used = RoaringBitmap::new();
        let mut note = |id: Option<u64>| {
            let id = id.filter(|id| numbers.contains(id));
            used.extend(id.map(|id| (id - numbers.start()) as u32));
        };
        let upis = upi_of(number, *numbers.start())?..=upi_of(number, *numbers.end())?;
        self.visit_terms(upis, 0, |upi, _| {
            note(EncodedId::from_upi(upi).map(|id| id.number));
            Ok(true)
        })?;
        if counter.lowest_inside <= u128::from(*numbers.end()) {
            (counter.lowest_inside, counter.read_to) = (u128::MAX, 0);
        }
        self.visit_terms(Tag::TRIPLE_TERM.upis(), counter.read_to, |_, text| {
            let ids = text.split(' ').filter_map(|word| prefix.number_of(word.as_bytes()));
            for id in ids.filter(|id| id >= numbers.start()) {
                note(Some(id));
                counter.lowest_inside = counter.lowest_inside.min(id.into());
            }
            Ok(true)
        })?;
        counter.read_to = self.next_id().0;
        Ok(used)
    }

    /// Visits the terms of each run that lie in `upis`, until it returns false. Leaves out
    /// runs that end before the statement `from`.
    pub(crate) fn visit_terms(
        &self,
        upis: RangeInclusive<Upi>,
        from: u64,
        mut visit: impl FnMut(Upi, &str) -> Result<bool>,
    ) -> Result<()> {
        if from >= self.next_id().0 {
            return Ok(());
        }
        let runs = self.state.runs()?;
        let start = runs.iter().map(|run| run.first_id).filter(|id| *id <= from).max();
        for run in runs.iter().filter(|run| Some(run.first_id) >= start) {
            let mut terms = run.terms(Caching::Bypass);
            for ordinal in terms.find(*upis.start())?.start..terms.find(*upis.end())?.end {
                let (upi, text) = terms.term(ordinal)?;
                if !visit(upi, text)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

fn upi_of(prefix: u32, number: u64) -> Result<Upi> {
    EncodedId { prefix, number }.to_upi().ok_or_else(|| Error::internal("too many prefixes"))
}
