//! The user's side of the device flow: looking up a user code, and allowing or denying the request.

use super::request::{CODE_LIFETIME, DeviceAuthRequest, RequestedAccess};
use super::user_code::UserCode;
use crate::access::{Permit, Requirement};
use crate::audit::{self, Action, Event};
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::grants::Issuer;

fn unknown_code() -> Error {
    Error::not_found("This code is wrong, has expired or has already been used. Check the code in your terminal.")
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

    /// Records the user's decision, and returns whether the request is allowed. If the user has already decided, as after
    /// a double click, that decision stands and is returned.
    pub(crate) async fn decide_device_request(&self, permit: &Permit, input: &str, is_allowed: bool) -> Result<bool> {
        let lookup = self.find_device_request(permit, input).await;
        let actor = permit.actor();
        let Some(code) = UserCode::parse(input) else { return Err(lookup.err().unwrap_or_else(unknown_code)) };
        let mut tx = actor.db().begin().await?;
        if let Some(decision) = earlier_decision(&mut tx, actor.id()?, &code).await? {
            return Ok(decision);
        }
        let request = lookup?;
        let update =
            sql("UPDATE device_codes SET sign_in_id = $2, is_allowed = $3 WHERE user_code = $1 AND sign_in_id IS NULL");
        if update.bind(code.0).bind(permit.token().id).bind(is_allowed).run(&mut tx).await? == 0 {
            return Err(unknown_code());
        }
        let access = match request.access()? {
            RequestedAccess::Session => "a session".to_owned(),
            RequestedAccess::Token(None) => "full access".to_owned(),
            RequestedAccess::Token(Some(scopes)) => scopes.to_string(),
        };
        let detail = format!("requested from {}: {access}", request.address);
        let user_code = request.user_code();
        Event::new(audit_action(is_allowed), actor.user_id, &user_code).detail(&detail).record(&mut tx, &actor).await?;
        tx.commit().await.map(|()| is_allowed)
    }
}

fn audit_action(is_allowed: bool) -> Action {
    if is_allowed { Action::DeviceAllow } else { Action::DeviceDeny }
}

/// Reads the user's decision from the audit log, because the request itself is deleted once the CLI has redeemed it.
async fn earlier_decision(tx: &mut Tx, user_id: i64, code: &UserCode) -> Result<Option<bool>> {
    let code = code.to_string();
    for is_allowed in [true, false] {
        if audit::count_recent(&mut *tx, user_id, audit_action(is_allowed), Some(&code), CODE_LIFETIME).await? > 0 {
            return Ok(Some(is_allowed));
        }
    }
    Ok(None)
}
