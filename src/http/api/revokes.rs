//! Revoking tokens.

use std::sync::Arc;

use axum::response::Response;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::error::{Error, Result};
use crate::http::draft::{Draft, Input, route};
use crate::http::endpoint::Endpoint;
use crate::http::rule::WRITE_OWN;
use crate::http::{Call, reply};
use crate::tokens::{self, RevokeOptions, Revoked, Spared};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        as_revoke(route(
            "DELETE",
            "/api/users/tokens/delete/{prefix}",
            "Revoke a token, and by default all that it created",
        ))
        .needs(WRITE_OWN, revoke),
        as_revoke(route("POST", "/api/users/tokens/delete_many", "Revoke several tokens: all of them, or none"))
            .body::<RevokeTokens>()
            .needs(WRITE_OWN, revoke_many),
    ]
}

/// A leaked token can use up the rate of the one that made it, which must still be able to revoke it.
pub(super) fn as_revoke(draft: Draft) -> Draft {
    draft.input("successors", Input::Flag).input("cascade", Input::Flag).outside_rates()
}

pub(super) fn options(call: &Call) -> Result<RevokeOptions> {
    let flag = |name: &str| call.query().parsed(name, "true or false");
    Ok(RevokeOptions { successors: flag("successors")?, cascade: flag("cascade")? })
}

/// The first line lists every token that has ended, beginning with the named ones. Each further line begins with the
/// prefix of a successor that was spared. The CLI reads both.
pub(super) fn answer(prefixes: &[String], revoked: &Revoked) -> Result<Response> {
    let warning = |Spared { revoked, successor }: &Spared| {
        format!("\n{successor} is the successor of {revoked}, and still works. Add ?successors=true to revoke it too.")
    };
    let ended = [prefixes, &revoked.along].concat().join(" ");
    reply::text(format!("Revoked {ended}{}", revoked.spared.iter().map(warning).collect::<String>()))
}

async fn revoke(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let prefixes = [call.params.get("prefix").to_owned()];
    answer(&prefixes, &tokens::revoke(&permit.actor(), &prefixes, options(&call)?).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RevokeTokens {
    prefixes: Vec<String>,
    /// True also revokes replacements that another credential created. False keeps all replacements.
    successors: Option<bool>,
    /// False keeps the tokens that they created.
    cascade: Option<bool>,
}

async fn revoke_many(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let body: RevokeTokens = call.json()?;
    let query = options(&call)?;
    let either = |name: &str, in_body: Option<bool>, in_query: Option<bool>| match in_body.zip(in_query) {
        Some((first, second)) if first != second => {
            Err(Error::invalid(format!("{name} differs between the query and the body")))
        }
        _ => Ok(in_body.or(in_query)),
    };
    let options = RevokeOptions {
        successors: either("successors", body.successors, query.successors)?,
        cascade: either("cascade", body.cascade, query.cascade)?,
    };
    answer(&body.prefixes, &tokens::revoke(&permit.actor(), &body.prefixes, options).await?)
}
