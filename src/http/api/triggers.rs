use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde::de::IgnoredAny;
use utoipa::ToSchema;

use crate::access::{Permit, Requirement};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::conditional::Versioned;
use crate::http::extract::{ItemPath, Json};
use crate::http::reply::{Created, JsonList, Text, created, json_list, text};
use crate::http::rule::{AccessRule, PATH_SCOPE, SOME_PATH_SCOPE};
use crate::http::spec::{delete, get, post};
use crate::http::{Endpoint, RequestContext};
use crate::paging::Paging;
use crate::scope::Action;
use crate::signature::Signature;
use crate::tokens::RateLimit;
use crate::version::Precondition;
use crate::workspace::triggers::{self, Delivery, Settings, Trigger};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/w/{ws}/http_triggers/list", "List the triggers that the token may read")
            .requires(SOME_PATH_SCOPE, list),
        get("/api/w/{ws}/http_triggers/get/{*path}", "Get a trigger").requires(PATH_SCOPE, get_one),
        // This needs `write`, where the default policy would ask for `read`. The operation checks the trigger's path.
        get("/api/w/{ws}/http_triggers/deliveries/{*route}", "List a trigger's recent deliveries, newest first")
            .requires(AccessRule::Domain(Requirement::SomePath, "http_triggers", Action::Write), deliveries),
        post("/api/w/{ws}/http_triggers/create", "Create a trigger").requires(SOME_PATH_SCOPE, create),
        post("/api/w/{ws}/http_triggers/update/{*path}", "Replace a trigger. Its tokens move to its new path.")
            .requires(PATH_SCOPE, update),
        delete("/api/w/{ws}/http_triggers/delete/{*path}", "Delete a trigger, and revoke its tokens")
            .requires(PATH_SCOPE, remove),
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

async fn list(permit: Arc<Permit>, paging: Paging) -> Result<JsonList<TriggerSummary>> {
    Ok(json_list(paging.paginate(triggers::list(&permit).await?.into_iter().map(summary)).rows))
}

async fn get_one(permit: Arc<Permit>, ItemPath(path): ItemPath) -> Result<Versioned<Json<TriggerSummary>>> {
    let trigger = triggers::get(&permit, &path).await?;
    Ok(Versioned(trigger.settings.version(), Json(summary(trigger))))
}

async fn deliveries(permit: Arc<Permit>, context: Arc<RequestContext>, path: ItemPath) -> Result<JsonList<Delivery>> {
    context.app.deliveries.list(&permit, &path.0).await.map(json_list)
}

async fn create(permit: Arc<Permit>, context: Arc<RequestContext>, Json(settings): Json<Settings>) -> Result<Created> {
    let path = settings.path.clone();
    context.app.triggers().save(&permit, None, settings, &Precondition::None).await?;
    Ok(created(path))
}

async fn update(
    permit: Arc<Permit>,
    context: Arc<RequestContext>,
    ItemPath(path): ItemPath,
    precondition: Precondition,
    Json(settings): Json<Settings>,
) -> Result<Text> {
    // A client that does not know about signatures must not remove one by omitting the field.
    let has_signature_field = Json::<BTreeMap<String, IgnoredAny>>::parse(&context.body)?.0.contains_key("signature");
    if settings.is_public && !has_signature_field && triggers::get(&permit, &path).await?.settings.signature.is_some() {
        return Err(Error::conflict(r#"The trigger is signed. To make it public, send "signature": null."#));
    }
    context.app.triggers().save(&permit, Some(&path), settings, &precondition).await?;
    Ok(text("Updated"))
}

async fn remove(permit: Arc<Permit>, context: Arc<RequestContext>, ItemPath(path): ItemPath) -> Result<Text> {
    context.app.triggers().delete(&permit, &path).await?;
    Ok(text("Deleted"))
}
