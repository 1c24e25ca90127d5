//! Two-factor authentication (2FA): a user's own settings, and their administration.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::accounts::two_factor::{self, Status, TotpSeed};
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, Path};
use crate::http::reply::{JsonList, Text, json_list, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, AccessRule, READ_OWN};
use crate::http::spec::{get, post};
use crate::store::Actor;
use crate::version::Precondition;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/users/second_factor/get", "Get your 2FA status").requires(READ_OWN, status),
        post("/api/users/second_factor/begin", "Generate an authenticator app secret without storing it")
            .requires(AccessRule::Session, begin),
        post("/api/users/second_factor/enable", "Enable or replace 2FA, and return recovery codes")
            .requires(AccessRule::Session, enable),
        post("/api/users/second_factor/new_codes", "Replace your recovery codes").requires(AccessRule::Session, renew),
        post("/api/users/second_factor/disable", "Disable 2FA for your account").requires(AccessRule::Session, disable),
        get("/api/admin/second_factor/get", "Get whether every password sign-in requires 2FA")
            .requires(ADMIN_READ, get_requirement),
        post("/api/admin/second_factor/require", "Set whether every password sign-in requires 2FA")
            .requires(ADMIN_SESSION, require),
        post("/api/admin/second_factor/reset/{user}", "Disable 2FA for a user").requires(ADMIN_SESSION, reset),
    ]
}

async fn status(permit: Arc<Permit>) -> Result<Json<Status>> {
    two_factor::status(&permit.actor(), permit.user().id).await.map(Json)
}

#[derive(Serialize, ToSchema)]
struct NewSeed {
    /// The secret, in base32.
    secret: String,
    /// The `otpauth://` URL, for use in a QR code.
    url: String,
}

async fn begin(permit: Arc<Permit>) -> Result<Json<NewSeed>> {
    let seed = TotpSeed::generate();
    Ok(Json(NewSeed { secret: seed.to_base32(), url: seed.url(&permit.user().email)? }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Enrolment {
    password: String,
    secret: String,
    /// A code from the authenticator app that was set up with `secret`.
    code: String,
    /// If 2FA is already enabled, a code for the setup that is being replaced.
    #[serde(default)]
    current_code: String,
}

async fn enable(permit: Arc<Permit>, Json(body): Json<Enrolment>) -> Result<JsonList<String>> {
    let seed = TotpSeed::from_base32(&body.secret)?;
    permit.enroll_two_factor(&body.password, &seed, &body.code, &body.current_code).await.map(json_list)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Proof {
    /// An authenticator app code or a recovery code.
    code: String,
}

async fn renew(actor: Actor, Json(Proof { code }): Json<Proof>) -> Result<JsonList<String>> {
    two_factor::renew_recovery_codes(&actor, &code).await.map(json_list)
}

async fn disable(actor: Actor, Json(Proof { code }): Json<Proof>) -> Result<Text> {
    two_factor::disable(&actor, &code).await?;
    Ok(text("Two-factor authentication is off"))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Requirement {
    required: bool,
}

async fn get_requirement(actor: Actor) -> Result<Versioned<Json<Requirement>>> {
    let required = two_factor::status(&actor, actor.id()?).await?.required;
    Ok(Versioned(two_factor::requirement_version(required), Json(Requirement { required })))
}

async fn require(
    actor: Actor,
    precondition: Precondition,
    Json(Requirement { required }): Json<Requirement>,
) -> Result<Text> {
    two_factor::set_required(&actor, required, &precondition).await?;
    Ok(text(if required { "Two-factor authentication is required" } else { "Two-factor authentication is optional" }))
}

async fn reset(actor: Actor, Path(user): Path<String>) -> Result<Text> {
    Ok(text(format!("Two-factor authentication is off for {}", two_factor::reset(&actor, &user).await?.username)))
}
