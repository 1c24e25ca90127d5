//! Prevents a scope for an exact WebDAV path from giving access to the contents of a folder.
//!
//! A URL does not show whether it names a file or a folder. So when a token allows only the exact path, and the request
//! would affect a folder's contents, the gateway first asks the upstream which of the two it is.

use std::pin::pin;

use axum::body::{Body, Bytes};
use axum::http::header::{ACCEPT_ENCODING, AUTHORIZATION, CONTENT_TYPE, COOKIE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::upstream_request::{UpstreamRequest, with_base_path};
use crate::access::{Caller, Requirement};
use crate::error::{Error, Result};
use crate::policy::{Request, RequiredAccess, RequiredScopes, ResourceKind, Widening, path_in_header};
use crate::scope::Need;

const PROPFIND_BODY: &str = r#"<?xml version="1.0"?><propfind xmlns="DAV:"><prop><resourcetype/></prop></propfind>"#;
const MAX_RESPONSE_BYTES: usize = 64 << 10;

/// Returns the scopes to authorize first: the exact paths if the token has only those, and otherwise `required`.
pub(super) fn initial_scopes(caller: &Caller, required: RequiredScopes) -> RequiredScopes {
    let exact = required.with_folders(false);
    if !caller.allows_all(&required) && caller.allows_all(&exact) { exact } else { required }
}

/// Rejects the request if it would affect the contents of a folder for which the token has only the exact path.
pub(super) async fn authorize_folders(outgoing: &UpstreamRequest<'_>, parts: &Parts, body: Option<Bytes>) -> Result {
    let Some(stream_permit) = &outgoing.stream.permit else { return Ok(()) };
    let rulebook = outgoing.stream.service.rulebook();
    let folder_needs = |resource: ResourceKind, destination: ResourceKind| -> Result<Vec<Need>> {
        let request = Request::from_parts(parts).with_body(body.as_ref()).with_resources(resource, destination);
        match rulebook.evaluate(&request)?.access {
            RequiredAccess::Scopes(required) => Ok(required.all().filter(|need| need.is_folder).cloned().collect()),
            _ => Err(Error::internal("a policy match changed with the resource's type")),
        }
    };
    // The upstream is not asked if the token would be allowed even with a folder as both resource and destination.
    if !folder_needs(ResourceKind::Folder, ResourceKind::Folder)?.into_iter().all(|need| stream_permit.allows(need)) {
        let resource = fetch_resource_type(outgoing, parts, parts.uri.path()).await?;
        let url = parts.headers.get("destination").filter(|_| matches!(parts.method.as_str(), "COPY" | "MOVE"));
        let destination = match url.map(|url| str::from_utf8(url.as_bytes()).ok().and_then(path_in_header)) {
            Some(Some(path)) => fetch_resource_type(outgoing, parts, path).await?,
            Some(None) => ResourceKind::Unknown,
            None => ResourceKind::File,
        };
        let doubt = Widening::InDoubt("the upstream did not say whether this is a file or a folder".into());
        let doubt = [resource, destination].contains(&ResourceKind::Unknown).then_some(&doubt);
        for need in folder_needs(resource, destination)? {
            stream_permit.permit.require(Requirement::Scope(need)).map_err(|error| Widening::explain(doubt, error))?;
        }
    }
    stream_permit.permit.record_usage();
    Ok(())
}

async fn fetch_resource_type(outgoing: &UpstreamRequest<'_>, parts: &Parts, path: &str) -> Result<ResourceKind> {
    let service = &outgoing.stream.service;
    let mut headers = HeaderMap::new();
    // The upstream may need the client's credentials. No other header is copied, so the client cannot alter the result.
    for (name, value) in parts.headers.iter().filter(|(name, _)| matches!(**name, AUTHORIZATION | COOKIE)) {
        headers.append(name, value.clone());
    }
    headers.insert("depth", HeaderValue::from_static("0"));
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    let Ok(uri) = with_base_path(service, path).parse() else { return Ok(ResourceKind::Unknown) };
    let method = Method::from_bytes(b"PROPFIND").map_err(Error::internal)?;
    let outgoing = UpstreamRequest { is_websocket: false, length: Some(PROPFIND_BODY.len() as u64), ..*outgoing };
    let request = outgoing.build(method, uri, headers, Body::from(PROPFIND_BODY))?;
    let lookup = pin!(async {
        let response = service.http_client.send(request).await.map_err(|cause| service.unreachable(&*cause))?;
        match response.status() {
            StatusCode::MULTI_STATUS => {
                let xml = axum::body::to_bytes(Body::new(response.into_body()), MAX_RESPONSE_BYTES).await;
                Ok(parse_resource_type(&String::from_utf8_lossy(&xml.map_err(|cause| service.unreachable(&cause))?)))
            }
            StatusCode::NOT_FOUND => Ok(ResourceKind::File),
            // Servers redirect a folder's URL to add the trailing slash.
            status if status.is_redirection() => Ok(ResourceKind::Folder),
            StatusCode::NOT_IMPLEMENTED => Ok(ResourceKind::Unknown),
            status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                Err(service.bad_response(&format!("a PROPFIND for a resource's type got status {status}")))
            }
            _ => Ok(ResourceKind::Unknown),
        }
    });
    outgoing.stream.while_open(lookup).await?
}

/// Classifies a PROPFIND response by its element names. No XML parser is needed, as text cannot contain a raw `<`.
fn parse_resource_type(xml: &str) -> ResourceKind {
    let has_element = |element: &str| {
        let tags = xml.split('<').skip(1).filter_map(|tag| tag.split(['>', '/', ' ', '\t', '\r', '\n']).next());
        tags.filter_map(|name| name.rsplit(':').next()).any(|name| name == element)
    };
    if has_element("resourcetype") && !has_element("collection") { ResourceKind::File } else { ResourceKind::Folder }
}
