//! Publishing to an npm registry.
//!
//! A publish names its package in the URL and again in several places in the body. Registries differ in which of these
//! they go by, so every name is authorized.

use std::collections::BTreeSet;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::value::RawValue;

use crate::error::{Error, Kind, Result, quoted};
use crate::policy::body::{BodyFormat, not_a_json_object, require_json};
use crate::policy::body_check::{BodyCheck, BodyPrefix};
use crate::policy::client_setup::{ClientEnvironment, ClientSetup, Snippet};
use crate::policy::evaluator::Evaluator;
use crate::policy::exceptions::Exceptions;
use crate::policy::filter::Filter;
use crate::policy::json::{self, for_each_member};
use crate::policy::media_types::content_type;
use crate::policy::multipart_check::{MultipartCheck, is_multipart};
use crate::policy::policy_match::Subject;
use crate::policy::protocol::{ErrorFormat, Protocol, ProtocolInfo};
use crate::policy::request::Request;
use crate::policy::request_path::has_dot_segment;
use crate::policy::source::fold_case;
use crate::scope::Action;

const MAX_NAMES: usize = 32;
/// A larger publish is checked while it streams.
const MAX_BUFFERED_BYTES: usize = 16 << 20;
const MAX_OUTLINE_BYTES: usize = 4 << 20;
const MAX_OUTLINED_STRING_BYTES: usize = 4096;

/// Returns whether the request publishes a package. The registry's other endpoints, such as tags, are under `/-/`.
fn sends_package_document(request: &Request<'_>) -> bool {
    matches!(request.method, "PUT" | "POST") && !request.path.starts_with("/-/")
}

fn package_in_url(request: &Request<'_>) -> Option<String> {
    Filter::Npm.apply(&percent_decode_str(request.path.strip_prefix('/')?).decode_utf8_lossy())
}

static INFO: ProtocolInfo = ProtocolInfo {
    exceptions_key: Some("allow_fields"),
    requires_readable_body: true,
    rewrites_response: |_| true,
    ..ProtocolInfo::new("npm", include_str!("../presets/npm.toml"))
};

pub(super) struct Npm;

impl Protocol for Npm {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, exceptions: &Exceptions) -> Result {
        evaluator.apply_rules(request)?;
        if evaluator.is_denied() || !sends_package_document(request) {
            return Ok(());
        }
        if request.query_names().next().is_some() {
            let message = "A publish with a query is denied, because the query could name another package";
            return Err(Error::forbidden(message));
        }
        if request.is_relayed() {
            evaluator.require_whole_domain(&[Action::Write], "the body of a publish could name any package");
            return Ok(());
        }
        let Some(body) = request.ask_for_body().filter(|body| !body.is_empty()) else { return Ok(()) };
        // A tag can be set with a body that is just a version.
        if serde_json::from_slice::<&str>(body).is_ok() {
            return Ok(());
        }
        let document = require_json(BodyFormat::detect(request.headers, body)?)?;
        for name in other_packages(document, package_in_url(request).as_deref(), exceptions)? {
            let encode = |segment: &str| utf8_percent_encode(segment, NON_ALPHANUMERIC).to_string();
            let uri = format!("/{}", name.split('/').map(encode).collect::<Vec<_>>().join("/"));
            evaluator.apply_rules_for(&request.with_target("PUT", &uri), Subject::NameInBody)?;
        }
        Ok(())
    }

    /// The rules see none of a publish that is too large to buffer. [`PublishCheck`] checks all of it instead.
    fn body_prefix(&self, request: &Request<'_>) -> Option<BodyPrefix> {
        sends_package_document(request)
            .then_some(BodyPrefix { first_read_bytes: MAX_BUFFERED_BYTES, visible_length: |_, _| Some(0) })
    }

    fn remainder_check(&self, request: &Request<'_>, exceptions: &Exceptions) -> Result<Option<Box<dyn BodyCheck>>> {
        if is_multipart(request.headers) {
            return Ok(Some(Box::new(MultipartCheck::new(request)?)));
        }
        Ok(Some(Box::new(PublishCheck::new(request, exceptions))))
    }

    fn contains_upstream_urls(&self, status: StatusCode, headers: &HeaderMap) -> bool {
        status == StatusCode::OK
            && content_type(headers).is_some_and(|mime| mime.suffix().unwrap_or(mime.subtype()) == mime::JSON)
    }

    fn format_error(&self, _: StatusCode, error: &Error, _: &Request<'_>) -> ErrorFormat {
        ErrorFormat::Json(serde_json::json!({ "error": error.message }))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let ClientSetup { url, secret, .. } = setup;
        let host = setup.host();
        let registries: String = registry_keys(setup).iter().map(|key| format!("{key}={url}/\n")).collect();
        // Without `always-auth`, Yarn 1 sends the token only for packages with an `@scope/`.
        vec![("In .npmrc", format!("{registries}//{host}/:_authToken={secret}\n//{host}/:always-auth=true"))]
    }

    fn client_environment(&self, setup: &ClientSetup<'_>, environment: &mut ClientEnvironment) {
        let host = setup.host();
        for key in registry_keys(setup) {
            environment.npm_config.entry(key).or_insert_with(|| format!("{}/", setup.url));
        }
        environment.npm_config.insert(format!("//{host}/:_authToken"), "${SCOPEKEY_TOKEN}".to_owned());
    }
}

/// Returns the `.npmrc` keys that select the registry. A token for only some npm scopes takes over only those, so that
/// other packages still come from the public registry.
fn registry_keys(setup: &ClientSetup<'_>) -> BTreeSet<String> {
    let key = |(path, _): &(String, bool)| {
        let name = percent_decode_str(path).decode_utf8_lossy();
        let scope = name.split('/').next()?.strip_prefix('@')?;
        scope.chars().all(|ch| ch.is_ascii_alphanumeric() || "-_.".contains(ch)).then(|| format!("@{scope}:registry"))
    };
    let keys: Option<BTreeSet<String>> = setup.paths.iter().map(key).collect();
    keys.filter(|_| !setup.has_whole_domain).unwrap_or_else(|| BTreeSet::from(["registry".to_owned()]))
}

/// Returns the packages that a document names, apart from the one in the URL.
fn other_packages(document: &RawValue, in_url: Option<&str>, exceptions: &Exceptions) -> Result<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    let mut note_name = |key: &str, value: &RawValue| {
        names.extend(package_in(key, value)?.filter(|name| Some(name.as_str()) != in_url));
        if names.len() > MAX_NAMES {
            return Err(Error::invalid(format!("A publish can name at most {MAX_NAMES} packages")));
        }
        Ok(())
    };
    // Servers in Go match keys without regard to case.
    let folded = |key: &str| fold_case(key).collect::<String>();
    for_each_member(document, |key, value| match folded(key).as_str() {
        "versions" => {
            for_each_member(value, |_, version| for_each_member(version, |key, value| note_name(&folded(key), value)))
        }
        "_attachments" => for_each_member(value, |file, _| match has_dot_segment(file) {
            true => Err(Error::invalid("Invalid request: the name of an attachment has a dot segment")),
            false => Ok(()),
        }),
        "maintainers" if !json::is_empty(value) => {
            require_listed("maintainers", "changes who owns the package", exceptions)
        }
        // A package without an npm `@scope/` is always public, so its `access` changes nothing.
        "access" if in_url.is_none_or(|name| name.starts_with('@')) && !keeps_private(value) => {
            require_listed("access", "can make a private package public", exceptions)
        }
        key => note_name(key, value),
    })?;
    Ok(names)
}

fn keeps_private(access: &RawValue) -> bool {
    json::is_empty(access) || json::as_string(access).is_some_and(|access| matches!(&*access, "restricted" | "private"))
}

fn require_listed(field: &str, effect: &str, exceptions: &Exceptions) -> Result {
    if exceptions.allows(field) {
        return Ok(());
    }
    let advice = "An admin can list it in the service's allow_fields.";
    Err(Error::forbidden(format!("The field \"{field}\" is denied, because it {effect}. {advice}")))
}

/// Returns the package that a JSON member names, or `None` if the member is not a `name` or an `_id`, or is empty.
fn package_in(key: &str, value: &RawValue) -> Result<Option<String>> {
    if !matches!(key, "name" | "_id") || json::is_empty(value) {
        return Ok(None);
    }
    let text = json::as_string(value).unwrap_or_default();
    // The `_id` of a version is `NAME@VERSION`.
    let without_version = text.rsplit_once('@').filter(|(name, _)| key == "_id" && !name.is_empty());
    let name = without_version.map_or(text.as_str(), |(name, _)| name);
    let package = Filter::Npm.apply(name).filter(|package| !package.is_empty() && package == name);
    let message = || format!("Invalid request: {} in its body is not a package name", quoted(key));
    package.map(Some).ok_or_else(|| Error::invalid(message()))
}

/// Checks a publish that is too large to buffer, which may name no package but the one in its URL.
///
/// It keeps an outline of the document, which leaves out long strings such as the tarball. The closing brace is
/// forwarded only after the outline has been checked, so a registry never receives a complete document that is denied.
struct PublishCheck {
    package: Option<String>,
    exceptions: Exceptions,
    is_plain_json: bool,
    outline: Vec<u8>,
    /// Where the content of the string that is being read begins in the outline.
    string_start: Option<usize>,
    is_escaped: bool,
    depth: usize,
    is_complete: bool,
}

impl PublishCheck {
    fn new(request: &Request<'_>, exceptions: &Exceptions) -> Self {
        Self {
            package: package_in_url(request),
            exceptions: exceptions.clone(),
            // Only the headers are tested here, so `{}` stands in for the body.
            is_plain_json: !request.has_form()
                && matches!(BodyFormat::detect(request.headers, b"{}"), Ok(BodyFormat::Json(_))),
            outline: Vec::new(),
            string_start: None,
            is_escaped: false,
            depth: 0,
            is_complete: false,
        }
    }

    fn read_in_string(&mut self, start: usize, byte: u8) {
        let is_end = byte == b'"' && !self.is_escaped;
        self.is_escaped = byte == b'\\' && !self.is_escaped;
        let is_long = self.outline.len() - start >= MAX_OUTLINED_STRING_BYTES;
        if is_end && is_long {
            // The stand-in is not a valid package or file name, so a long string is rejected where one is expected.
            self.outline.truncate(start);
            self.outline.extend_from_slice(b"../long");
        }
        if is_end || !is_long {
            self.outline.push(byte);
        }
        self.string_start = (!is_end).then_some(start);
    }

    fn read_outside_string(&mut self, byte: u8) -> Result {
        if self.depth == 0 && !byte.is_ascii_whitespace() && (self.is_complete || byte != b'{') {
            return Err(not_a_json_object());
        }
        self.outline.push(byte);
        match byte {
            b'"' => self.string_start = Some(self.outline.len()),
            b'{' => self.depth += 1,
            b'}' if self.depth > 1 => self.depth -= 1,
            b'}' => {
                self.check_outline()?;
                self.depth = 0;
                self.is_complete = true;
            }
            _ => {}
        }
        Ok(())
    }

    fn check_outline(&self) -> Result {
        let document = serde_json::from_slice(&self.outline).map_err(json::malformed)?;
        let others = other_packages(document, self.package.as_deref(), &self.exceptions)?;
        let Some(other) = others.first() else { return Ok(()) };
        let other = quoted(other);
        Err(Error::forbidden(format!(
            "This publish is denied, because its body names the package {other} and its URL names another"
        )))
    }
}

impl BodyCheck for PublishCheck {
    fn check_chunk(&mut self, chunk: Bytes) -> Result<Bytes> {
        if !self.is_plain_json {
            return Err(not_a_json_object());
        }
        for &byte in &chunk {
            match self.string_start {
                Some(start) => self.read_in_string(start, byte),
                None => self.read_outside_string(byte)?,
            }
            if self.outline.len() > MAX_OUTLINE_BYTES {
                let message = format!(
                    "A publish of over {} MiB can have at most {} MiB of metadata",
                    MAX_BUFFERED_BYTES >> 20,
                    MAX_OUTLINE_BYTES >> 20
                );
                return Err(Error::new(Kind::TooLarge, message));
            }
        }
        Ok(chunk)
    }

    fn max_buffered_bytes(&self) -> usize {
        MAX_OUTLINE_BYTES
    }

    fn require_complete(&self) -> Result {
        if self.is_complete { Ok(()) } else { Err(not_a_json_object()) }
    }
}
