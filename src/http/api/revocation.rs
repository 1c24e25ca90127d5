use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::access::Permit;
use crate::accounts::{offboarding, users};
use crate::error::{Error, Result};
use crate::fields::flag;
use crate::http::Endpoint;
use crate::http::extract::{Json, Path, Query};
use crate::http::reply::{Text, text};
use crate::http::rule::{ADMIN_WRITE, WRITE_OWN};
use crate::http::spec::{RouteSpec, delete, post};
use crate::store::Actor;
use crate::tokens::{self, LiveReplacement, RevokeOptions, RevokeSummary};

/// A leaked token can exhaust its parent's rate limit. The parent must still be able to revoke it, so no limit applies.
pub(super) fn endpoints() -> Vec<Endpoint> {
    let revoking = |route: RouteSpec| route.without_rate_limit().returns::<Text>(200).returns::<Json<Revoked>>(200);
    vec![
        revoking(delete("/api/users/tokens/delete/{prefix}", "Revoke a token and, by default, those it created"))
            .requires(WRITE_OWN, revoke),
        revoking(post("/api/users/tokens/delete_many", "Revoke several tokens atomically"))
            .requires(WRITE_OWN, revoke_many),
        revoking(delete("/api/admin/tokens/delete/{user}/{prefix}", "Revoke any user's token"))
            .requires(ADMIN_WRITE, revoke_any),
        post(
            "/api/users/revoke_all",
            "Revoke all of your tokens, grants and sessions, including the one that you send",
        )
        .without_rate_limit()
        .requires(WRITE_OWN, revoke_all_own),
        post("/api/admin/users/revoke_all/{user}", "Revoke all of a user's tokens, grants and sessions")
            .without_rate_limit()
            .requires(ADMIN_WRITE, revoke_all),
        post("/api/admin/users/offboard/{user}", "Disable a user, and revoke all of their tokens, grants and sessions")
            .without_rate_limit()
            .requires(ADMIN_WRITE, offboard),
    ]
}

#[derive(Deserialize, IntoParams)]
struct RevokeQuery {
    /// Whether to revoke all of the token's replacements, or none. By default, only those that it rotated itself into.
    #[serde(default, deserialize_with = "flag")]
    successors: Option<bool>,
    /// Whether to revoke the tokens that it created, rotated or widened, which is the default.
    #[serde(default, deserialize_with = "flag")]
    cascade: Option<bool>,
    /// If true, the response is JSON instead of text.
    #[serde(default, deserialize_with = "flag")]
    json: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct Revoked {
    /// The prefixes that the request named.
    revoked: Vec<String>,
    /// The prefixes of the replacements and descendants that were revoked with them.
    also_revoked: Vec<String>,
    /// The prefixes of the replacements that still work.
    live_successors: Vec<String>,
}

impl RevokeQuery {
    fn options(&self) -> RevokeOptions {
        RevokeOptions { replacements: self.successors, cascade: self.cascade }
    }

    fn response(&self, revoked: Vec<String>, summary: RevokeSummary) -> Response {
        if self.json == Some(true) {
            let live_successors = summary.survivors.into_iter().map(|survivor| survivor.replacement).collect();
            return Json(Revoked { revoked, also_revoked: summary.cascaded, live_successors }).into_response();
        }
        let warning = |LiveReplacement { revoked, replacement }: &LiveReplacement| {
            format!(
                "\n{replacement} is the successor of {revoked}, and still works. Add ?successors=true to revoke it too."
            )
        };
        let warnings: String = summary.survivors.iter().map(warning).collect();
        text(format!("Revoked {}{warnings}", [revoked, summary.cascaded].concat().join(" "))).into_response()
    }
}

async fn revoke(actor: Actor, Path(prefix): Path<String>, Query(query): Query<RevokeQuery>) -> Result<Response> {
    let prefixes = vec![prefix];
    let summary = tokens::revoke(&actor, &prefixes, query.options()).await?;
    Ok(query.response(prefixes, summary))
}

async fn revoke_any(actor: Actor, path: Path<(String, String)>, Query(query): Query<RevokeQuery>) -> Result<Response> {
    let Path((user, prefix)) = path;
    // Revoking must work on an overloaded server, and that includes looking up the user.
    let actor = actor.essential();
    let prefixes = vec![prefix];
    let summary = tokens::revoke_for(&actor, users::get(&actor, &user).await?.id, &prefixes, query.options()).await?;
    Ok(query.response(prefixes, summary))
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

async fn revoke_many(actor: Actor, Query(query): Query<RevokeQuery>, body: Json<RevokeTokens>) -> Result<Response> {
    let Json(RevokeTokens { prefixes, successors, cascade }) = body;
    let merge = |name: &str, in_body: Option<bool>, in_query: Option<bool>| match in_body.zip(in_query) {
        Some((first, second)) if first != second => {
            Err(Error::invalid(format!("{name} differs between the query and the body")))
        }
        _ => Ok(in_body.or(in_query)),
    };
    let replacements = merge("successors", successors, query.successors)?;
    let cascade = merge("cascade", cascade, query.cascade)?;
    let summary = tokens::revoke(&actor, &prefixes, RevokeOptions { replacements, cascade }).await?;
    Ok(query.response(prefixes, summary))
}

async fn revoke_all_own(permit: Arc<Permit>) -> Result<Text> {
    Ok(text(format!("Revoked {}", offboarding::revoke_all(&permit.actor(), permit.user()).await?)))
}

async fn revoke_all(actor: Actor, Path(user): Path<String>) -> Result<Text> {
    Ok(text(format!("Revoked {}", offboarding::revoke_all_of(&actor, &user).await?)))
}

async fn offboard(actor: Actor, Path(user): Path<String>) -> Result<Text> {
    offboarding::offboard(&actor, &user).await?;
    Ok(text("The user is disabled, and all of their tokens are revoked"))
}
