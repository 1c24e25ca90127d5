//! The user's side of the device flow: looking up a user code, and allowing or denying the request.

use super::request::{DeviceAuthRequest, RequestedAccess};
use super::user_code::UserCode;
use crate::access::{Permit, Requirement};
use crate::audit::{Action, Event};
use crate::db::sql;
use crate::error::{Error, Result};
use crate::grants::Issuer;

fn unknown_code() -> Error {
    Error::not_found("This code is wrong, has expired or has been used. Look at your terminal again.")
        .with_field("user_code")
}

impl Issuer {
    /// Returns the pending request with this user code. A wrong code counts toward the user's limit on guesses.
    pub(crate) async fn find_device_request(&self, permit: &Permit, input: &str) -> Result<DeviceAuthRequest> {
        permit.require(Requirement::Session { admin: false })?;
        let lookup = async {
            let Some(code) = UserCode::parse(input) else { return Ok(None) };
            let select = sql("SELECT * FROM device_codes WHERE user_code = $1 AND sign_in_id IS NULL").bind(code.0);
            Ok(select.optional::<DeviceAuthRequest>(&self.store.db).await?.filter(|request| !request.is_expired()))
        };
        self.guesses.throttle(permit.user().id, lookup).await?.ok_or_else(unknown_code)
    }

    pub(crate) async fn decide_device_request(&self, permit: &Permit, input: &str, is_allowed: bool) -> Result {
        let request = self.find_device_request(permit, input).await?;
        let actor = permit.actor();
        let mut tx = actor.db().begin().await?;
        let update =
            sql("UPDATE device_codes SET sign_in_id = $2, is_allowed = $3 WHERE user_code = $1 AND sign_in_id IS NULL");
        let update = update.bind(UserCode::parse(input).map(|code| code.0)).bind(permit.token().id).bind(is_allowed);
        if update.run(&mut tx).await? == 0 {
            return Err(unknown_code());
        }
        let access = match request.access()? {
            RequestedAccess::Session => "a sign-in".to_owned(),
            RequestedAccess::Token(None) => "full access".to_owned(),
            RequestedAccess::Token(Some(scopes)) => scopes.to_string(),
        };
        let action = if is_allowed { Action::DeviceAllow } else { Action::DeviceDeny };
        let detail = format!("asked for from {}: {access}", request.address);
        Event::new(action, actor.user_id, &request.user_code()).detail(&detail).record(&mut tx, &actor).await?;
        tx.commit().await
    }
}
