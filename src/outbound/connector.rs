//! Connects to a host, directly or through a proxy's tunnel, and with TLS if the URL is https.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::BoxError;
use axum::http::Uri;
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use tokio::net::TcpStream;
use tower::{Service, ServiceExt};

use super::proxies::Proxies;
use super::trust::TlsTrust;
use crate::error::Result;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The idle time before TCP keepalive probes start, so that a stream whose server has vanished is eventually closed.
const TCP_KEEPALIVE: Duration = Duration::from_secs(60);

type ProxiedStream = MaybeHttpsStream<TokioIo<TcpStream>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ProxyMode {
    /// Uses the proxy that `HTTPS_PROXY` or a related environment variable names.
    FromEnv,
    Direct,
    /// Connects directly to this address, whatever the host name resolves to by now.
    DirectTo(SocketAddr),
}

pub(super) struct Connector(HttpsConnector<ProxyConnector>);

impl Connector {
    pub(super) fn new(proxy_mode: ProxyMode) -> Result<Self> {
        let tls = Arc::new(TlsTrust::System.client_config(rustls::DEFAULT_VERSIONS)?.with_no_client_auth());
        let read_var = |name: &str| std::env::var(name).ok().filter(|_| proxy_mode == ProxyMode::FromEnv);
        let proxies = Arc::new(Proxies::new(read_var));
        Ok(Self(HttpsConnector::from((ProxyConnector { proxy_mode, proxies, tls: tls.clone() }, tls))))
    }

    pub(super) async fn connect(&self, origin: Uri) -> Result<MaybeHttpsStream<ProxiedStream>, BoxError> {
        self.0.clone().oneshot(origin).await
    }
}

#[derive(Clone)]
struct ProxyConnector {
    proxy_mode: ProxyMode,
    proxies: Arc<Proxies>,
    /// The TLS configuration for a proxy that is itself reached over https.
    tls: Arc<ClientConfig>,
}

impl Service<Uri> for ProxyConnector {
    type Response = ProxiedStream;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<ProxiedStream, BoxError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        tcp.set_keepalive(Some(TCP_KEEPALIVE));
        let tcp = tcp.map_response(without_linger);
        let Some(proxy) = self.proxies.proxy_for(&uri) else {
            let uri = match self.proxy_mode {
                // This URI only selects the TCP address. The outer connector adds TLS, for the original host name.
                ProxyMode::DirectTo(address) => format!("http://{address}").parse(),
                _ => Ok(uri),
            };
            return Box::pin(async move { Ok(MaybeHttpsStream::Http(tcp.oneshot(uri?).await?)) });
        };
        let mut tunnel = Tunnel::new(proxy.uri().clone(), HttpsConnector::from((tcp, self.tls.clone())));
        if let Some(credentials) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        Box::pin(async move { Ok(tunnel.oneshot(with_port(&uri)?).await?) })
    }
}

/// Makes closing the socket discard unsent bytes, which must never arrive once their request has been aborted.
fn without_linger(stream: TokioIo<TcpStream>) -> TokioIo<TcpStream> {
    let _ = rustix::net::sockopt::set_socket_linger(stream.inner(), Some(Duration::ZERO));
    stream
}

/// Makes the port explicit, because a tunnel would default to 443 whatever the scheme is.
fn with_port(uri: &Uri) -> Result<Uri, BoxError> {
    let port = uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
    Ok(format!("{}:{port}", uri.host().unwrap_or_default()).parse()?)
}

/// Returns the message of the innermost error. Libraries wrap the useful message in several generic ones.
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    // rustls adds this prefix to `rustls::Error::General`, which carries the advice from `TlsTrust::explain`.
    innermost.to_string().trim_start_matches("unexpected error: ").to_owned()
}
