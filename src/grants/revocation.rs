//! Token revocation by OAuth clients (RFC 7009).

use std::net::IpAddr;

use super::error::{ErrorCode, OAuthResult};
use super::{Issuer, RevocationRequest};
use crate::accounts::users;
use crate::clock::Timestamp;
use crate::error::{Kind, Result};
use crate::store::Actor;
use crate::tokens::{Omitted, Token, TokenKind, grants, sessions};

impl Issuer {
    /// Revokes a token. An access or refresh token revokes its whole grant. An unknown token is not an error.
    pub(crate) async fn revoke(&self, address: IpAddr, form: &RevocationRequest) -> OAuthResult<()> {
        self.token_request_limiter.check(address)?;
        let actor = self.anonymous(address).essential();
        let db = actor.db();
        let Some(token) = grants::find_by_secret(db, form.token.trim()).await? else { return Ok(()) };
        // The device flow can issue an API session. Revoking one only signs it out, which its holder can do anyway.
        if token.kind == TokenKind::ApiSession {
            return Ok(self.sign_out(address, &token).await?);
        }
        // Reject tokens that no grant flow issued. A webhook token is given to others, who must not revoke it.
        let Some(granted_to) = grants::find_client_id(db, token.lineage).await? else {
            let message = "This token was not issued by an OAuth flow. Its owner can revoke it in Account settings.";
            return Err(ErrorCode::UnsupportedTokenType.because(message));
        };
        if granted_to.zip(form.client_id.as_ref()).is_some_and(|(granted_to, caller)| granted_to != *caller) {
            return Err(ErrorCode::InvalidGrant.because("The token belongs to another client"));
        }
        let mut tx = db.begin().await?;
        grants::revoke(&mut tx, &Actor { name: "(its client)".to_owned(), ..actor }, &token).await?;
        Ok(tx.commit().await?)
    }

    async fn sign_out(&self, address: IpAddr, session: &Token<Omitted>) -> Result {
        // A session that was revoked as leaked keeps its row, to warn its owner. Its finder must not delete that row.
        if !session.is_live(Timestamp::now()) {
            return Ok(());
        }
        let actor = self.anonymous(address).essential();
        let owner = users::get_by_id(actor.db(), session.user_id).await?;
        match sessions::end(&actor.as_user(owner.id, &owner.username), &session.prefix).await {
            // A concurrent request has already ended the session.
            Err(error) if error.kind == Kind::NotFound => Ok(()),
            result => result,
        }
    }
}
