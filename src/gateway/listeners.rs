//! The gateway's ports: opening those that a policy asks for, and closing those that it no longer does.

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

/// Ports that are held for `--guard`, from when they are chosen until the gateway serves them.
#[derive(Default)]
pub(crate) struct Reserved(HashMap<SocketAddr, TcpListener>);

impl Reserved {
    /// The first from 8080 on that is free, and not among `taken`.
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

/// What a policy asks for: an address, and for port 0 the one service that is to have that port to itself.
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
    /// It serves nothing until [`Self::serve`].
    pub(crate) fn new(gate: Arc<Gate>, trusted_proxies: Vec<IpNet>, tls: Option<Arc<Tls>>, pages: Pages) -> Self {
        let shared =
            Shared { gate, trusted_proxies, tls, pages, streams: Streams::default(), tasks: TaskTracker::new() };
        Self { shared: Arc::new(shared), listeners: Mutex::default(), stop: CancellationToken::new() }
    }

    /// Serves this policy's services in place of the last one's, or changes nothing. Requests that are under way go on.
    /// `folder` is the policy's. Never run twice at once.
    pub(crate) async fn serve(&self, policy: &Arc<Policy>, folder: &Path, mut reserved: Reserved) -> Result {
        let mut wanted: HashMap<Place, Vec<Arc<Site>>> = HashMap::new();
        for site in Site::all(policy, folder)? {
            let listen = site.forwarding.listen;
            let host = &site.forwarding.host;
            let place = (listen, (listen.port() == 0 && host.is_none()).then(|| site.name().to_owned()));
            wanted.entry(place).or_default().push(site);
        }
        let mut opened = HashMap::new();
        for place in wanted.keys().filter(|place| !self.listeners.lock().contains_key(place)) {
            let bound = match reserved.0.remove(&place.0) {
                Some(listener) => (listener, place.0),
                None => inbound::listen(place.0).await.map_err(|error| self.with_advice(error, place.0))?,
            };
            opened.insert(place.clone(), bound);
        }
        let mut listeners = self.listeners.lock();
        for (_, unwanted) in listeners.extract_if(|place, _| !wanted.contains_key(place)) {
            unwanted.door.sites.store(Arc::default());
            unwanted.stop.cancel();
        }
        for (place, sites) in wanted {
            if let Some((listener, address)) = opened.remove(&place) {
                listeners.insert(place, self.start(listener, address, sites));
            } else if let Some(kept) = listeners.get(&place) {
                kept.door.sites.store(Arc::new(sites));
            }
        }
        Ok(())
    }

    fn with_advice(&self, error: Error, wanted: SocketAddr) -> Error {
        match self.listeners.lock().values().find(|own| own.address.port() == wanted.port()) {
            Some(own) => error.because(format!("the gateway has that port as {}. Restart to move it.", own.address)),
            None => error,
        }
    }

    fn start(&self, listener: TcpListener, address: SocketAddr, sites: Vec<Arc<Site>>) -> Listener {
        let door = Arc::new(Door { shared: self.shared.clone(), sites: ArcSwap::from_pointee(sites) });
        let stop = self.stop.child_token();
        let started = Listener { address, door: door.clone(), stop: stop.clone() };
        self.shared.tasks.spawn(async move {
            let Shared { trusted_proxies, tls, tasks, .. } = &*door.shared;
            let acceptor = Acceptor { connections: &GATEWAY_CONNECTIONS, trusted_proxies, is_tls: tls.is_some() };
            let accepting =
                acceptor.run(listener, &stop, |accepted| drop(tasks.spawn(converse(door.clone(), accepted))));
            let closing_idle = crate::chores::repeat("close idle connections", CLOSE_IDLE_EVERY, &stop, || async {
                door.sites.load().iter().for_each(|site| site.client.close_idle());
                Ok(())
            });
            tokio::join!(accepting, closing_idle);
        });
        started
    }

    /// The work behind the scenes, until `stop`.
    pub(crate) async fn run(&self, stop: CancellationToken) {
        let shared = self.shared.clone();
        let _ = tokio::spawn(stop.run_until_cancelled_owned(async move { shared.streams.sweep().await })).await;
    }

    /// Returns once the requests under way are answered.
    pub(crate) async fn stop(&self) {
        self.stop.cancel();
        inbound::drain(&self.shared.tasks).await;
    }

    fn site(&self, name: &str) -> Option<(SocketAddr, Arc<Site>)> {
        self.listeners.lock().values().find_map(|listener| {
            let site = listener.door.sites.load().iter().find(|site| site.name() == name).cloned();
            Some((listener.address, site?))
        })
    }

    /// The origin that clients use. `own_host` is this machine's name, for a service that listens on all its addresses.
    pub(crate) fn url_of(&self, service: &Service, own_host: Option<&str>) -> Option<String> {
        let by_listener = || {
            let (address, site) = self.site(&service.name)?;
            let host = site.forwarding.host.as_deref().or(own_host.filter(|_| address.ip().is_unspecified()));
            let authority = match host {
                Some(host) => format!("{host}:{}", address.port()),
                None => inbound::local_address(address).to_string(),
            };
            crate::policy::parse_origin(&format!("{}://{authority}", self.shared.scheme())).ok()
        };
        service.public_url.clone().or_else(by_listener)
    }

    /// The address of its listener.
    pub(crate) fn address_of(&self, service: &Service) -> Option<SocketAddr> {
        self.site(&service.name).map(|(address, _)| address)
    }

    /// Of the MCP service that clients reach at this path.
    pub(crate) async fn tool_names(&self, service: &str, path: &str, viewer: &Permit) -> Vec<String> {
        let Some((_, site)) = self.site(service) else { return Vec::new() };
        site.tool_names(path, viewer).await
    }

    /// Begins to ask whether its upstream answers. `None` for a service that has none.
    pub(crate) fn probe(&self, service: &Service) -> Option<impl Future<Output = Result> + use<>> {
        let (_, site) = self.site(&service.name)?;
        let probing = tokio::spawn(async move { site.probe().await });
        Some(async { probing.await.map_err(Error::internal).flatten() })
    }
}
