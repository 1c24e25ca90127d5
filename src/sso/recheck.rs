//! Periodically re-checks each user with the identity provider, so that the tokens of a user who has left stop working
//! even if they never sign in again. Only a definite response has an effect, so an outage changes nothing.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::account_sync;
use super::profile::Groups;
use super::provider::ProviderTokens;
use super::sign_in::SingleSignOn;
use crate::accounts::identities::{self, Identity};
use crate::clock::Timestamp;
use crate::db::{Query, Tx, sql};
use crate::error::{Error, Result};
use crate::key::REFRESH_TOKENS;
use crate::periodic::repeat;
use crate::store::Actor;

/// How long one server has the sole right to re-check a user. Two servers must not use the same refresh token, because
/// a provider that rotates refresh tokens treats one that is used twice as stolen.
const CLAIM_DURATION: Duration = Duration::from_secs(120);

impl SingleSignOn {
    pub(crate) async fn run_rechecks(&self, stop: CancellationToken) {
        let Some(interval) = self.recheck_interval else { return };
        let pause = (interval / 10).clamp(Duration::from_millis(500), Duration::from_secs(60));
        if let Err(error) = self.warn_about_unchecked().await {
            tracing::error!(%error, "cannot count the users who are not re-checked");
        }
        repeat("re-check people with the identity provider", pause, &stop, || self.recheck_due(interval, &stop)).await;
    }

    /// Logs a warning if some users have no refresh token, because they cannot be re-checked without one.
    async fn warn_about_unchecked(&self) -> Result {
        let unchecked = sql("SELECT COUNT(*) FROM identities i JOIN users u ON u.id = i.user_id
             WHERE i.issuer = $1 AND i.sealed IS NULL AND NOT u.disabled");
        let (count,): (i64,) = unchecked.bind(self.issuer()).one(&self.store.db).await?;
        if count > 0 {
            tracing::warn!(count, "some people are not re-checked until they next sign in through the provider");
        }
        Ok(())
    }

    fn next_due(&self, before: Timestamp) -> Query {
        identities::select()
            .with("WHERE sealed IS NOT NULL AND issuer = ?", self.issuer())
            .with("AND asked_at <= ? AND (has_left OR user_id IN (SELECT id FROM users WHERE NOT disabled))", before)
            .with("ORDER BY asked_at LIMIT ?", 1)
    }

    async fn recheck_due(&self, interval: Duration, stop: &CancellationToken) -> Result {
        let actor = Actor::identity_provider(&self.store, None);
        let before = Timestamp::now().minus(interval);
        while !stop.is_cancelled() && self.next_due(before).exists(actor.db()).await? {
            let mut tx = actor.db().essential().begin().await?;
            let Some(identity) = self.next_due(before).optional::<Identity>(&mut tx).await? else { break };
            let claim = Timestamp::now().plus(CLAIM_DURATION);
            account_sync::set_asked_at(&mut tx, identity.user_id, claim).await?;
            tx.commit().await?;
            let claimed = Identity { asked_at: claim, ..identity };
            if let Err(error) = self.recheck_user(&actor, &claimed).await {
                tracing::error!(%error, user = claimed.user_id, "cannot re-check a user, so nothing changes");
            }
            if let Some((mut tx, _)) = self.begin_if_claimed(&claimed).await? {
                account_sync::set_asked_at(&mut tx, claimed.user_id, Timestamp::now()).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }

    /// Starts a transaction and reloads the identity. Returns `None` if the claim was superseded, such as by a sign-in.
    async fn begin_if_claimed(&self, claimed: &Identity) -> Result<Option<(Tx, Identity)>> {
        let mut tx = self.store.db.essential().begin().await?;
        let current = identities::find(&mut tx, &claimed.issuer, &claimed.subject).await?;
        Ok(current.filter(|current| current.asked_at == claimed.asked_at).map(|current| (tx, current)))
    }

    async fn recheck_user(&self, actor: &Actor, claimed: &Identity) -> Result {
        let encrypted = claimed.sealed.as_deref().unwrap_or_default();
        let refresh_token = self.store.key.decrypt(&REFRESH_TOKENS.aad(claimed.user_id), encrypted)?;
        let tokens = self.provider.refresh(refresh_token).await?;
        let Some((mut tx, identity)) = self.begin_if_claimed(claimed).await? else { return Ok(()) };
        let Some(tokens) = tokens else {
            account_sync::set_refresh_token(&mut tx, actor, identity.user_id, None).await?;
            account_sync::disable(&mut tx, actor, &identity, "the provider has ended their grant").await?;
            return tx.commit().await;
        };
        // The new token is committed right away, because the old one may be spent even if the remaining steps fail.
        if let Some(token) = tokens.refresh_token() {
            account_sync::set_refresh_token(&mut tx, actor, identity.user_id, Some(token)).await?;
        }
        tx.commit().await?;
        self.sync_from_tokens(actor, claimed, &tokens).await
    }

    async fn sync_from_tokens(&self, actor: &Actor, claimed: &Identity, tokens: &ProviderTokens) -> Result {
        let (subject, from_token) = self.provider.verify_id_token(tokens, None).await?.unzip();
        if subject.is_some_and(|subject| subject != claimed.subject) {
            return Err(Error::forbidden("The identity provider returned a different user"));
        }
        let required = self.required_claims().await?;
        let profile = self.provider.complete_profile(tokens, &claimed.subject, from_token, required).await?;
        if required.groups && !matches!(profile.groups, Groups::Known(_)) {
            tracing::warn!(user = claimed.user_id, "a re-check did not list a user's groups, so they are unchanged");
        }
        let Some((mut tx, identity)) = self.begin_if_claimed(claimed).await? else { return Ok(()) };
        account_sync::sync(&mut tx, actor, &identity, &profile, self.rules.matches(&profile)).await?;
        tx.commit().await
    }
}
