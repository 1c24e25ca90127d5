//! Opens and closes the gateway's listeners to match the policy.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use ipnet::IpNet;
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection::serve_connection;
use super::discovery::UiOrigin;
use super::proxy_service::ProxyService;
use super::router::{GatewayState, HostRouter};
use super::streams::OpenStreams;
use crate::access::{Authenticator, Permit};
use crate::error::{Error, Result};
use crate::inbound::{self, Acceptor, GATEWAY_CONNECTIONS, Tls};
use crate::periodic;
use crate::policy::{DEFAULT_GATEWAY_LISTEN, Policy, Service};
use axum::http::StatusCode;

const CLOSE_IDLE_INTERVAL: Duration = Duration::from_secs(2);
const MAX_PORT_ATTEMPTS: usize = 200;

/// The ports chosen for `--guard`. They stay bound until the gateway serves them, so nothing else can take them.
#[derive(Default)]
pub(crate) struct ReservedPorts(HashMap<SocketAddr, TcpListener>);

impl ReservedPorts {
    /// Reserves the first free port, starting at 8080, that is not in `taken`.
    pub(crate) async fn reserve_next(&mut self, taken: &[u16]) -> Result<SocketAddr> {
        for port in (DEFAULT_GATEWAY_LISTEN.port()..).take(MAX_PORT_ATTEMPTS).filter(|port| !taken.contains(port)) {
            if let Ok((listener, address)) = inbound::listen(SocketAddr::new(DEFAULT_GATEWAY_LISTEN.ip(), port)).await {
                self.0.insert(address, listener);
                return Ok(address);
            }
        }
        let cause = format!("{MAX_PORT_ATTEMPTS} ports starting at {DEFAULT_GATEWAY_LISTEN} are in use");
        Err(Error::unavailable("Cannot listen for --guard", cause))
    }
}

/// A listener's configured address and, for port 0, the name of the service that gets a port of its own.
type ListenerKey = (SocketAddr, Option<String>);

struct Listener {
    address: SocketAddr,
    router: Arc<HostRouter>,
    stop: CancellationToken,
}

pub(crate) struct Gateway {
    shared: Arc<GatewayState>,
    listeners: Mutex<HashMap<ListenerKey, Listener>>,
    stop: CancellationToken,
}

impl Gateway {
    /// Creates a gateway with no listeners. [`Self::apply_policy`] opens them.
    pub(crate) fn new(
        authenticator: Arc<Authenticator>,
        trusted_proxies: Vec<IpNet>,
        tls: Option<Arc<Tls>>,
        ui_origin: UiOrigin,
    ) -> Self {
        let streams = OpenStreams::default();
        let shared =
            GatewayState { authenticator, trusted_proxies, tls, ui_origin, streams, tasks: TaskTracker::new() };
        Self { shared: Arc::new(shared), listeners: Mutex::default(), stop: CancellationToken::new() }
    }

    /// Replaces the current services with this policy's, or changes nothing on error. Requests in flight continue.
    /// Secret files are resolved against `policy_dir`. This must not be called concurrently.
    pub(crate) async fn apply_policy(
        &self,
        policy: &Arc<Policy>,
        policy_dir: &Path,
        mut reserved: ReservedPorts,
    ) -> Result {
        let mut wanted: HashMap<ListenerKey, Vec<Arc<ProxyService>>> = HashMap::new();
        for service in ProxyService::from_policy(policy, policy_dir)? {
            let listen = service.forwarding.listen;
            let host = &service.forwarding.host;
            let key = (listen, (listen.port() == 0 && host.is_none()).then(|| service.name().to_owned()));
            wanted.entry(key).or_default().push(service);
        }
        let mut opened = HashMap::new();
        for key in wanted.keys().filter(|key| !self.listeners.lock().contains_key(key)) {
            let bound = match reserved.0.remove(&key.0) {
                Some(listener) => (listener, key.0),
                None => inbound::listen(key.0).await.map_err(|error| self.explain_bind_error(error, key.0))?,
            };
            opened.insert(key.clone(), bound);
        }
        let mut listeners = self.listeners.lock();
        for (_, removed) in listeners.extract_if(|key, _| !wanted.contains_key(key)) {
            removed.router.services.store(Arc::default());
            removed.stop.cancel();
        }
        for (key, services) in wanted {
            if let Some((listener, address)) = opened.remove(&key) {
                listeners.insert(key, self.start(listener, address, services));
            } else if let Some(existing) = listeners.get(&key) {
                existing.router.services.store(Arc::new(services));
            }
        }
        Ok(())
    }

    fn explain_bind_error(&self, error: Error, address: SocketAddr) -> Error {
        let listeners = self.listeners.lock();
        let Some(other) = listeners.values().find(|other| other.address.port() == address.port()) else { return error };
        error.with_cause(format!(
            "the gateway already uses that port as {}. Restart the server to change its address.",
            other.address
        ))
    }

    fn start(&self, listener: TcpListener, address: SocketAddr, services: Vec<Arc<ProxyService>>) -> Listener {
        let router = Arc::new(HostRouter { shared: self.shared.clone(), services: ArcSwap::from_pointee(services) });
        let stop = self.stop.child_token();
        let started = Listener { address, router: router.clone(), stop: stop.clone() };
        self.shared.tasks.spawn(async move {
            let GatewayState { trusted_proxies, tls, tasks, .. } = &*router.shared;
            let acceptor = Acceptor { connections: &GATEWAY_CONNECTIONS, trusted_proxies, is_tls: tls.is_some() };
            let accepting =
                acceptor.run(listener, &stop, |accepted| drop(tasks.spawn(serve_connection(router.clone(), accepted))));
            let closing_idle = periodic::repeat("close idle connections", CLOSE_IDLE_INTERVAL, &stop, || async {
                router.services.load().iter().for_each(|service| service.http_client.close_idle());
                Ok(())
            });
            tokio::join!(accepting, closing_idle);
        });
        started
    }

    /// Renews the permits of the requests in flight and enforces their timeouts, until `stop` is cancelled.
    pub(crate) async fn run_sweep(&self, stop: CancellationToken) {
        let shared = self.shared.clone();
        let _ = tokio::spawn(stop.run_until_cancelled_owned(async move { shared.streams.sweep().await })).await;
    }

    /// Stops accepting connections, and waits for the requests in flight to finish.
    pub(crate) async fn stop(&self) {
        self.stop.cancel();
        inbound::drain(&self.shared.tasks).await;
    }

    fn find_service(&self, name: &str) -> Option<(SocketAddr, Arc<ProxyService>)> {
        self.listeners.lock().values().find_map(|listener| {
            let service = listener.router.services.load().iter().find(|service| service.name() == name).cloned();
            Some((listener.address, service?))
        })
    }

    /// Returns the origin that clients use. `own_host` is this machine's name, for a listener bound to all interfaces.
    pub(crate) fn service_url(&self, service: &Service, own_host: Option<&str>) -> Option<String> {
        let by_listener = || {
            let (address, proxy) = self.find_service(&service.name)?;
            let host = proxy.forwarding.host.as_deref().or(own_host.filter(|_| address.ip().is_unspecified()));
            let authority = match host {
                Some(host) => format!("{host}:{}", address.port()),
                None => inbound::local_address(address).to_string(),
            };
            crate::policy::parse_origin(&format!("{}://{authority}", self.shared.scheme())).ok()
        };
        service.public_url.clone().or_else(by_listener)
    }

    pub(crate) fn listen_address(&self, service: &Service) -> Option<SocketAddr> {
        self.find_service(&service.name).map(|(address, _)| address)
    }

    pub(crate) async fn tool_names(&self, service: &str, path: &str, viewer: &Permit) -> Vec<String> {
        let Some((_, proxy)) = self.find_service(service) else { return Vec::new() };
        proxy.tool_names(path, viewer).await
    }

    /// Starts checking whether the service's upstream responds. Returns `None` if the service has no upstream.
    pub(crate) fn probe(&self, service: &Service) -> Option<impl Future<Output = Result<StatusCode>> + use<>> {
        let (_, proxy) = self.find_service(&service.name)?;
        let probing = tokio::spawn(async move { proxy.probe().await });
        Some(async { probing.await.map_err(Error::internal).flatten() })
    }
}
