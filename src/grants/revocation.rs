//! A client gives its token back, as in RFC 7009.

use std::net::IpAddr;

use super::refusal::{Code, Granted};
use super::{Issuer, Parameters};
use crate::accounts::users;
use crate::clock::Timestamp;
use crate::error::{Kind, Result};
use crate::store::Actor;
use crate::tokens::{Token, TokenKind, Unread, grants, sign_ins};

impl Issuer {
    /// An access token or a refresh token ends its whole grant. One that is unknown is no error.
    pub(crate) async fn revoke(&self, address: IpAddr, form: Parameters<'_>) -> Granted<()> {
        self.token_requests.take(address)?;
        let presented = form.required("token")?;
        let client_id = form.client_id()?;
        let visitor = self.visitor(address).essential();
        let db = visitor.db();
        let Some(token) = grants::behind_secret(db, presented.trim()).await? else { return Ok(()) };
        // The device flow gives these out, and whoever holds one could sign out with it anyway.
        if token.kind == TokenKind::SignIn {
            return Ok(self.sign_out(address, &token).await?);
        }
        // A webhook token is in many hands, none of which may end it.
        let Some(granted_to) = grants::client_of(db, token.lineage).await? else {
            return Err(Code::UnsupportedTokenType.because(
                "This token was not given out by an OAuth flow. Its owner can revoke it in Account settings.",
            ));
        };
        if granted_to.zip(client_id).is_some_and(|(granted_to, asking)| granted_to != asking) {
            return Err(Code::InvalidGrant.because("The token is another client's"));
        }
        let mut tx = db.begin().await?;
        grants::end(&mut tx, &Actor { name: "(its client)".to_owned(), ..visitor }, &token).await?;
        Ok(tx.commit().await?)
    }

    async fn sign_out(&self, address: IpAddr, sign_in: &Token<Unread>) -> Result {
        // The row of a leaked one is its owner's notice, which whoever holds the secret must not delete.
        if !sign_in.is_live(Timestamp::now()) {
            return Ok(());
        }
        let visitor = self.visitor(address).essential();
        let owner = users::by_id(visitor.db(), sign_in.user_id).await?;
        match sign_ins::end(&visitor.known_as(owner.id, &owner.username), &sign_in.prefix).await {
            // Another request has ended it meanwhile.
            Err(error) if error.kind == Kind::NotFound => Ok(()),
            ended => ended,
        }
    }
}
