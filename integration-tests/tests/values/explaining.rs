//! `term`.

use super::*;

#[test]
fn term_explains_every_kind_of_encoding() {
    let here = Workspace::new();
    run(&here, "ids register :n [A-Z][0-9]{2}").ok();
    for (term, kind, text_stored) in [
        (":a", "IRI", "yes"),
        (":n@@B07", "encoded id", "no"),
        (":n@@B7", "IRI", "yes"),
        ("urn:quadmill:statement:4", "statement id", "no"),
        ("urn:quadmill:value:%22x%22", "IRI that carries", "no"),
        ("_:x", "blank node", "yes"),
        ("<<( :a :p 1 )>>", "triple term", "yes"),
        ("default", "the default graph", "no"),
        ("\"kettle\"", "literal-short", "no"),
        ("\"a copper kettle\"", "string of more", "yes"),
        ("\"chat\"@fr", "string with a language tag", "yes"),
        ("\"1\"^^<e:kg>", "literal of an unknown datatype", "yes"),
        ("\"300\"^^xsd:byte", "ill-typed", "yes"),
        ("-5", "integer", "no"),
        ("123456789012345678901234567890", "integer", "yes"),
        ("\"51.5\"^^type:latitude", "latitude", "no"),
    ] {
        assert!(fact(&here, term, "kind").starts_with(kind), "{term}");
        assert_eq!(fact(&here, term, "text stored"), text_stored, "{term}");
    }
    assert_eq!(fact(&here, "38", "upi"), "40:8000000000000026000000");
    assert_eq!(fact(&here, "-0.0150", "value"), "-0.015");
    assert_eq!(fact(&here, ":n@@B07", "value"), "number 107 under <http://e/n>");
    assert!(
        fact(&here, "\"1970-01-01T01:00:01.50+01:00\"^^xsd:dateTime", "value")
            .starts_with("1.5 seconds")
    );
    assert_eq!(fact(&here, "\"NaN\"^^xsd:double", "ranges"), "in none");
    assert!(fact(&here, ":n@@B7", "note").contains("[A-Z][0-9]{2}"));
    run(&here, "term \"open").exits(1).says("the term");
}

#[test]
fn term_says_what_a_mapping_would_do() {
    let here = Workspace::new();
    run(&here, "mapping add --predicate :age byte").ok();
    run(&here, "term \"38\" -p :age").ok().prints(&full("stored as \"38\"^^xsd:byte"));
    run(&here, "term 380 -p :age").ok().prints("does not fit byte");
}
