//! RDF terms to and from the 12-byte ids of quadmill.
