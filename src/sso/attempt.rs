//! The state of one sign-in at the identity provider. The browser keeps it in a cookie, so that any server can finish
//! the sign-in, and so that anonymous clients cannot fill the database by starting many.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::clock::Timestamp;
use crate::error::Error;
use crate::secret::random_text;

#[derive(Serialize, Deserialize)]
pub(crate) struct SignInAttempt {
    /// The PKCE verifier. The state and nonce are hashes of it, so only the browser that started can finish.
    pub(super) verifier: String,
    ends_at: i64,
    /// The code from an invitation or from the setup link.
    pub(crate) invitation: Option<String>,
    /// The [`Self::link_proof`] of the session that asked to link its account, or `None` for an ordinary sign-in.
    pub(crate) link: Option<String>,
    pub(super) scopes: OptionalScopes,
}

/// What a sign-in asks for but can do without. A provider may advertise a scope and still refuse it to this client.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct OptionalScopes {
    pub(super) groups: bool,
    /// Whether to ask for a refresh token that outlasts the user's session at the provider.
    pub(super) offline: bool,
}

impl OptionalScopes {
    /// Returns what to ask for after the provider has responded with the OAuth error `code`, or `None` to give up.
    pub(super) fn after_error(self, code: &str) -> Option<Self> {
        let (groups, offline) = match (code, self.groups, self.offline) {
            // The error does not say which scope was refused, so each combination is tried in turn.
            ("invalid_scope", true, offline) => (false, offline),
            ("invalid_scope", false, true) => (true, false),
            // Keycloak sends `not_allowed` for a user who lacks the role `offline_access`.
            ("not_allowed" | "invalid_request" | "unauthorized_client" | "consent_required", groups, true) => {
                (groups, false)
            }
            _ => return None,
        };
        Some(Self { groups, offline })
    }
}

impl SignInAttempt {
    pub(crate) const LIFETIME: Duration = Duration::from_secs(15 * 60);

    pub(crate) fn new(invitation: Option<String>, link: Option<String>) -> Self {
        let ends_at = Timestamp::now().plus(Self::LIFETIME).as_millis();
        let scopes = OptionalScopes { groups: true, offline: true };
        Self { verifier: random_text(64), ends_at, invitation, link, scopes }
    }

    pub(super) fn retry_with(&self, scopes: OptionalScopes) -> Self {
        Self { scopes, ..Self::new(self.invitation.clone(), self.link.clone()) }
    }

    pub(crate) fn ends_at(&self) -> Timestamp {
        Timestamp::from_millis(self.ends_at)
    }

    pub(crate) fn expired_error() -> Error {
        Error::invalid("This sign-in attempt has expired, or was started in another browser. Sign in again.")
    }

    pub(super) fn is_valid(&self) -> bool {
        // `openidconnect` panics on a verifier of an invalid length, and the cookie's contents are untrusted.
        self.ends_at() > Timestamp::now() && self.verifier.len() == 64
    }

    pub(crate) fn state(&self) -> String {
        Self::derive("state", &self.verifier)
    }

    pub(super) fn nonce(&self) -> String {
        Self::derive("nonce", &self.verifier)
    }

    /// Derives a CSRF token from the session, so that another site cannot start linking the user's account.
    pub(crate) fn link_proof(session_secret: &str) -> String {
        Self::derive("link", session_secret)
    }

    fn derive(purpose: &str, secret: &str) -> String {
        hex::encode(Sha256::digest(format!("{purpose} {secret}")))
    }
}
