//! Dispatches the requests of one listener to their handlers.

use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use ipnet::IpNet;
use tower::ServiceExt;

use super::api::{ANY_ORIGIN_ROUTES, ENVOY_PREFIX, ENVOY_ROUTE, SERVICE_ROUTES};
use super::webhook::Cors;
use super::{App, Endpoint, RequestContext, api, assets, response_memory};
use crate::access::{RequestLine, note_presented};
use crate::error::{Error, Kind};
use crate::inbound::client_address;
use crate::policy::{ANY_ORIGIN, Request as PolicyRequest};

/// The routes that a guarded API or its load balancer calls constantly. They are logged only at the debug level.
/// They run on the connection's task and are cancelled with it, so they must not write to the database from that task.
const HOT_ROUTES: [&str; 9] = [
    "/api/auth/check",
    "/api/auth/forward",
    "/healthz",
    "/api/auth/introspect",
    "/readyz",
    "/api/auth/ingress-nginx",
    ENVOY_ROUTE,
    SERVICE_ROUTES[0].1,
    SERVICE_ROUTES[1].1,
];

/// Returns the route pattern for a forward-auth path with a parameter, and any other path unchanged. Only the prefix is
/// compared, because the rest of an Envoy path belongs to another server and only the policy may interpret it.
fn route_pattern(path: &str) -> &str {
    let mut patterns = [(ENVOY_PREFIX, ENVOY_ROUTE)].into_iter().chain(SERVICE_ROUTES);
    patterns.find(|(prefix, _)| path.starts_with(prefix)).map_or(path, |(_, route)| route)
}

pub(super) fn is_hot_route(path: &str) -> bool {
    HOT_ROUTES.contains(&route_pattern(path))
}

/// Returns whether `path` is a route that runs a script or a flow, or reads one job.
fn is_webhook(path: &str) -> bool {
    let in_workspace = path.strip_prefix("/api/w/").and_then(|rest| rest.split_once('/'));
    let prefixes = ["jobs/run/", "jobs/run_wait_result/", "jobs_u/"];
    in_workspace.is_some_and(|(_, rest)| prefixes.iter().any(|prefix| rest.starts_with(prefix)))
}

pub(crate) struct Routes {
    app: Arc<App>,
    /// The endpoints that bypass the router, because routing a request costs about as much as authorizing it.
    hot_endpoints: Vec<&'static Endpoint>,
    router: Router,
}

impl Routes {
    /// Builds the main listener's routes: the API, the static assets and `pages`.
    pub(crate) fn main(app: &Arc<App>, pages: Router) -> Self {
        let router = api::ENDPOINTS.iter().fold(Router::new(), |router, endpoint| endpoint.register(router, app));
        let wrong_method = async || Error::new(Kind::WrongMethod, "This route does not accept this method");
        let router = router.route("/pkg/{name}", get(assets::serve)).method_not_allowed_fallback(wrong_method);
        let hot_endpoints = api::ENDPOINTS.iter().filter(|endpoint| HOT_ROUTES.contains(&endpoint.route.url)).collect();
        // `with_state` builds the routes now, which axum would otherwise do for every request.
        Self { app: app.clone(), hot_endpoints, router: router.merge(pages).with_state(()) }
    }

    pub(crate) fn metrics(app: &Arc<App>) -> Self {
        let authenticator = app.authenticator.clone();
        let content_type = "application/openmetrics-text; version=1.0.0; charset=utf-8";
        let metrics = async move || authenticator.metrics_text().map(|text| ([(CONTENT_TYPE, content_type)], text));
        Self { app: app.clone(), hot_endpoints: Vec::new(), router: Router::new().route("/metrics", get(metrics)) }
    }

    pub(super) fn trusted_proxies(&self) -> &[IpNet] {
        &self.app.trusted_proxies
    }

    pub(super) async fn handle(&self, mut request: Request<Body>, peer: SocketAddr) -> Response {
        let url = route_pattern(request.uri().path());
        let is_match = |endpoint: &&&Endpoint| {
            endpoint.route.url == url && endpoint.route.method.as_ref().is_none_or(|method| method == request.method())
        };
        if let Some(endpoint) = self.hot_endpoints.iter().find(is_match) {
            let (context, body) = RequestContext::from_peer(self.app.clone(), request, Some(peer));
            return endpoint.handle_directly(context, body).await.into_response();
        }
        request.extensions_mut().insert(peer);
        let any_origin = [ANY_ORIGIN.to_owned()];
        let origins = match request.uri().path() {
            path if ANY_ORIGIN_ROUTES.contains(&path) => &any_origin[..],
            path if is_webhook(path) => &self.app.cors_origins,
            _ => &[],
        };
        if origins.is_empty() {
            return self.call_router(request, peer).await;
        }
        // CORS wraps the router so that a page can also read the router's own errors.
        let cors = Cors::new(request.method(), request.headers(), &[origins]);
        let response = match cors.preflight_response() {
            Some(preflight) => preflight.into_response(),
            None => self.call_router(request, peer).await,
        };
        cors.add_headers(response)
    }

    async fn call_router(&self, request: Request<Body>, peer: SocketAddr) -> Response {
        let address = client_address(self.trusted_proxies(), request.headers(), Some(peer));
        // Assets are embedded in the binary, so serving them takes no additional memory.
        let is_asset = request.uri().path().starts_with("/pkg/");
        let response = Box::pin(self.route(request, address)).await;
        if is_asset { response } else { response_memory::charge_response(response, address) }
    }

    async fn route(&self, request: Request<Body>, address: IpAddr) -> Response {
        let uri = request.uri().clone();
        // Pages take no token, and the checks log their own requests.
        if !uri.path().starts_with("/api/") || is_hot_route(uri.path()) {
            return self.router.clone().oneshot(request).await.into_response();
        }
        let authenticator = &self.app.authenticator;
        let (parts, body) = request.into_parts();
        let method = parts.method.clone();
        let handling = pin!(async {
            if let Ok(presented) = authenticator.policy().find_token(&PolicyRequest::from_parts(&parts)) {
                note_presented(&presented, address);
            }
            self.router.clone().oneshot(Request::from_parts(parts, body)).await.into_response()
        });
        authenticator.logged(RequestLine { service: None, method: method.as_str(), path: uri.path() }, handling).await
    }
}
