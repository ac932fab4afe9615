//! Telephone numbers: up to 22 characters of four bits each, so they sort as their text does.

use super::Fit;

/// In ASCII order. A character's code is its place here plus one; 0 pads the end.
const SYMBOLS: &[u8; 15] = b" ()+-0123456789";
/// Legal too, but there is no code left for them.
const RARE_SEPARATORS: &[u8] = b"./";
const MAX_LENGTH: usize = 22;

/// A number is digits and separators, perhaps after a `+`.
pub(super) fn encode(lexical: &[u8]) -> Option<Fit> {
    let national = lexical.strip_prefix(b"+").unwrap_or(lexical);
    let is_legal =
        |byte: &u8| *byte != b'+' && (SYMBOLS.contains(byte) || RARE_SEPARATORS.contains(byte));
    let legal = national.iter().all(is_legal) && national.iter().any(u8::is_ascii_digit);
    legal.then(|| payload(lexical).map_or(Fit::Spilled, Fit::Inline))
}

fn payload(lexical: &[u8]) -> Option<u128> {
    let padding = MAX_LENGTH.checked_sub(lexical.len())?;
    let codes = lexical.iter().try_fold(0, |codes, byte| {
        Some(codes << 4 | (SYMBOLS.iter().position(|symbol| symbol == byte)? as u128 + 1))
    })?;
    Some(codes << (4 * padding))
}

pub(super) fn write(payload: u128, out: &mut Vec<u8>) {
    let codes = (0..MAX_LENGTH).rev().map(|place| (payload >> (4 * place)) as usize & 15);
    out.extend(codes.map_while(|code| Some(SYMBOLS[code.checked_sub(1)?])));
}
