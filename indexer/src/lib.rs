//! The background workers of quadmill that build and merge chunks.
