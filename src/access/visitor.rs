//! Operations that need no token. The client proves its right to each with a password, a link or a leaked secret.

use std::net::IpAddr;

use super::{Gate, Permit};
use crate::accounts::links::{self, Link};
use crate::accounts::passwords::{self, Typed};
use crate::accounts::second_factor::{self, Entry, Seed, Waiting};
use crate::accounts::{joining, rescue, users};
use crate::error::{Error, Result};
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::{self, sign_ins::Client};

impl Gate {
    fn visitor(&self, address: IpAddr) -> Actor {
        Actor::anonymous(&self.store, Some(address)).essential()
    }

    pub(crate) async fn is_set_up(&self) -> Result<bool> {
        users::is_set_up(&self.store.db.essential()).await
    }

    pub(crate) async fn sign_in(&self, address: IpAddr, credentials: Typed<'_>, client: Client<'_>) -> Result<Entry> {
        let actor = self.visitor(address);
        let attempt = passwords::sign_in(&actor, credentials, client);
        let outcome = self.throttle.guess(address, &users::folded(credentials.email), attempt).await?;
        outcome.ok_or_else(|| Error::invalid("Wrong email or password"))
    }

    pub(crate) async fn peek_ticket(&self, address: IpAddr, ticket: &str) -> Result<Waiting> {
        second_factor::waiting(&self.visitor(address), ticket).await
    }

    pub(crate) async fn give_code(
        &self,
        address: IpAddr,
        ticket: &str,
        code: &str,
        client: Client<'_>,
    ) -> Result<Secret> {
        second_factor::enter_with_code(&self.visitor(address), ticket, code, client).await
    }

    /// Sets up 2FA while signing in, and returns the new session's secret and the recovery codes.
    pub(crate) async fn enrol(
        &self,
        address: IpAddr,
        ticket: &str,
        seed: &Seed,
        code: &str,
        client: Client<'_>,
    ) -> Result<(Secret, Vec<String>)> {
        second_factor::enrol_with_ticket(&self.visitor(address), ticket, seed, code, client).await
    }

    pub(crate) async fn peek_link(&self, address: IpAddr, code: &str) -> Result<Link> {
        links::peek(&self.visitor(address), code).await
    }

    pub(crate) async fn redeem_link(
        &self,
        address: IpAddr,
        code: &str,
        credentials: Typed<'_>,
        client: Client<'_>,
    ) -> Result<Entry> {
        joining::redeem_link(&self.visitor(address), code, credentials, client).await
    }

    pub(crate) async fn redeem_sign_in_link(&self, address: IpAddr, code: &str, client: Client<'_>) -> Result<Secret> {
        rescue::redeem_link(&self.visitor(address), code, client).await
    }

    pub(crate) async fn report_leak(&self, address: IpAddr, secret: &str) -> Result {
        self.throttle.leak_reports.take(address)?;
        tokens::report_leak(&self.visitor(address), secret).await
    }
}

impl Permit {
    pub(crate) async fn change_password(&self, current: &str, new: &str) -> Result {
        self.with_password(passwords::change(&self.actor(), current, new)).await
    }

    /// Sets up 2FA and returns the recovery codes. It needs the password, so a stolen session cannot lock the user out.
    pub(crate) async fn enrol(
        &self,
        password: &str,
        seed: &Seed,
        code: &str,
        current_code: &str,
    ) -> Result<Vec<String>> {
        let actor = self.actor();
        self.with_password(passwords::confirm(&actor, password)).await?;
        second_factor::enrol(&actor, seed, code, current_code).await
    }

    /// Runs an operation that checks the current password, throttling wrong guesses like sign-in attempts.
    async fn with_password<T>(&self, attempt: impl Future<Output = Result<Option<T>>>) -> Result<T> {
        self.require(super::Want::SignIn { admin: false })?;
        let outcome = self.caller.gate.throttle.guess(self.caller.address, &self.viewer().user.email, attempt).await?;
        outcome.ok_or_else(|| Error::invalid("That is not your current password").at("current"))
    }
}
