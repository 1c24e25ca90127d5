//! One's own second factor, and what admins can do about everyone's.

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
        route("GET", "/api/users/second_factor/get", "Whether you have a second factor").gives::<Status>().needs(
            READ_OWN,
            async |permit: Arc<Permit>, _: Call| {
                reply::json(second_factor::status(&permit.actor(), permit.user().id).await?)
            },
        ),
        route(
            "POST",
            "/api/users/second_factor/begin",
            "A new secret for an authenticator app. Nothing is stored yet.",
        )
        .gives::<NewSeed>()
        .needs(Rule::SignIn, begin),
        route(
            "POST",
            "/api/users/second_factor/enable",
            "Turn a second factor on, or replace it. Gives recovery codes.",
        )
        .body::<Enrolment>()
        .gives_list::<String>()
        .needs(Rule::SignIn, enable),
        route("POST", "/api/users/second_factor/new_codes", "Replace your recovery codes")
            .body::<Proof>()
            .gives_list::<String>()
            .needs(Rule::SignIn, async |permit: Arc<Permit>, call: Call| {
                reply::json(second_factor::renew_recovery_codes(&permit.actor(), &call.json::<Proof>()?.code).await?)
            }),
        route("POST", "/api/users/second_factor/disable", "Turn your second factor off")
            .body::<Proof>()
            .needs(Rule::SignIn, disable),
        route("POST", "/api/admin/second_factor/require", "Require a second factor with every password, or no longer")
            .body::<Requirement>()
            .needs(GRANT, require),
        route("POST", "/api/admin/second_factor/reset/{user}", "Remove a user's second factor").needs(GRANT, reset),
    ]
}

#[derive(Serialize, ToSchema)]
struct NewSeed {
    /// In base32.
    secret: String,
    /// `otpauth://`, for a QR code.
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
    /// From the app that has `secret`.
    code: String,
    /// Of the second factor that this one replaces.
    #[serde(default)]
    current_code: String,
}

async fn enable(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let Enrolment { password, secret, code, current_code } = call.json()?;
    reply::json(permit.enrol(&password, &Seed::from_base32(&secret)?, &code, &current_code).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Proof {
    /// From the app, or a recovery code.
    code: String,
}

async fn disable(permit: Arc<Permit>, call: Call) -> Result<Response> {
    second_factor::turn_off(&permit.actor(), &call.json::<Proof>()?.code).await?;
    reply::text("The second factor is off")
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Requirement {
    required: bool,
}

async fn require(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let Requirement { required } = call.json()?;
    second_factor::set_required(&permit.actor(), required).await?;
    reply::text(if required { "A second factor is required" } else { "A second factor is optional" })
}

async fn reset(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let user = second_factor::reset(&permit.actor(), call.params.get("user")).await?;
    reply::text(format!("The second factor of {} is removed", user.username))
}
