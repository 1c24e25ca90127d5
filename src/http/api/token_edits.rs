//! Changing a token's label, scopes and limits.

use std::sync::Arc;

use axum::response::Response;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::call::{given, present};
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::WRITE_OWN;
use crate::http::{Call, reply};
use crate::tokens::{LimitChanges, RateLimit};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("POST", "/api/users/tokens/update_scopes/{prefix}", "Replace a token's scopes")
            .body::<UpdateScopes>()
            .needs(WRITE_OWN, update_scopes),
        route("POST", "/api/users/tokens/update_label/{prefix}", "Replace a token's label")
            .body::<UpdateLabel>()
            .needs(WRITE_OWN, update_label),
        route("POST", "/api/users/tokens/update_limits/{prefix}", "Change a token's other limits")
            .body::<UpdateLimits>()
            .needs(WRITE_OWN, update_limits),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateScopes {
    /// Null for the owner's full permissions.
    #[serde(deserialize_with = "present")]
    #[schema(required)]
    scopes: Option<Vec<String>>,
}

async fn update_scopes(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let UpdateScopes { scopes } = call.json()?;
    permit.set_scopes(call.params.get("prefix"), scopes.as_deref()).await?;
    reply::text("The scopes are updated")
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateLabel {
    label: Option<String>,
}

async fn update_label(permit: Arc<Permit>, call: Call) -> Result<Response> {
    permit.set_label(call.params.get("prefix"), call.json::<UpdateLabel>()?.label.as_deref()).await?;
    reply::text("The label is updated")
}

/// A field that is left out stays as it is. Null lifts the limit.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateLimits {
    /// RFC 3339, or a date for the end of that day in UTC.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<String>)]
    expiration: Option<Option<String>>,
    /// Addresses and CIDR networks.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Vec<String>>)]
    allowed_ips: Option<Option<Vec<String>>>,
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<RateLimit>)]
    rate_limit: Option<Option<RateLimit>>,
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<bool>)]
    read_only: Option<Option<bool>>,
}

async fn update_limits(permit: Arc<Permit>, call: Call) -> Result<Response> {
    // An unset shell variable must not pass for a limit that was set.
    if call.body.trim_ascii().is_empty() {
        return Err(Error::invalid(
            "The body is empty. Send any of expiration, allowed_ips, rate_limit and read_only.",
        ));
    }
    let UpdateLimits { expiration, allowed_ips, rate_limit, read_only } = call.json()?;
    let expires_at = expiration.map(|text| text.as_deref().map(Timestamp::parse_deadline).transpose()).transpose()?;
    let changes =
        LimitChanges { expires_at, allowed_ips, rate_limit, read_only: read_only.map(Option::unwrap_or_default) };
    permit.set_limits(call.params.get("prefix"), changes).await?;
    reply::text("The limits are updated")
}
