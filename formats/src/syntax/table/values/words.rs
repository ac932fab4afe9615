//! The words in typed cells. All are in lower case and without accents.

/// In English, German, French, Spanish, Italian, Portuguese and Dutch.
const MONTHS: [&str; 12] = [
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre setiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
];

/// The month that a name stands for, or the start of a name that only one month has.
pub(super) fn month(word: &str) -> Option<i8> {
    let starts_one = |names: &str| names.split(' ').any(|name| name.starts_with(word));
    let mut months = (1..).zip(MONTHS).filter(|(_, names)| word.len() >= 3 && starts_one(names));
    months.next().filter(|_| months.next().is_none()).map(|(number, _)| number)
}

/// Whether a word in a date adds nothing to it: a weekday, an ordinal's ending, a joining word.
pub(super) fn is_filler(word: &str) -> bool {
    const JOINING: &str = "st nd rd th er o of the at de del le a den um t 年 月 日";
    const WEEKDAYS: &str = "mon tue tues wed thu thur thurs fri sat sun \
        monday tuesday wednesday thursday friday saturday sunday \
        mo di mi do fr sa so montag dienstag mittwoch donnerstag freitag samstag sonntag \
        lundi mardi mercredi jeudi vendredi samedi dimanche \
        lunes martes miercoles jueves viernes sabado domingo";
    JOINING.split(' ').chain(WEEKDAYS.split(' ')).any(|known| known == word)
}

pub(super) fn boolean(word: &str) -> Option<&'static str> {
    match word {
        "true" | "t" | "yes" | "y" | "on" | "1.0" | "wahr" | "ja" | "vrai" | "oui" | "waar"
        | "verdadero" | "verdadeiro" | "vero" | "si" | "sim" => Some("true"),
        "false" | "f" | "no" | "n" | "off" | "0.0" | "falsch" | "nein" | "faux" | "non"
        | "onwaar" | "nee" | "falso" | "nao" => Some("false"),
        _ => None,
    }
}

/// The values of a float that are no numerals.
pub(super) fn special_float(word: &str) -> Option<&'static str> {
    match word.strip_prefix('+').unwrap_or(word) {
        "nan" => Some("NaN"),
        "inf" | "infinity" | "∞" => Some("INF"),
        "-inf" | "-infinity" | "-∞" => Some("-INF"),
        _ => None,
    }
}

/// How databases, spreadsheets, R and pandas write that there is no value.
pub(in crate::syntax::table) fn is_null(word: &str) -> bool {
    const NULLS: &str = r"null (null) \n none nil n/a n.a. na <na> #n/a #nv nan nat 0000-00-00";
    word == "0000-00-00 00:00:00" || NULLS.split(' ').any(|known| known == word)
}

/// Accountants write a dash for zero, so it is a null only where the values are no numbers.
pub(super) fn is_dash(word: &str) -> bool {
    matches!(word, "-" | "--" | "–" | "—")
}
