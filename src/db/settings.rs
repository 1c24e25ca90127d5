//! Settings that are stored in the database, because all of its servers must agree on them.

use super::{Target, Tx, sql};
use crate::clock::Timestamp;
use crate::error::Result;

#[derive(Clone, Copy)]
pub(crate) struct Setting(&'static str);

impl Setting {
    /// The fingerprint of the current encryption key. It is set once the key has been rotated.
    pub(crate) const KEY_FINGERPRINT: Self = Self("key_fingerprint");
    /// Present only while two-factor authentication is required.
    pub(crate) const TWO_FACTOR_REQUIRED: Self = Self("second_factor_required");
    /// The key that signs MCP session ids. It is stored unencrypted, as a session id grants nothing without a token.
    pub(crate) const MCP_SESSION_KEY: Self = Self("session_key");
    /// When the next round of re-checks with the identity provider may start.
    pub(crate) const SSO_NEXT_ROUND: Self = Self("sso_next_round");
    /// These two are present only while most re-checks fail.
    pub(crate) const SSO_FAILING_SINCE: Self = Self("sso_failing_since");
    pub(crate) const SSO_FAILURE: Self = Self("sso_failure");
    /// The rules for new and edited tokens, as JSON.
    pub(crate) const TOKEN_RULES: Self = Self("token_rules");

    pub(crate) async fn get<'a>(self, target: impl Into<Target<'a>>) -> Result<Option<String>> {
        let row = sql("SELECT value FROM settings WHERE name = $1").bind(self.0).optional(target).await?;
        Ok(row.map(|(value,)| value))
    }

    pub(crate) async fn get_time<'a>(self, target: impl Into<Target<'a>>) -> Result<Option<Timestamp>> {
        Ok(self.get(target).await?.and_then(|millis| millis.parse().ok()).map(Timestamp::from_millis))
    }

    pub(crate) async fn set_time(self, tx: &mut Tx, time: Option<Timestamp>) -> Result {
        self.set(tx, time.map(|time| time.as_millis().to_string()).as_deref()).await
    }

    pub(crate) async fn set(self, tx: &mut Tx, value: Option<&str>) -> Result {
        sql("DELETE FROM settings WHERE name = $1").bind(self.0).run(tx).await?;
        let Some(value) = value else { return Ok(()) };
        sql("INSERT INTO settings (name, value) VALUES ($1, $2)").bind(self.0).bind(value).run(tx).await.map(drop)
    }
}
