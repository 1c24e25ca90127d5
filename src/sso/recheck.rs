//! Re-checks one user with the identity provider, by redeeming their refresh token.

use super::account_sync;
use super::profile::{Groups, ProviderClaims};
use super::settings::SingleSignOn;
use super::token_endpoint::TokenError;
use super::verdict::{Standing, Verdict};
use crate::accounts::groups;
use crate::accounts::identities::{self, Identity};
use crate::db::Tx;
use crate::error::{Error, Result};
use crate::key::REFRESH_TOKENS;
use crate::store::Actor;

const NO_REFRESH_TOKEN: &str = "Scopekey has no refresh token to check them with";

/// A re-check that has been recorded. If it found that the user has left, they have not been suspended yet.
pub(super) struct Recheck {
    /// The identity as it was before the re-check.
    pub(super) identity: Identity,
    pub(super) verdict: Verdict,
    /// The groups of a user who has left. They are applied together with the suspension.
    groups: Groups,
}

impl SingleSignOn {
    pub(super) async fn recheck(&self, actor: &Actor, identity: Identity) -> Result<Recheck> {
        let (verdict, claims) = self.ask_provider(actor, &identity).await.unwrap_or_else(|error| {
            tracing::error!(%error, user = identity.user_id, "cannot re-check a user");
            let cause = error.cause.unwrap_or(error.message);
            (Verdict::Failed(format!("the provider could not be asked ({cause})")), ProviderClaims::default())
        });
        let mut groups = claims.refreshed_profile(identity.had_userinfo, identity.had_userinfo_groups).groups;
        if let Some((mut tx, current)) = self.begin_if_unchanged(&identity).await? {
            match verdict.cause() {
                Some(cause) => account_sync::mark_unconfirmed(&mut tx, identity.user_id, cause).await?,
                None => {
                    account_sync::sync_groups(&mut tx, actor, identity.user_id, &std::mem::take(&mut groups)).await?;
                    let had_groups = current.had_userinfo_groups || claims.has_userinfo_groups();
                    account_sync::confirm(&mut tx, actor, &current, &claims, &self.rules, had_groups).await?;
                }
            }
            tx.commit().await?;
        }
        Ok(Recheck { identity, verdict, groups })
    }

    pub(super) async fn suspend_if_left(&self, actor: &Actor, recheck: &Recheck) -> Result {
        let Verdict::Left(reason) = &recheck.verdict else { return Ok(()) };
        let Some((mut tx, identity)) = self.begin_if_unchanged(&recheck.identity).await? else { return Ok(()) };
        account_sync::sync_groups(&mut tx, actor, identity.user_id, &recheck.groups).await?;
        account_sync::suspend(&mut tx, actor, identity.user_id, reason).await?;
        tx.commit().await
    }

    /// Starts a transaction and reloads the identity. Returns `None` if the user has since signed in or been confirmed.
    async fn begin_if_unchanged(&self, before: &Identity) -> Result<Option<(Tx, Identity)>> {
        let mut tx = self.store.db.essential().begin().await?;
        let current = identities::find(&mut tx, &before.issuer, &before.subject).await?;
        let state = |identity: &Identity| (identity.user_id, identity.asked_at, identity.checked_at);
        Ok(current.filter(|current| state(current) == state(before)).map(|current| (tx, current)))
    }

    async fn ask_provider(&self, actor: &Actor, identity: &Identity) -> Result<(Verdict, ProviderClaims)> {
        let Some(encrypted) = &identity.sealed else {
            return Ok((Verdict::Inconclusive(NO_REFRESH_TOKEN.to_owned()), ProviderClaims::default()));
        };
        let refresh_token = self.store.key.decrypt(&REFRESH_TOKENS.aad(identity.user_id), encrypted)?;
        let tokens = match self.provider.refresh(&refresh_token).await? {
            Ok(tokens) => tokens,
            Err(refusal) => return Ok((judge_refusal(identity, &refusal), ProviderClaims::default())),
        };
        // The new token is committed right away, because the old one may be spent even if the remaining steps fail.
        if let Some(token) = tokens.refresh_token()
            && let Some((mut tx, _)) = self.begin_if_unchanged(identity).await?
        {
            account_sync::set_refresh_token(&mut tx, actor, identity.user_id, Some(token)).await?;
            tx.commit().await?;
        }
        let (subject, id_token) = self.provider.verify_id_token(&tokens, None).await?.unzip();
        if subject.is_some_and(|subject| subject != identity.subject) {
            return Err(Error::forbidden("it returned a different user"));
        }
        let required = self.required_claims().await?;
        let claims = self.provider.add_userinfo(&tokens, &identity.subject, id_token, required).await?;
        let standing = Standing {
            is_admitted_by_rule: identity.by_rule,
            had_userinfo: identity.had_userinfo,
            had_userinfo_groups: identity.had_userinfo_groups,
            has_synced_groups: groups::has_synced_membership(&self.store.db, identity.user_id).await?,
        };
        Ok((Verdict::from_claims(&claims, &self.rules, standing), claims))
    }
}

fn judge_refusal(identity: &Identity, refusal: &TokenError) -> Verdict {
    let verdict = Verdict::from_error(refusal);
    if matches!(verdict, Verdict::Failed(_)) {
        tracing::error!(error = %refusal, user = identity.user_id, "cannot re-check a user");
    }
    verdict
}
