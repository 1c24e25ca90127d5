//! Handles the identity provider's callback by starting a session, creating an account or linking an account.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::account_sync;
use super::attempt::SignInAttempt;
use super::profile::{Groups, Profile};
use super::provider::{IdentityProvider, ProviderTokens, RequiredClaims};
use super::rules::AdmissionRules;
use crate::access::{Permit, Requirement};
use crate::accounts::identities::{self, Identity};
use crate::accounts::links::{self, LinkPurpose};
use crate::accounts::{self, groups, registration, users};
use crate::audit::{Action, Event};
use crate::clock::{self, Timestamp};
use crate::db::Tx;
use crate::error::{Error, Kind, Result, quoted};
use crate::fields::Fields;
use crate::secret::Secret;
use crate::store::{Actor, Store};
use crate::tokens::sessions::{self, SessionClient};

const NOT_ALLOWED: &str = "You are not in a group or email domain that is allowed to sign in";

pub(crate) const CALLBACK_PATH: &str = "/login/oidc/callback";
/// A linked identity gives lasting access without 2FA, so linking needs a session this recent, not an old stolen one.
const MAX_LINK_SESSION_AGE: Duration = Duration::from_secs(15 * 60);

pub(crate) struct SingleSignOn {
    pub(super) store: Arc<Store>,
    pub(super) provider: IdentityProvider,
    pub(super) rules: AdmissionRules,
    pub(super) recheck_interval: Option<Duration>,
}

/// A user whom the identity provider has just authenticated.
pub(crate) struct VerifiedIdentity {
    subject: String,
    profile: Profile,
    tokens: ProviderTokens,
}

impl VerifiedIdentity {
    /// Audits a failed sign-in and returns `error`. It commits, to keep the event and any disabling of a user who left.
    async fn reject<T>(&self, mut tx: Tx, visitor: &Actor, user: Option<&users::User>, error: Error) -> Result<T> {
        let email = quoted(self.profile.email.as_deref().unwrap_or_default());
        let reason = error.message.split(". ").next().unwrap_or_default();
        let detail = format!("single sign-on as {:?}, with the email {email}: {reason}", self.subject);
        let (id, name) = user.map_or((None, "(unknown)"), |user| (Some(user.id), &user.username));
        Event::new(Action::SignInFailed, id, name).detail(&detail).record(&mut tx, visitor).await?;
        tx.commit().await.and(Err(error))
    }
}

impl SingleSignOn {
    pub(crate) fn new(
        store: Arc<Store>,
        provider: IdentityProvider,
        rules: AdmissionRules,
        recheck_interval: Option<Duration>,
    ) -> Self {
        Self { store, provider, rules, recheck_interval }
    }

    pub(crate) fn issuer(&self) -> &str {
        self.provider.issuer()
    }

    pub(crate) fn has_recheck(&self) -> bool {
        self.recheck_interval.is_some()
    }

    pub(super) async fn required_claims(&self) -> Result<RequiredClaims> {
        let groups = !self.rules.groups.is_empty() || groups::any_is_synced(&self.store.db).await?;
        Ok(RequiredClaims { groups, verified_email: !self.rules.domains.is_empty() })
    }

    pub(crate) async fn begin(&self, attempt: &SignInAttempt, base_url: &str) -> Result<String> {
        self.provider.authorization_url(attempt, &format!("{base_url}{CALLBACK_PATH}"), self.has_recheck()).await
    }

    /// Validates the callback's query, redeems its authorization code, and returns the user's identity.
    pub(crate) async fn verify(
        &self,
        attempt: &SignInAttempt,
        base_url: &str,
        query: Fields<'_>,
    ) -> Result<VerifiedIdentity> {
        if !attempt.is_valid() || query.get_single("state")?.as_deref() != Some(&attempt.state()) {
            return Err(SignInAttempt::expired_error());
        }
        // Checking the issuer prevents mix-up attacks (RFC 9207).
        if query.get_single("iss")?.is_some_and(|issuer| issuer != self.issuer()) {
            return Err(Error::invalid("This response came from a different identity provider"));
        }
        if let Some(error) = query.get("error") {
            let description = query.get("error_description").map(|text| format!(", {}", quoted(&text)));
            let cause = quoted(&error) + &description.unwrap_or_default();
            return Err(Error::forbidden(format!("The identity provider did not sign you in: {cause}")));
        }
        let code = query.get_single("code")?.ok_or_else(|| Error::invalid("The identity provider sent no code"))?;
        let tokens = self.provider.exchange_code(attempt, &format!("{base_url}{CALLBACK_PATH}"), &code).await?;
        let claims = self.provider.verify_id_token(&tokens, Some(&attempt.nonce())).await?;
        let (subject, profile) = claims.ok_or_else(|| Error::forbidden("The identity provider sent no ID token"))?;
        let required = self.required_claims().await?;
        let profile = self.provider.complete_profile(&tokens, &subject, Some(profile), required).await?;
        if required.groups && profile.groups == Groups::TooManyToList {
            return Err(Error::forbidden(
                "You are in too many groups for the identity provider to list them (Entra's group overage). Ask its \
                 admin to send only the groups that are assigned to this application, or app roles.",
            ));
        }
        Ok(VerifiedIdentity { subject, profile, tokens })
    }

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
        let may_stay = self.sync_account(&mut tx, address, &identity, verified).await?;
        let user = users::get_by_id(&mut tx, identity.user_id).await?;
        if !may_stay || user.disabled {
            let cause = if may_stay { "Your account is disabled" } else { NOT_ALLOWED };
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
        let profile = &verified.profile;
        let subject_hint = format!("Your subject at the provider is {}.", verified.subject);
        let invitation = match (code, profile.verified_email()) {
            (Some(code), _) => Some(links::find(&mut *tx, code, LinkPurpose::CREATES_ACCOUNT).await?),
            (None, Some(email)) => links::find_invitation(tx, email).await?,
            // Anyone could have entered an unverified email, so the user must present the invitation link itself.
            (None, None) => None,
        };
        if invitation.is_none() && self.rules.matches(profile) != Some(true) {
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

    /// Updates the account and its refresh token from the provider's response. Returns whether the user may sign in.
    async fn sync_account(
        &self,
        tx: &mut Tx,
        address: IpAddr,
        identity: &Identity,
        verified: &VerifiedIdentity,
    ) -> Result<bool> {
        let actor = Actor::identity_provider(&self.store, Some(address));
        account_sync::set_asked_at(tx, identity.user_id, Timestamp::now()).await?;
        let token = verified.tokens.refresh_token().filter(|_| self.has_recheck());
        if self.has_recheck() && token.is_none() {
            tracing::warn!(user = identity.user_id, "the identity provider gave no refresh token to re-check with");
        } else {
            account_sync::set_refresh_token(tx, &actor, identity.user_id, token).await?;
        }
        account_sync::sync(tx, &actor, identity, &verified.profile, self.rules.matches(&verified.profile)).await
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
