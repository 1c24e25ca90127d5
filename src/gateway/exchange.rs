//! Routes a request to its service, authorizes it, forwards it to the upstream, and returns the response.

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

use super::admission::{Admitted, admit};
use super::answer::Asked;
use super::bodies::{Download, Passing, Upload};
use super::content::{Content, body_reader};
use super::discovery::{self, Pages};
use super::line::Line;
use super::mcp_sessions::SessionSigner;
use super::onward::{self, Onward};
use super::rewriting::Rewrite;
use super::site::{Public, Site};
use super::streams::{Awaited, Stream, Streams};
use super::{answer, head, tunnel, webdav};
use crate::access::Gate;
use crate::capacity::Party;
use crate::error::{Error, Result};
use crate::inbound::body::SMALL_BYTES;
use crate::inbound::{self, Tls, client_address, log_request};
use crate::outbound::Answer;
use crate::policy::{BodyCheck, Protocol, Request as PolicyRequest};

/// The state that all of the gateway's listeners share.
pub(super) struct Shared {
    pub(super) gate: Arc<Gate>,
    pub(super) trusted_proxies: Vec<IpNet>,
    pub(super) tls: Option<Arc<Tls>>,
    pub(super) pages: Pages,
    pub(super) streams: Streams,
    pub(super) tasks: TaskTracker,
}

impl Shared {
    pub(super) fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }
}

/// Routes the requests of one listener to its services, by host name.
pub(super) struct Door {
    pub(super) shared: Arc<Shared>,
    pub(super) sites: ArcSwap<Vec<Arc<Site>>>,
}

impl Door {
    pub(super) async fn answer(&self, client: &Arc<Line>, request: Request<Incoming>) -> Response {
        let (mut parts, incoming) = request.into_parts();
        let started_at = Instant::now();
        let mut body = Content::new(if incoming.is_end_stream() { Body::empty() } else { Body::new(incoming) });
        let response = match self.site_for(&mut parts) {
            Ok((service, public_url)) => match self.pass_on(client, &service, &public_url, &mut parts, &mut body).await
            {
                Ok(response) => response,
                Err(error) => {
                    let request = PolicyRequest::of_head(&parts).with_body(body.read.as_ref());
                    let mut denial = inbound::refusal(error, service.rulebook(), &request);
                    if service.speaks(Protocol::Mcp) {
                        discovery::point_to_metadata(&mut denial, parts.uri.path(), &public_url);
                    }
                    Box::pin(inbound::body::discard(&parts.headers, body.unread)).await;
                    denial
                }
            },
            Err(error) => error.into_response(),
        };
        log_request(None, &parts.method, &parts.uri, &response, started_at, true);
        response
    }

    fn site_for(&self, parts: &mut Parts) -> Result<(Arc<Site>, Public)> {
        let host = head::settle_host(parts)?;
        let services = self.sites.load();
        let matches_host = |name: &String| name.eq_ignore_ascii_case(head::name_in(&host));
        let by_host = services.iter().find(|service| service.forwarding.host.as_ref().is_some_and(matches_host));
        let service = by_host.or_else(|| services.iter().find(|service| service.forwarding.host.is_none()));
        let service = service.ok_or_else(|| Error::not_found("No service is served under this host name"))?;
        let public_url = service.public.clone().unwrap_or(Public { is_https: self.shared.tls.is_some(), host });
        Ok((service.clone(), public_url))
    }

    async fn pass_on(
        &self,
        client: &Arc<Line>,
        service: &Arc<Site>,
        public_url: &Public,
        parts: &mut Parts,
        body: &mut Content,
    ) -> Result<Response> {
        let Shared { gate: authenticator, trusted_proxies, pages: ui_origin, .. } = &*self.shared;
        head::check(parts)?;
        if let Some(metadata) = discovery::metadata(parts, service, public_url, ui_origin, self.shared.scheme()) {
            return Ok(metadata);
        }
        let address = client_address(trusted_proxies, &parts.headers, Some(client.peer));
        let authorized = admit(authenticator, service, parts, body, address).await?;
        let rate_limit = authorized.pass.as_ref().and_then(|(stream_permit, _)| stream_permit.permit.rate_left());
        inbound::tell_rate(rate_limit, self.relay(client, service, public_url, parts, body, authorized).await)
    }

    async fn relay(
        &self,
        client: &Arc<Line>,
        service: &Arc<Site>,
        public_url: &Public,
        parts: &mut Parts,
        body: &mut Content,
        authorized: Admitted<'_>,
    ) -> Result<Response> {
        let mut uri = onward::uri(parts, service, authorized.is_token_in_query)?;
        let owner = authorized.pass.as_ref().map(|(stream_permit, _)| Party::User(stream_permit.permit.user().id));
        let party = owner.unwrap_or_else(|| Party::address(authorized.address));
        let stream = self.shared.streams.open(service.clone(), client.clone(), authorized.pass, party)?;
        let mut outgoing = Onward {
            stream: &stream,
            public: public_url,
            address: authorized.address,
            is_websocket: false,
            length: None,
        };
        let mut signer = None;
        let mut buffered = body.read.clone().unwrap_or_default();
        if service.speaks(Protocol::Mcp) {
            let mut mcp_signer =
                Box::pin(SessionSigner::new(&self.shared.gate, service.name(), stream.pass.as_ref())).await?;
            uri = mcp_signer.verify_request(parts, uri)?;
            if let Some(tagged) = mcp_signer.tag_request_id(&buffered)? {
                buffered = body_reader(party).hold(tagged)?;
            }
            signer = Some(Box::new(mcp_signer));
        }
        if authorized.depends_on_resource {
            Box::pin(webdav::confirm(&outgoing, parts, body.visible())).await?;
        }
        let (upload_body, length) = upload(&stream, party, body, buffered, authorized.check_of_rest)?;
        outgoing.length = length;
        outgoing.is_websocket = authorized.opens_websocket && length == Some(0) && head::asks_for_websocket(parts);
        let client_upgrade = outgoing.is_websocket.then(|| parts.extensions.remove::<OnUpgrade>()).flatten();

        // The `Origin` header stays behind because an error response needs it for CORS. It needs no other header.
        let origin = parts.headers.get(ORIGIN).cloned();
        let headers =
            std::mem::replace(&mut parts.headers, HeaderMap::from_iter(origin.map(|origin| (ORIGIN, origin))));
        let sending = pin!(service.client.send(outgoing.request(parts.method.clone(), uri, headers, upload_body)?));
        let response = stream.while_open(sending).await?;
        let response = response.map_err(|cause| stream.ended_by().unwrap_or_else(|| service.unreachable(&*cause)))?;
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            return Box::pin(self.switch(stream, public_url, response, client_upgrade)).await;
        }

        let (mut response, response_body) = response.into_parts();
        answer::clean_head(&mut response, service, public_url)?;
        let is_expected = authorized.response_types.map(|types| answer::is_body_expected(&response, types, service));
        if is_expected.transpose()? == Some(false) {
            answer::remove_body_headers(&mut response);
            signer.iter().try_for_each(|signer| signer.sign_response(&mut response.headers))?;
            return Ok(Response::from_parts(response, Body::empty()));
        }
        let context = Asked { method: &parts.method, lists_tools: authorized.lists_tools, signer };
        let steps = answer::rewrites(&mut response, &stream, public_url, context)?;
        stream.await_on(Awaited::Nobody);
        let download = Download { stream, answer: Passing::new(response_body, steps) };
        Ok(Response::from_parts(response, Body::new(download)))
    }

    async fn switch(
        &self,
        stream: Arc<Stream>,
        public_url: &Public,
        mut response: Response<Answer>,
        upgrade: Option<OnUpgrade>,
    ) -> Result<Response> {
        let service = stream.site.clone();
        let upgrade = upgrade.filter(|_| head::is_websocket(response.headers()));
        let upgrade =
            upgrade.ok_or_else(|| service.answered_wrongly("it switches to a protocol that was not asked for"))?;
        let upstream = stream.while_open(pin!(Answer::upgraded(&mut response))).await?;
        let upstream = upstream.map_err(|cause| service.unreachable(&cause))?;
        let (mut parts, _) = response.into_parts();
        answer::clean_head(&mut parts, &service, public_url)?;
        parts.headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        parts.headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
        stream.await_on(Awaited::Nobody);
        self.shared.tasks.spawn(tunnel::carry(stream, upgrade, upstream));
        Ok(Response::from_parts(parts, Body::empty()))
    }
}

/// Returns the body to forward and its length, if known. `buffered` is sent in place of the buffer of `body`.
fn upload(
    stream: &Arc<Stream>,
    sender: Party,
    body: &mut Content,
    buffered: Bytes,
    streaming_check: Option<Box<dyn BodyCheck>>,
) -> Result<(Body, Option<u64>)> {
    // A small body is kept so that an error can quote its JSON-RPC id. A large one is freed as soon as it is sent.
    body.read.take_if(|bytes| bytes.len() > SMALL_BYTES);
    let length = body.unread.size_hint().exact().map(|unread| unread + buffered.len() as u64);
    if length == Some(0) {
        return Ok((Body::empty(), length));
    }
    let memory = streaming_check.as_ref().map(|check| body_reader(sender).claim(check.max_held_bytes())).transpose()?;
    let (mut chunks, steps) = match streaming_check.zip(body.beginning_bytes) {
        Some((mut check, start)) => (
            vec![check.clear(buffered.slice(start..))?, buffered.slice(..start)],
            vec![Box::new(check) as Box<dyn Rewrite>],
        ),
        None => (vec![buffered], Vec::new()),
    };
    chunks.retain(|chunk| !chunk.is_empty());
    let rest = Passing::new(std::mem::take(&mut body.unread), steps);
    Ok((Body::new(Upload { stream: stream.clone(), read: chunks, rest, _memory: memory }), length))
}
