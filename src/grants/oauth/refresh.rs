//! Refresh token rotation. Each refresh token works once, so a reused one shows that two parties hold the grant.

use std::net::IpAddr;
use std::time::Duration;

use super::context::IssuerContext;
use super::registry;
use crate::accounts::users;
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::grants::error::{ErrorCode, OAuthError, OAuthResult};
use crate::grants::parameters::{parse_scopes, required, required_client_id};
use crate::grants::{Issuer, TokenAnswer, TokenRequest};
use crate::scope::ScopeSet;
use crate::secret::{Secret, SecretHash};
use crate::store::Actor;
use crate::tokens::{Token, grants};

/// How long a used refresh token can be retried, by a client that lost the response or refreshed from two windows.
/// Each retry gets its own tokens. Using one of the new refresh tokens spends the rest, so only one holder continues.
const RETRY_WINDOW: Duration = Duration::from_secs(30);

impl Issuer {
    pub(in crate::grants) async fn refresh(
        &self,
        context: &IssuerContext,
        address: IpAddr,
        form: &TokenRequest,
    ) -> OAuthResult<TokenAnswer> {
        let presented = required("refresh_token", &form.refresh_token)?;
        let client_id = required_client_id(&form.client_id)?;
        let db = &self.store.db;
        let scopes = parse_scopes(form.scope.as_deref(), self.store.policy.load().catalog())?;
        registry::require_known(db, client_id).await?;
        let invalid = || ErrorCode::InvalidGrant.because("The refresh token is unknown, or its grant has ended");
        let if_live = |grant: Option<Token>| grant.filter(|grant| grant.is_live(Timestamp::now())).ok_or_else(invalid);
        // Check without the write lock first, so that guesses from anonymous callers cannot delay a revocation.
        let grant = if_live(grants::find_by_refresh_token(db, presented).await?)?;
        if grants::find_client_id(db, grant.id).await?.flatten().as_deref() != Some(client_id) {
            return Err(ErrorCode::InvalidGrant.because("The refresh token belongs to another client"));
        }

        let actor = self.anonymous(address);
        let mut tx = actor.db().essential().begin().await?;
        let now = Timestamp::now();
        let grant = if_live(grants::find_by_refresh_token(&mut tx, presented).await?)?;
        let delete_spent = sql("DELETE FROM refresh_tokens WHERE grant_id = $1 AND spent_at < $2");
        delete_spent.bind(grant.id).bind(now.minus(RETRY_WINDOW)).run(&mut tx).await?;
        let hash = SecretHash::from_presented(presented).ok_or_else(invalid)?;
        let select = sql("SELECT spent_at FROM refresh_tokens WHERE secret_hash = $1").bind(hash.as_bytes());
        // The token identifies its grant but has no row, so it was spent before the retry window and is being reused.
        let Some((spent_at,)) = select.optional::<(Option<Timestamp>,)>(&mut tx).await? else {
            return Err(revoke_for_reuse(tx, &actor, grant.id, "refresh token").await?);
        };
        db.make_ordinary(&mut tx).await?;
        if users::get_by_id(&mut tx, grant.user_id).await?.disabled || !grant.limits.allows_ip(address) {
            return Err(
                ErrorCode::InvalidGrant.because("The grant cannot be used at this time or from this IP address")
            );
        }
        let service = grant.limits.service.as_deref().unwrap_or_default();
        context.require_service(&form.resource, service)?;
        // Some clients repeat the scope that they first asked for, even if the user granted less or narrowed it later.
        let granted = grant.limits.scopes.as_ref();
        let scopes = scopes.map(|scopes| granted.map(|granted| scopes.intersection(granted)).unwrap_or(scopes));
        if scopes.as_ref().is_some_and(ScopeSet::is_empty) {
            return Err(ErrorCode::InvalidScope
                .because("The grant has none of the requested scopes. Ask the user to authorize the client again."));
        }
        if spent_at.is_none() {
            let mark_spent = sql("UPDATE refresh_tokens SET spent_at = $2 WHERE grant_id = $1 AND spent_at IS NULL");
            mark_spent.bind(grant.id).bind(now).run(&mut tx).await?;
        }
        Ok(issue_tokens(tx, &grant, scopes, &grants::next_refresh_token(presented)).await?)
    }
}

/// Issues an access token, stores `refresh_token` and commits. If `scopes` is `None`, the grant's scopes apply.
pub(super) async fn issue_tokens(
    mut tx: Tx,
    grant: &Token,
    scopes: Option<ScopeSet>,
    refresh_token: &Secret,
) -> Result<TokenAnswer> {
    let access = grants::issue_access_token(&mut tx, grant, scopes.or_else(|| grant.limits.scopes.clone())).await?;
    let insert = sql("INSERT INTO refresh_tokens (secret_hash, grant_id) VALUES ($1, $2)");
    insert.bind(refresh_token.hash().as_bytes()).bind(grant.id).run(&mut tx).await?;
    tx.commit().await?;
    let mut response = TokenAnswer::from_issued(&access);
    response.refresh_token = Some(refresh_token.expose().to_owned());
    Ok(response)
}

/// Revokes a grant whose code or refresh token was reused, because the client cannot be told apart from a thief.
/// Commits the transaction, and returns the error to send to the caller.
pub(super) async fn revoke_for_reuse(mut tx: Tx, actor: &Actor, grant_id: i64, credential: &str) -> Result<OAuthError> {
    if let Some(grant) = grants::find_by_id(&mut tx, grant_id).await? {
        if grant.revoked_at.is_none() {
            let event = Event::new(Action::GrantReuse, grant.user_id, &grant.prefix);
            let detail = format!("its {credential} was used twice");
            Event { label: grant.label.as_deref(), ..event }.detail(&detail).record(&mut tx, actor).await?;
        }
        grants::revoke(&mut tx, actor, &grant).await?;
    }
    tx.commit().await?;
    Ok(ErrorCode::InvalidGrant.because(format!("The {credential} has been used before, so its grant has been ended")))
}

/// Deletes the refresh tokens of grants that have been revoked or have expired.
pub(in crate::grants) async fn prune(tx: &mut Tx) -> Result {
    let delete = sql("DELETE FROM refresh_tokens WHERE EXISTS (
         SELECT 1 FROM tokens t WHERE t.id = grant_id AND (t.revoked_at IS NOT NULL OR t.expires_at < $1))");
    delete.bind(Timestamp::now()).run(tx).await.map(drop)
}
