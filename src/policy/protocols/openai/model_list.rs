//! Filters a list of models down to those that the token may run.

use std::collections::BTreeMap;

use http::header::{CACHE_CONTROL, ETAG};
use http::{HeaderValue, Method, request, response};
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};

use crate::policy::json;
use crate::policy::metering::{CanonicalName, route_path};
use crate::policy::protocol::{Exchange, NameFilter, ResponseFilter};
use crate::rewrite::{Buffered, Rewrite};
use crate::scope::Action;
use crate::text::without_bom;

pub(super) fn is_list_path(path: &str) -> bool {
    matches!(&*route_path(path), "/v1/models" | "/models" | "/api/tags" | "/api/ps")
}

pub(in crate::policy::protocols) fn lists_models(parts: &request::Parts) -> bool {
    parts.method == Method::GET && is_list_path(parts.uri.path())
}

/// Returns the filter for a list of models, or `None` if the caller may see all of them. A token that can run no model
/// at all is meant for looking, so it sees the models that it can read.
pub(in crate::policy::protocols) fn model_list_filter(
    exchange: &mut Exchange<'_>,
    canonical_name: CanonicalName,
) -> Option<ResponseFilter> {
    let scopes = exchange.scopes.take()?;
    let action = if scopes.allows_some(Action::Run) { Action::Run } else { Action::Read };
    if scopes.allows(action, None) {
        return None;
    }
    let is_visible = Box::new(move |name: &str| scopes.allows(action, Some(&canonical_name(name))));
    Some(Box::new(move |response: &mut response::Parts| {
        if !response.status.is_success() {
            return Ok(Vec::new());
        }
        response.headers.remove(ETAG);
        response.headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
        Ok(vec![ListFilter { is_visible }.into_rewrite()])
    }))
}

#[derive(Deserialize)]
struct ListedModel {
    id: Option<String>,
    model: Option<String>,
    name: Option<String>,
}

fn name_of(entry: &RawValue) -> Option<String> {
    let ListedModel { id, model, name } = serde_json::from_str(entry.get()).ok()?;
    [id, model, name].into_iter().flatten().find(|name| !name.is_empty())
}

struct ListFilter {
    is_visible: NameFilter,
}

impl ListFilter {
    fn into_rewrite(self) -> Box<dyn Rewrite> {
        let invalid = "it is not JSON with a list in data or in models";
        Buffered::boxed("list of models", move |body| self.filter(body).map_err(|_| invalid))
    }

    fn visible_entries<'a>(&self, list: &'a RawValue) -> serde_json::Result<Vec<&'a RawValue>> {
        // Ollama sends null for an empty list.
        let mut entries = serde_json::from_str::<Option<Vec<&RawValue>>>(list.get())?.unwrap_or_default();
        entries.retain(|entry| name_of(entry).is_some_and(|name| (self.is_visible)(&name)));
        Ok(entries)
    }

    /// OpenAI's list is in `data` and Ollama's in `models`. llama.cpp sends both, and some providers a bare array.
    fn filter(&self, body: &[u8]) -> serde_json::Result<Vec<u8>> {
        let document: &RawValue = serde_json::from_slice(without_bom(body))?;
        if json::is_array(document) {
            return serde_json::to_vec(&self.visible_entries(document)?);
        }
        let mut members: BTreeMap<String, Box<RawValue>> = serde_json::from_str(document.get())?;
        let has_more = members.get("has_more").is_some_and(|value| value.get() == "true");
        let mut has_list = false;
        for key in ["data", "models"] {
            let Some(list) = members.remove(key) else { continue };
            has_list = true;
            let entries = self.visible_entries(&list)?;
            // Anthropic repeats the first and the last name. A client needs the real last one to get the next page.
            let ends = [("first_id", entries.first()), ("last_id", entries.last())];
            for (end, entry) in ends.into_iter().take(if has_more { 1 } else { 2 }) {
                if let Some(value) = members.get_mut(end) {
                    *value = to_raw_value(&entry.and_then(|entry| name_of(entry)))?;
                }
            }
            members.insert(key.to_owned(), to_raw_value(&entries)?);
        }
        if has_list { serde_json::to_vec(&members) } else { Err(serde::de::Error::missing_field("data")) }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::error::Result;

    fn filter(list: &str) -> Result<String> {
        let mut filter = ListFilter { is_visible: Box::new(|name| name == "a") }.into_rewrite();
        assert!(filter.push(Bytes::copy_from_slice(list.as_bytes()))?.is_empty());
        Ok(String::from_utf8(filter.finish()?.to_vec()).unwrap())
    }

    #[test]
    fn every_servers_list_is_filtered() {
        for (list, expected) in [
            (r#"{"object":"list","data":[{"id":"b"},{"id":"a"},7]}"#, r#"{"data":[{"id":"a"}],"object":"list"}"#),
            (r#"{"data":[{"id":"b","name":"a"}],"models":[{"name":"a"}]}"#, r#"{"data":[],"models":[{"name":"a"}]}"#),
            (r#"{"data":null}"#, r#"{"data":[]}"#),
            (r#"[{"id":"a"},{"id":"b"}]"#, r#"[{"id":"a"}]"#),
            (
                r#"{"data":[{"id":"b"},{"id":"a"},{"id":"c"}],"first_id":"b","last_id":"c"}"#,
                r#"{"data":[{"id":"a"}],"first_id":"a","last_id":"a"}"#,
            ),
            (
                r#"{"data":[{"id":"b"}],"first_id":"b","has_more":true,"last_id":"b"}"#,
                r#"{"data":[],"first_id":null,"has_more":true,"last_id":"b"}"#,
            ),
        ] {
            assert_eq!(filter(list).unwrap(), expected);
        }
    }

    #[test]
    fn list_in_an_unknown_shape_is_not_forwarded() {
        for list in [r#"{"items":[{"id":"b"}]}"#, r#"{"data":{"b":1}}"#, "b", ""] {
            assert!(filter(list).is_err(), "{list}");
        }
    }
}
