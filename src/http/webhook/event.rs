//! The event that a trigger passes to its target. Scripts depend on these fields, so add new ones but change none.

use std::borrow::Cow;
use std::collections::BTreeMap;

use axum::http::Method;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_with::skip_serializing_none;

use super::body::{WebhookBody, arguments_in_query};
use super::form::Form;
use crate::error::{Error, Result};
use crate::http::RequestContext;
use crate::secret::TOKEN_MARKER;

#[skip_serializing_none]
#[derive(Serialize)]
struct Event<'a> {
    method: &'a str,
    /// The last value of each query parameter.
    query: BTreeMap<Cow<'a, str>, Cow<'a, str>>,
    /// The body as JSON if it parses, as a string if it is other text, and otherwise null.
    body: Box<RawValue>,
    query_all: BTreeMap<Cow<'a, str>, Vec<Cow<'a, str>>>,
    body_base64: Option<String>,
    form: Option<Form>,
    /// Why the form could not be parsed. The request is not rejected, because the script may parse `body` itself.
    form_error: Option<String>,
    payload: Option<Box<RawValue>>,
    headers: Option<BTreeMap<String, String>>,
}

/// Returns the [`Event`] for this request as JSON. `headers` are those that the trigger passes to its target.
pub(in crate::http) async fn trigger_arguments(
    context: &RequestContext,
    headers: Option<BTreeMap<String, String>>,
) -> Result<String> {
    let content = WebhookBody::decompress(context).await?;
    let (body, form) = match content.json() {
        Ok(json) => (json, None),
        Err(_) => (to_raw_value(&content.text()).map_err(Error::internal)?, content.form()),
    };
    let is_scopekey_token = |name: &str, value: &str| name == "token" && value.trim().starts_with(TOKEN_MARKER);
    let pairs = || context.query().pairs().filter(|(name, value)| !is_scopekey_token(name, value));
    let mut query_all = BTreeMap::<_, Vec<_>>::new();
    pairs().for_each(|(name, value)| query_all.entry(name).or_default().push(value));
    let event = Event {
        method: context.parts.method.as_str(),
        query: pairs().collect(),
        body,
        query_all,
        body_base64: content.is_binary().then(|| STANDARD.encode(&content.bytes)),
        form_error: form.as_ref().and_then(|form| Some(form.as_ref().err()?.message.clone())),
        form: form.and_then(Result::ok),
        // An invalid `payload` is not an error, because a trigger may use that name for an ordinary parameter.
        payload: arguments_in_query(context.query()).ok().flatten().filter(|_| context.parts.method == Method::GET),
        headers,
    };
    serde_json::to_string(&event).map_err(Error::internal)
}
