//! Creating and changing tokens through a permit.
//!
//! A token can only create or change tokens whose access fits inside its own. Their scopes are therefore recorded as
//! its usage: if narrowing removed those scopes, the token could not repeat the operation.

use super::Permit;
use crate::error::Result;
use crate::tokens::{self, IssuedToken, LimitChanges, NewToken, Token};
use crate::version::Precondition;

impl Permit {
    pub(crate) async fn create_token(&self, new_token: NewToken) -> Result<IssuedToken> {
        tokens::create(&self.actor(), new_token).await.inspect(|issued| self.record_managed(&issued.token))
    }

    pub(crate) async fn set_label(&self, prefix: &str, label: Option<&str>, precondition: &Precondition) -> Result {
        tokens::set_label(&self.actor(), prefix, label, precondition).await.map(|token| self.record_managed(&token))
    }

    /// Replaces a token's scopes. `None` gives the token full access.
    pub(crate) async fn set_scopes(
        &self,
        prefix: &str,
        scopes: Option<&[String]>,
        precondition: &Precondition,
    ) -> Result {
        tokens::set_scopes(&self.actor(), prefix, scopes, precondition)
            .await
            .map(|scopes| self.record_delegated(scopes.as_ref()))
    }

    pub(crate) async fn set_limits(&self, prefix: &str, changes: LimitChanges, precondition: &Precondition) -> Result {
        tokens::set_limits(&self.actor(), prefix, changes, precondition).await.map(|token| self.record_managed(&token))
    }

    pub(crate) async fn rotate(&self, prefix: &str, grace_seconds: u64, form_id: Option<&str>) -> Result<IssuedToken> {
        let result = tokens::rotate(&self.actor(), prefix, grace_seconds, form_id).await;
        result.inspect(|issued| self.record_managed(&issued.token))
    }

    /// Records the scopes of `token` as usage. The caller's own token is skipped, since it always fits inside itself.
    fn record_managed(&self, token: &Token) {
        if token.lineage != self.token().lineage {
            self.record_delegated(token.limits.scopes.as_ref());
        }
    }
}
