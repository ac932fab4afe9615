//! Finds numbered patches that a shell's `*` has put out of order.

use anyhow::{Result, bail};
use quadmill_formats::input::Detection;
use quadmill_formats::syntax::Format;

use super::files::detect;
use crate::commands::paths::{File, shown};

pub fn check(files: &[File], format: Option<Format>) -> Result<()> {
    let is_patch =
        |file: &File| detect(file, format, false) == Some(Detection::Format(Format::Patch));
    for (first, second) in files.iter().zip(files.iter().skip(1)) {
        if is_sorted_as_text(first, second) && is_patch(first) && is_patch(second) {
            bail!(
                "the patch {} is listed before {}, as a shell sorts them; name their folder to \
                 apply them by their numbers, or add --as-listed to keep this order",
                shown(&first.path),
                shown(&second.path)
            );
        }
    }
    Ok(())
}

/// Whether two paths differ only in a number, and the first sorts lower although its number is higher.
fn is_sorted_as_text(first: &File, second: &File) -> bool {
    fn parts(file: &File) -> Vec<&[u8]> {
        let path = file.path.as_os_str().as_encoded_bytes();
        path.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).collect()
    }
    let value = |part: &[u8]| str::from_utf8(part).ok()?.parse::<u128>().ok();
    let (first, second) = (parts(first), parts(second));
    let mut differing = first.iter().zip(&second).filter(|(one, other)| one != other);
    match (differing.next(), differing.next()) {
        (Some((one, other)), None) if first.len() == second.len() => {
            // Some locales ignore the dot, and so sort `10.rdfp` before `1.rdfp`.
            (one < other || one.starts_with(other))
                && value(one).zip(value(other)).is_some_and(|(one, other)| one > other)
        }
        _ => false,
    }
}
