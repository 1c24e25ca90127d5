//! Making and changing tokens with a permit.
//!
//! A token may do this only to tokens that fit inside itself. So their scopes count as its use: if narrowing took
//! them away, it could not do the same again.

use super::Permit;
use crate::error::Result;
use crate::tokens::{self, Issued, LimitChanges, NewToken, Token};

impl Permit {
    pub(crate) async fn create_token(&self, new: NewToken) -> Result<Issued> {
        tokens::create(&self.actor(), new).await.inspect(|issued| self.note_handled(&issued.token))
    }

    pub(crate) async fn set_label(&self, prefix: &str, label: Option<&str>) -> Result {
        tokens::set_label(&self.actor(), prefix, label).await.map(|token| self.note_handled(&token))
    }

    /// `None` gives full access.
    pub(crate) async fn set_scopes(&self, prefix: &str, scopes: Option<&[String]>) -> Result {
        tokens::set_scopes(&self.actor(), prefix, scopes).await.map(|scopes| self.note_delegated(scopes.as_ref()))
    }

    pub(crate) async fn set_limits(&self, prefix: &str, changes: LimitChanges) -> Result {
        tokens::set_limits(&self.actor(), prefix, changes).await.map(|token| self.note_handled(&token))
    }

    pub(crate) async fn rotate(&self, prefix: &str, grace_seconds: u64, form_id: Option<&str>) -> Result<Issued> {
        let rotated = tokens::rotate(&self.actor(), prefix, grace_seconds, form_id).await;
        rotated.inspect(|issued| self.note_handled(&issued.token))
    }

    /// A token fits inside itself however it is narrowed, so only another one counts.
    fn note_handled(&self, token: &Token) {
        if token.lineage != self.token().lineage {
            self.note_delegated(token.limits.scopes.as_ref());
        }
    }
}
