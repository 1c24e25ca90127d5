//! A person looks a code up, and allows or denies it.

use super::request::{Request, Wanted};
use super::user_code::UserCode;
use crate::access::{Permit, Want};
use crate::audit::{Action, Event};
use crate::db::sql;
use crate::error::{Error, Result};
use crate::grants::Issuer;

fn unknown() -> Error {
    Error::not_found("This code is wrong, has expired or has been used. Look at your terminal again.").at("user_code")
}

impl Issuer {
    /// One that still waits for an answer.
    pub(crate) async fn find_device(&self, permit: &Permit, typed: &str) -> Result<Request> {
        permit.require(Want::SignIn { admin: false })?;
        let attempt = async {
            let Some(code) = UserCode::parse(typed) else { return Ok(None) };
            let select = sql("SELECT * FROM device_codes WHERE user_code = $1 AND sign_in_id IS NULL").bind(code.0);
            Ok(select.optional::<Request>(&self.store.db).await?.filter(|request| !request.is_expired()))
        };
        self.guesses.count(permit.user().id, attempt).await?.ok_or_else(unknown)
    }

    pub(crate) async fn answer_device(&self, permit: &Permit, typed: &str, is_allowed: bool) -> Result {
        let request = self.find_device(permit, typed).await?;
        let actor = permit.actor();
        let mut tx = actor.db().begin().await?;
        let answer =
            sql("UPDATE device_codes SET sign_in_id = $2, is_allowed = $3 WHERE user_code = $1 AND sign_in_id IS NULL");
        let answer = answer.bind(UserCode::parse(typed).map(|code| code.0)).bind(permit.token().id).bind(is_allowed);
        if answer.run(&mut tx).await? == 0 {
            return Err(unknown());
        }
        let wanted = match request.wanted()? {
            Wanted::SignIn => "a sign-in".to_owned(),
            Wanted::Token(None) => "full access".to_owned(),
            Wanted::Token(Some(scopes)) => scopes.to_string(),
        };
        let action = if is_allowed { Action::DeviceAllow } else { Action::DeviceDeny };
        let detail = format!("asked for from {}: {wanted}", request.address);
        Event::new(action, actor.user_id, &request.user_code()).detail(&detail).record(&mut tx, &actor).await?;
        tx.commit().await
    }
}
