//! The rules for all tokens.

use std::time::Duration;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::error::{Error, Result};
use crate::http::Endpoint;
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, present};
use crate::http::reply::{Text, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION};
use crate::http::spec::{get, post};
use crate::store::Actor;
use crate::tokens::{RuleChanges, TokenRules};
use crate::version::Precondition;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/admin/token_rules/get", "Get the token rules").requires(ADMIN_READ, get_rules),
        post("/api/admin/token_rules/update", "Change the token rules").requires(ADMIN_SESSION, update),
    ]
}

async fn get_rules(actor: Actor) -> Result<Versioned<Json<TokenRules>>> {
    let rules = TokenRules::load_stored(actor.db()).await?;
    Ok(Versioned(rules.version(), Json(rules)))
}

/// Changes to the token rules. An omitted field is left unchanged.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateTokenRules {
    /// Whether a new token must have scopes, so that it cannot have full access.
    require_scopes: Option<bool>,
    /// The longest that a new token can last, or null for no maximum.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<u64>, minimum = 1)]
    max_lifetime_seconds: Option<Option<u64>>,
}

async fn update(actor: Actor, precondition: Precondition, Json(body): Json<UpdateTokenRules>) -> Result<Text> {
    let UpdateTokenRules { require_scopes, max_lifetime_seconds } = body;
    // An empty body, as from an unset shell variable, must not succeed as if a rule had been set.
    if require_scopes.is_none() && max_lifetime_seconds.is_none() {
        return Err(Error::invalid("Send require_scopes, max_lifetime_seconds or both."));
    }
    let max_lifetime = max_lifetime_seconds.map(|seconds| seconds.map(Duration::from_secs));
    TokenRules::update(&actor, RuleChanges { require_scopes, max_lifetime }, &precondition).await?;
    Ok(text("The token rules were updated"))
}
