//! Prevents a scope for an exact WebDAV path from giving access to the contents of a folder.
//!
//! A URL does not show whether it names a file or a folder. So when a token allows only the exact path, and the request
//! would affect a folder's contents, the gateway first asks the upstream which of the two it is.

use std::pin::pin;

use axum::body::{Body, Bytes};
use axum::http::header::{ACCEPT_ENCODING, AUTHORIZATION, CONTENT_TYPE, COOKIE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::onward::{Onward, below};
use crate::access::{Caller, Want};
use crate::error::{Error, Result};
use crate::policy::{Needs, Outcome, Request, Resource, path_in_header};

const QUESTION: &str = r#"<?xml version="1.0"?><propfind xmlns="DAV:"><prop><resourcetype/></prop></propfind>"#;
const MAX_RESPONSE_BYTES: usize = 64 << 10;

/// Returns the scopes to authorize first: the exact paths if the token has only those, and otherwise `required`.
pub(super) fn needs_to_decide_first(caller: &Caller, required: Needs) -> Needs {
    let exact = required.with_folders(false);
    if !caller.allows_all(&required) && caller.allows_all(&exact) { exact } else { required }
}

/// Rejects the request if it would affect the contents of a folder for which the token has only the exact path.
pub(super) async fn confirm(outgoing: &Onward<'_>, parts: &Parts, body: Option<Bytes>) -> Result {
    let Some(stream_permit) = &outgoing.stream.pass else { return Ok(()) };
    let rulebook = outgoing.stream.site.rulebook();
    let scopes_for = |resource: Resource, destination: Resource| match rulebook
        .rule(&Request::of_head(parts).with_body(body.as_ref()).with_resources(resource, destination))?
        .outcome
    {
        Outcome::Needs(required) => Ok(required),
        _ => Err(Error::internal("a ruling has changed with the kind of its resource")),
    };
    let folders_in = |required: Needs| required.all().filter(|need| need.is_folder).cloned().collect::<Vec<_>>();
    if !folders_in(scopes_for(Resource::Folder, Resource::Folder)?).into_iter().all(|need| stream_permit.allows(need)) {
        let resource = ask_server(outgoing, parts, parts.uri.path()).await?;
        let destination =
            match parts.headers.get("destination").filter(|_| matches!(parts.method.as_str(), "COPY" | "MOVE")) {
                Some(url) => match str::from_utf8(url.as_bytes()).ok().and_then(path_in_header) {
                    Some(path) => ask_server(outgoing, parts, path).await?,
                    None => Resource::Unknown,
                },
                None => Resource::File,
            };
        folders_in(scopes_for(resource, destination)?)
            .into_iter()
            .try_for_each(|need| stream_permit.permit.require(Want::Scope(need)))?;
    }
    stream_permit.permit.count_now();
    Ok(())
}

async fn ask_server(outgoing: &Onward<'_>, parts: &Parts, path: &str) -> Result<Resource> {
    let service = &outgoing.stream.site;
    let mut headers = HeaderMap::new();
    // The upstream may need the client's credentials. No other header is copied, so the client cannot alter the result.
    for (name, value) in parts.headers.iter().filter(|(name, _)| matches!(**name, AUTHORIZATION | COOKIE)) {
        headers.append(name, value.clone());
    }
    headers.insert("depth", HeaderValue::from_static("0"));
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    let Ok(uri) = below(service, path).parse() else { return Ok(Resource::Unknown) };
    let method = Method::from_bytes(b"PROPFIND").map_err(Error::internal)?;
    let outgoing = Onward { is_websocket: false, length: Some(QUESTION.len() as u64), ..*outgoing };
    let request = outgoing.request(method, uri, headers, Body::from(QUESTION))?;
    let lookup = pin!(async {
        let (parts, body) =
            service.client.send(request).await.map_err(|cause| service.unreachable(&*cause))?.into_parts();
        match parts.status {
            StatusCode::MULTI_STATUS => {
                let xml = axum::body::to_bytes(Body::new(body), MAX_RESPONSE_BYTES).await;
                Ok(resource_in(&String::from_utf8_lossy(&xml.map_err(|cause| service.unreachable(&cause))?)))
            }
            StatusCode::NOT_FOUND => Ok(Resource::File),
            // Servers redirect a folder's URL to add the trailing slash.
            status if status.is_redirection() => Ok(Resource::Folder),
            StatusCode::NOT_IMPLEMENTED => Ok(Resource::Unknown),
            status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                Err(service.answered_wrongly(&format!("a PROPFIND for the kind of a resource got status {status}")))
            }
            _ => Ok(Resource::Unknown),
        }
    });
    outgoing.stream.while_open(lookup).await?
}

/// Classifies a PROPFIND response by its element names. No XML parser is needed, as text cannot contain a raw `<`.
fn resource_in(xml: &str) -> Resource {
    let has_element = |element: &str| {
        let tags = xml.split('<').skip(1).filter_map(|tag| tag.split(['>', '/', ' ', '\t', '\r', '\n']).next());
        tags.filter_map(|name| name.rsplit(':').next()).any(|name| name == element)
    };
    if has_element("resourcetype") && !has_element("collection") { Resource::File } else { Resource::Folder }
}
