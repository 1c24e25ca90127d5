//! What all servers on a database must agree on.

use super::{Target, Tx, sql};
use crate::error::Result;

#[derive(Clone, Copy)]
pub(crate) struct Setting(&'static str);

impl Setting {
    /// Of the key that encrypts from now on. It is there once the key has been rotated.
    pub(crate) const KEY_FINGERPRINT: Self = Self("key_fingerprint");
    /// It is there while that is so.
    pub(crate) const SECOND_FACTOR_REQUIRED: Self = Self("second_factor_required");
    /// Signs the ids of MCP sessions. It opens nothing without a token.
    pub(crate) const SESSION_KEY: Self = Self("session_key");

    pub(crate) async fn get<'a>(self, target: impl Into<Target<'a>>) -> Result<Option<String>> {
        let found = sql("SELECT value FROM settings WHERE name = $1").bind(self.0).optional(target).await?;
        Ok(found.map(|(value,)| value))
    }

    pub(crate) async fn set(self, tx: &mut Tx, value: Option<&str>) -> Result {
        sql("DELETE FROM settings WHERE name = $1").bind(self.0).run(tx).await?;
        let Some(value) = value else { return Ok(()) };
        sql("INSERT INTO settings (name, value) VALUES ($1, $2)").bind(self.0).bind(value).run(tx).await.map(drop)
    }
}
