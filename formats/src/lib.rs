//! Bytes to statements and back: syntaxes, compression, tables and prefixes.
