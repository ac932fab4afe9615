//! The files of a `multipart/form-data` body, which is already in memory.

use std::convert::Infallible;

use axum::http::header;
use bytes::Bytes;
use multer::{Field, Multipart};
use quadmill_database::{LABEL_HEADER, Labels};
use quadmill_formats::syntax::{Fault, Format, Reason, excerpt};

/// The value of a header's parameter, as in `boundary="x"`. Clients leave out the quotes even around
/// a boundary such as `--=_Part_1`, which multer's own parser refuses.
pub fn parameter<'a>(header: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = header.split(';').filter_map(|pair| pair.split_once('='));
    let (_, value) = pairs.find(|(own, _)| own.trim().eq_ignore_ascii_case(name))?;
    Some(value.trim().trim_matches('"'))
}

pub async fn files(
    body: Vec<u8>,
    boundary: &str,
    labels: Labels,
) -> Result<Vec<(Format, Bytes)>, Fault> {
    let malformed = |_| Fault::new(Reason::Syntax, "the multipart body is malformed or cut off");
    let mut form = Multipart::new(tokio_stream::once(Ok::<_, Infallible>(body)), boundary);
    let mut files = Vec::new();
    while let Some(field) = form.next_field().await.map_err(malformed)? {
        if labels.refuses(field.headers().keys().map(|name| name.as_str().as_bytes())) {
            let why =
                format!("a part has a {LABEL_HEADER} header, which quadmill does not enforce");
            return Err(Fault::new(Reason::Format, why));
        }
        files.push((format_of(&field)?, field.bytes().await.map_err(malformed)?));
    }
    Ok(files)
}

fn format_of(field: &Field<'_>) -> Result<Format, Fault> {
    let content_type = field.headers().get(header::CONTENT_TYPE);
    let content_type = String::from_utf8_lossy(content_type.map_or(&[], |value| value.as_bytes()));
    Format::of_sent_file(&content_type, field.file_name().unwrap_or_default())?.ok_or_else(|| {
        let name = excerpt(field.file_name().or(field.name()).unwrap_or_default());
        let why = format!("the part \"{name}\" has neither the Content-Type nor the name of RDF");
        Fault::new(Reason::Format, why)
    })
}
