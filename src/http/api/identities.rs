//! Linking accounts to the identity provider.

use std::sync::Arc;

use axum::response::Response;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::accounts::identities;
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::ADMIN_SESSION;
use crate::http::spec::route;
use crate::http::{RequestContext, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("POST", "/api/admin/users/link/{user}", "Link a user to a subject at the identity provider")
            .body::<Subject>()
            .requires(ADMIN_SESSION, link),
        // Unlinking counts as granting access, because the identity provider can then no longer restrict the user.
        route("DELETE", "/api/admin/users/unlink/{user}", "Unlink a user from single sign-on")
            .requires(ADMIN_SESSION, unlink),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Subject {
    /// The `sub` claim of the user's ID token.
    subject: String,
}

async fn link(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let issuer = context.app.single_sign_on()?.issuer();
    let Subject { subject } = context.json()?;
    let user = identities::link(&permit.actor(), context.params.get("user"), issuer, &subject).await?;
    reply::text(format!("{} is linked", user.username))
}

async fn unlink(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    identities::unlink(&permit.actor(), context.params.get("user")).await?;
    reply::text("The link is removed")
}
