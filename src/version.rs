//! Optimistic concurrency: a save can name the version that it is based on, and then fails if that version is outdated.

use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::error::{Error, Kind, Result};

/// A hash of something's editable state. It is computed rather than stored, so no write can forget to change it.
#[derive(Clone)]
pub(crate) struct Version(String);

impl Version {
    /// Hashes `state`, which must not contain a secret: the version is shown to clients.
    pub(crate) fn of(state: impl Serialize) -> Self {
        // Serializing fails only for a map whose keys are not strings, and no state has one.
        let json = serde_json::to_vec(&state).unwrap_or_default();
        Self(hex::encode(&Sha256::digest(json)[..16]))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// The versions that a save is allowed to overwrite.
pub(crate) enum Precondition {
    None,
    OneOf(Vec<String>),
}

impl Precondition {
    /// Fails unless the caller has seen one of the `current` versions. Call it inside the write transaction.
    ///
    /// An operation that changes one part of something passes the versions of that part and of the whole. A form names
    /// the former, so that it conflicts only with edits of its own fields, and the API's `ETag` is the latter.
    pub(crate) fn check<const N: usize>(&self, current: impl FnOnce() -> [Version; N]) -> Result {
        match self {
            Self::OneOf(seen) if !current().iter().any(|version| seen.contains(&version.0)) => {
                Err(Error::new(Kind::Outdated, "This was changed after you loaded it, so nothing was saved"))
            }
            _ => Ok(()),
        }
    }
}
