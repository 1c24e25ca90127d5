//! Keeps an exact WebDAV path from reaching into a folder.
//!
//! A URL does not show whether it names a file or a folder. So when a token allows only the exact path, and the request
//! would affect a folder's contents, the gateway asks the server first.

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

/// Returns the exact paths if the token has only those, and otherwise what the policy has asked for.
pub(super) fn needs_to_decide_first(caller: &Caller, needs: Needs) -> Needs {
    let exact = needs.with_folders(false);
    if !caller.allows_all(&needs) && caller.allows_all(&exact) { exact } else { needs }
}

/// Denies the request if it would reach into a folder that the token has only the exact path of.
pub(super) async fn confirm(onward: &Onward<'_>, head: &Parts, body: Option<Bytes>) -> Result {
    let Some(pass) = &onward.stream.pass else { return Ok(()) };
    let rulebook = onward.stream.site.rulebook();
    let needs_for = |resource: Resource, destination: Resource| match rulebook
        .rule(&Request::of_head(head).with_body(body.as_ref()).with_resources(resource, destination))?
        .outcome
    {
        Outcome::Needs(needs) => Ok(needs),
        _ => Err(Error::internal("a ruling has changed with the kind of its resource")),
    };
    let folders_in = |needs: Needs| needs.all().filter(|need| need.is_folder).cloned().collect::<Vec<_>>();
    if !folders_in(needs_for(Resource::Folder, Resource::Folder)?).into_iter().all(|need| pass.allows(need)) {
        let resource = ask_server(onward, head, head.uri.path()).await?;
        let destination =
            match head.headers.get("destination").filter(|_| matches!(head.method.as_str(), "COPY" | "MOVE")) {
                Some(url) => match str::from_utf8(url.as_bytes()).ok().and_then(path_in_header) {
                    Some(path) => ask_server(onward, head, path).await?,
                    None => Resource::Unknown,
                },
                None => Resource::File,
            };
        folders_in(needs_for(resource, destination)?)
            .into_iter()
            .try_for_each(|need| pass.permit.require(Want::Scope(need)))?;
    }
    pass.permit.count_now();
    Ok(())
}

async fn ask_server(onward: &Onward<'_>, head: &Parts, path: &str) -> Result<Resource> {
    let site = &onward.stream.site;
    let mut headers = HeaderMap::new();
    // The server may want the client's own credentials. No other header of the client's can sway its answer.
    for (name, value) in head.headers.iter().filter(|(name, _)| matches!(**name, AUTHORIZATION | COOKIE)) {
        headers.append(name, value.clone());
    }
    headers.insert("depth", HeaderValue::from_static("0"));
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    let Ok(uri) = below(site, path).parse() else { return Ok(Resource::Unknown) };
    let method = Method::from_bytes(b"PROPFIND").map_err(Error::internal)?;
    let onward = Onward { is_websocket: false, length: Some(QUESTION.len() as u64), ..*onward };
    let request = onward.request(method, uri, headers, Body::from(QUESTION))?;
    let asking = pin!(async {
        let (head, body) = site.client.send(request).await.map_err(|cause| site.unreachable(&*cause))?.into_parts();
        match head.status {
            StatusCode::MULTI_STATUS => {
                let xml = axum::body::to_bytes(Body::new(body), MAX_RESPONSE_BYTES).await;
                Ok(resource_in(&String::from_utf8_lossy(&xml.map_err(|cause| site.unreachable(&cause))?)))
            }
            StatusCode::NOT_FOUND => Ok(Resource::File),
            // Such a redirect adds the closing slash.
            status if status.is_redirection() => Ok(Resource::Folder),
            StatusCode::NOT_IMPLEMENTED => Ok(Resource::Unknown),
            status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                Err(site.answered_wrongly(&format!("a PROPFIND for the kind of a resource got status {status}")))
            }
            _ => Ok(Resource::Unknown),
        }
    });
    onward.stream.while_open(asking).await?
}

/// Only the names of the elements matter, and a `<` cannot occur in a URL or any other text between them.
fn resource_in(xml: &str) -> Resource {
    let has_element = |wanted: &str| {
        let tags = xml.split('<').skip(1).filter_map(|tag| tag.split(['>', '/', ' ', '\t', '\r', '\n']).next());
        tags.filter_map(|name| name.rsplit(':').next()).any(|name| name == wanted)
    };
    if has_element("resourcetype") && !has_element("collection") { Resource::File } else { Resource::Folder }
}
