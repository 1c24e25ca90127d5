//! All that can be done without a token: each proves itself with a password, a link or a leaked secret.

use std::net::IpAddr;

use super::{Gate, Permit};
use crate::accounts::links::{self, Link};
use crate::accounts::{joining, passwords, users};
use crate::error::{Error, Result};
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::{self, sign_ins::Client};

impl Gate {
    fn visitor(&self, address: IpAddr) -> Actor {
        Actor::anonymous(&self.store, Some(address))
    }

    pub(crate) async fn is_set_up(&self) -> Result<bool> {
        users::any(&self.store.db).await
    }

    pub(crate) async fn sign_in(
        &self,
        address: IpAddr,
        email: &str,
        password: &str,
        client: Client<'_>,
    ) -> Result<Secret> {
        let visitor = self.visitor(address);
        let attempt = passwords::sign_in(&visitor, email, password, client);
        let secret = self.throttle.guess(address, &users::folded(email), attempt).await?;
        secret.ok_or_else(|| Error::invalid("Wrong email or password"))
    }

    pub(crate) async fn peek_link(&self, address: IpAddr, code: &str) -> Result<Link> {
        links::peek(&self.visitor(address), code).await
    }

    pub(crate) async fn redeem_link(
        &self,
        address: IpAddr,
        code: &str,
        email: &str,
        password: &str,
        client: Client<'_>,
    ) -> Result<Secret> {
        joining::redeem_link(&self.visitor(address), code, email, password, client).await
    }

    pub(crate) async fn report_leak(&self, address: IpAddr, presented: &str) -> Result {
        self.throttle.leak_report(address)?;
        tokens::report_leak(&self.visitor(address), presented).await
    }
}

impl Permit {
    /// Guesses at the current password are throttled like sign-ins.
    pub(crate) async fn change_password(&self, current: &str, new: &str) -> Result {
        self.require(super::Want::SignIn { admin: false })?;
        let actor = self.actor();
        let attempt = passwords::change(&actor, current, new);
        let changed = self.caller.gate.throttle.guess(self.caller.address, &self.user().email, attempt).await?;
        changed.ok_or_else(|| Error::invalid("That is not your current password").at("current"))
    }
}
