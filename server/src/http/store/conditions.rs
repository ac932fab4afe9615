//! Entity tags, and the requests that depend on them: `If-Match` and `If-None-Match`.
//!
//! A tag is a version of the statements and, after a `-`, the syntax that they were sent in.

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use quadmill_database::Snapshot;
use quadmill_upi::Upi;

use super::Resource;
use crate::http::HttpError;

/// Up to this many statements, a version is their digest. Reading more would slow every download.
const MAX_DIGESTED: usize = 250_000;

/// Differs whenever the statements of a resource do.
pub(super) struct Version(String);

impl Version {
    /// `None` if there is no such resource.
    pub fn of(resource: &Resource, snapshot: &Snapshot) -> quadmill_database::Result<Option<Self>> {
        if !resource.exists(snapshot)? {
            return Ok(None);
        }
        // A sum, since the order of the statements follows the flavours that are kept.
        let mut sum = 0u128;
        for (count, quad) in snapshot.quads(resource.pattern(snapshot))?.enumerate() {
            if count == MAX_DIGESTED {
                // The store's key keeps the versions of two stores apart.
                let place = [snapshot.generation().0, snapshot.next_id().0].map(u64::to_le_bytes);
                let scope = snapshot.encoder().scope(&[b"version", place.as_flattened()]);
                sum = u128::from_le_bytes(scope.to_bytes());
                break;
            }
            let mut hash = [0; 16];
            let terms = quad?.0.map(Upi::to_bytes);
            hash.copy_from_slice(&blake3::hash(terms.as_flattened()).as_bytes()[..16]);
            sum = sum.wrapping_add(u128::from_le_bytes(hash));
        }
        Ok(Some(Self(format!("{sum:032x}"))))
    }

    pub fn tag(&self, syntax: &str) -> Option<HeaderValue> {
        HeaderValue::try_from(format!("\"{}-{syntax}\"", self.0)).ok()
    }

    /// Whether `tag` names this version in `syntax`, or in any if none is given.
    fn is_named_by(&self, tag: &str, syntax: Option<&str>) -> bool {
        let parts = tag.strip_prefix('"').and_then(|tag| tag.strip_suffix('"')?.split_once('-'));
        tag == "*"
            || parts.is_some_and(|(version, own)| {
                version == self.0 && syntax.is_none_or(|syntax| syntax == own)
            })
    }
}

/// The tags of a request's `If-Match` and `If-None-Match`.
pub struct Conditions {
    one_of: Option<Vec<String>>,
    none_of: Option<Vec<String>>,
}

impl Conditions {
    pub fn of(headers: &HeaderMap) -> Self {
        let tags = |name: HeaderName| {
            let lines = headers.get_all(&name).iter();
            let lines = Vec::from_iter(lines.map(|line| String::from_utf8_lossy(line.as_bytes())));
            let tags = lines.iter().flat_map(|line| line.split(',')).map(str::trim);
            headers.contains_key(&name).then(|| tags.map(str::to_owned).collect())
        };
        Self { one_of: tags(header::IF_MATCH), none_of: tags(header::IF_NONE_MATCH) }
    }

    pub(super) fn are_given(&self) -> bool {
        self.one_of.is_some() || self.none_of.is_some()
    }

    /// For a route that has no tags: whatever it names exists, and matches no tag.
    pub fn check_untagged(&self) -> Result<(), HttpError> {
        let has_star = |tags: &Vec<String>| tags.iter().any(|tag| tag == "*");
        if self.one_of.as_ref().is_none_or(has_star) && !self.none_of.as_ref().is_some_and(has_star)
        {
            return Ok(());
        }
        Err(failed("only /store takes If-Match and If-None-Match"))
    }

    fn check_match(&self, version: Option<&Version>) -> Result<(), HttpError> {
        match (&self.one_of, version) {
            (None, _) => Ok(()),
            (Some(_), None) => Err(failed("If-Match was given, and no statement is in this graph")),
            (Some(tags), Some(version))
                if tags.iter().any(|tag| version.is_named_by(tag, None)) =>
            {
                Ok(())
            }
            _ => Err(failed("If-Match does not name the present ETag; GET or HEAD gives it")),
        }
    }

    fn excludes(&self, version: &Version, syntax: Option<&str>) -> bool {
        let mut tags = self.none_of.iter().flatten();
        tags.any(|tag| version.is_named_by(tag.strip_prefix("W/").unwrap_or(tag), syntax))
    }

    /// Whether the client lacks this version in this syntax, and so needs the body.
    pub(super) fn check_read(&self, version: &Version, syntax: &str) -> Result<bool, HttpError> {
        self.check_match(Some(version))?;
        Ok(!self.excludes(version, Some(syntax)))
    }

    /// `snapshot` must be taken under the write lock that the write commits under.
    pub(super) fn check_write(
        &self,
        resource: &Resource,
        snapshot: &Snapshot,
    ) -> Result<(), HttpError> {
        if !self.are_given() {
            return Ok(());
        }
        let version = Version::of(resource, snapshot)?;
        self.check_match(version.as_ref())?;
        match version.is_some_and(|version| self.excludes(&version, None)) {
            true => Err(failed("If-None-Match names what is stored here")),
            false => Ok(()),
        }
    }
}

fn failed(reason: &str) -> HttpError {
    HttpError(StatusCode::PRECONDITION_FAILED, format!("{reason}.\nNothing was changed."))
}
