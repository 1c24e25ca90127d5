//! Routes a request to its service, authorizes it, forwards it to the upstream, and returns the response.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use axum::body::{Body, Bytes, HttpBody};
use axum::http::header::{CONNECTION, ORIGIN, UPGRADE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Request, StatusCode};
use axum::response::{IntoResponse, Response};

use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use ipnet::IpNet;
use tokio_util::task::TaskTracker;

use super::authorization::{AuthorizedRequest, authorize, find_token};
use super::bodies::{Download, RewrittenBody, Upload};
use super::client_connection::ClientConnection;
use super::discovery::{self, UiOrigin};
use super::proxy_service::{ProxyService, PublicUrl};
use super::request_body::{RequestBody, body_reader};
use super::streams::{OpenStreams, ProxyStream, WaitingOn};
use super::upstream_request::{self, UpstreamRequest};
use super::{exchange, metering, response, sending, substitution, tunnel, validation, webdav};
use crate::access::{Authenticator, RequestLine, note_presented, note_rejection};
use crate::capacity::Party;
use crate::error::{Error, Kind, Result};
use crate::inbound::body::SMALL_BODY_BYTES;
use crate::inbound::{self, Tls, client_address, log_request};
use crate::outbound::ResponseBody;
use crate::policy::{BodyCheck, Request as PolicyRequest};
use crate::rewrite::{Prepend, Rewrite};

pub(super) struct GatewayState {
    pub(super) authenticator: Arc<Authenticator>,
    pub(super) trusted_proxies: Vec<IpNet>,
    pub(super) tls: Option<Arc<Tls>>,
    pub(super) ui_origin: UiOrigin,
    pub(super) streams: OpenStreams,
    pub(super) tasks: TaskTracker,
}

impl GatewayState {
    pub(super) fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }
}

/// Routes the requests of one listener to its services, by host name.
pub(super) struct HostRouter {
    pub(super) shared: Arc<GatewayState>,
    pub(super) services: ArcSwap<Vec<Arc<ProxyService>>>,
}

impl HostRouter {
    pub(super) async fn handle(&self, client: &Arc<ClientConnection>, request: Request<Incoming>) -> Response {
        let (mut parts, incoming) = request.into_parts();
        let started_at = Instant::now();
        let mut body = RequestBody::new(if incoming.is_end_stream() { Body::empty() } else { Body::new(incoming) });
        let response = match self.find_service(&mut parts) {
            Ok((service, public_url)) => {
                // A protocol may replace the URL, and the log shows what the client sent.
                let method = parts.method.clone();
                let uri = parts.uri.clone();
                let line = RequestLine { service: Some(service.name()), method: method.as_str(), path: uri.path() };
                let handling = pin!(self.respond(client, &service, &public_url, &mut parts, &mut body));
                self.shared.authenticator.logged(line, handling).await
            }
            Err(error) => error.into_response(),
        };
        log_request(None, &parts.method, &parts.uri, &response, started_at, true);
        response
    }

    async fn respond(
        &self,
        client: &Arc<ClientConnection>,
        service: &Arc<ProxyService>,
        public_url: &PublicUrl,
        parts: &mut Parts,
        body: &mut RequestBody,
    ) -> Response {
        let address = client_address(&self.shared.trusted_proxies, &parts.headers, Some(client.peer));
        let error = match self.proxy(client, service, public_url, parts, body, address).await {
            Ok(response) => return response,
            Err(error) => error,
        };
        note_rejection(&error);
        find_token(service, parts).iter().for_each(|presented| note_presented(presented, address));
        let request = PolicyRequest::from_parts(parts).with_body(body.buffer.as_ref());
        let mut denial = inbound::denial_response(error, service.rulebook(), &request);
        if service.protocol().info().supports_oauth {
            discovery::add_metadata_url(&mut denial, parts.uri.path(), public_url);
        }
        let unread = std::mem::take(&mut body.unread);
        if denial.status().is_success() {
            // Git reads the result of a push only after it has sent the whole pack. Only a valid token gets this far.
            Box::pin(inbound::body::drain(unread, service.forwarding.timeout)).await;
        } else {
            Box::pin(inbound::body::discard(&parts.headers, unread)).await;
        }
        denial
    }

    fn find_service(&self, parts: &mut Parts) -> Result<(Arc<ProxyService>, PublicUrl)> {
        let host = validation::normalize_host(parts)?;
        let services = self.services.load();
        let matches_host = |name: &String| name.eq_ignore_ascii_case(validation::host_name(&host));
        let by_host = services.iter().find(|service| service.forwarding.host.as_ref().is_some_and(matches_host));
        let service = by_host.or_else(|| services.iter().find(|service| service.forwarding.host.is_none()));
        let service = service.ok_or_else(|| Error::not_found("No service has this host name"))?;
        let public_url = service.public_url.clone().unwrap_or(PublicUrl { is_https: self.shared.tls.is_some(), host });
        Ok((service.clone(), public_url))
    }

    async fn proxy(
        &self,
        client: &Arc<ClientConnection>,
        service: &Arc<ProxyService>,
        public_url: &PublicUrl,
        parts: &mut Parts,
        body: &mut RequestBody,
        address: IpAddr,
    ) -> Result<Response> {
        let GatewayState { authenticator, ui_origin, .. } = &*self.shared;
        validation::check_request(parts)?;
        if let Some(metadata) = discovery::metadata(parts, service, public_url, ui_origin, self.shared.scheme()) {
            return Ok(metadata);
        }
        if (service.protocol().info().may_substitute)(parts)
            && let Some(response) =
                Box::pin(substitution::substitute(authenticator, service, parts, body, address)).await?
        {
            return Ok(response);
        }
        let authorized = match authorize(authenticator, service, parts, body, address).await {
            Err(denial) if matches!(denial.kind, Kind::Forbidden(_)) => {
                Box::pin(substitution::relay_denial(authenticator, service, parts, body, address, denial)).await?
            }
            result => result?,
        };
        let permit = authorized.permit.as_ref().map(|(stream_permit, _)| &stream_permit.permit);
        let rate_limit = permit.and_then(|permit| permit.rate_limit_status());
        inbound::with_rate_limit(rate_limit, self.forward(client, service, public_url, parts, body, authorized).await)
    }

    async fn forward(
        &self,
        client: &Arc<ClientConnection>,
        service: &Arc<ProxyService>,
        public_url: &PublicUrl,
        parts: &mut Parts,
        body: &mut RequestBody,
        authorized: AuthorizedRequest<'_>,
    ) -> Result<Response> {
        let mut uri = upstream_request::build_uri(parts, service, authorized.is_token_in_query)?;
        let address = authorized.address;
        let owner = authorized.permit.as_ref().map(|(stream_permit, _)| Party::User(stream_permit.permit.user().id));
        let party = owner.unwrap_or_else(|| Party::address(address));
        let stream = self.shared.streams.open(service.clone(), client.clone(), authorized.permit, party)?;
        let mut outgoing = UpstreamRequest { stream: &stream, public_url, address, is_websocket: false, length: None };
        let mut buffered = body.buffer.clone().unwrap_or_default();
        let mut filter = None;
        if (service.protocol().info().filters_exchange)(parts) {
            let authenticator = &self.shared.authenticator;
            let filtering = exchange::filter(authenticator, &stream, party, public_url, parts, &mut uri, &mut buffered);
            filter = Box::pin(filtering).await?;
        }
        let mut metered = None;
        if let Some(endpoint) = authorized.endpoint {
            let is_whole = body.buffer.is_some() && body.prefix_len.is_none();
            metered = Box::pin(metering::begin(&stream, endpoint, &parts.headers, &mut buffered, is_whole)).await?;
            stream.permit.iter().for_each(|stream_permit| stream_permit.permit.record_usage());
        }
        if authorized.depends_on_resource {
            Box::pin(webdav::authorize_folders(&outgoing, parts, body.visible())).await?;
        }
        let (upload_body, length) = build_upload(&stream, party, body, buffered, authorized.streaming_check)?;
        outgoing.length = length;
        outgoing.is_websocket = authorized.opens_websocket && length == Some(0) && validation::wants_websocket(parts);
        let client_upgrade = outgoing.is_websocket.then(|| parts.extensions.remove::<OnUpgrade>()).flatten();

        // The headers move into the upstream request. Only `Origin` is kept, because an error needs it for CORS.
        let origin = parts.headers.get(ORIGIN).map(|origin| (ORIGIN, origin.clone()));
        let headers = std::mem::replace(&mut parts.headers, HeaderMap::from_iter(origin));
        let request = outgoing.build(parts.method.clone(), uri, headers, upload_body)?;
        let (response, body_start) = match metered.as_deref_mut().filter(|metered| metered.may_retry()) {
            Some(metered) => Box::pin(sending::send_with_retries(&stream, request, metered)).await?,
            None => (sending::send(&stream, request).await?, Vec::new()),
        };
        let metered = metered.and_then(|metered| metered.unless_rejected(response.status()));
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            return Box::pin(self.open_websocket(stream, public_url, response, client_upgrade)).await;
        }

        let (mut response, response_body) = response.into_parts();
        response::clean_headers(&mut response, service, public_url)?;
        let is_expected = authorized.response_types.map(|types| response::is_body_expected(&response, types, service));
        let steps = filter.map_or(Ok(Vec::new()), |filter| filter(&mut response))?;
        if is_expected.transpose()? == Some(false) {
            response::remove_body_headers(&mut response);
            return Ok(Response::from_parts(response, Body::empty()));
        }
        let mut steps = response::body_rewrites(&mut response, &parts.method, service, public_url, steps)?;
        if let Some(reader) = metered.and_then(|metered| metered.into_reader(&mut response)) {
            steps.insert(0, reader);
        }
        if !body_start.is_empty() {
            steps.insert(0, Box::new(Prepend(body_start)));
        }
        stream.set_waiting_on(WaitingOn::Nothing);
        let download = Download { stream, body: RewrittenBody::new(response_body, steps) };
        Ok(Response::from_parts(response, Body::new(download)))
    }

    async fn open_websocket(
        &self,
        stream: Arc<ProxyStream>,
        public_url: &PublicUrl,
        mut response: Response<ResponseBody>,
        upgrade: Option<OnUpgrade>,
    ) -> Result<Response> {
        let service = stream.service.clone();
        let unrequested = || service.bad_response("it switches to a protocol that was not requested");
        let upgrade = upgrade.filter(|_| validation::is_websocket(response.headers())).ok_or_else(unrequested)?;
        let upstream = stream.while_open(pin!(ResponseBody::upgrade(&mut response))).await?;
        let upstream = upstream.map_err(|cause| service.unreachable(&cause))?;
        let (mut parts, _) = response.into_parts();
        response::clean_headers(&mut parts, &service, public_url)?;
        parts.headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        parts.headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
        stream.set_waiting_on(WaitingOn::Nothing);
        self.shared.tasks.spawn(tunnel::relay(stream, upgrade, upstream));
        Ok(Response::from_parts(parts, Body::empty()))
    }
}

/// Returns the body to forward and its length, if known. `buffered` replaces `body.buffer`, which a protocol may edit.
fn build_upload(
    stream: &Arc<ProxyStream>,
    sender: Party,
    body: &mut RequestBody,
    buffered: Bytes,
    streaming_check: Option<Box<dyn BodyCheck>>,
) -> Result<(Body, Option<u64>)> {
    // A small body is kept so that an error can quote its JSON-RPC id. A large one is freed as soon as it is sent.
    body.buffer.take_if(|bytes| bytes.len() > SMALL_BODY_BYTES);
    let length = body.unread.size_hint().exact().map(|unread| unread + buffered.len() as u64);
    if length == Some(0) {
        return Ok((Body::empty(), length));
    }
    let memory =
        streaming_check.as_ref().map(|check| body_reader(sender).claim(check.max_buffered_bytes())).transpose()?;
    let (mut chunks, steps) = match streaming_check.zip(body.prefix_len) {
        // The rules saw only the prefix, so the bytes after it are checked. `Upload` takes its chunks in reverse.
        Some((mut check, prefix_len)) => (
            vec![check.check_chunk(buffered.slice(prefix_len..))?, buffered.slice(..prefix_len)],
            vec![Box::new(check) as Box<dyn Rewrite>],
        ),
        None => (vec![buffered], Vec::new()),
    };
    chunks.retain(|chunk| !chunk.is_empty());
    let rest = RewrittenBody::new(std::mem::take(&mut body.unread), steps);
    Ok((Body::new(Upload { stream: stream.clone(), buffered: chunks, rest, _memory: memory }), length))
}
