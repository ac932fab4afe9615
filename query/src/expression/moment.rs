//! Dates, times and durations. The calendar is oxsdatatypes'; comparing needs none.
//!
//! A value without a time zone counts as UTC, here as in the index, so every two of a type compare.

use std::fmt::Write;
use std::str::FromStr;

use oxsdatatypes::{
    Date, DateTime, DayTimeDuration, Duration, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time,
    TimezoneOffset, YearMonthDuration,
};

use super::number::Arithmetic;

/// oxsdatatypes counts attoseconds from the year 1.
const SECOND: i128 = 1_000_000_000_000_000_000;
const SECONDS_BEFORE_1970: i128 = 62_135_596_800;
/// Its bytes for "no time zone".
const NO_ZONE: [u8; 2] = [0xff; 2];
/// The mean month of the Gregorian calendar, by which durations are sorted.
const SECONDS_PER_MONTH: i128 = 2_629_746;

/// Runs `$work` with `$type` naming the library's type for a calendar.
macro_rules! with_type {
    ($calendar:expr, $type:ident => $work:expr) => {
        with_type!($calendar, $type, $work, DateTime Date Time GYear GYearMonth GMonth GMonthDay GDay)
    };
    ($calendar:expr, $type:ident, $work:expr, $($name:ident)*) => {
        match $calendar {
            $(Calendar::$name => {
                type $type = $name;
                $work
            })*
        }
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Calendar {
    DateTime,
    Date,
    Time,
    GYear,
    GYearMonth,
    GMonth,
    GMonthDay,
    GDay,
}

impl Calendar {
    const NAMES: [(&str, Self); 9] = [
        ("dateTime", Self::DateTime),
        ("date", Self::Date),
        ("time", Self::Time),
        ("gYear", Self::GYear),
        ("gYearMonth", Self::GYearMonth),
        ("gMonth", Self::GMonth),
        ("gMonthDay", Self::GMonthDay),
        ("gDay", Self::GDay),
        ("dateTimeStamp", Self::DateTime),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMES.iter().find(|(known, _)| *known == name).map(|(_, calendar)| *calendar)
    }

    pub fn datatype(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Year,
    Month,
    Day,
    Hours,
    Minutes,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub calendar: Calendar,
    pub instant: i128,
    zone: [u8; 2],
}

impl Moment {
    /// A dateTime or date as its UPI holds it.
    #[inline]
    pub fn inline(calendar: Calendar, moment: quadmill_upi::Moment) -> Self {
        let seconds = i128::from(moment.seconds) + SECONDS_BEFORE_1970;
        let instant = seconds * SECOND + i128::from(moment.nanoseconds) * 1_000_000_000;
        Self { calendar, instant, zone: moment.offset_minutes.map_or(NO_ZONE, i16::to_be_bytes) }
    }

    pub fn now() -> Self {
        Self::from_bytes(Calendar::DateTime, DateTime::now().to_be_bytes())
    }

    pub fn parse(calendar: Calendar, text: &str) -> Option<Self> {
        let bytes = with_type!(calendar, T => T::from_str(text).ok()?.to_be_bytes());
        Some(Self::from_bytes(calendar, bytes))
    }

    fn from_bytes(calendar: Calendar, [instant @ .., high, low]: [u8; 18]) -> Self {
        Self { calendar, instant: i128::from_be_bytes(instant), zone: [high, low] }
    }

    fn bytes(self) -> [u8; 18] {
        let mut bytes = [0; 18];
        bytes[..16].copy_from_slice(&self.instant.to_be_bytes());
        bytes[16..].copy_from_slice(&self.zone);
        bytes
    }

    /// Every type is held as an instant, so a dateTime reads the parts of all.
    fn date_time(self) -> DateTime {
        DateTime::from_be_bytes(self.bytes())
    }

    pub fn write(self, out: &mut String) -> Option<()> {
        with_type!(self.calendar, T => write!(out, "{}", T::from_be_bytes(self.bytes())).ok())
    }

    pub fn part(self, part: Part) -> Option<i64> {
        use Calendar as C;
        let all = self.date_time();
        Some(match (part, self.calendar) {
            (Part::Year, C::DateTime | C::Date | C::GYear | C::GYearMonth) => all.year(),
            (Part::Month, C::DateTime | C::Date | C::GYearMonth | C::GMonth | C::GMonthDay) => {
                all.month().into()
            }
            (Part::Day, C::DateTime | C::Date | C::GMonthDay | C::GDay) => all.day().into(),
            (Part::Hours, C::DateTime | C::Time) => all.hour().into(),
            (Part::Minutes, C::DateTime | C::Time) => all.minute().into(),
            _ => return None,
        })
    }

    pub fn seconds(self) -> Option<String> {
        let has_time = matches!(self.calendar, Calendar::DateTime | Calendar::Time);
        has_time.then(|| self.date_time().second().to_string())
    }

    pub fn zone(self) -> Option<TimezoneOffset> {
        self.date_time().timezone_offset()
    }

    pub fn adjust(self, zone: XsdDuration) -> Option<Self> {
        let zone = Some(TimezoneOffset::try_from(zone.duration).ok()?);
        let bytes = with_type!(self.calendar, T => T::from_be_bytes(self.bytes()).adjust(zone)?.to_be_bytes());
        Some(Self::from_bytes(self.calendar, bytes))
    }

    pub fn convert(self, to: Calendar) -> Option<Self> {
        use Calendar as C;
        let all = self.date_time();
        let bytes = match (self.calendar, to) {
            (from, _) if from == to => self.bytes(),
            (C::Date, C::DateTime) => self.bytes(),
            (C::DateTime, C::Time) => Time::from(all).to_be_bytes(),
            (C::DateTime, C::Date) => Date::try_from(all).ok()?.to_be_bytes(),
            (C::DateTime | C::Date, C::GYear) => GYear::try_from(all).ok()?.to_be_bytes(),
            (C::DateTime | C::Date, C::GYearMonth) => GYearMonth::try_from(all).ok()?.to_be_bytes(),
            (C::DateTime | C::Date, C::GMonth) => GMonth::from(all).to_be_bytes(),
            (C::DateTime | C::Date, C::GMonthDay) => GMonthDay::from(all).to_be_bytes(),
            (C::DateTime | C::Date, C::GDay) => GDay::from(all).to_be_bytes(),
            _ => return None,
        };
        Some(Self::from_bytes(to, bytes))
    }

    pub fn shift(self, operator: Arithmetic, by: XsdDuration) -> Option<Self> {
        let by = match operator {
            Arithmetic::Add => by.duration,
            Arithmetic::Subtract => by.duration.checked_neg()?,
            _ => return None,
        };
        let bytes = self.bytes();
        let bytes = match self.calendar {
            Calendar::DateTime => self.date_time().checked_add_duration(by)?.to_be_bytes(),
            Calendar::Date => Date::from_be_bytes(bytes).checked_add_duration(by)?.to_be_bytes(),
            Calendar::Time if DayTimeDuration::try_from(by).is_ok() => {
                Time::from_be_bytes(bytes).checked_add_duration(by)?.to_be_bytes()
            }
            _ => return None,
        };
        Some(Self::from_bytes(self.calendar, bytes))
    }

    pub fn since(self, earlier: Self) -> Option<XsdDuration> {
        if self.calendar != earlier.calendar || self.calendar > Calendar::Time {
            return None;
        }
        let seconds = self.instant.checked_sub(earlier.instant)?;
        Some(DayTimeDuration::from_be_bytes(seconds.to_be_bytes()).into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Units {
    Both,
    Months,
    Seconds,
}

impl Units {
    pub fn named(name: &str) -> Option<Self> {
        [Self::Both, Self::Months, Self::Seconds].into_iter().find(|u| u.datatype() == name)
    }

    pub fn datatype(self) -> &'static str {
        match self {
            Self::Both => "duration",
            Self::Months => "yearMonthDuration",
            Self::Seconds => "dayTimeDuration",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct XsdDuration {
    pub units: Units,
    pub duration: Duration,
}

impl From<DayTimeDuration> for XsdDuration {
    fn from(duration: DayTimeDuration) -> Self {
        Self { units: Units::Seconds, duration: duration.into() }
    }
}

impl XsdDuration {
    pub fn parse(units: Units, text: &str) -> Option<Self> {
        let duration = match units {
            Units::Both => text.parse().ok()?,
            Units::Months => YearMonthDuration::from_str(text).ok()?.into(),
            Units::Seconds => DayTimeDuration::from_str(text).ok()?.into(),
        };
        Some(Self { units, duration })
    }

    /// Its months and its attoseconds.
    fn parts(self) -> Option<(i64, i128)> {
        let bytes = self.duration.to_be_bytes();
        let (months, seconds) = bytes.split_first_chunk()?;
        Some((i64::from_be_bytes(*months), i128::from_be_bytes(*seconds.first_chunk()?)))
    }

    /// A length that agrees with the library's partial order.
    pub fn mean_length(self) -> i128 {
        let (months, seconds) = self.parts().unwrap_or_default();
        i128::from(months).saturating_mul(SECONDS_PER_MONTH * SECOND).saturating_add(seconds)
    }

    pub fn convert(self, units: Units) -> Option<Self> {
        let (months, seconds) = self.parts()?;
        let duration = match units {
            Units::Both => self.duration,
            Units::Months => YearMonthDuration::new(months).into(),
            Units::Seconds => DayTimeDuration::from_be_bytes(seconds.to_be_bytes()).into(),
        };
        Some(Self { units, duration })
    }

    pub fn calculate(self, operator: Arithmetic, other: Self) -> Option<Self> {
        let duration = match operator {
            Arithmetic::Add => self.duration.checked_add(other.duration)?,
            Arithmetic::Subtract => self.duration.checked_sub(other.duration)?,
            _ => return None,
        };
        Some(Self {
            units: if self.units == other.units { self.units } else { Units::Both },
            duration,
        })
    }

    pub fn negate(self) -> Option<Self> {
        Some(Self { duration: self.duration.checked_neg()?, ..self })
    }

    pub fn write(self, out: &mut String) -> Option<()> {
        match self.units {
            Units::Months => write!(out, "{}", YearMonthDuration::try_from(self.duration).ok()?),
            _ => write!(out, "{}", self.duration),
        }
        .ok()
    }
}
