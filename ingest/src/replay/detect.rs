//! Opens an input as text and tells its format, without waiting for more of a pipe than it must.

use std::io::{self, Read};

use quadmill_formats::input::{self, Detection, Hints, Text};
use quadmill_formats::syntax::{Fault, Reason};

use super::{Input, content_hash};

/// Compression is told by the first bytes, so an archive that has none would pass for empty text.
pub(super) fn empty_archive(input: &Input) -> Option<Fault> {
    let name = input.name.to_ascii_lowercase();
    let is_archive = name
        .rsplit_once('.')
        .is_some_and(|(_, last)| quadmill_formats::syntax::COMPRESSION_SUFFIXES.contains(&last));
    (is_archive && input.content? == content_hash(io::empty()).ok()?)
        .then(|| Fault::new(Reason::CutOff, "the archive is cut off before its first byte"))
}

/// Fails if the format cannot be told for damage, or if a file of a folder holds RDF that is not
/// read.
pub(super) fn open<R: Read>(bytes: R, input: &Input) -> io::Result<(Detection, Text<R>)> {
    let hints = Hints {
        format: input.options.format,
        path: input.location.as_ref().map(|_| input.name.as_ref()),
        strict: input.options.syntax.strict,
        table: input.options.syntax.table.is_some(),
    };
    let mut text = input::open(bytes);
    let detected = match input.content {
        Some(_) => text.detect(&hints),
        None => text.detect_as_it_arrives(&hints),
    };
    let detection = detected.or_else(|error| match Fault::from_io(error)? {
        fault if fault.reason == Reason::Format && !input.in_folder => Ok(Detection::NotRdf(fault)),
        fault => Err(io::Error::from(fault)),
    })?;
    Ok((detection, text))
}
