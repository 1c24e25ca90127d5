//! From the provider's answer to a sign-in, a new account or a link.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::attempt::Attempt;
use super::profile::{Groups, Profile};
use super::provider::{Needs, Provider, Tokens};
use super::rules::Rules;
use super::standing;
use crate::access::{Permit, Want};
use crate::accounts::identities::{self, Identity};
use crate::accounts::links::{self, Purpose};
use crate::accounts::{self, groups, joining, users};
use crate::audit::{Action, Event};
use crate::clock::{self, Timestamp};
use crate::db::Tx;
use crate::error::{Error, Kind, Result, quoted};
use crate::fields::Fields;
use crate::secret::Secret;
use crate::store::{Actor, Store};
use crate::tokens::sign_ins::{self, Client};

pub(crate) const CALLBACK_PATH: &str = "/login/oidc/callback";
/// A link is a lasting way in that needs no second factor of ours, so a stolen sign-in must not be enough for one.
const LINKS_WITHIN: Duration = Duration::from_secs(15 * 60);

pub(crate) struct SingleSignOn {
    pub(super) store: Arc<Store>,
    pub(super) provider: Provider,
    pub(super) rules: Rules,
    pub(super) recheck_every: Option<Duration>,
}

/// Someone whom the provider has just vouched for.
pub(crate) struct Vouched {
    subject: String,
    profile: Profile,
    tokens: Tokens,
}

impl SingleSignOn {
    pub(crate) fn new(store: Arc<Store>, provider: Provider, rules: Rules, recheck_every: Option<Duration>) -> Self {
        Self { store, provider, rules, recheck_every }
    }

    pub(crate) fn issuer(&self) -> &str {
        self.provider.issuer()
    }

    pub(crate) fn rechecks(&self) -> bool {
        self.recheck_every.is_some()
    }

    pub(super) async fn needs(&self) -> Result<Needs> {
        let groups = !self.rules.groups.is_empty() || groups::any_is_fed(&self.store.db).await?;
        Ok(Needs { groups, verified_email: !self.rules.domains.is_empty() })
    }

    /// Where to send the browser.
    pub(crate) async fn begin(&self, attempt: &Attempt, base_url: &str) -> Result<String> {
        self.provider.authorization_url(attempt, &format!("{base_url}{CALLBACK_PATH}"), self.rechecks()).await
    }

    /// `answer` is the query that the browser came back with.
    pub(crate) async fn verify(&self, attempt: &Attempt, base_url: &str, answer: Fields<'_>) -> Result<Vouched> {
        if !attempt.is_live() || answer.only("state")?.as_deref() != Some(&attempt.state()) {
            return Err(Attempt::lost());
        }
        // RFC 9207.
        if answer.only("iss")?.is_some_and(|issuer| issuer != self.issuer()) {
            return Err(Error::invalid("This answer is from another identity provider"));
        }
        if let Some(error) = answer.get("error") {
            let description = answer.get("error_description").map(|text| format!(", {}", quoted(&text)));
            let cause = quoted(&error) + &description.unwrap_or_default();
            return Err(Error::forbidden(format!("The identity provider did not sign you in: {cause}")));
        }
        let code = answer.only("code")?.ok_or_else(|| Error::invalid("The identity provider sent no code"))?;
        let tokens = self.provider.redeem(attempt, &format!("{base_url}{CALLBACK_PATH}"), &code).await?;
        let identified = self.provider.identify(&tokens, Some(&attempt.nonce())).await?;
        let (subject, profile) =
            identified.ok_or_else(|| Error::forbidden("The identity provider sent no ID token"))?;
        let needs = self.needs().await?;
        let profile = self.provider.complete(&tokens, &subject, Some(profile), needs).await?;
        if needs.groups && profile.groups == Groups::Overage {
            return Err(Error::forbidden(
                "You are in too many groups for the identity provider to list them (Entra's group overage). Ask its \
                 admin to send only the groups that are assigned to this application, or app roles.",
            ));
        }
        Ok(Vouched { subject, profile, tokens })
    }

    pub(crate) async fn sign_in(
        &self,
        person: &Vouched,
        attempt: &Attempt,
        address: IpAddr,
        client: Client<'_>,
    ) -> Result<Secret> {
        let visitor = Actor::anonymous(&self.store, Some(address));
        let mut tx = visitor.db().essential().begin().await?;
        let identity = match identities::find(&mut tx, self.issuer(), &person.subject).await? {
            Some(identity) => identity,
            None => match self.make_account(&mut tx, &visitor, person, attempt.invitation.as_deref()).await {
                Err(refusal) if matches!(refusal.kind, Kind::Forbidden(_)) => {
                    return self.refuse(tx, &visitor, person, None, refusal).await;
                }
                made => made?,
            },
        };
        let may_stay = self.take_word(&mut tx, address, &identity, person).await?;
        let user = users::by_id(&mut tx, identity.user_id).await?;
        if !may_stay || user.disabled {
            let cause =
                if may_stay { "Your account is disabled" } else { "You are in no group or domain that is let in" };
            return self.refuse(tx, &visitor, person, Some(&user), Error::forbidden(cause)).await;
        }
        let actor = visitor.known_as(user.id, &user.username);
        if let Some(code) = &attempt.invitation {
            accounts::standing::promote_by_setup_link(&mut tx, &actor, user, code).await?;
        }
        let secret = sign_ins::start(&mut tx, &actor, client, ", by single sign-on").await?;
        tx.commit().await.map(|()| secret)
    }

    /// It changes nothing before it has found that nothing forbids it.
    async fn make_account(
        &self,
        tx: &mut Tx,
        visitor: &Actor,
        person: &Vouched,
        code: Option<&str>,
    ) -> Result<Identity> {
        let profile = &person.profile;
        let ask = format!("Your subject at the provider is {}.", person.subject);
        let invitation = match (code, profile.verified_email()) {
            (Some(code), _) => Some(links::find(&mut *tx, code, Purpose::JOINING).await?),
            (None, Some(email)) => links::invitation_of(tx, email).await?,
            // Anyone might have typed that email into their profile. They must show the link itself.
            (None, None) => None,
        };
        if invitation.is_none() && self.rules.admit(profile) != Some(true) {
            return Err(Error::forbidden(format!(
                "You are in no group or domain that is let in. If you were invited, open the invitation's link. If you \
                 have an account, link it under Account settings, or have an admin do so. {ask}"
            )));
        }
        let email = invitation.as_ref().and_then(|link| link.email.as_deref()).or(profile.email.as_deref());
        let email =
            email.ok_or_else(|| Error::forbidden("The identity provider gave no email, which an account needs"))?;
        if invitation.is_none() && links::invitation_of(tx, email).await?.is_some() {
            return Err(Error::forbidden(
                "This email has an invitation, and the identity provider has not verified it. Open the invitation's link.",
            ));
        }
        let is_admin = invitation.as_ref().is_some_and(|link| link.is_admin);
        let user = joining::join_without_password(tx, visitor, email, is_admin).await.map_err(|error| match error.kind {
            Kind::Conflict => Error::forbidden(format!(
                "{}, and an email alone never opens it. Sign in to that account and link it under Account settings, or \
                 have an admin do so. {ask}",
                error.message
            )),
            _ => error,
        })?;
        identities::insert(tx, &visitor.known_as(user.id, &user.username), &user, self.issuer(), &person.subject).await
    }

    /// Whether the provider's word lets them in.
    async fn take_word(&self, tx: &mut Tx, address: IpAddr, identity: &Identity, person: &Vouched) -> Result<bool> {
        let actor = Actor::identity_provider(&self.store, Some(address));
        standing::set_asked_at(tx, identity.user_id, Timestamp::now()).await?;
        match (self.rechecks(), person.tokens.refresh_token()) {
            (true, None) => {
                tracing::warn!(user = identity.user_id, "the identity provider gave no refresh token to re-check with")
            }
            (rechecks, token) => {
                standing::keep_refresh_token(tx, &actor, identity.user_id, token.filter(|_| rechecks)).await?
            }
        }
        standing::follow(tx, &actor, identity, &person.profile, self.rules.admit(&person.profile)).await
    }

    /// It commits, so that the event stays, and so does the disabling of someone who has left.
    async fn refuse<T>(
        &self,
        mut tx: Tx,
        visitor: &Actor,
        person: &Vouched,
        user: Option<&users::User>,
        refusal: Error,
    ) -> Result<T> {
        let email = person.profile.email.as_deref();
        let reason = refusal.message.split(". ").next().unwrap_or_default();
        let detail = format!(
            "single sign-on as {:?}, with the email {}: {reason}",
            person.subject,
            quoted(email.unwrap_or_default())
        );
        let (id, name) = user.map_or((None, "(unknown)"), |user| (Some(user.id), &user.username));
        Event::new(Action::SignInFailed, id, name).detail(&detail).record(&mut tx, visitor).await?;
        tx.commit().await.and(Err(refusal))
    }

    pub(crate) fn require_fresh(permit: &Permit) -> Result {
        permit.require(Want::SignIn { admin: false })?;
        if Timestamp::now().since(permit.token().created_at) > LINKS_WITHIN {
            let limit = clock::exact(LINKS_WITHIN);
            return Err(Error::forbidden(format!(
                "Linking takes a sign-in from the last {limit}. Sign out, and in again."
            )));
        }
        Ok(())
    }

    /// To the account that is signed in.
    pub(crate) async fn link(&self, person: &Vouched, permit: &Permit, address: IpAddr) -> Result {
        Self::require_fresh(permit)?;
        let actor = permit.actor();
        let user = permit.user();
        let mut tx = actor.db().begin().await?;
        // Changing it would be a way out from under the provider's word. An admin can.
        let present = identities::select().with("WHERE user_id = ?", user.id).with("AND issuer = ?", self.issuer());
        if present.exists(&mut tx).await? {
            return Err(Error::conflict("Your account is linked already"));
        }
        let identity = identities::insert(&mut tx, &actor, user, self.issuer(), &person.subject).await?;
        self.take_word(&mut tx, address, &identity, person).await?;
        tx.commit().await
    }
}
