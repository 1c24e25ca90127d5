//! The HTTP client. It follows no redirect, since one would carry a credential somewhere else.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::BoxError;
use axum::body::Body;
use axum::http::{Request, Response, Uri};
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::ClientConfig;
use tokio::net::TcpStream;
use tower::{Service, ServiceExt};

use super::proxies::Proxies;
use super::trust::Trust;
use crate::error::Result;

pub(crate) struct HttpClient(Client<HttpsConnector<Route>, Body>);

impl HttpClient {
    pub(crate) fn new() -> Result<Self> {
        let tls = Arc::new(Trust::System.client(rustls::DEFAULT_VERSIONS)?.with_no_client_auth());
        let proxies = Arc::new(Proxies::new(|name| std::env::var(name).ok()));
        let route = Route { proxies, tls: tls.clone() };
        Ok(Self(Client::builder(TokioExecutor::new()).build(HttpsConnector::from((route, tls)))))
    }

    /// The caller sets the limits on time and size.
    pub(crate) async fn send(&self, request: Request<Body>) -> Result<Response<Incoming>, BoxError> {
        Ok(self.0.request(request).await?)
    }
}

/// Reaches a host, directly or through a proxy's tunnel.
#[derive(Clone)]
struct Route {
    proxies: Arc<Proxies>,
    /// For a proxy that is itself reached over https.
    tls: Arc<ClientConfig>,
}

impl Service<Uri> for Route {
    type Response = MaybeHttpsStream<TokioIo<TcpStream>>;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, BoxError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let Some(proxy) = self.proxies.on_the_way_to(&uri) else {
            return Box::pin(async move { Ok(MaybeHttpsStream::Http(tcp.oneshot(uri).await?)) });
        };
        let mut tunnel = Tunnel::new(proxy.uri().clone(), HttpsConnector::from((tcp, self.tls.clone())));
        if let Some(credentials) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        Box::pin(async move { Ok(tunnel.oneshot(with_port(&uri)?).await?) })
    }
}

/// A tunnel would take a missing port for 443, whatever the scheme.
fn with_port(uri: &Uri) -> Result<Uri, BoxError> {
    let port = uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
    Ok(format!("{}:{port}", uri.host().unwrap_or_default()).parse()?)
}

/// What lies behind an error. Libraries wrap the part that people need in several that say nothing.
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    // The first words of `rustls::Error::General`, which carries the advice of `Trust`.
    innermost.to_string().trim_start_matches("unexpected error: ").to_owned()
}
