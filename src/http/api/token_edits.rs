//! Changing a token's label, scopes and limits.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::token_types::UpdateLimits;
use crate::access::Permit;
use crate::error::{Error, Result};
use crate::http::extract::{Json, Path};
use crate::http::reply::{Text, text};
use crate::http::rule::WRITE_OWN;
use crate::http::spec::post;
use crate::http::{Endpoint, RequestContext};
use crate::version::Precondition;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        post("/api/users/tokens/update_scopes/{prefix}", "Replace a token's scopes").requires(WRITE_OWN, set_scopes),
        post("/api/users/tokens/update_label/{prefix}", "Replace a token's label").requires(WRITE_OWN, set_label),
        post("/api/users/tokens/update_limits/{prefix}", "Change a token's limits other than its scopes")
            .requires(WRITE_OWN, set_limits),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateScopes {
    /// The new scopes, or null for the owner's full permissions.
    // `deserialize_with` makes the field required. Otherwise omitting it would mean null, and so full access.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required)]
    scopes: Option<Vec<String>>,
}

async fn set_scopes(
    permit: Arc<Permit>,
    Path(prefix): Path<String>,
    precondition: Precondition,
    Json(body): Json<UpdateScopes>,
) -> Result<Text> {
    permit.set_scopes(&prefix, body.scopes.as_deref(), &precondition).await?;
    Ok(text("The scopes were updated"))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateLabel {
    label: Option<String>,
}

async fn set_label(
    permit: Arc<Permit>,
    Path(prefix): Path<String>,
    precondition: Precondition,
    Json(body): Json<UpdateLabel>,
) -> Result<Text> {
    permit.set_label(&prefix, body.label.as_deref(), &precondition).await?;
    Ok(text("The label was updated"))
}

async fn set_limits(
    permit: Arc<Permit>,
    context: Arc<RequestContext>,
    Path(prefix): Path<String>,
    precondition: Precondition,
    Json(body): Json<UpdateLimits>,
) -> Result<Text> {
    // An empty body, as from an unset shell variable, must not succeed as if a limit had been set.
    if context.has_blank_body() {
        let message = "The body is empty. Send any of expiration, allowed_ips, rate_limit, budget and read_only.";
        return Err(Error::invalid(message));
    }
    permit.set_limits(&prefix, body.try_into()?, &precondition).await?;
    Ok(text("The limits were updated"))
}
