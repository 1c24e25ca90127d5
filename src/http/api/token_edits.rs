//! Changing a token's label, scopes and limits.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::RequestContext;
use crate::http::endpoint::Endpoint;
use crate::http::extract::{Json, Path, present};
use crate::http::reply::{Text, text};
use crate::http::rule::WRITE_OWN;
use crate::http::spec::post;
use crate::tokens::{LimitChanges, RateLimit};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        post("/api/users/tokens/update_scopes/{prefix}", "Replace a token's scopes").requires(WRITE_OWN, update_scopes),
        post("/api/users/tokens/update_label/{prefix}", "Replace a token's label").requires(WRITE_OWN, update_label),
        post("/api/users/tokens/update_limits/{prefix}", "Change a token's limits other than its scopes")
            .requires(WRITE_OWN, update_limits),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateScopes {
    /// The new scopes, or null for the owner's full permissions.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required)]
    scopes: Option<Vec<String>>,
}

async fn update_scopes(
    permit: Arc<Permit>,
    Path(prefix): Path<String>,
    Json(body): Json<UpdateScopes>,
) -> Result<Text> {
    permit.set_scopes(&prefix, body.scopes.as_deref()).await?;
    Ok(text("The scopes are updated"))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateLabel {
    label: Option<String>,
}

async fn update_label(permit: Arc<Permit>, Path(prefix): Path<String>, Json(body): Json<UpdateLabel>) -> Result<Text> {
    permit.set_label(&prefix, body.label.as_deref()).await?;
    Ok(text("The label is updated"))
}

/// Changes to a token's limits. An omitted field is left unchanged, and null removes the limit.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateLimits {
    /// An RFC 3339 time, or a date, which means the end of that day in UTC.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<String>)]
    expiration: Option<Option<String>>,
    /// The IP addresses and CIDR networks from which the token may be used.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<Vec<String>>)]
    allowed_ips: Option<Option<Vec<String>>>,
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<RateLimit>)]
    rate_limit: Option<Option<RateLimit>>,
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<bool>)]
    read_only: Option<Option<bool>>,
}

async fn update_limits(
    permit: Arc<Permit>,
    context: Arc<RequestContext>,
    Path(prefix): Path<String>,
    Json(body): Json<UpdateLimits>,
) -> Result<Text> {
    // An empty body, as from an unset shell variable, must not succeed as if a limit had been set.
    if context.body.trim_ascii().is_empty() {
        return Err(Error::invalid(
            "The body is empty. Send any of expiration, allowed_ips, rate_limit and read_only.",
        ));
    }
    let UpdateLimits { expiration, allowed_ips, rate_limit, read_only } = body;
    let expires_at = expiration.map(|text| text.as_deref().map(Timestamp::parse_deadline).transpose()).transpose()?;
    let changes =
        LimitChanges { expires_at, allowed_ips, rate_limit, read_only: read_only.map(Option::unwrap_or_default) };
    permit.set_limits(&prefix, changes).await?;
    Ok(text("The limits are updated"))
}
