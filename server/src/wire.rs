//! The headers with which a command calls the route of an operation. Its body is a list of frames.

pub const CONTENT_TYPE: &str = "application/vnd.quadmill.frames";
/// Names a request, so that its answer can be fetched if the upload was cut short.
pub const TICKET_HEADER: &str = "quadmill-ticket";
/// The store that a command is for, unless that is `main`.
pub const REPOSITORY_HEADER: &str = "quadmill-repository";
/// Frames and requests may change between versions, so both ends must have the same.
pub const VERSION_HEADER: &str = "quadmill-version";
/// Marks a 404 that says that the repository does not exist.
pub const NO_REPOSITORY_HEADER: &str = "quadmill-no-repository";
