//! Revoking tokens.

use std::sync::Arc;

use axum::response::Response;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::error::{Error, Result};
use crate::http::endpoint::Endpoint;
use crate::http::rule::WRITE_OWN;
use crate::http::spec::{ParamKind, RouteSpec, route};
use crate::http::{RequestContext, reply};
use crate::tokens::{self, LiveReplacement, RevokeOptions, RevokeSummary};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        revoke_route(route(
            "DELETE",
            "/api/users/tokens/delete/{prefix}",
            "Revoke a token and, by default, those it created",
        ))
        .requires(WRITE_OWN, revoke),
        revoke_route(route("POST", "/api/users/tokens/delete_many", "Revoke several tokens atomically"))
            .body::<RevokeTokens>()
            .requires(WRITE_OWN, revoke_many),
    ]
}

/// Adds the revocation parameters and exempts the route from rate limits. A leaked token can exhaust its parent's rate
/// limit, and the parent must still be able to revoke it.
pub(super) fn revoke_route(spec: RouteSpec) -> RouteSpec {
    spec.param("successors", ParamKind::Flag).param("cascade", ParamKind::Flag).without_rate_limit()
}

pub(super) fn options(context: &RequestContext) -> Result<RevokeOptions> {
    let flag = |name: &str| context.query().parse(name, "true or false");
    Ok(RevokeOptions { replacements: flag("successors")?, cascade: flag("cascade")? })
}

/// Builds the response, whose format the CLI parses. The first line lists every revoked token, starting with the
/// requested ones. Each further line starts with the prefix of a replacement that was not revoked.
pub(super) fn response(prefixes: &[String], revoked: &RevokeSummary) -> Result<Response> {
    let warning = |LiveReplacement { revoked, replacement: successor }: &LiveReplacement| {
        format!("\n{successor} is the successor of {revoked}, and still works. Add ?successors=true to revoke it too.")
    };
    let all_revoked = [prefixes, &revoked.cascaded].concat().join(" ");
    reply::text(format!("Revoked {all_revoked}{}", revoked.survivors.iter().map(warning).collect::<String>()))
}

async fn revoke(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let prefixes = [context.params.get("prefix").to_owned()];
    response(&prefixes, &tokens::revoke(&permit.actor(), &prefixes, options(&context)?).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RevokeTokens {
    prefixes: Vec<String>,
    /// If true, also revokes replacements that another credential created. If false, keeps all replacements.
    successors: Option<bool>,
    /// If false, keeps the tokens that the revoked tokens created.
    cascade: Option<bool>,
}

async fn revoke_many(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let body: RevokeTokens = context.json()?;
    let query = options(&context)?;
    let merge = |name: &str, in_body: Option<bool>, in_query: Option<bool>| match in_body.zip(in_query) {
        Some((first, second)) if first != second => {
            Err(Error::invalid(format!("{name} differs between the query and the body")))
        }
        _ => Ok(in_body.or(in_query)),
    };
    let options = RevokeOptions {
        replacements: merge("successors", body.successors, query.replacements)?,
        cascade: merge("cascade", body.cascade, query.cascade)?,
    };
    response(&body.prefixes, &tokens::revoke(&permit.actor(), &body.prefixes, options).await?)
}
