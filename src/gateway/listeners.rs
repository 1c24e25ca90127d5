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

use super::connection::converse;
use super::discovery::Pages;
use super::exchange::{Door, Shared};
use super::site::Site;
use super::streams::Streams;
use crate::access::{Gate, Permit};
use crate::error::{Error, Result};
use crate::inbound::{self, Acceptor, GATEWAY_CONNECTIONS, Tls};
use crate::policy::{FIRST_LISTEN, Policy, Service};

const CLOSE_IDLE_EVERY: Duration = Duration::from_secs(2);
const MOST_PORTS_TRIED: usize = 200;

/// The ports chosen for `--guard`. They stay bound until the gateway serves them, so nothing else can take them.
#[derive(Default)]
pub(crate) struct Reserved(HashMap<SocketAddr, TcpListener>);

impl Reserved {
    /// Reserves the first free port, starting at 8080, that is not in `taken`.
    pub(crate) async fn next_free(&mut self, taken: &[u16]) -> Result<SocketAddr> {
        for port in (FIRST_LISTEN.port()..).take(MOST_PORTS_TRIED).filter(|port| !taken.contains(port)) {
            if let Ok((listener, address)) = inbound::listen(SocketAddr::new(FIRST_LISTEN.ip(), port)).await {
                self.0.insert(address, listener);
                return Ok(address);
            }
        }
        Err(Error::unavailable(
            "Cannot listen for --guard",
            format!("{MOST_PORTS_TRIED} ports from {FIRST_LISTEN} on are in use"),
        ))
    }
}

/// A listener's configured address and, for port 0, the name of the service that gets a port of its own.
type Place = (SocketAddr, Option<String>);

struct Listener {
    address: SocketAddr,
    door: Arc<Door>,
    stop: CancellationToken,
}

pub(crate) struct Gateway {
    shared: Arc<Shared>,
    listeners: Mutex<HashMap<Place, Listener>>,
    stop: CancellationToken,
}

impl Gateway {
    /// Creates a gateway with no listeners. [`Self::apply_policy`] opens them.
    pub(crate) fn new(
        authenticator: Arc<Gate>,
        trusted_proxies: Vec<IpNet>,
        tls: Option<Arc<Tls>>,
        ui_origin: Pages,
    ) -> Self {
        let shared = Shared {
            gate: authenticator,
            trusted_proxies,
            tls,
            pages: ui_origin,
            streams: Streams::default(),
            tasks: TaskTracker::new(),
        };
        Self { shared: Arc::new(shared), listeners: Mutex::default(), stop: CancellationToken::new() }
    }

    /// Replaces the current services with this policy's, or changes nothing on error. Requests in flight continue.
    /// Secret files are resolved against `policy_dir`. This must not be called concurrently.
    pub(crate) async fn serve(&self, policy: &Arc<Policy>, policy_dir: &Path, mut reserved: Reserved) -> Result {
        let mut wanted: HashMap<Place, Vec<Arc<Site>>> = HashMap::new();
        for service in Site::all(policy, policy_dir)? {
            let listen = service.forwarding.listen;
            let host = &service.forwarding.host;
            let key = (listen, (listen.port() == 0 && host.is_none()).then(|| service.name().to_owned()));
            wanted.entry(key).or_default().push(service);
        }
        let mut opened = HashMap::new();
        for key in wanted.keys().filter(|key| !self.listeners.lock().contains_key(key)) {
            let bound = match reserved.0.remove(&key.0) {
                Some(listener) => (listener, key.0),
                None => inbound::listen(key.0).await.map_err(|error| self.with_advice(error, key.0))?,
            };
            opened.insert(key.clone(), bound);
        }
        let mut listeners = self.listeners.lock();
        for (_, removed) in listeners.extract_if(|key, _| !wanted.contains_key(key)) {
            removed.door.sites.store(Arc::default());
            removed.stop.cancel();
        }
        for (key, services) in wanted {
            if let Some((listener, address)) = opened.remove(&key) {
                listeners.insert(key, self.start(listener, address, services));
            } else if let Some(existing) = listeners.get(&key) {
                existing.door.sites.store(Arc::new(services));
            }
        }
        Ok(())
    }

    fn with_advice(&self, error: Error, address: SocketAddr) -> Error {
        match self.listeners.lock().values().find(|other| other.address.port() == address.port()) {
            Some(other) => {
                error.because(format!("the gateway has that port as {}. Restart to move it.", other.address))
            }
            None => error,
        }
    }

    fn start(&self, listener: TcpListener, address: SocketAddr, services: Vec<Arc<Site>>) -> Listener {
        let router = Arc::new(Door { shared: self.shared.clone(), sites: ArcSwap::from_pointee(services) });
        let stop = self.stop.child_token();
        let started = Listener { address, door: router.clone(), stop: stop.clone() };
        self.shared.tasks.spawn(async move {
            let Shared { trusted_proxies, tls, tasks, .. } = &*router.shared;
            let acceptor = Acceptor { connections: &GATEWAY_CONNECTIONS, trusted_proxies, is_tls: tls.is_some() };
            let accepting =
                acceptor.run(listener, &stop, |accepted| drop(tasks.spawn(converse(router.clone(), accepted))));
            let closing_idle = crate::chores::repeat("close idle connections", CLOSE_IDLE_EVERY, &stop, || async {
                router.sites.load().iter().for_each(|service| service.client.close_idle());
                Ok(())
            });
            tokio::join!(accepting, closing_idle);
        });
        started
    }

    /// Sweeps the open streams until `stop` is cancelled.
    pub(crate) async fn run(&self, stop: CancellationToken) {
        let shared = self.shared.clone();
        let _ = tokio::spawn(stop.run_until_cancelled_owned(async move { shared.streams.sweep().await })).await;
    }

    /// Stops accepting connections, and waits for the requests in flight to finish.
    pub(crate) async fn stop(&self) {
        self.stop.cancel();
        inbound::drain(&self.shared.tasks).await;
    }

    fn site(&self, name: &str) -> Option<(SocketAddr, Arc<Site>)> {
        self.listeners.lock().values().find_map(|listener| {
            let service = listener.door.sites.load().iter().find(|service| service.name() == name).cloned();
            Some((listener.address, service?))
        })
    }

    /// Returns the origin that clients use. `own_host` is this machine's name, for a listener bound to all interfaces.
    pub(crate) fn url_of(&self, service: &Service, own_host: Option<&str>) -> Option<String> {
        let by_listener = || {
            let (address, proxy) = self.site(&service.name)?;
            let host = proxy.forwarding.host.as_deref().or(own_host.filter(|_| address.ip().is_unspecified()));
            let authority = match host {
                Some(host) => format!("{host}:{}", address.port()),
                None => inbound::local_address(address).to_string(),
            };
            crate::policy::parse_origin(&format!("{}://{authority}", self.shared.scheme())).ok()
        };
        service.public_url.clone().or_else(by_listener)
    }

    /// Returns the address of the service's listener.
    pub(crate) fn address_of(&self, service: &Service) -> Option<SocketAddr> {
        self.site(&service.name).map(|(address, _)| address)
    }

    /// Returns the names of the tools that an MCP service offers at `path`.
    pub(crate) async fn tool_names(&self, service: &str, path: &str, viewer: &Permit) -> Vec<String> {
        let Some((_, proxy)) = self.site(service) else { return Vec::new() };
        proxy.tool_names(path, viewer).await
    }

    /// Starts checking whether the service's upstream responds. Returns `None` if the service has no upstream.
    pub(crate) fn probe(&self, service: &Service) -> Option<impl Future<Output = Result> + use<>> {
        let (_, proxy) = self.site(&service.name)?;
        let probing = tokio::spawn(async move { proxy.probe().await });
        Some(async { probing.await.map_err(Error::internal).flatten() })
    }
}
