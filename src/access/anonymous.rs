//! Operations that need no token. The client proves its right to each with a password, a link or a leaked secret.

use std::net::IpAddr;

use super::{Authenticator, Caller, Permit, Requirement};
use crate::accounts::links::{self, OneTimeLink};
use crate::accounts::passwords::{self, Credentials};
use crate::accounts::two_factor::{self, PendingSignIn, SignInOutcome, TotpSeed};
use crate::accounts::{registration, rescue, users};
use crate::error::{Error, Result};
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::{self, sessions::SessionClient};

impl Authenticator {
    fn anonymous_actor(&self, address: IpAddr) -> Actor {
        Actor::anonymous(&self.store, Some(address)).essential()
    }

    pub(crate) async fn is_set_up(&self) -> Result<bool> {
        users::is_set_up(&self.store.db.essential()).await
    }

    pub(crate) async fn sign_in(
        &self,
        address: IpAddr,
        credentials: Credentials<'_>,
        client: SessionClient<'_>,
    ) -> Result<SignInOutcome> {
        let actor = self.anonymous_actor(address);
        let attempt = passwords::sign_in(&actor, credentials, client);
        let outcome = self.throttle.try_password(address, &users::normalize(credentials.email), attempt).await?;
        outcome.ok_or_else(|| Error::invalid("Wrong email or password"))
    }

    /// Looks up a sign-in that awaits 2FA, without using up its ticket. The ticket proves that the password was right.
    pub(crate) async fn peek_ticket(&self, address: IpAddr, ticket: &str) -> Result<PendingSignIn> {
        two_factor::pending_sign_in(&self.anonymous_actor(address), ticket).await
    }

    pub(crate) async fn sign_in_with_code(
        &self,
        address: IpAddr,
        ticket: &str,
        code: &str,
        client: SessionClient<'_>,
    ) -> Result<Secret> {
        two_factor::sign_in_with_code(&self.anonymous_actor(address), ticket, code, client).await
    }

    /// Sets up 2FA while signing in, and returns the new session's secret and the recovery codes.
    pub(crate) async fn enroll_two_factor(
        &self,
        address: IpAddr,
        ticket: &str,
        seed: &TotpSeed,
        code: &str,
        client: SessionClient<'_>,
    ) -> Result<(Secret, Vec<String>)> {
        two_factor::enroll_with_ticket(&self.anonymous_actor(address), ticket, seed, code, client).await
    }

    pub(crate) async fn peek_link(&self, address: IpAddr, code: &str) -> Result<OneTimeLink> {
        links::peek(&self.anonymous_actor(address), code).await
    }

    /// Redeems a setup, invitation or password reset link.
    pub(crate) async fn redeem_link(
        &self,
        address: IpAddr,
        code: &str,
        credentials: Credentials<'_>,
        revokes_tokens: bool,
        client: SessionClient<'_>,
    ) -> Result<SignInOutcome> {
        registration::redeem_link(&self.anonymous_actor(address), code, credentials, revokes_tokens, client).await
    }

    pub(crate) async fn redeem_sign_in_link(
        &self,
        address: IpAddr,
        code: &str,
        client: SessionClient<'_>,
    ) -> Result<Secret> {
        rescue::redeem_link(&self.anonymous_actor(address), code, client).await
    }

    pub(crate) async fn report_leak(&self, address: IpAddr, secret: &str) -> Result {
        self.throttle.leak_reports.check(address)?;
        tokens::report_leak(&self.anonymous_actor(address), secret).await
    }
}

impl Permit {
    pub(crate) async fn change_password(&self, current: &str, new: &str) -> Result {
        self.with_password(passwords::change(&self.actor(), current, new)).await
    }

    /// Sets up 2FA and returns the recovery codes. It needs the password, so a stolen session cannot lock the user out.
    pub(crate) async fn enroll_two_factor(
        &self,
        password: &str,
        seed: &TotpSeed,
        code: &str,
        current_code: &str,
    ) -> Result<Vec<String>> {
        let actor = self.actor();
        self.with_password(passwords::confirm(&actor, password)).await?;
        two_factor::enroll(&actor, seed, code, current_code).await
    }

    /// Runs an operation that checks the current password, throttling wrong guesses like sign-in attempts.
    async fn with_password<T>(&self, attempt: impl Future<Output = Result<Option<T>>>) -> Result<T> {
        self.require(Requirement::Session { admin: false })?;
        let Caller { authenticator, address, .. } = &self.caller;
        let outcome = authenticator.throttle.try_password(*address, &self.viewer().user.email, attempt).await?;
        outcome.ok_or_else(|| Error::invalid("That is not your current password").with_field("current"))
    }
}
