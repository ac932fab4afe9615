//! The operations of quadmill and their HTTP routes.
