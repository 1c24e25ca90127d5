//! Managing HTTP triggers.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::response::Response;
use serde::Serialize;
use serde::de::IgnoredAny;
use utoipa::ToSchema;

use crate::access::{Permit, Requirement};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::endpoint::Endpoint;
use crate::http::rule::{AccessRule, PATH_SCOPE, SOME_PATH_SCOPE};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};
use crate::scope::Action;
use crate::signature::Signature;
use crate::tokens::RateLimit;
use crate::workspace::triggers::{self, Delivery, Settings, Trigger};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/w/{ws}/http_triggers/list", "List the triggers that the token may read")
            .paged()
            .returns_list::<TriggerSummary>()
            .requires(SOME_PATH_SCOPE, list),
        route("GET", "/api/w/{ws}/http_triggers/get/{*path}", "Get a trigger")
            .returns::<TriggerSummary>()
            .requires(PATH_SCOPE, get),
        route(
            "GET",
            "/api/w/{ws}/http_triggers/deliveries/{*route}",
            "List a trigger's recent deliveries, newest first",
        )
        .returns_list::<Delivery>()
        .requires(AccessRule::Domain(Requirement::SomePath, "http_triggers", Action::Write), deliveries),
        route("POST", "/api/w/{ws}/http_triggers/create", "Create a trigger")
            .body::<Settings>()
            .returns_text(201)
            .requires(SOME_PATH_SCOPE, create),
        route("POST", "/api/w/{ws}/http_triggers/update/{*path}", "Replace a trigger")
            .body::<Settings>()
            .requires(PATH_SCOPE, update),
        route("DELETE", "/api/w/{ws}/http_triggers/delete/{*path}", "Delete a trigger").requires(PATH_SCOPE, delete),
    ]
}

#[derive(Serialize, ToSchema)]
struct TriggerSummary {
    path: String,
    http_method: String,
    script_path: String,
    is_flow: bool,
    is_public: bool,
    is_async: bool,
    signature: Option<Signature>,
    headers: Vec<String>,
    cors_origins: Vec<String>,
    custom_response: bool,
    rate_limit: Option<RateLimit>,
    edited_by: String,
    edited_at: Timestamp,
}

fn summary(Trigger { settings, edited_by, edited_at, .. }: Trigger) -> TriggerSummary {
    TriggerSummary {
        path: settings.path,
        http_method: settings.http_method,
        script_path: settings.script_path,
        is_flow: settings.is_flow,
        is_public: settings.is_public,
        is_async: settings.is_async,
        signature: settings.signature,
        headers: settings.headers,
        cors_origins: settings.cors_origins,
        custom_response: settings.custom_response,
        rate_limit: settings.rate_limit,
        edited_by,
        edited_at,
    }
}

async fn list(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(context.paging()?.paginate(triggers::list(&permit).await?.into_iter().map(summary)).rows)
}

async fn get(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(summary(triggers::get(&permit, context.params.get("path")).await?))
}

async fn deliveries(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(context.app.deliveries.list(&permit, context.params.get("route")).await?)
}

async fn create(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let settings: Settings = context.json()?;
    let path = settings.path.clone();
    context.app.triggers().save(&permit, None, settings).await?;
    reply::created(&path)
}

async fn update(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let path = context.params.get("path");
    let settings: Settings = context.json()?;
    // A client that does not know about signatures must not remove one by omitting the field.
    let has_signature_field = context.json::<BTreeMap<String, IgnoredAny>>()?.contains_key("signature");
    if settings.is_public && !has_signature_field && triggers::get(&permit, path).await?.settings.signature.is_some() {
        return Err(Error::conflict(r#"The trigger is signed. To open it to anyone, give "signature": null."#));
    }
    context.app.triggers().save(&permit, Some(path), settings).await?;
    reply::text("Updated")
}

async fn delete(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    context.app.triggers().delete(&permit, context.params.get("path")).await?;
    reply::text("Deleted")
}
