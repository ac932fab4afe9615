//! Recognises archives and unsupported formats, and whether they hold RDF.

use std::path::Path;

use memchr::memmem;

use super::detect::{Guess, Hints};
use crate::syntax::extension;

/// The extensions of RDF Thrift, RDF Protobuf, RDF4J's binary RDF, Jelly, HDT, TriX, RDF/JSON and
/// YAML-LD.
const UNSUPPORTED_EXTENSIONS: [&str; 10] =
    ["rt", "trdf", "rpb", "pbrdf", "brf", "jelly", "hdt", "trix", "rj", "yamlld"];
/// The extensions of archives and of unsupported compression.
const ARCHIVE_EXTENSIONS: [&str; 11] =
    ["zip", "tar", "tgz", "7z", "rar", "lz4", "br", "z", "lz", "lzma", "sz"];

/// Recognises a binary file by its first bytes.
pub(super) fn container(head: &[u8], path: Option<&Path>) -> Option<Guess> {
    let (why, holds_rdf) =
        if head.starts_with(b"PK\x03\x04") || head.starts_with(b"\xD0\xCF\x11\xE0") {
            (
                "it is a zip archive or a workbook; unpack it, or save the sheet as CSV",
                zip_holds_rdf(head),
            )
        } else if is_tar_header(head) {
            let mut headers = head.chunks(512).filter(|block| is_tar_header(block));
            let holds_rdf = headers
                .any(|it| it[..100].split(|&byte| byte == 0).next().is_some_and(is_rdf_name));
            ("it is a tar archive; unpack it and replay the folder", holds_rdf)
        } else if head.starts_with(b"PAR1") {
            ("it is Parquet; export it as N-Quads instead", false)
        } else if head.starts_with(b"BRDF\0") || head.starts_with(b"$HDT") {
            ("it is RDF4J's binary RDF or HDT; export it as N-Quads instead", true)
        } else if super::is_compressed(head) {
            ("it is compressed twice; decompress it once first", false)
        } else {
            return None;
        };
    let holds_rdf = holds_rdf || path.and_then(by_name).is_some();
    Some(if holds_rdf { Guess::Unsupported(why) } else { Guess::NotRdf(why) })
}

/// Recognises a file by its name, if its content is unknown.
pub(super) fn by_name(path: &Path) -> Option<Guess> {
    let extension = extension(path)?;
    if UNSUPPORTED_EXTENSIONS.contains(&extension.as_str()) {
        return Some(Guess::Unsupported(
            "it is named as an RDF format that is not read; convert it to N-Quads",
        ));
    }
    let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    let (inner, _) = name.rsplit_once(&format!(".{extension}"))?;
    (ARCHIVE_EXTENSIONS.contains(&extension.as_str()) && is_rdf_name(inner.as_bytes()))
        .then_some(Guess::Unsupported("it is RDF in an archive that is not read; unpack it first"))
}

fn is_tar_header(block: &[u8]) -> bool {
    block.get(257..262) == Some(b"ustar") && block[..257].contains(&0)
}

/// Whether the first entries of a zip archive are named as RDF files. Office documents do not
/// count, although they have a `manifest.rdf`.
fn zip_holds_rdf(head: &[u8]) -> bool {
    let name = |at: usize| {
        let length = u16::from_le_bytes(*head.get(at + 26..)?.first_chunk()?);
        head.get(at + 30..)?.get(..length.into())
    };
    name(0) != Some(b"mimetype")
        && memmem::find_iter(head, b"PK\x03\x04").filter_map(name).any(is_rdf_name)
}

fn is_rdf_name(name: &[u8]) -> bool {
    let path = str::from_utf8(name).ok().map(Path::new);
    Hints { path, ..Hints::default() }.claimed_rdf().is_some()
}
