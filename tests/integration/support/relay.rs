//! A TCP relay on loopback: the address of a database, and the network on the way to it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::Postgres;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Line {
    Open,
    /// Bytes wait, as behind a firewall that drops packets.
    Silent,
    Reset,
}

struct State {
    port: u16,
    line: Line,
    /// The relay's end of each connection that it has accepted.
    clients: Vec<Arc<TcpStream>>,
    /// So many of the first connections stay silent for good.
    stranded: usize,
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
        let state = State { port: postgres.port, line: Line::Open, clients: Vec::new(), stranded: 0 };
        let relay = Self { url: url.into(), state: Arc::new(Mutex::new(state)) };
        let state = relay.state.clone();
        std::thread::spawn(move || listener.incoming().flatten().for_each(|client| connect(client, &state)));
        relay
    }

    pub(crate) fn set(&self, line: Line) {
        self.state.lock().unwrap().line = line;
    }

    /// For new connections. Those that are open stay where they are.
    pub(crate) fn lead_to(&self, postgres: &Postgres) {
        self.state.lock().unwrap().port = postgres.port;
    }

    pub(crate) fn reset_connections(&self) {
        self.state.lock().unwrap().clients.iter().for_each(|client| drop(client.shutdown(Shutdown::Both)));
    }

    /// The open connections fall silent, with no reset. New ones work.
    pub(crate) fn strand_connections(&self) {
        let mut state = self.state.lock().unwrap();
        state.stranded = state.clients.len();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.reset_connections();
        let mut state = self.state.lock().unwrap();
        (state.line, state.stranded, state.clients) = (Line::Reset, 0, Vec::new());
    }
}

fn connect(client: TcpStream, shared: &Arc<Mutex<State>>) {
    let mut state = shared.lock().unwrap();
    let Ok(server) = TcpStream::connect(("127.0.0.1", state.port)) else { return };
    let number = state.clients.len();
    let client = Arc::new(client);
    let server = Arc::new(server);
    state.clients.push(client.clone());
    for (from, to) in [(client.clone(), server.clone()), (server, client)] {
        let shared = shared.clone();
        let line = move || {
            let state = shared.lock().unwrap();
            if number < state.stranded { Line::Silent } else { state.line }
        };
        std::thread::spawn(move || carry(&from, &to, line));
    }
}

fn carry(mut from: &TcpStream, mut to: &TcpStream, line: impl Fn() -> Line) {
    let mut buffer = [0; 8192];
    let _ = to.set_nodelay(true);
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        // Silence holds back the end of a connection too.
        while line() == Line::Silent {
            std::thread::sleep(Duration::from_millis(20));
        }
        if length == 0 || line() == Line::Reset || to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}
