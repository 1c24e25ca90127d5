//! A TCP relay on loopback that stands in front of Postgres, to simulate network faults and failovers.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::Postgres;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NetworkState {
    Open,
    /// Nothing is delivered, as behind a firewall that drops packets.
    Silent,
    /// Each connection is closed as soon as either side sends anything.
    Reset,
}

struct State {
    /// The port of the Postgres server that new connections go to.
    port: u16,
    network: NetworkState,
    /// The relay's end of each connection that it has accepted.
    clients: Vec<Arc<TcpStream>>,
    /// The number of connections, counted from the oldest, that stay silent permanently.
    silenced: usize,
}

pub(crate) struct Relay {
    pub(crate) url: String,
    state: Arc<Mutex<State>>,
}

impl Relay {
    pub(crate) fn to(postgres: &Postgres) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut url = url::Url::parse(&postgres.url).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let state = State { port: postgres.port, network: NetworkState::Open, clients: Vec::new(), silenced: 0 };
        let relay = Self { url: url.into(), state: Arc::new(Mutex::new(state)) };
        let state = relay.state.clone();
        std::thread::spawn(move || listener.incoming().flatten().for_each(|client| connect(client, &state)));
        relay
    }

    pub(crate) fn set_network(&self, network: NetworkState) {
        self.state.lock().unwrap().network = network;
    }

    /// Sends new connections to `postgres`. Open connections are not affected.
    pub(crate) fn redirect_to(&self, postgres: &Postgres) {
        self.state.lock().unwrap().port = postgres.port;
    }

    pub(crate) fn reset_connections(&self) {
        self.state.lock().unwrap().clients.iter().for_each(|client| drop(client.shutdown(Shutdown::Both)));
    }

    /// Makes the open connections go silent without resetting them. New connections still work.
    pub(crate) fn silence_connections(&self) {
        let mut state = self.state.lock().unwrap();
        state.silenced = state.clients.len();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.reset_connections();
        let mut state = self.state.lock().unwrap();
        (state.network, state.silenced, state.clients) = (NetworkState::Reset, 0, Vec::new());
    }
}

fn connect(client: TcpStream, shared: &Arc<Mutex<State>>) {
    let mut state = shared.lock().unwrap();
    let Ok(server) = TcpStream::connect(("127.0.0.1", state.port)) else { return };
    let index = state.clients.len();
    let client = Arc::new(client);
    let server = Arc::new(server);
    state.clients.push(client.clone());
    for (from, to) in [(client.clone(), server.clone()), (server, client)] {
        let shared = shared.clone();
        let network = move || {
            let state = shared.lock().unwrap();
            if index < state.silenced { NetworkState::Silent } else { state.network }
        };
        std::thread::spawn(move || copy_bytes(&from, &to, network));
    }
}

fn copy_bytes(mut from: &TcpStream, mut to: &TcpStream, network: impl Fn() -> NetworkState) {
    let mut buffer = [0; 8192];
    let _ = to.set_nodelay(true);
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        // A silent network does not deliver the end of a connection either.
        while network() == NetworkState::Silent {
            std::thread::sleep(Duration::from_millis(20));
        }
        if length == 0 || network() == NetworkState::Reset || to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}
