//! Git LFS: its batch API, its basic transfers and its locks.

use std::collections::BTreeMap;

use http::header::ACCEPT_ENCODING;
use http::{HeaderValue, Method, request, response};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::error::{Error, Result, quoted};
use crate::policy::evaluator::Evaluator;
use crate::policy::json::for_each_member;
use crate::policy::protocol::{Exchange, ResponseFilter};
use crate::policy::request::Request;
use crate::policy::request_path::{ENCODED_SLASHES, RequestPath};
use crate::rewrite::Buffered;
use crate::scope::NeededRefs;

/// What separates a repository's path from an LFS endpoint.
const SEPARATOR: &str = "/info/lfs/";
const BATCH: &str = "objects/batch";
/// The parameters with which a client searches for locks.
const LOCK_FILTERS: [&str; 5] = ["path", "id", "cursor", "limit", "refspec"];

/// Splits a URL's path into the repository's path and the LFS endpoint.
pub(super) fn split_path(path: &str) -> Option<(&str, &str)> {
    path.trim_end_matches('/').rsplit_once(SEPARATOR)
}

/// Checks a request that the rules allow. `repository` and `endpoint` are the parts of its decoded path.
pub(super) fn authorize(
    evaluator: &mut Evaluator<'_>,
    request: &Request<'_>,
    (repository, endpoint): (&str, &str),
) -> Result {
    if request.is_relayed() {
        let reason = "because only the gateway can remove the server's credentials from its links";
        return Err(Error::forbidden(format!("Git LFS is denied under forward-auth, {reason}")));
    }
    // A forge's API and pages take JSON too, and have URLs that end in a file's path, which could be an LFS endpoint's.
    if is_in_api(repository) {
        return Err(not_lfs("it is a URL of a forge's API"));
    }
    if format!("{repository}/").contains(SEPARATOR) {
        return Err(not_lfs("its path has two LFS endpoints"));
    }
    let is_lock_search = endpoint == "locks" && request.method == "GET";
    if request.query_names().any(|name| !is_lock_search || !LOCK_FILTERS.contains(&&*name)) {
        return Err(not_lfs("it has an unknown query parameter"));
    }
    let segments: Vec<&str> = endpoint.split('/').collect();
    let fields: &[&str] = match (request.method, &segments[..]) {
        ("POST", ["objects", "batch"]) => &["operation", "transfers", "ref", "objects", "hash_algo"],
        ("POST", ["objects", "verify"] | ["verify"]) => &["oid", "size"],
        ("POST", ["locks"]) => &["path", "ref"],
        ("POST", ["locks", "verify"]) => &["ref", "cursor", "limit"],
        ("POST", ["locks", _, "unlock"]) => &["force", "ref"],
        ("GET" | "HEAD" | "PUT", ["objects", id, ..]) if is_object_id(id) => &[],
        (_, ["objects", ..]) => return Err(not_lfs("its object ID is not a SHA-256 hash")),
        ("GET", ["locks"]) => &[],
        _ => return Ok(()),
    };
    if !fields.is_empty() {
        let Some(body) = request.ask_for_body() else { return Ok(()) };
        if check_fields(body, fields)? {
            evaluator.note_all_refs("--force can remove a lock that someone else holds");
            return Ok(());
        }
    }
    evaluator.limit_writes_to(&[NeededRefs::Any]);
    Ok(())
}

/// Denies a body with any field but `known`, which could be a form of the forge. Returns whether it sets `force`.
fn check_fields(body: &[u8], known: &[&str]) -> Result<bool> {
    let document = serde_json::from_slice::<&RawValue>(body).ok().filter(|document| document.get().starts_with('{'));
    let mut is_forced = false;
    for_each_member(document.ok_or_else(|| not_lfs("its body is not a JSON object"))?, |key, value| {
        is_forced |= key == "force" && value.get() != "false";
        if known.contains(&key) { Ok(()) } else { Err(not_lfs(&format!("it has the field {}", quoted(key)))) }
    })?;
    Ok(is_forced)
}

/// A forge that is served from a folder has its API there, so a versioned API is recognized at any depth.
fn is_in_api(path: &str) -> bool {
    let path = format!("/{}/", path.replace(ENCODED_SLASHES, "/").to_ascii_lowercase());
    let has_version = |rest: &str| rest.starts_with(|first: char| first.is_ascii_digit());
    path.starts_with("/api/") || path.split("/api/v").skip(1).any(has_version)
}

fn not_lfs(cause: &str) -> Error {
    Error::forbidden(format!("This is not a request of Git LFS, so it is denied: {cause}"))
}

fn is_object_id(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub(super) fn is_batch(parts: &request::Parts) -> bool {
    let has_endpoint = |path: RequestPath<'_>| split_path(path.as_str()).is_some_and(|(_, endpoint)| endpoint == BATCH);
    parts.method == Method::POST
        && RequestPath::parse_allowing_encoded_slashes(parts.uri.path()).is_ok_and(has_endpoint)
}

/// Returns the filter that points the links of a batch response at the gateway.
pub(super) fn batch_filter(exchange: &mut Exchange<'_>) -> ResponseFilter {
    exchange.parts.headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    // The last four segments are `info/lfs/objects/batch`, however the client has encoded them.
    let repository = exchange.parts.uri.path().trim_end_matches('/').rsplitn(5, '/').last().unwrap_or_default();
    let base_url = format!("{}{repository}{SEPARATOR}", (exchange.public_url)());
    Box::new(move |response: &mut response::Parts| {
        let convert = move |body: &[u8]| rewrite_batch(body, &base_url).ok_or("it is not a batch response of Git LFS");
        Ok(Vec::from_iter(response.status.is_success().then(|| Buffered::boxed("list of LFS objects", convert))))
    })
}

/// The fields of a batch response that reach the client. All others are dropped, including the headers of a link and
/// `authenticated`, so that the client sends its own token.
#[derive(Deserialize, Serialize)]
struct Batch<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    transfer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hash_algo: Option<String>,
    #[serde(borrow)]
    objects: Option<Vec<Object<'a>>>,
}

#[derive(Deserialize, Serialize)]
struct Object<'a> {
    oid: String,
    #[serde(default)]
    size: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    actions: Option<BTreeMap<String, Link>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    error: Option<&'a RawValue>,
}

#[derive(Deserialize, Serialize)]
struct Link {
    href: String,
}

fn rewrite_batch(body: &[u8], base_url: &str) -> Option<Vec<u8>> {
    let mut batch: Batch<'_> = serde_json::from_slice(body).ok()?;
    for Object { oid, size, actions, .. } in batch.objects.iter_mut().flatten() {
        for (action, Link { href }) in actions.iter_mut().flatten() {
            // A query can hold a signature. A link to other storage is replaced by the server's own endpoint.
            let own_endpoint = split_path(href.split(['?', '#']).next()?).map(|(_, endpoint)| endpoint.to_owned());
            let endpoint = own_endpoint.unwrap_or_else(|| match action.as_str() {
                "upload" => format!("objects/{oid}/{size}"),
                "verify" => "verify".to_owned(),
                _ => format!("objects/{oid}"),
            });
            *href = format!("{base_url}{endpoint}");
        }
    }
    serde_json::to_vec(&batch).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn links_lead_to_the_gateway_and_carry_no_credentials() {
        let link = |href: &str| json!({ "href": href, "header": { "Authorization": "secret" }, "expires_in": 60 });
        let batch = json!({ "transfer": "basic", "objects": [
            { "oid": "a", "size": 1, "authenticated": true, "_links": { "download": link("secret") }, "actions": {
                "upload": link("https://user:secret@forge/sub/Acme/App.git/info/lfs/objects/a/1?token=secret"),
                "verify": link("https://forge/secret"),
            } },
            { "oid": "b", "size": 2, "actions": { "download": link("https://bucket/secret/b?signature=secret") } },
            { "oid": "c", "size": 3, "error": { "code": 404, "message": "Not found" } },
        ] });
        let rewritten = rewrite_batch(batch.to_string().as_bytes(), "http://gateway/").unwrap();
        let expected = json!({ "transfer": "basic", "objects": [
            { "oid": "a", "size": 1, "actions": {
                "upload": { "href": "http://gateway/objects/a/1" },
                "verify": { "href": "http://gateway/verify" },
            } },
            { "oid": "b", "size": 2, "actions": { "download": { "href": "http://gateway/objects/b" } } },
            { "oid": "c", "size": 3, "error": { "code": 404, "message": "Not found" } },
        ] });
        assert_eq!(serde_json::from_slice::<Value>(&rewritten).unwrap(), expected);
        assert_eq!(rewrite_batch(b"secret", "http://gateway/"), None);
    }
}
