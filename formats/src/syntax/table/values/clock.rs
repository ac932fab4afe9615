//! Times of day as people write them: `2:30 PM`, `14:30:00,5`, `14:30 +0100`.

#[derive(Clone)]
pub(super) struct Clock {
    /// As XML Schema writes it.
    pub time: String,
    /// As XML Schema writes it; empty if there is none.
    pub zone: String,
}

impl Clock {
    pub fn midnight() -> Self {
        Self { time: "00:00:00".to_owned(), zone: String::new() }
    }

    pub fn is_midnight(&self) -> bool {
        self.time.bytes().all(|byte| matches!(byte, b'0' | b':' | b'.'))
    }
}

/// Splits text in lower case into its date and its time. `None` if the time is malformed.
pub(super) fn split(text: &str) -> Option<(String, Option<Clock>)> {
    let bare_hour = || text.strip_suffix("am").or(text.strip_suffix("pm")).map(str::trim_end);
    let Some(colon) = text.find(':').or_else(|| bare_hour().map(str::len)) else {
        return Some((text.to_owned(), None));
    };
    let date = text[..colon].trim_end_matches(|digit: char| digit.is_ascii_digit());
    // After a sign, as in 2024-01-31-05:00, the digits are a time zone.
    if !date.is_empty() && !date.ends_with([' ', 't', ',']) {
        return None;
    }
    let mut rest = &text[date.len()..];
    let mut hour: u8 = Some(digits(&mut rest)).filter(|hour| hour.len() <= 2)?.parse().ok()?;
    let minute = digits_after(&mut rest, &[':']).unwrap_or("00");
    let second = digits_after(&mut rest, &[':']);
    let fraction = second.and_then(|_| digits_after(&mut rest, &['.', ',']));
    if let Some(half) = word(&mut rest, &["am", "a.m.", "a. m.", "pm", "p.m.", "p. m."]) {
        let afternoon = if half.starts_with('p') { 12 } else { 0 };
        hour = (1..=12).contains(&hour).then_some(hour % 12 + afternoon)?;
    }
    word(&mut rest, &["uhr"]);
    let zone = zone(&mut rest)?;
    let mut time = format!("{hour:02}:{minute}:{}", second.unwrap_or("00"));
    time.extend(fraction.into_iter().flat_map(|digits| [".", digits]));
    // C's `asctime` puts the year last.
    rest = rest.trim_start();
    let year = digits(&mut rest);
    (matches!(year.len(), 0 | 4) && rest.is_empty())
        .then(|| ([date, year].concat(), Some(Clock { time, zone })))
}

/// Names such as CST are not taken, since several zones share them.
fn zone(rest: &mut &str) -> Option<String> {
    let is_utc = word(rest, &["utc", "gmt", "z"]).is_some();
    let Some(sign) = word(rest, &["+", "-", "−"]) else {
        return Some(if is_utc { "Z" } else { "" }.to_owned());
    };
    let (hours, minutes) = match digits(rest) {
        hours if matches!(hours.len(), 1 | 2) => {
            (hours, digits_after(rest, &[':']).unwrap_or("00"))
        }
        both if both.len() == 4 => both.split_at(2),
        _ => return None,
    };
    Some(format!("{}{hours:0>2}:{minutes}", if sign == "+" { '+' } else { '-' }))
}

fn digits<'a>(rest: &mut &'a str) -> &'a str {
    let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = after;
    digits
}

fn digits_after<'a>(rest: &mut &'a str, marks: &[char]) -> Option<&'a str> {
    *rest = rest.strip_prefix(marks)?;
    Some(digits(rest))
}

fn word(rest: &mut &str, words: &[&'static str]) -> Option<&'static str> {
    let text = rest.trim_start();
    let found = words.iter().find(|word| text.starts_with(**word))?;
    *rest = &text[found.len()..];
    Some(found)
}
