//! What one listener serves.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use ipnet::IpNet;
use tower::ServiceExt;

use super::api::{ENVOY_PREFIX, ENVOY_ROUTE, OPEN_TO_PAGES, SERVICE_ROUTES};
use super::endpoint::Endpoint;
use super::webhook::Cors;
use super::{App, Call, api, assets, reply, unread};
use crate::inbound::client_address;
use crate::policy::ANY_ORIGIN;

/// A guarded API, or its load balancer, calls these all the time. They are logged at the debug level only,
/// and must write nothing on their own task: only these are dropped with their connection.
const BUSY_ROUTES: [&str; 9] = [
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

/// What follows Envoy's prefix is another server's path, which only the policy may judge.
fn route_of(path: &str) -> &str {
    let mut with_parameter = [(ENVOY_PREFIX, ENVOY_ROUTE)].into_iter().chain(SERVICE_ROUTES);
    with_parameter.find(|(start, _)| path.starts_with(start)).map_or(path, |(_, route)| route)
}

pub(super) fn is_busy(path: &str) -> bool {
    BUSY_ROUTES.contains(&route_of(path))
}

/// Whether it runs a script or a flow, or reads one job.
fn is_webhook(path: &str) -> bool {
    let in_workspace = path.strip_prefix("/api/w/").and_then(|rest| rest.split_once('/'));
    let starts = ["jobs/run/", "jobs/run_wait_result/", "jobs_u/"];
    in_workspace.is_some_and(|(_, rest)| starts.iter().any(|start| rest.starts_with(start)))
}

pub(crate) struct Routes {
    app: Arc<App>,
    /// Called directly, since the router's work on a request costs about as much as the decision.
    busy: Vec<&'static Endpoint>,
    router: Router,
}

impl Routes {
    /// The API, the assets and `pages`.
    pub(crate) fn main(app: &Arc<App>, pages: Router) -> Self {
        let router = api::ENDPOINTS.iter().fold(Router::new(), |router, endpoint| endpoint.register(router, app));
        let router = router.route("/pkg/{name}", get(assets::serve)).method_not_allowed_fallback(reply::wrong_method);
        let busy = api::ENDPOINTS.iter().filter(|endpoint| BUSY_ROUTES.contains(&endpoint.route.url)).collect();
        // `with_state` builds the routes now, which axum would otherwise do for every request.
        Self { app: app.clone(), busy, router: router.merge(pages).with_state(()) }
    }

    pub(crate) fn metrics(app: &Arc<App>) -> Self {
        let gate = app.gate.clone();
        let metrics = async move || {
            gate.metrics_text()
                .map(|text| ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
        };
        Self { app: app.clone(), busy: Vec::new(), router: Router::new().route("/metrics", get(metrics)) }
    }

    pub(super) fn trusted_proxies(&self) -> &[IpNet] {
        &self.app.trusted_proxies
    }

    pub(super) async fn answer(&self, mut request: Request<Body>, peer: SocketAddr) -> Response {
        let url = route_of(request.uri().path());
        let fits = |endpoint: &&&Endpoint| {
            endpoint.route.url == url && endpoint.route.method.as_ref().is_none_or(|method| method == request.method())
        };
        if let Some(endpoint) = self.busy.iter().find(fits) {
            return endpoint
                .handle_unparsed(Call::from_peer(self.app.clone(), request, Some(peer)))
                .await
                .into_response();
        }
        request.extensions_mut().insert(peer);
        let any = [ANY_ORIGIN.to_owned()];
        let origins = match request.uri().path() {
            path if OPEN_TO_PAGES.contains(&path) => &any[..],
            path if is_webhook(path) => &self.app.cors_origins,
            _ => &[],
        };
        if origins.is_empty() {
            return self.route(request, peer).await;
        }
        // Around the router, so that its own refusals can be read too.
        let cors = Cors::of(request.method(), request.headers(), &[origins]);
        let response = match cors.answer_preflight() {
            Some(answer) => answer.into_response(),
            None => self.route(request, peer).await,
        };
        cors.mark(response)
    }

    async fn route(&self, request: Request<Body>, peer: SocketAddr) -> Response {
        let address = client_address(self.trusted_proxies(), request.headers(), Some(peer));
        // These are part of the binary, and take no memory of their own.
        let is_asset = request.uri().path().starts_with("/pkg/");
        let response = Box::pin(self.router.clone().oneshot(request)).await.into_response();
        if is_asset { response } else { unread::counted(response, address) }
    }
}
