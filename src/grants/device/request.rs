use std::time::Duration;

use super::user_code::UserCode;
use crate::clock::{DAY, HOUR, Timestamp};
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::scope::ScopeSet;

pub(crate) const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:device_code";
/// The ID of the only client that may use the device flow.
pub(crate) const CLIENT_ID: &str = "scopekey-cli";
/// The `scope` value that requests a session. It cannot collide with a real scope, which always contains a colon.
pub(crate) const SESSION_SCOPE: &str = "sign_in";
pub(crate) const CODE_LIFETIME: Duration = Duration::from_secs(10 * 60);
pub(crate) const TOKEN_LIFETIME: Duration = DAY.saturating_mul(30);

pub(crate) enum RequestedAccess {
    /// A token with these scopes. `None` means full access.
    Token(Option<ScopeSet>),
    /// A session, like one from signing in with a password. Some admin commands require a session and reject tokens.
    Session,
}

#[derive(sqlx::FromRow)]
pub(crate) struct DeviceAuthRequest {
    user_code: String,
    scopes: Option<String>,
    is_sign_in: bool,
    pub(crate) address: String,
    pub(crate) created_at: Timestamp,
    pub(super) interval_seconds: i64,
    pub(super) polled_at: Option<Timestamp>,
    /// The browser session that allowed or denied the request. It is `None` while the request is pending.
    pub(super) sign_in_id: Option<i64>,
    pub(super) is_allowed: bool,
}

impl DeviceAuthRequest {
    pub(crate) fn user_code(&self) -> String {
        UserCode(self.user_code.clone()).to_string()
    }

    pub(crate) fn access(&self) -> Result<RequestedAccess> {
        let scopes = self.scopes.as_deref().map(ScopeSet::from_stored).transpose()?;
        Ok(if self.is_sign_in { RequestedAccess::Session } else { RequestedAccess::Token(scopes) })
    }

    pub(super) fn is_expired(&self) -> bool {
        self.created_at.plus(CODE_LIFETIME) <= Timestamp::now()
    }
}

/// Deletes requests after an hour. They outlive their expiry so that a CLI that still polls gets `expired_token`.
pub(in crate::grants) async fn prune(tx: &mut Tx) -> Result {
    sql("DELETE FROM device_codes WHERE created_at < $1").bind(Timestamp::now().minus(HOUR)).run(tx).await.map(drop)
}
