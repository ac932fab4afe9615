//! The demo's made-up shop. A product is the same in every run.

use std::fmt::Write;

pub const BAD_MESSAGE: &str =
    "<https://example.org/product/odd one> <https://schema.org/name> \"kettle\" .\n";

pub const NAME: &str = "https://schema.org/name";
pub const AVAILABILITY: &str = "https://schema.org/availability";

const MATERIALS: [&str; 6] = ["copper", "oak", "linen", "glass", "steel", "wicker"];
const THINGS: [&str; 7] = ["kettle", "stool", "lamp", "basket", "clock", "tray", "mirror"];
const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

pub fn iri(number: u64) -> String {
    format!("https://example.org/product/{number}")
}

/// One product and its offer, as N-Triples.
pub fn product(number: u64) -> String {
    let mut random = fastrand::Rng::with_seed(number);
    let material = MATERIALS[random.usize(..MATERIALS.len())];
    let thing = THINGS[random.usize(..THINGS.len())];
    let (pounds, pence) = (random.u32(3..200), random.u32(..100));
    let (month, day) = (random.u32(1..=12), random.u32(1..=28));
    let product = format!("<{}>", iri(number));

    let mut text = format!(
        "{product} <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <https://schema.org/Product> .\n"
    );
    for (subject, property, object) in [
        (&*product, "name", format!("\"{material} {thing} no. {number}\"@en")),
        (&product, "material", format!("\"{material}\"")),
        (&product, "releaseDate", format!("\"2024-{month:02}-{day:02}\"^^<{XSD}date>")),
        (&product, "isRelatedTo", format!("<{}>", iri(random.u64(1..=number)))),
        (&product, "offers", "_:offer".to_owned()),
        ("_:offer", "price", format!("\"{pounds}.{pence:02}\"^^<{XSD}decimal>")),
        ("_:offer", "priceCurrency", "\"GBP\"".to_owned()),
    ] {
        // Writing to a string cannot fail.
        let _ = writeln!(text, "{subject} <https://schema.org/{property}> {object} .");
    }
    text
}

pub fn discontinued(number: u64) -> String {
    format!("<{}> <{AVAILABILITY}> <https://schema.org/Discontinued> .\n", iri(number))
}
