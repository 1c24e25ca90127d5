//! Two-factor authentication (2FA): a user's own settings, and their administration.

use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::accounts::second_factor::{self, Seed, Status};
use crate::error::Result;
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{GRANT, READ_OWN, Rule};
use crate::http::{Call, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/users/second_factor/get", "Get your 2FA status").gives::<Status>().needs(
            READ_OWN,
            async |permit: Arc<Permit>, _: Call| {
                reply::json(second_factor::status(&permit.actor(), permit.user().id).await?)
            },
        ),
        route("POST", "/api/users/second_factor/begin", "Generate an authenticator app secret without storing it")
            .gives::<NewSeed>()
            .needs(Rule::SignIn, begin),
        route("POST", "/api/users/second_factor/enable", "Enable or replace 2FA, and return recovery codes")
            .body::<Enrolment>()
            .gives_list::<String>()
            .needs(Rule::SignIn, enable),
        route("POST", "/api/users/second_factor/new_codes", "Replace your recovery codes")
            .body::<Proof>()
            .gives_list::<String>()
            .needs(Rule::SignIn, async |permit: Arc<Permit>, context: Call| {
                reply::json(second_factor::renew_recovery_codes(&permit.actor(), &context.json::<Proof>()?.code).await?)
            }),
        route("POST", "/api/users/second_factor/disable", "Disable 2FA for your account")
            .body::<Proof>()
            .needs(Rule::SignIn, disable),
        route("POST", "/api/admin/second_factor/require", "Set whether every password sign-in requires 2FA")
            .body::<Requirement>()
            .needs(GRANT, require),
        route("POST", "/api/admin/second_factor/reset/{user}", "Disable 2FA for a user").needs(GRANT, reset),
    ]
}

#[derive(Serialize, ToSchema)]
struct NewSeed {
    /// The secret, in base32.
    secret: String,
    /// The `otpauth://` URL, for use in a QR code.
    url: String,
}

async fn begin(permit: Arc<Permit>, _: Call) -> Result<Response> {
    let seed = Seed::generate();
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

async fn enable(permit: Arc<Permit>, context: Call) -> Result<Response> {
    let Enrolment { password, secret, code, current_code } = context.json()?;
    reply::json(permit.enrol(&password, &Seed::from_base32(&secret)?, &code, &current_code).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Proof {
    /// An authenticator app code or a recovery code.
    code: String,
}

async fn disable(permit: Arc<Permit>, context: Call) -> Result<Response> {
    second_factor::turn_off(&permit.actor(), &context.json::<Proof>()?.code).await?;
    reply::text("The second factor is off")
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Requirement {
    required: bool,
}

async fn require(permit: Arc<Permit>, context: Call) -> Result<Response> {
    let Requirement { required } = context.json()?;
    second_factor::set_required(&permit.actor(), required).await?;
    reply::text(if required { "A second factor is required" } else { "A second factor is optional" })
}

async fn reset(permit: Arc<Permit>, context: Call) -> Result<Response> {
    let user = second_factor::reset(&permit.actor(), context.params.get("user")).await?;
    reply::text(format!("The second factor of {} is removed", user.username))
}
