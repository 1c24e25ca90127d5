//! One request: to its service, through the decision, to the upstream and back.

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
use crate::policy::{BodyCheck, Protocol, Request as Judged};

/// What all of the gateway's listeners share.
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

/// One listener's services.
pub(super) struct Door {
    pub(super) shared: Arc<Shared>,
    pub(super) sites: ArcSwap<Vec<Arc<Site>>>,
}

impl Door {
    pub(super) async fn answer(&self, line: &Arc<Line>, request: Request<Incoming>) -> Response {
        let (mut head, body) = request.into_parts();
        let began = Instant::now();
        let mut content = Content::new(if body.is_end_stream() { Body::empty() } else { Body::new(body) });
        let response = match self.site_for(&mut head) {
            Ok((site, public)) => match self.pass_on(line, &site, &public, &mut head, &mut content).await {
                Ok(response) => response,
                Err(error) => {
                    let mut refusal = inbound::refusal(
                        error,
                        site.rulebook(),
                        &Judged::of_head(&head).with_body(content.read.as_ref()),
                    );
                    if site.speaks(Protocol::Mcp) {
                        discovery::point_to_metadata(&mut refusal, head.uri.path(), &public);
                    }
                    Box::pin(inbound::body::discard(&head.headers, content.unread)).await;
                    refusal
                }
            },
            Err(error) => error.into_response(),
        };
        log_request(None, &head.method, &head.uri, &response, began, true);
        response
    }

    fn site_for(&self, head: &mut Parts) -> Result<(Arc<Site>, Public)> {
        let host = head::settle_host(head)?;
        let sites = self.sites.load();
        let is_named = |own: &String| own.eq_ignore_ascii_case(head::name_in(&host));
        let named = sites.iter().find(|site| site.forwarding.host.as_ref().is_some_and(is_named));
        let site = named.or_else(|| sites.iter().find(|site| site.forwarding.host.is_none()));
        let site = site.ok_or_else(|| Error::not_found("No service is served under this host name"))?;
        let public = site.public.clone().unwrap_or(Public { is_https: self.shared.tls.is_some(), host });
        Ok((site.clone(), public))
    }

    async fn pass_on(
        &self,
        line: &Arc<Line>,
        site: &Arc<Site>,
        public: &Public,
        head: &mut Parts,
        content: &mut Content,
    ) -> Result<Response> {
        let Shared { gate, trusted_proxies, pages, .. } = &*self.shared;
        head::check(head)?;
        if let Some(metadata) = discovery::metadata(head, site, public, pages, self.shared.scheme()) {
            return Ok(metadata);
        }
        let address = client_address(trusted_proxies, &head.headers, Some(line.peer));
        let admitted = admit(gate, site, head, content, address).await?;
        let rate_left = admitted.pass.as_ref().and_then(|(pass, _)| pass.permit.rate_left());
        inbound::tell_rate(rate_left, self.relay(line, site, public, head, content, admitted).await)
    }

    async fn relay(
        &self,
        line: &Arc<Line>,
        site: &Arc<Site>,
        public: &Public,
        head: &mut Parts,
        content: &mut Content,
        admitted: Admitted<'_>,
    ) -> Result<Response> {
        let mut uri = onward::uri(head, site, admitted.is_token_in_query)?;
        let owner = admitted.pass.as_ref().map(|(pass, _)| Party::User(pass.permit.user().id));
        let party = owner.unwrap_or_else(|| Party::address(admitted.address));
        let stream = self.shared.streams.open(site.clone(), line.clone(), admitted.pass, party)?;
        let mut onward =
            Onward { stream: &stream, public, address: admitted.address, is_websocket: false, length: None };
        let mut signer = None;
        let mut read = content.read.clone().unwrap_or_default();
        if site.speaks(Protocol::Mcp) {
            let mut own = Box::pin(SessionSigner::new(&self.shared.gate, site.name(), stream.pass.as_ref())).await?;
            uri = own.verify_request(head, uri)?;
            if let Some(tagged) = own.tag_request_id(&read)? {
                read = body_reader(party).hold(tagged)?;
            }
            signer = Some(Box::new(own));
        }
        if admitted.depends_on_resource {
            Box::pin(webdav::confirm(&onward, head, content.visible())).await?;
        }
        let (body, length) = upload(&stream, party, content, read, admitted.check_of_rest)?;
        onward.length = length;
        onward.is_websocket = admitted.opens_websocket && length == Some(0) && head::asks_for_websocket(head);
        let client_upgrade = onward.is_websocket.then(|| head.extensions.remove::<OnUpgrade>()).flatten();

        // A refusal needs no header but this one.
        let origin = head.headers.get(ORIGIN).cloned();
        let headers = std::mem::replace(&mut head.headers, HeaderMap::from_iter(origin.map(|origin| (ORIGIN, origin))));
        let sending = pin!(site.client.send(onward.request(head.method.clone(), uri, headers, body)?));
        let answered = stream.while_open(sending).await?;
        let answered = answered.map_err(|cause| stream.ended_by().unwrap_or_else(|| site.unreachable(&*cause)))?;
        if answered.status() == StatusCode::SWITCHING_PROTOCOLS {
            return Box::pin(self.switch(stream, public, answered, client_upgrade)).await;
        }

        let (mut answer_head, answer) = answered.into_parts();
        answer::clean_head(&mut answer_head, site, public)?;
        if admitted.response_types.map(|types| answer::is_body_expected(&answer_head, types, site)).transpose()?
            == Some(false)
        {
            answer::remove_body_headers(&mut answer_head);
            signer.iter().try_for_each(|signer| signer.sign_response(&mut answer_head.headers))?;
            return Ok(Response::from_parts(answer_head, Body::empty()));
        }
        let asked = Asked { method: &head.method, lists_tools: admitted.lists_tools, signer };
        let steps = answer::rewrites(&mut answer_head, &stream, public, asked)?;
        stream.await_on(Awaited::Nobody);
        Ok(Response::from_parts(answer_head, Body::new(Download { stream, answer: Passing::new(answer, steps) })))
    }

    async fn switch(
        &self,
        stream: Arc<Stream>,
        public: &Public,
        mut answered: Response<Answer>,
        client: Option<OnUpgrade>,
    ) -> Result<Response> {
        let site = stream.site.clone();
        let client = client.filter(|_| head::is_websocket(answered.headers()));
        let client = client.ok_or_else(|| site.answered_wrongly("it switches to a protocol that was not asked for"))?;
        let upstream = stream.while_open(pin!(Answer::upgraded(&mut answered))).await?;
        let upstream = upstream.map_err(|cause| site.unreachable(&cause))?;
        let (mut head, _) = answered.into_parts();
        answer::clean_head(&mut head, &site, public)?;
        head.headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        head.headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
        stream.await_on(Awaited::Nobody);
        self.shared.tasks.spawn(tunnel::carry(stream, client, upstream));
        Ok(Response::from_parts(head, Body::empty()))
    }
}

/// The body to send on, and its length where that is known. `read` takes the place of what `content` has read.
fn upload(
    stream: &Arc<Stream>,
    sender: Party,
    content: &mut Content,
    read: Bytes,
    check_of_rest: Option<Box<dyn BodyCheck>>,
) -> Result<(Body, Option<u64>)> {
    // A refusal can name a small message's id. A large body gives its memory back as soon as it is sent.
    content.read.take_if(|read| read.len() > SMALL_BYTES);
    let length = content.unread.size_hint().exact().map(|unread| unread + read.len() as u64);
    if length == Some(0) {
        return Ok((Body::empty(), length));
    }
    let memory = check_of_rest.as_ref().map(|check| body_reader(sender).claim(check.max_held_bytes())).transpose()?;
    let (mut read, steps) = match check_of_rest.zip(content.beginning_bytes) {
        Some((mut check, start)) => {
            (vec![check.clear(read.slice(start..))?, read.slice(..start)], vec![Box::new(check) as Box<dyn Rewrite>])
        }
        None => (vec![read], Vec::new()),
    };
    read.retain(|part| !part.is_empty());
    let rest = Passing::new(std::mem::take(&mut content.unread), steps);
    Ok((Body::new(Upload { stream: stream.clone(), read, rest, _memory: memory }), length))
}
