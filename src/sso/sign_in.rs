//! Starts a session, creates an account or links an account for a user whom the identity provider has authenticated.

use std::net::IpAddr;

use std::time::Duration;

use super::account_sync;
use super::attempt::SignInAttempt;
use super::callback::VerifiedIdentity;
use super::profile::{Groups, Profile};
use super::settings::SingleSignOn;
use super::verdict::NOT_ADMITTED;
use crate::access::{Permit, Requirement};
use crate::accounts::identities::{self, Identity};
use crate::accounts::links::{self, LinkPurpose};
use crate::accounts::{self, registration, users};
use crate::audit::{Action, Event};
use crate::clock::{self, Timestamp};
use crate::db::Tx;
use crate::error::{Error, Kind, Result, quoted};

use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::sessions::{self, SessionClient};

const NOT_ALLOWED: &str = "You are not in a group or email domain that is allowed to sign in";
const TOO_MANY_GROUPS: &str = "You are in too many groups for the identity provider to list them (Entra's group \
    overage). Ask its admin to send only the groups that are assigned to this application, or app roles.";
const NOT_DESCRIBED: &str = "The identity provider did not send your groups or your email address. Try again later.";

/// A linked identity gives lasting access without 2FA, so linking needs a session this recent, not an old stolen one.
const MAX_LINK_SESSION_AGE: Duration = Duration::from_secs(15 * 60);

impl VerifiedIdentity {
    /// Returns the profile of a user who has no history with the provider.
    fn profile(&self) -> Profile {
        self.claims.profile(false)
    }

    /// Audits a failed sign-in and returns `error`. It commits, to keep the event and any disabling of a user who left.
    async fn reject<T>(&self, mut tx: Tx, visitor: &Actor, user: Option<&users::User>, error: Error) -> Result<T> {
        let email = quoted(self.profile().email.as_deref().unwrap_or_default());
        let reason = error.message.split(". ").next().unwrap_or_default();
        let detail = format!("single sign-on as {:?}, with the email {email}: {reason}", self.subject);
        let (id, name) = user.map_or((None, "(unknown)"), |user| (Some(user.id), &user.username));
        Event::new(Action::SignInFailed, id, name).detail(&detail).record(&mut tx, visitor).await?;
        tx.commit().await.and(Err(error))
    }
}

impl SingleSignOn {
    pub(crate) async fn sign_in(
        &self,
        verified: &VerifiedIdentity,
        attempt: &SignInAttempt,
        address: IpAddr,
        client: SessionClient<'_>,
    ) -> Result<Secret> {
        let visitor = Actor::anonymous(&self.store, Some(address));
        let mut tx = visitor.db().essential().begin().await?;
        let identity = match identities::find(&mut tx, self.issuer(), &verified.subject).await? {
            Some(identity) => identity,
            None => match self.create_account(&mut tx, &visitor, verified, attempt.invitation.as_deref()).await {
                Err(error) if matches!(error.kind, Kind::Forbidden(_)) => {
                    return verified.reject(tx, &visitor, None, error).await;
                }
                result => result?,
            },
        };
        let refusal = self.sync_account(&mut tx, address, &identity, verified).await?;
        let user = users::get_by_id(&mut tx, identity.user_id).await?;
        if let Some(cause) = refusal.or(user.disabled.then_some("Your account is disabled")) {
            return verified.reject(tx, &visitor, Some(&user), Error::forbidden(cause)).await;
        }
        let actor = visitor.as_user(user.id, &user.username);
        if let Some(code) = &attempt.invitation {
            accounts::user_status::promote_by_setup_link(&mut tx, &actor, user, code).await?;
        }
        let secret = sessions::start(&mut tx, &actor, client, ", by single sign-on").await?;
        tx.commit().await.map(|()| secret)
    }

    /// Creates an account for a new identity. Nothing is written until every check has passed.
    async fn create_account(
        &self,
        tx: &mut Tx,
        visitor: &Actor,
        verified: &VerifiedIdentity,
        code: Option<&str>,
    ) -> Result<Identity> {
        let profile = &verified.profile();
        let subject_hint = format!("Your subject at the provider is {}.", verified.subject);
        let invitation = match (code, profile.verified_email()) {
            (Some(code), _) => Some(links::find(&mut *tx, code, LinkPurpose::CREATES_ACCOUNT).await?),
            (None, Some(email)) => links::find_invitation(tx, email).await?,
            // Anyone could have entered an unverified email, so the user must present the invitation link itself.
            (None, None) => None,
        };
        let matches_rule = self.rules.matches(profile);
        if invitation.is_none() && matches_rule.is_none() && profile.groups == Groups::TooManyToList {
            return Err(Error::forbidden(TOO_MANY_GROUPS));
        }
        if invitation.is_none() && matches_rule != Some(true) {
            return Err(Error::forbidden(format!(
                "{NOT_ALLOWED}. If you were invited, open the link in the invitation. If you already have an account, \
                 link it under Account settings, or ask an admin to. {subject_hint}"
            )));
        }
        let no_email = || {
            Error::forbidden(
                "The identity provider did not send an email address, which is needed to create an account",
            )
        };
        let invited_email = invitation.as_ref().and_then(|link| link.email.as_deref());
        let email = invited_email.or(profile.email.as_deref()).ok_or_else(no_email)?;
        if invitation.is_none() && links::find_invitation(tx, email).await?.is_some() {
            return Err(Error::forbidden(
                "This email address was invited, but the identity provider has not verified it. Open the link in the invitation.",
            ));
        }
        let is_admin = invitation.as_ref().is_some_and(|link| link.is_admin);
        let user =
            registration::add_sso_user(tx, visitor, email, is_admin).await.map_err(|error| match error.kind {
                Kind::Conflict => Error::forbidden(format!(
                    "{}, but it is not linked to single sign-on. Sign in to that account and link it under Account \
                 settings, or ask an admin to. {subject_hint}",
                    error.message
                )),
                _ => error,
            })?;
        identities::insert(tx, &visitor.as_user(user.id, &user.username), &user, self.issuer(), &verified.subject).await
    }

    /// Updates the account and its refresh token from the provider's claims. Returns why the user may not sign in, if so.
    async fn sync_account(
        &self,
        tx: &mut Tx,
        address: IpAddr,
        identity: &Identity,
        verified: &VerifiedIdentity,
    ) -> Result<Option<&'static str>> {
        let actor = &Actor::identity_provider(&self.store, Some(address));
        let user_id = identity.user_id;
        account_sync::mark_signed_in(tx, user_id).await?;
        // Without a new refresh token, the stored one is kept only if it works, or it would suspend the user again.
        let is_stored_token_usable = self.schedule.is_some() && identity.unconfirmed_cause.is_none();
        if verified.refresh_token.is_some() || !is_stored_token_usable {
            account_sync::set_refresh_token(tx, actor, user_id, verified.refresh_token.as_deref()).await?;
        }
        let profile = verified.claims.profile(identity.had_userinfo);
        let has_overage = profile.groups == Groups::TooManyToList;
        let matches_rule = if identity.by_rule { self.rules.matches(&profile) } else { Some(true) };
        let Some(may_stay) = matches_rule else {
            return Ok(Some(if has_overage { TOO_MANY_GROUPS } else { NOT_DESCRIBED }));
        };
        // Memberships that the provider can no longer show must end, or the user would keep them for ever.
        let groups = if has_overage { Groups::Known(Vec::new()) } else { profile.groups };
        account_sync::sync_groups(tx, actor, user_id, &groups).await?;
        if may_stay {
            let claims = &verified.claims;
            account_sync::confirm(tx, actor, identity, claims, &self.rules, claims.has_userinfo_groups()).await?;
            return Ok(None);
        }
        account_sync::mark_unconfirmed(tx, user_id, NOT_ADMITTED).await?;
        account_sync::suspend(tx, actor, user_id, NOT_ADMITTED).await.map(|()| Some(NOT_ALLOWED))
    }

    pub(crate) fn require_recent_session(permit: &Permit) -> Result {
        permit.require(Requirement::Session { admin: false })?;
        if Timestamp::now().since(permit.token().created_at) > MAX_LINK_SESSION_AGE {
            let limit = clock::format_exact(MAX_LINK_SESSION_AGE);
            let message = format!(
                "To link your account, you must have signed in within the last {limit}. Sign out, and sign in again."
            );
            return Err(Error::forbidden(message));
        }
        Ok(())
    }

    pub(crate) async fn link(&self, verified: &VerifiedIdentity, permit: &Permit, address: IpAddr) -> Result {
        Self::require_recent_session(permit)?;
        let actor = permit.actor();
        let user = permit.user();
        let mut tx = actor.db().begin().await?;
        // Only an admin may replace a linked identity, or a user could switch to another to avoid being disabled.
        let existing = identities::select().with("WHERE user_id = ?", user.id).with("AND issuer = ?", self.issuer());
        if existing.exists(&mut tx).await? {
            return Err(Error::conflict("Your account is already linked"));
        }
        let identity = identities::insert(&mut tx, &actor, user, self.issuer(), &verified.subject).await?;
        self.sync_account(&mut tx, address, &identity, verified).await?;
        tx.commit().await
    }
}
