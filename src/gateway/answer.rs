//! The upstream's answer, as the client gets it.

use std::sync::Arc;

use axum::http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_LOCATION, CONTENT_TYPE, ETAG, LINK,
    LOCATION, SET_COOKIE, TRANSFER_ENCODING,
};
use axum::http::response::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Version};

use super::headers::{is_our_cookie, remove_hop_by_hop_and};
use super::hiding::{HideSecrets, may_be_text};
use super::mcp_sessions::SessionSigner;
use super::rewriting::{Replace, Rewrite, in_angle_brackets};
use super::site::{Public, Site};
use super::streams::Stream;
use super::tool_lists::ToolLists;
use crate::error::{Error, Kind, Result};
use crate::inbound::is_encoded;
use crate::policy::{MediaTypes, Protocol, Upstream, media_type_of};
use crate::scope::{Action, Need};

/// What the gateway remembers of a request, to change its response.
pub(super) struct Asked<'a> {
    pub(super) method: &'a Method,
    pub(super) lists_tools: bool,
    /// Only for an MCP service.
    pub(super) signer: Option<Box<SessionSigner>>,
}

/// Checks the response's content type against its rule, since another type shows that the request has reached something
/// else than the protocol, such as a web page. Returns false if the status may be passed on but the body may not.
pub(super) fn is_body_expected(head: &Parts, types: &MediaTypes, site: &Site) -> Result<bool> {
    let media_type = media_type_of(&head.headers);
    let is_empty = head.headers.get(CONTENT_LENGTH).is_some_and(|length| length == "0");
    if is_empty || types.accept(&head.headers) {
        return Ok(true);
    }
    match head.status {
        StatusCode::OK
        | StatusCode::NON_AUTHORITATIVE_INFORMATION
        | StatusCode::PARTIAL_CONTENT
        | StatusCode::MULTI_STATUS => {
            let message = format!("The service {} answered with another content type than {types}", site.name());
            Err(Error::new(Kind::BadUpstream, message).because(media_type.as_deref().unwrap_or("it gave none")))
        }
        // Clients show an error's message, and servers send that as plain text or JSON whatever the protocol is.
        status => Ok(status.as_u16() >= 300
            && media_type.is_none_or(|given| given == "text/plain" || given == "application/json")),
    }
}

/// Leaves a response's status and headers, without those that describe its body.
pub(super) fn remove_body_headers(head: &mut Parts) {
    for name in [CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE] {
        head.headers.remove(name);
    }
}

pub(super) fn clean_head(head: &mut Parts, site: &Site, public: &Public) -> Result {
    head.version = Version::default();
    // The upstream's own words for its status, which could quote a secret.
    if !site.secrets.searched.is_empty() {
        head.extensions.clear();
    }
    let headers = &mut head.headers;
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let has_secret = |value: &HeaderValue| site.secrets.searched.is_in(value.as_bytes());
    if !site.secrets.searched.is_empty() && headers.get_all(LOCATION).iter().any(has_secret) {
        return Err(site.answered_wrongly("it redirects to a URL with a value of upstream_headers in it"));
    }
    remove_hop_by_hop_and(headers, |name, value| {
        // The first would lead clients around the gateway, and the second clear the pages' cookies too.
        matches!(name.as_str(), "alt-svc" | "clear-site-data")
            || (name == SET_COOKIE && is_withheld_cookie(value, site))
            || has_secret(value)
    });
    let led_back =
        |url: &str| through_gateway(url, &site.forwarding.upstream, public).unwrap_or_else(|| url.to_owned());
    for (name, value) in headers.iter_mut().filter(|(name, _)| matches!(**name, LOCATION | CONTENT_LOCATION | LINK)) {
        let Ok(text) = str::from_utf8(value.as_bytes()) else { continue };
        let changed = if name == LINK { in_angle_brackets(text, led_back) } else { led_back(text) };
        *value = changed.try_into().map_err(|_| site.answered_wrongly("a URL in its headers is not valid"))?;
    }
    Ok(())
}

/// A cookie that was set for the shared key would let the client act as the key's owner.
fn is_withheld_cookie(cookie: &HeaderValue, site: &Site) -> bool {
    site.secrets.has_shared_key || cookie.as_bytes().split(|&byte| byte == b';').next().is_some_and(is_our_cookie)
}

/// `None` for a URL that is not the upstream's, or is right as it is.
fn through_gateway(url: &str, upstream: &Upstream, public: &Public) -> Option<String> {
    let uri = match url.split_once("//").filter(|(scheme, _)| matches!(*scheme, "" | "http:" | "https:")) {
        Some((_, rest)) => {
            let (host, uri) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
            // An upstream may name itself by `Host` or by `X-Forwarded-Host`, with either's scheme.
            let own = [upstream.authority.as_bytes(), public.host.as_bytes()];
            own.iter().any(|own| own.eq_ignore_ascii_case(host.as_bytes())).then_some(uri)?
        }
        None => Some(url).filter(|_| !upstream.base_path.is_empty())?,
    };
    let rest =
        uri.strip_prefix(&upstream.base_path).filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))?;
    Some(format!("{}{}{rest}", public.origin(), if rest.starts_with('/') { "" } else { "/" }))
}

/// Returns what must change in the body, and makes the headers fit.
pub(super) fn rewrites(
    head: &mut Parts,
    stream: &Arc<Stream>,
    public: &Public,
    asked: Asked<'_>,
) -> Result<Vec<Box<dyn Rewrite>>> {
    let site = &stream.site;
    let mut steps = Vec::<Box<dyn Rewrite>>::new();
    if let Some(signer) = asked.signer {
        signer.sign_response(&mut head.headers)?;
        // A stream that is resumed, or the older transport's, brings the answers to other requests.
        if (asked.lists_tools || asked.method == Method::GET) && head.status.is_success() {
            steps.extend(tool_filter(&mut head.headers, stream));
        }
        steps.extend(signer.into_rewrites(has_type(&head.headers, "text/event-stream")));
    }
    let is_searched = !site.secrets.searched.is_empty()
        && asked.method != Method::HEAD
        && !matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        && (!head.status.is_success() || may_be_text(&head.headers));
    if (is_searched || !steps.is_empty()) && is_encoded(&head.headers) {
        return Err(site.answered_wrongly("it is compressed, although it was asked not to be"));
    }
    // Never a file that someone has stored.
    let holds_urls = match (site.service().protocol, head.status) {
        (Some(Protocol::Npm), StatusCode::OK) => has_type(&head.headers, "json"),
        (Some(Protocol::Pypi), StatusCode::OK) => has_type(&head.headers, "json") || has_type(&head.headers, "html"),
        (Some(Protocol::Webdav), StatusCode::MULTI_STATUS) => true,
        _ => false,
    };
    if holds_urls && !is_encoded(&head.headers) {
        steps.extend(url_replacements(&site.forwarding.upstream, public));
    }
    let keeps_length = steps.is_empty() && (!is_searched || may_be_a_file(head, site));
    if is_searched {
        steps.push(Box::new(HideSecrets::new(site.secrets.searched.clone(), keeps_length)));
    }
    if !keeps_length {
        head.headers.remove(CONTENT_LENGTH);
    }
    Ok(steps)
}

/// Clients compare a file's length with what a listing has said, and ask for ranges of it.
fn may_be_a_file(head: &Parts, site: &Site) -> bool {
    head.status.is_success()
        && (head.status == StatusCode::PARTIAL_CONTENT
            || head.headers.contains_key(ACCEPT_RANGES)
            || !head.headers.contains_key(CONTENT_TYPE)
            || matches!(site.service().protocol, Some(Protocol::Registry | Protocol::Pypi | Protocol::Webdav)))
}

fn has_type(headers: &HeaderMap, part: &str) -> bool {
    media_type_of(headers).is_some_and(|media_type| media_type.contains(part))
}

/// `None` on a public route, where all tools are anyone's to see.
fn tool_filter(headers: &mut HeaderMap, stream: &Arc<Stream>) -> Option<Box<dyn Rewrite>> {
    let domain = stream.pass.as_ref()?.permit.need()?.domain.clone();
    headers.remove(ETAG);
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
    let stream = stream.clone();
    let may_run = move |tool: &str| {
        stream.pass.as_ref().is_some_and(|pass| pass.allows(Need::new(&domain, Action::Run, Some(tool))))
    };
    Some(Box::new(ToolLists::new(has_type(headers, "text/event-stream"), may_run)))
}

fn url_replacements(upstream: &Upstream, public: &Public) -> Vec<Box<dyn Rewrite>> {
    let Upstream { authority, base_path, .. } = upstream;
    let origin = public.origin();
    let mut pairs = Vec::new();
    // First, so that what the others put in is not changed again.
    if !base_path.is_empty() {
        pairs.push((format!("{origin}{base_path}/"), format!("{origin}/")));
        pairs.extend(
            ["href>", "href=\"", "\"url\":\""].map(|start| (format!("{start}{base_path}/"), format!("{start}/"))),
        );
    }
    pairs.extend(["http", "https"].map(|scheme| (format!("{scheme}://{authority}{base_path}/"), format!("{origin}/"))));
    pairs.into_iter().map(|(wanted, replacement)| Replace::boxed(wanted, replacement)).collect()
}
