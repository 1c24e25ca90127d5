//! The context of one request, with helpers that read its headers, query, body and token.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::header::{HOST, USER_AGENT};
use axum::http::request::Parts;
use axum::http::uri::Authority;

use super::App;
use super::params::PathParams;
use crate::access::{Caller, RequestLine};
use crate::capacity::Party;
use crate::db::IsAbandoned;
use crate::error::Result;
use crate::fields::Fields;
use crate::grants::{IssuerContext, Resource};
use crate::inbound::body::{BodyReader, is_small};
use crate::inbound::memory::API_BODIES;
use crate::inbound::{SocketWatch, client_address};
use crate::policy::{PresentedToken, Request as PolicyRequest, RequestPath, Service, is_encoded};
use crate::tokens::sessions::SessionClient;

/// How long a request must run before it can count as abandoned. A client may close its sending side and still wait
/// for the response, so a quick request is always completed.
const ABANDONED_AFTER: Duration = Duration::from_millis(500);

pub(crate) struct RequestContext {
    pub(crate) app: Arc<App>,
    pub(crate) parts: Parts,
    /// The client's IP address, taken from `X-Forwarded-For` only if a trusted proxy sent the request.
    pub(crate) address: IpAddr,
    pub(crate) params: PathParams,
    /// The request body, which is empty unless the route accepts one.
    pub(crate) body: Bytes,
}

impl RequestContext {
    pub(crate) fn new(app: Arc<App>, request: Request) -> (Self, Body) {
        let peer = request.extensions().get().copied();
        Self::from_peer(app, request, peer)
    }

    pub(super) fn from_peer(app: Arc<App>, request: Request, peer: Option<SocketAddr>) -> (Self, Body) {
        let (parts, body) = request.into_parts();
        let address = client_address(&app.trusted_proxies, &parts.headers, peer);
        (Self { app, parts, address, params: PathParams::default(), body: Bytes::new() }, body)
    }

    /// Rejects a path that could be read in several ways, and stores the parameters that the router has matched.
    pub(crate) async fn read_params(&mut self) -> Result {
        RequestPath::parse(self.parts.uri.path())?;
        if let Ok(params) = RawPathParams::from_request_parts(&mut self.parts, &()).await {
            self.params = PathParams::new(params.iter());
        }
        Ok(())
    }

    pub(super) async fn read_body(&mut self, body: Body) -> Result {
        // A small body needs no credential, so the search for one is skipped.
        let token = if is_small(&body) { None } else { self.token_text() };
        self.read_body_as(token.as_deref(), body).await
    }

    /// Reads the body, counting it against the memory share of `credential`'s owner or else of the client's IP address.
    pub(crate) async fn read_body_as(&mut self, credential: Option<&str>, body: Body) -> Result {
        // A small body takes nothing from a share of memory, so the lookup of its sender is skipped.
        let credential = credential.filter(|_| !is_small(&body));
        self.body = self.body_reader(credential).await.read(&self.parts.headers, body).await?;
        Ok(())
    }

    pub(super) async fn decompressed_body(&self) -> Result<Bytes> {
        let token = is_encoded(&self.parts.headers).then(|| self.token_text()).flatten();
        self.body_reader(token.as_deref()).await.decompress(&self.parts.headers, &self.body).await
    }

    /// Returns whether the body has nothing but whitespace and a byte-order mark.
    pub(super) fn has_blank_body(&self) -> bool {
        crate::text::decode_lossy(&self.body, None).0.trim().is_empty()
    }

    fn token_text(&self) -> Option<String> {
        self.find_token().ok()?.token.map(Into::into)
    }

    async fn body_reader(&self, credential: Option<&str>) -> BodyReader {
        let sender = self.app.authenticator.find_party(credential).await.unwrap_or(Party::address(self.address));
        BodyReader { max_bytes: 1 << 20, timeout: Duration::from_secs(15), memory: &API_BODIES, sender }
    }

    /// Returns a function that checks whether the client has stopped waiting for this request.
    pub(crate) fn abandonment_check(&self) -> Option<IsAbandoned> {
        let socket: SocketWatch = self.parts.extensions.get().cloned()?;
        let started = Instant::now();
        Some(Arc::new(move || started.elapsed() > ABANDONED_AFTER && socket.is_closed()))
    }

    pub(crate) fn header(&self, name: impl axum::http::header::AsHeaderName) -> Option<&str> {
        self.parts.headers.get(name).and_then(|value| value.to_str().ok())
    }

    pub(crate) fn query(&self) -> Fields<'_> {
        Fields(self.parts.uri.query().unwrap_or_default().as_bytes())
    }

    pub(crate) fn session_client(&self, in_browser: bool) -> SessionClient<'_> {
        SessionClient { in_browser, user_agent: self.header(USER_AGENT) }
    }

    /// Returns the origin at which users reach this server. The result is safe to put inside shell quotes.
    pub(crate) fn base_url(&self) -> String {
        let unsafe_chars = ['\'', '$', '!', '@', '&', ';', '('];
        let is_safe = |host: &&str| host.parse::<Authority>().is_ok() && !host.contains(unsafe_chars);
        let scheme = if self.app.serves_tls { "https" } else { "http" };
        let from_host_header = || format!("{scheme}://{}", self.header(HOST).filter(is_safe).unwrap_or("localhost"));
        self.app.public_url.clone().unwrap_or_else(from_host_header)
    }

    /// Returns the origin at which clients reach a guarded service, if it is known.
    pub(crate) fn service_url(&self, service: &Service) -> Option<String> {
        let base_url = url::Url::parse(&self.base_url()).ok();
        self.app.gateway.service_url(service, base_url.as_ref().and_then(url::Url::host_str))
    }

    /// Returns this server's origin and the services to which OAuth clients can be granted access.
    pub(crate) fn issuer_context(&self) -> IssuerContext {
        let resource = |service: &Service| {
            let is_offered = service.protocol.info().supports_oauth && service.forwarding.is_some();
            let origin = is_offered.then(|| self.service_url(service))??;
            Some(Resource { service: service.name.clone(), origin, domains: service.domains.clone() })
        };
        let issuer = self.base_url();
        let resources = self.app.authenticator.policy().services().iter().filter_map(resource).collect();
        IssuerContext { issuer, resources }
    }

    pub(super) fn policy_request(&self) -> PolicyRequest<'_> {
        PolicyRequest::from_parts(&self.parts)
    }

    pub(super) fn request_line(&self) -> RequestLine<'_> {
        RequestLine { service: None, method: self.parts.method.as_str(), path: self.parts.uri.path() }
    }

    pub(super) fn find_token(&self) -> Result<PresentedToken<'_>> {
        self.app.authenticator.policy().find_token(&self.policy_request())
    }

    pub(super) async fn authenticate(&self) -> Result<Caller> {
        let presented = self.find_token()?;
        self.app.authenticator.authenticate(&presented, self.address).await
    }
}
