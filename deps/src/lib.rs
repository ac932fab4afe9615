//! Keeps library features equal while crates are built one at a time.
