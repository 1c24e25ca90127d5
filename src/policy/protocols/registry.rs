//! Container registries, which follow the OCI distribution specification.

use http::{Method, StatusCode};
use serde_json::json;

use crate::error::{Error, Result};
use crate::policy::client_setup::{ClientSetup, Snippet, shell_quote};
use crate::policy::evaluator::Evaluator;
use crate::policy::exceptions::Exceptions;
use crate::policy::protocol::{ErrorFormat, Protocol, ProtocolInfo, Substitute, SubstitutionInput, error_name};
use crate::policy::request::Request;
use crate::policy::request_path::RequestPath;
use crate::scope::{NeededRefs, full_ref_name};

static INFO: ProtocolInfo = ProtocolInfo {
    serves_files: true,
    may_substitute: |parts| {
        is_version_check(parts.uri.path()) || (parts.method == Method::POST && parts.uri.query().is_some())
    },
    version_header: Some(("docker-distribution-api-version", "registry/2.0")),
    ..ProtocolInfo::new("registry", include_str!("../presets/registry.toml"))
};

fn is_version_check(path: &str) -> bool {
    matches!(path, "/v2" | "/v2/")
}

/// Returns the URI of a blob mount without the blob and its source, which makes it the start of an ordinary upload.
fn without_mount(request: &Request<'_>) -> Option<String> {
    let names = |pair: &str, name: &str| pair.split('=').next() == Some(name);
    let pairs = request.query.split('&');
    let is_upload = request.path.trim_end_matches('/').ends_with("/blobs/uploads");
    (is_upload && pairs.clone().any(|pair| names(pair, "mount"))).then(|| {
        let kept: Vec<&str> = pairs.filter(|pair| !names(pair, "mount") && !names(pair, "from")).collect();
        format!("{}{}{}", request.path, if kept.is_empty() { "" } else { "?" }, kept.join("&"))
    })
}

/// Returns the tags that a write changes, or `None` if it could affect any of them, as deleting by digest does.
fn changed_tags(request: &Request<'_>) -> Option<NeededRefs> {
    let path = RequestPath::parse(request.path).ok()?;
    let mut segments = path.as_str().trim_end_matches('/').rsplit('/');
    match [segments.next()?, segments.next()?, segments.next()?] {
        // Newer registries also take tags from the query. containerd names its mirror's origin in `ns`.
        [_, "manifests", _] if request.query_names().any(|name| name != "ns") => None,
        [tag, "manifests", _] if is_tag(tag) => Some(NeededRefs::One(full_ref_name(tag))),
        // The parts of a multi-platform image are pushed by digest before the image is tagged.
        [digest, "manifests", _] => (request.method == "PUT" && is_digest(digest)).then_some(NeededRefs::Any),
        ["uploads", "blobs", _] | [_, "uploads", "blobs"] => Some(NeededRefs::Any),
        _ => None,
    }
}

fn is_tag(text: &str) -> bool {
    !text.starts_with(['.', '-']) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}

fn is_digest(text: &str) -> bool {
    let hash = text.strip_prefix("sha256:").or(text.strip_prefix("sha512:"));
    hash.is_some_and(|hash| hash.len() >= 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

pub(super) struct Registry;

impl Protocol for Registry {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, _: &Exceptions) -> Result {
        evaluator.apply_rules(request)?;
        if let Some(tags) = changed_tags(request) {
            evaluator.limit_writes_to(&[tags]);
        }
        Ok(())
    }

    fn substitute(&self, input: &SubstitutionInput<'_>) -> Option<Substitute> {
        // A client logs in with this request. Gitea rejects an access token here, although it accepts one everywhere else.
        if is_version_check(input.request.path) {
            let body = "{}".to_owned();
            let response = Substitute::Response { status: StatusCode::OK, content_type: "application/json", body };
            return (input.is_allowed && input.has_shared_key).then_some(response);
        }
        // A registry that cannot mount a blob starts an upload instead, and containerd fails on any other response.
        without_mount(input.request).filter(|_| !input.is_allowed).map(Substitute::Target)
    }

    fn format_error(&self, status: StatusCode, error: &Error, _: &Request<'_>) -> ErrorFormat {
        let code = error_name(status, ["UNAUTHORIZED", "DENIED", "TOOMANYREQUESTS", "UNSUPPORTED", "UNAVAILABLE"]);
        ErrorFormat::Json(json!({ "errors": [{ "code": code, "message": error.message }] }))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let host = shell_quote(setup.host());
        vec![("Log in", format!("echo {} | docker login {host} --username token --password-stdin", setup.secret))]
    }
}
