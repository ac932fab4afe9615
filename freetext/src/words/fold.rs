//! Case folding, accent folding and stemming.

use tantivy::tokenizer::{
    Language, RawTokenizer, Stemmer, TokenFilter, TokenStream, Tokenizer as _,
};
use unicode_normalization::UnicodeNormalization;

/// Appends `word` without its case, in NFKC. Of `℃`, as of `°C`, only the letter counts.
#[inline]
pub(crate) fn push_folded(out: &mut String, word: &str) {
    if word.is_ascii() {
        let start = out.len();
        out.push_str(word);
        return out[start..].make_ascii_lowercase();
    }
    let is_invisible = |letter: &char| matches!(letter, '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}');
    // Going by way of the upper case joins ß with ss, and ς with σ.
    let letters = word.nfkd().filter(|letter| !is_invisible(letter) && *letter != '°');
    let letters = letters.flat_map(char::to_lowercase);
    let letters = letters.flat_map(char::to_uppercase).flat_map(char::to_lowercase);
    let mut previous = ' ';
    // The dot of İ is the one that i has anyway.
    let letters = letters
        .filter(|letter| (std::mem::replace(&mut previous, *letter), *letter) != ('i', '\u{307}'));
    out.extend(letters.map(|letter| if letter == '\u{2010}' { '-' } else { letter }).nfc());
}

pub(crate) fn folded(word: &str) -> String {
    let mut out = String::new();
    push_folded(&mut out, word);
    out
}

/// A folded word without its accents. The marks of scripts that spell vowels with them stay.
pub(crate) fn unaccented(word: &str) -> String {
    let mut bare = String::with_capacity(word.len());
    for letter in word.nfd() {
        match letter {
            // Latin, Greek and Cyrillic accents, Hebrew points, Arabic vowel signs.
            '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5c7}' | '\u{64b}'..='\u{652}' => {}
            'æ' => bare.push_str("ae"),
            'œ' => bare.push_str("oe"),
            'þ' => bare.push_str("th"),
            'đ' | 'ð' => bare.push('d'),
            'ħ' => bare.push('h'),
            'ł' => bare.push('l'),
            'ø' => bare.push('o'),
            _ => bare.push(letter),
        }
    }
    bare.nfc().collect()
}

/// The languages that have a stemmer. Their order is part of the sidecar's format.
const LANGUAGES: [(&str, Language); 18] = [
    ("ar", Language::Arabic),
    ("da", Language::Danish),
    ("de", Language::German),
    ("el", Language::Greek),
    ("en", Language::English),
    ("es", Language::Spanish),
    ("fi", Language::Finnish),
    ("fr", Language::French),
    ("hu", Language::Hungarian),
    ("it", Language::Italian),
    ("nl", Language::Dutch),
    ("no", Language::Norwegian),
    ("pt", Language::Portuguese),
    ("ro", Language::Romanian),
    ("ru", Language::Russian),
    ("sv", Language::Swedish),
    ("ta", Language::Tamil),
    ("tr", Language::Turkish),
];

/// The stemmer of one language.
#[derive(Clone, Copy)]
pub(crate) struct StemLanguage(u8);

impl StemLanguage {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..LANGUAGES.len() as u8).map(Self)
    }

    pub fn of(tag: &str) -> Option<Self> {
        let language = match tag.split('-').next()? {
            "nb" | "nn" => "no",
            language => language,
        };
        let number =
            LANGUAGES.iter().position(|(known, _)| known.eq_ignore_ascii_case(language))?;
        Some(Self(number as u8))
    }

    /// Appends a letter that stands for the language, then the stem.
    pub fn push(self, out: &mut String, word: &str) {
        out.push(char::from(b'A' + self.0));
        let stemmer = Stemmer::new(LANGUAGES[usize::from(self.0)].1);
        let mut stemmer = stemmer.transform(RawTokenizer::default());
        if let Some(stem) = stemmer.token_stream(word).next() {
            out.push_str(&stem.text);
        }
    }
}
