//! The words with which people label a row of totals.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::syntax::table::names::folded;

/// Words that are never the name of anything.
const CERTAIN: &str = "subtotal subtotals grandtotal zwischensumme gesamtsumme gesamtergebnis \
    endsumme soustotal subtotale subtotaal delsumma välisumma mezisoučet итого 小计 小計 总计 總計 総計 \
    소계 총계";
const TOTALS: &str = "total totals sum sums summe gesamt gesamtbetrag gesamtzahl insgesamt \
    zusammen ergebnis totaux somme totale totali totales suma somma soma totais totaal summa \
    totalt sumt ialt \
    yhteensä razem ogółem łącznie celkem spolu összesen toplam ukupno skupaj kokku σύνολο σ всего \
    сумма итог разом всього jumlah tổng รวม कुल المجموع الإجمالي סהכ 合计 合計 計 합계 overall";
const COMMON: &str = "all som ensemble";
/// They may stand beside one of the others, as in `Grand total` and `Total général`.
const MODIFIERS: &str = "grand sub sous net général general geral generale complessivo genel";
const MEANS: [&str; 9] = [
    "average",
    "avg",
    "mean",
    "mittelwert",
    "durchschnitt",
    "moyenne",
    "promedio",
    "media",
    "gemiddelde",
];
const LONGEST_LABEL: usize = 120;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Label {
    None,
    /// A word for a total starts or ends it, as in `East total` and `Total Recall`.
    Partial,
    /// It is a word for a total, but as often a code or a category: `ALL` is a currency.
    Common,
    /// It is a word for a total, which may also be the name of a company.
    Whole,
    /// It can be nothing else, as `Grand total`.
    Certain,
}

static WORDS: LazyLock<HashMap<String, Label>> = LazyLock::new(|| {
    let lists = [
        (CERTAIN, Label::Certain),
        (TOTALS, Label::Whole),
        (COMMON, Label::Common),
        (MODIFIERS, Label::None),
    ];
    let entries = |(list, label): (&'static str, Label)| {
        list.split(' ').map(move |word| (folded(word), label))
    };
    lists.into_iter().flat_map(entries).collect()
});

impl Label {
    pub fn of(cell: &str) -> Self {
        if cell.len() > LONGEST_LABEL {
            return Self::None;
        }
        let text = folded(cell);
        let words =
            text.split(|letter: char| !letter.is_alphanumeric()).filter(|it| !it.is_empty());
        let labels = Vec::from_iter(words.map(|word| WORDS.get(word).copied()));
        let is_total = |label: &Option<Self>| *label > Some(Self::None);
        let is_known = labels.iter().all(Option::is_some) && labels.iter().any(is_total);
        match labels.as_slice() {
            [Some(label)] => *label,
            _ if is_known => Self::Certain,
            [first, .., last] if is_total(first) || is_total(last) => Self::Partial,
            _ => Self::None,
        }
    }
}

pub(super) fn is_mean(cell: &str) -> bool {
    MEANS.iter().any(|word| cell.trim().trim_end_matches(':').eq_ignore_ascii_case(word))
}

/// What a partial label may be the total of: its text without the first word, or without the last.
pub(super) fn subjects(cell: &str) -> impl Iterator<Item = &str> {
    let rests = [cell.split_once(' ').map(|it| it.1), cell.rsplit_once(' ').map(|it| it.0)];
    rests.into_iter().flatten()
}
