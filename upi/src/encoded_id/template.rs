//! Numbers the texts that match a template, one to one and in their order.
//!
//! A template is a list of segments, and a text's number has one mixed-radix digit for each.

use std::ops::RangeInclusive;

const PLAIN_SIZE: u64 = 1 << 60;
const PLAIN_DIGITS: usize = 19;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Template {
    /// The integers below 2^60, with no leading zeros.
    Plain,
    Segments {
        segments: Vec<Segment>,
        size: u128,
    },
}

/// A character class with a repetition count, such as `[0-9]{1,6}`.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Segment {
    /// A bit for each ASCII character.
    pub class: u128,
    pub widths: RangeInclusive<usize>,
    /// The total width of all later segments, if it is fixed.
    pub followed_by: Option<usize>,
    /// The characters of the class in order.
    symbols: Vec<u8>,
    /// How many texts there are of each width.
    sizes: Vec<u128>,
    size: u128,
}

impl Template {
    #[inline]
    pub fn size(&self) -> u128 {
        match self {
            Self::Plain => PLAIN_SIZE.into(),
            Self::Segments { size, .. } => *size,
        }
    }

    pub fn allocates(&self) -> bool {
        match self {
            Self::Plain => true,
            Self::Segments { segments, .. } => segments.iter().all(Segment::is_fixed),
        }
    }

    #[inline]
    pub fn number_of(&self, mut text: &[u8]) -> Option<u64> {
        let Self::Segments { segments, .. } = self else {
            return plain_number(text);
        };
        let mut number = 0;
        for segment in segments {
            let width = match segment.followed_by {
                Some(rest) => text.len().checked_sub(rest)?,
                None => {
                    let longest = text.iter().take(*segment.widths.end());
                    longest.take_while(|byte| segment.digit(**byte).is_some()).count()
                }
            };
            number = number * segment.size + segment.rank(text.split_off(..width)?)?;
        }
        u64::try_from(number).ok()
    }

    /// `number` is below the size.
    #[inline]
    pub fn write(&self, number: u64, out: &mut Vec<u8>) {
        let Self::Segments { segments, .. } = self else {
            return out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        };
        let (start, mut rest) = (out.len(), u128::from(number));
        for segment in segments.iter().rev() {
            segment.write_reversed(rest % segment.size, out);
            rest /= segment.size;
        }
        out[start..].reverse();
    }

    /// One pattern for each character of the longest text. `plain` counts as any 19 digits.
    pub fn char_patterns(&self) -> Vec<CharPattern> {
        let row = |class, widths: &RangeInclusive<usize>| {
            let min = *widths.start();
            (0..*widths.end()).map(move |at| CharPattern { class, optional: at >= min })
        };
        match self {
            Self::Plain => row(class_of(b'0'..=b'9'), &(1..=PLAIN_DIGITS)).collect(),
            Self::Segments { segments, .. } => {
                segments.iter().flat_map(|segment| row(segment.class, &segment.widths)).collect()
            }
        }
    }
}

#[inline]
fn plain_number(text: &[u8]) -> Option<u64> {
    if matches!(text, [] | [b'0', _, ..]) || text.len() > PLAIN_DIGITS {
        return None;
    }
    let number = text.iter().try_fold(0u64, |number, byte| {
        byte.is_ascii_digit().then(|| number * 10 + u64::from(byte - b'0'))
    })?;
    (number < PLAIN_SIZE).then_some(number)
}

/// The class of these ASCII characters.
pub(super) fn class_of(bytes: impl IntoIterator<Item = u8>) -> u128 {
    bytes.into_iter().fold(0, |class, byte| class | 1u128.unbounded_shl(byte.into()))
}

impl Segment {
    /// `None` if it has more than 2^64 texts.
    pub fn new(class: u128, widths: RangeInclusive<usize>) -> Option<Self> {
        let symbols: Vec<u8> = (0..128).filter(|byte| class >> byte & 1 == 1).collect();
        let count = |width: usize| (symbols.len() as u128).checked_pow(width as u32);
        let sizes = widths.clone().map(count).collect::<Option<Vec<_>>>()?;
        let size = sizes.iter().try_fold(0u128, |sum, size| sum.checked_add(*size))?;
        (size <= 1 << 64).then_some(Self { class, widths, followed_by: None, symbols, sizes, size })
    }

    pub fn size(&self) -> u128 {
        self.size
    }

    pub fn is_fixed(&self) -> bool {
        self.sizes.len() == 1
    }

    /// Numerals sort by value and then by width, so `07` lies between `7` and `8`. Other texts sort
    /// as the columns of a spreadsheet do: the shorter first.
    fn is_numeral(&self) -> bool {
        self.symbols.first() == Some(&b'0')
    }

    #[inline]
    fn digit(&self, byte: u8) -> Option<u32> {
        let bit = class_of([byte]);
        (self.class & bit != 0).then(|| (self.class & (bit - 1)).count_ones())
    }

    #[inline]
    fn rank(&self, text: &[u8]) -> Option<u128> {
        let narrower =
            self.widths.contains(&text.len()).then(|| text.len() - self.widths.start())?;
        let radix = self.symbols.len() as u128;
        let value = text
            .iter()
            .try_fold(0, |value, byte| Some(value * radix + u128::from(self.digit(*byte)?)))?;
        let narrower = self.sizes[..narrower].iter();
        Some(if self.is_numeral() {
            let smaller: u128 = self.sizes.iter().map(|size| value.min(*size)).sum();
            smaller + narrower.filter(|size| value < **size).count() as u128
        } else {
            narrower.sum::<u128>() + value
        })
    }

    /// The inverse of [`Segment::rank`], with the last character first.
    fn write_reversed(&self, mut rank: u128, out: &mut Vec<u8>) {
        let (mut value, mut width) = (0, *self.widths.start());
        for (at, size) in self.sizes.iter().enumerate() {
            // The values of a numeral that need this width can be padded to each greater one.
            let spellings = if self.is_numeral() { (self.sizes.len() - at) as u128 } else { 1 };
            let texts = (size - value) * spellings;
            if rank < texts {
                value += rank / spellings;
                width += at + (rank % spellings) as usize;
                break;
            }
            rank -= texts;
            value = if self.is_numeral() { *size } else { 0 };
        }
        let (mut value, radix) = (value as u64, self.symbols.len() as u64);
        for _ in 0..width {
            out.push(self.symbols[(value % radix) as usize]);
            value /= radix;
        }
    }
}

/// Matches one character of a class.
#[derive(Clone, Copy)]
pub(super) struct CharPattern {
    class: u128,
    optional: bool,
}

impl CharPattern {
    pub const ANY_OR_NONE: Self = Self { class: u128::MAX, optional: true };

    pub fn only(byte: u8) -> Self {
        Self { class: class_of([byte]), optional: false }
    }

    fn intersects(self, other: Self) -> bool {
        self.class & other.class != 0
    }

    /// Whether some text matches both lists of patterns.
    pub fn can_match_same_text(ours: &[Self], theirs: &[Self]) -> bool {
        // `reached[n]`: some text matches both the part of `ours` read so far and `theirs[..n]`.
        let mut reached = vec![false; theirs.len() + 1];
        reached[0] = true;
        let skip_optional = |reached: &mut [bool]| {
            for (at, pattern) in theirs.iter().enumerate() {
                reached[at + 1] |= reached[at] && pattern.optional;
            }
        };
        skip_optional(&mut reached);
        for our in ours {
            for at in (0..=theirs.len()).rev() {
                let stepped = at > 0 && reached[at - 1] && our.intersects(theirs[at - 1]);
                reached[at] = stepped || reached[at] && our.optional;
            }
            skip_optional(&mut reached);
        }
        reached[theirs.len()]
    }
}
