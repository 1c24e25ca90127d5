//! Refresh tokens. Each works once, and one that comes again shows that two parties hold the grant.

use std::net::IpAddr;
use std::time::Duration;

use super::registry;
use super::venue::Venue;
use crate::accounts::users;
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::grants::refusal::{Code, Granted, Refusal};
use crate::grants::{Issuer, Parameters, TokenAnswer};
use crate::scope::ScopeSet;
use crate::secret::{Secret, SecretHash};
use crate::store::Actor;
use crate::tokens::{Token, grants};

/// For a client whose answer was lost, or two of whose windows refresh at once. Each such retry gets a pair of its own.
/// The first of those to be used spends the others, so two holders still cannot both go on.
const RETRY_WITHIN: Duration = Duration::from_secs(30);

impl Issuer {
    pub(in crate::grants) async fn refresh(
        &self,
        venue: &Venue,
        address: IpAddr,
        form: Parameters<'_>,
    ) -> Granted<TokenAnswer> {
        let presented = form.required("refresh_token")?;
        let client_id = form.required_client_id()?;
        let db = &self.store.db;
        let asked = form.scopes(self.store.policy.load().catalog())?;
        registry::require_known(db, &client_id).await?;
        let dead = || Code::InvalidGrant.because("The refresh token is unknown, or its grant has ended");
        let live = |grant: Option<Token>| grant.filter(|grant| grant.is_live(Timestamp::now())).ok_or_else(dead);
        // First without a lock, so that a stranger's guesses keep no revoke waiting.
        let grant = live(grants::of_refresh_token(db, &presented).await?)?;
        if grants::client_of(db, grant.id).await?.flatten() != Some(client_id) {
            return Err(Code::InvalidGrant.because("The refresh token is another client's"));
        }

        let visitor = self.visitor(address);
        let mut tx = visitor.db().essential().begin().await?;
        let now = Timestamp::now();
        let grant = live(grants::of_refresh_token(&mut tx, &presented).await?)?;
        let forget = sql("DELETE FROM refresh_tokens WHERE grant_id = $1 AND spent_at < $2");
        forget.bind(grant.id).bind(now.minus(RETRY_WITHIN)).run(&mut tx).await?;
        let hash = SecretHash::of_presented(&presented).ok_or_else(dead)?;
        let stored = sql("SELECT spent_at FROM refresh_tokens WHERE secret_hash = $1").bind(hash.as_bytes());
        let Some((spent_at,)) = stored.optional::<(Option<Timestamp>,)>(&mut tx).await? else {
            return Err(end_for_reuse(tx, &visitor, grant.id, "refresh token").await?);
        };
        db.make_ordinary(&mut tx).await?;
        if users::by_id(&mut tx, grant.user_id).await?.disabled || !grant.limits.admits(address) {
            return Err(Code::InvalidGrant.because("The grant cannot be used now, or not from this address"));
        }
        venue.require_same(form.resource()?.as_deref(), grant.limits.service.as_deref().unwrap_or_default())?;
        if asked.as_ref().zip(grant.limits.scopes.as_ref()).is_some_and(|(asked, own)| !asked.fits_inside(own)) {
            return Err(Code::InvalidScope.because("A refresh cannot widen a grant. Ask the person again."));
        }
        if spent_at.is_none() {
            let spend = sql("UPDATE refresh_tokens SET spent_at = $2 WHERE grant_id = $1 AND spent_at IS NULL");
            spend.bind(grant.id).bind(now).run(&mut tx).await?;
        }
        Ok(hand_out(tx, &grant, asked, &grants::next_refresh_token(&presented)).await?)
    }
}

/// An access token, with this refresh token. Without `scopes`, it has the grant's.
pub(super) async fn hand_out(
    mut tx: Tx,
    grant: &Token,
    scopes: Option<ScopeSet>,
    refresh_token: &Secret,
) -> Result<TokenAnswer> {
    let access = grants::access_token(&mut tx, grant, scopes.or_else(|| grant.limits.scopes.clone())).await?;
    let insert = sql("INSERT INTO refresh_tokens (secret_hash, grant_id) VALUES ($1, $2)");
    insert.bind(refresh_token.hash().as_bytes()).bind(grant.id).run(&mut tx).await?;
    tx.commit().await?;
    let mut answer = TokenAnswer::of(&access);
    answer.refresh_token = Some(refresh_token.expose().to_owned());
    Ok(answer)
}

/// We cannot tell the client from the thief, so neither keeps the grant. Gives the refusal for whoever came second.
pub(super) async fn end_for_reuse(mut tx: Tx, visitor: &Actor, grant_id: i64, what: &str) -> Result<Refusal> {
    if let Some(grant) = grants::by_id(&mut tx, grant_id).await? {
        if grant.revoked_at.is_none() {
            let event = Event::new(Action::GrantReuse, grant.user_id, &grant.prefix);
            let detail = format!("its {what} was used twice");
            Event { label: grant.label.as_deref(), ..event }.detail(&detail).record(&mut tx, visitor).await?;
        }
        grants::end(&mut tx, visitor, &grant).await?;
    }
    tx.commit().await?;
    Ok(Code::InvalidGrant.because(format!("The {what} has been used before, so its grant has been ended")))
}

/// Those of grants that have ended.
pub(in crate::grants) async fn prune(tx: &mut Tx) -> Result {
    let delete = sql("DELETE FROM refresh_tokens WHERE EXISTS (
         SELECT 1 FROM tokens t WHERE t.id = grant_id AND (t.revoked_at IS NOT NULL OR t.expires_at < $1))");
    delete.bind(Timestamp::now()).run(tx).await.map(drop)
}
