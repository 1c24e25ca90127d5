//! HTTP triggers: keeping them, and firing them.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::http::header::ALLOW;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use utoipa::ToSchema;

use super::jobs;
use crate::access::Permit;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{AT_PATH, AT_SOME_PATH};
use crate::http::{Call, reply};
use crate::secret::MARK;
use crate::workspace::triggers::{self, Settings, Trigger};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("ANY", "/api/r/{*route}", "Fire a trigger. Its target gets {method, query, body}.")
            .any_body()
            .gives_any(200)
            .gives_text(201)
            .gives_any(500)
            .asking(fire),
        route("GET", "/api/w/{ws}/http_triggers/list", "The triggers that the token may read")
            .paged()
            .gives_list::<TriggerSummary>()
            .needs(AT_SOME_PATH, list),
        route("GET", "/api/w/{ws}/http_triggers/get/{*path}", "One trigger")
            .gives::<TriggerSummary>()
            .needs(AT_PATH, get),
        route("POST", "/api/w/{ws}/http_triggers/create", "Make a trigger")
            .body::<TriggerSettings>()
            .gives_text(201)
            .needs(AT_SOME_PATH, create),
        route("POST", "/api/w/{ws}/http_triggers/update/{*path}", "Replace a trigger")
            .body::<TriggerSettings>()
            .needs(AT_PATH, update),
        route("DELETE", "/api/w/{ws}/http_triggers/delete/{*path}", "Delete a trigger").needs(AT_PATH, delete),
    ]
}

async fn fire(call: Call) -> Result<Response> {
    let (app, presented) = (&call.app, call.presented()?);
    let admitted = triggers::admit(&app.runner, &app.gate, call.params.get("route"), &presented, call.address).await?;
    let method = &admitted.settings.http_method;
    if call.parts.method != **method {
        let refusal = Error::new(Kind::WrongMethod, format!("This trigger takes {method}"));
        return Ok(([(ALLOW, method.clone())], refusal).into_response());
    }
    jobs::answer(admitted.fire(&app.runner, &arguments(&call)?).await?, !admitted.settings.is_async).await
}

fn arguments(call: &Call) -> Result<String> {
    #[derive(Serialize)]
    struct Arguments<'a> {
        method: &'a str,
        query: BTreeMap<std::borrow::Cow<'a, str>, std::borrow::Cow<'a, str>>,
        body: Box<RawValue>,
    }
    let text = call.json_text()?;
    let as_text = |_: serde_json::Error| to_raw_value(&String::from_utf8_lossy(&call.body));
    let is_ours = |name: &str, value: &str| name == "token" && value.trim().starts_with(MARK);
    let arguments = Arguments {
        method: call.parts.method.as_str(),
        query: form_urlencoded::parse(call.query().0).filter(|(name, value)| !is_ours(name, value)).collect(),
        body: serde_json::from_str(text).or_else(as_text).map_err(Error::internal)?,
    };
    serde_json::to_string(&arguments).map_err(Error::internal)
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TriggerSettings {
    /// It is served at `/api/r/{path}`.
    path: String,
    http_method: String,
    script_path: String,
    #[serde(default)]
    is_flow: bool,
    /// Needs no token, and runs as whoever saved it last.
    #[serde(default)]
    is_public: bool,
    /// Answers at once with the job's id.
    #[serde(default)]
    is_async: bool,
}

fn settings(call: &Call) -> Result<Settings> {
    let TriggerSettings { path, http_method, script_path, is_flow, is_public, is_async } = call.json()?;
    Ok(Settings { path, http_method, script_path, is_flow, is_public, is_async })
}

#[derive(Serialize, ToSchema)]
struct TriggerSummary {
    path: String,
    http_method: String,
    script_path: String,
    is_flow: bool,
    is_public: bool,
    is_async: bool,
    edited_by: String,
    edited_at: Timestamp,
}

fn summary(Trigger { settings, edited_by, edited_at, .. }: Trigger) -> TriggerSummary {
    let Settings { path, http_method, script_path, is_flow, is_public, is_async } = settings;
    TriggerSummary { path, http_method, script_path, is_flow, is_public, is_async, edited_by, edited_at }
}

async fn list(permit: Arc<Permit>, call: Call) -> Result<Response> {
    reply::json(call.paging()?.cut(triggers::list(&permit).await?.into_iter().map(summary)).rows)
}

async fn get(permit: Arc<Permit>, call: Call) -> Result<Response> {
    reply::json(summary(triggers::get(&permit, call.params.get("path")).await?))
}

async fn create(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let settings = settings(&call)?;
    triggers::save(&call.app.runner, &permit, None, &settings).await?;
    reply::created(&settings.path)
}

async fn update(permit: Arc<Permit>, call: Call) -> Result<Response> {
    triggers::save(&call.app.runner, &permit, Some(call.params.get("path")), &settings(&call)?).await?;
    reply::text("Updated")
}

async fn delete(permit: Arc<Permit>, call: Call) -> Result<Response> {
    triggers::delete(&permit, call.params.get("path")).await?;
    reply::text("Deleted")
}
