//! Two-factor authentication (2FA): a user's own settings, and their administration.

use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::accounts::two_factor::{self, Status, TotpSeed};
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_SESSION, AccessRule, READ_OWN};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/users/second_factor/get", "Get your 2FA status").returns::<Status>().requires(
            READ_OWN,
            async |permit: Arc<Permit>, _: RequestContext| {
                reply::json(two_factor::status(&permit.actor(), permit.user().id).await?)
            },
        ),
        route("POST", "/api/users/second_factor/begin", "Generate an authenticator app secret without storing it")
            .returns::<NewSeed>()
            .requires(AccessRule::Session, begin),
        route("POST", "/api/users/second_factor/enable", "Enable or replace 2FA, and return recovery codes")
            .body::<Enrolment>()
            .returns_list::<String>()
            .requires(AccessRule::Session, enable),
        route("POST", "/api/users/second_factor/new_codes", "Replace your recovery codes")
            .body::<Proof>()
            .returns_list::<String>()
            .requires(AccessRule::Session, async |permit: Arc<Permit>, context: RequestContext| {
                reply::json(two_factor::renew_recovery_codes(&permit.actor(), &context.json::<Proof>()?.code).await?)
            }),
        route("POST", "/api/users/second_factor/disable", "Disable 2FA for your account")
            .body::<Proof>()
            .requires(AccessRule::Session, disable),
        route("POST", "/api/admin/second_factor/require", "Set whether every password sign-in requires 2FA")
            .body::<Requirement>()
            .requires(ADMIN_SESSION, require),
        route("POST", "/api/admin/second_factor/reset/{user}", "Disable 2FA for a user").requires(ADMIN_SESSION, reset),
    ]
}

#[derive(Serialize, ToSchema)]
struct NewSeed {
    /// The secret, in base32.
    secret: String,
    /// The `otpauth://` URL, for use in a QR code.
    url: String,
}

async fn begin(permit: Arc<Permit>, _: RequestContext) -> Result<Response> {
    let seed = TotpSeed::generate();
    reply::json(NewSeed { secret: seed.to_base32(), url: seed.url(&permit.user().email)? })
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

async fn enable(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let Enrolment { password, secret, code, current_code } = context.json()?;
    reply::json(permit.enrol_two_factor(&password, &TotpSeed::from_base32(&secret)?, &code, &current_code).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Proof {
    /// An authenticator app code or a recovery code.
    code: String,
}

async fn disable(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    two_factor::disable(&permit.actor(), &context.json::<Proof>()?.code).await?;
    reply::text("The second factor is off")
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Requirement {
    required: bool,
}

async fn require(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let Requirement { required } = context.json()?;
    two_factor::set_required(&permit.actor(), required).await?;
    reply::text(if required { "A second factor is required" } else { "A second factor is optional" })
}

async fn reset(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let user = two_factor::reset(&permit.actor(), context.params.get("user")).await?;
    reply::text(format!("The second factor of {} is removed", user.username))
}
