//! A wrapper for an island's props.

use serde::{Deserialize, Serialize, Serializer};

/// A prop that only the server serializes. Leptos also serializes props in the browser, and then discards the result.
/// Leaving that code out saves two kilobytes of the bundle.
#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub struct FromServer<T>(pub(crate) T);

impl<T> From<T> for FromServer<T> {
    fn from(value: T) -> Self {
        Self(value)
    }
}

impl<T: Serialize> Serialize for FromServer<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if cfg!(feature = "ssr") { self.0.serialize(serializer) } else { serializer.serialize_unit() }
    }
}
