//! What a trigger's target gets. Scripts rely on each field as it is: add to them, and change none.

use std::borrow::Cow;
use std::collections::BTreeMap;

use axum::http::Method;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::content::{Content, arguments_in_query};
use super::form::Form;
use crate::error::{Error, Result};
use crate::http::Call;
use crate::secret::MARK;

#[derive(Serialize)]
struct Event<'a> {
    method: &'a str,
    /// The last value of each name.
    query: BTreeMap<Cow<'a, str>, Cow<'a, str>>,
    /// JSON, or else a string, or else null.
    body: Box<RawValue>,
    query_all: BTreeMap<Cow<'a, str>, Vec<Cow<'a, str>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    body_base64: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    form: Option<Form>,
    /// In place of a refusal, since the script may well read `body` itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    form_error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    headers: Option<BTreeMap<String, String>>,
}

/// As JSON.
pub(in crate::http) async fn trigger_arguments(
    call: &Call,
    headers: Option<BTreeMap<String, String>>,
) -> Result<String> {
    let content = Content::of(call).await?;
    let (body, form) = match content.json() {
        Ok(json) => (json, None),
        Err(_) => (to_raw_value(&content.text()).map_err(Error::internal)?, content.form()),
    };
    let is_ours = |name: &str, value: &str| name == "token" && value.trim().starts_with(MARK);
    let pairs = || form_urlencoded::parse(call.query().0).filter(|(name, value)| !is_ours(name, value));
    let mut query_all = BTreeMap::<_, Vec<_>>::new();
    pairs().for_each(|(name, value)| query_all.entry(name).or_default().push(value));
    let event = Event {
        method: call.parts.method.as_str(),
        query: pairs().collect(),
        body,
        query_all,
        body_base64: content.is_binary().then(|| STANDARD.encode(&content.bytes)),
        form_error: form.as_ref().and_then(|form| Some(form.as_ref().err()?.message.clone())),
        form: form.and_then(Result::ok),
        // No error: to a trigger, `payload` may be a parameter like any other.
        payload: arguments_in_query(call.query()).ok().flatten().filter(|_| call.parts.method == Method::GET),
        headers,
    };
    serde_json::to_string(&event).map_err(Error::internal)
}
