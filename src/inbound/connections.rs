//! Limits connections to a part of the open file limit, so that the database and scripts never run out of files.
//!
//! The API's connections, the gateway's connections and its upstream connections each get a quarter. Once a quarter is
//! over half full, each new connection gracefully closes the oldest one of the IP address that has the most.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio_util::sync::CancellationToken;

use super::socket::SocketWatch;
use crate::capacity::{Capacity, CapacityLimits, Claim, Party, Unit};
use crate::error::Result;

const MAX_FILES: u64 = 65_536;
// Each connection and request also needs buffers, so the shares are capped however high the file limit is.
const MAX_CONNECTIONS_PER_IP: usize = 4096;
const MAX_REQUESTS_PER_PARTY: usize = 2048;
const MAX_BODIES_PER_PARTY: usize = 1024;
/// The limits until [`ConnectionLimiter::make_room`] sets them, which it does before any connection is accepted.
const UNSET: CapacityLimits = CapacityLimits { share: 0, total: 0 };

pub(crate) static API_CONNECTIONS: LazyLock<ConnectionLimiter> = LazyLock::new(ConnectionLimiter::new);
pub(crate) static GATEWAY_CONNECTIONS: LazyLock<ConnectionLimiter> = LazyLock::new(ConnectionLimiter::new);
/// The gateway's requests in flight. Each needs an upstream connection, even if they share one HTTP/2 connection.
pub(crate) static PROXIED_REQUESTS: LazyLock<Capacity> =
    LazyLock::new(|| Capacity::new(Unit::Count("open request"), "through the gateway", UNSET));

/// Requests whose bodies are being read into memory. Unlike connections, they count per client even behind a proxy.
pub(super) static INCOMING_BODIES: LazyLock<Capacity> =
    LazyLock::new(|| Capacity::new(Unit::Count("request"), "with unfinished bodies", UNSET));

/// Raises the soft limit on open files, which is usually only 1,024. If that fails, the shares follow the lower limit.
pub(crate) fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = Some(maximum.unwrap_or(MAX_FILES).min(MAX_FILES));
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}

pub(crate) struct ConnectionLimiter {
    capacity: Capacity,
    closable: Mutex<Closable>,
}

/// The connections that have not been selected for closing yet.
#[derive(Default)]
struct Closable {
    /// Each party's connections by id, which puts the oldest first.
    by_party: HashMap<Party, BTreeMap<u64, (SocketWatch, CancellationToken)>>,
    count: usize,
    next_id: u64,
}

impl Closable {
    fn remove(&mut self, party: Party, id: u64) -> Option<(SocketWatch, CancellationToken)> {
        let connections = self.by_party.get_mut(&party)?;
        let removed = connections.remove(&id)?;
        if connections.is_empty() {
            self.by_party.remove(&party);
        }
        self.count -= 1;
        Some(removed)
    }

    fn count_of(&self, party: Party) -> usize {
        self.by_party.get(&party).map_or(0, BTreeMap::len)
    }

    fn largest_party(&self) -> Option<Party> {
        self.by_party.iter().max_by_key(|(_, connections)| connections.len()).map(|(party, _)| *party)
    }

    fn take_oldest(&mut self, party: Party) -> Option<(SocketWatch, CancellationToken)> {
        let id = *self.by_party.get(&party)?.first_key_value()?.0;
        self.remove(party, id)
    }
}

pub(super) struct Slot {
    connections: &'static ConnectionLimiter,
    party: Party,
    id: u64,
    _claim: Claim,
}

impl ConnectionLimiter {
    fn new() -> Self {
        Self { capacity: Capacity::new(Unit::Count("connection"), "at once", UNSET), closable: Mutex::default() }
    }

    /// Selects an old connection to close if slots are scarce, and returns whether it did. Call before [`Self::admit`].
    pub(super) fn make_room(&self, party: Party) -> bool {
        // The limit is read each time, because an operator can change it while the process is running.
        let total = getrlimit(Resource::Nofile).current.unwrap_or(MAX_FILES).min(MAX_FILES) as usize / 4;
        let share = (total * 3 / 4).min(MAX_CONNECTIONS_PER_IP);
        self.capacity.set_limits(CapacityLimits { share, total });
        PROXIED_REQUESTS.set_limits(CapacityLimits { share: (total / 2).min(MAX_REQUESTS_PER_PARTY), total });
        INCOMING_BODIES.set_limits(CapacityLimits { share: (total / 2).min(MAX_BODIES_PER_PARTY), total: usize::MAX });

        let mut closable = self.closable.lock();
        let is_near_share = party != Party::Everyone && closable.count_of(party) > share * 2 / 3;
        // With only a few closable connections left, even the oldest would be one that has only just connected.
        let is_crowded = self.capacity.used() > total / 2 && closable.count > total / 8;
        let victim = if is_near_share { Some(party) } else { is_crowded.then(|| closable.largest_party()).flatten() };
        let Some((socket, stop)) = victim.and_then(|victim| closable.take_oldest(victim)) else { return false };
        drop(closable);
        // Unread bytes may be a request that hyper has not seen yet, which closing would lose.
        if !socket.has_unread_bytes() {
            // A busy connection finishes its current request before it closes.
            stop.cancel();
        }
        true
    }

    /// Claims a slot for a connection. Cancelling `stop` must close the connection once it is idle.
    pub(super) fn admit(&'static self, party: Party, socket: SocketWatch, stop: CancellationToken) -> Result<Slot> {
        let claim = self.capacity.claim(party, 1)?;
        let mut closable = self.closable.lock();
        let id = closable.next_id;
        closable.next_id += 1;
        closable.count += 1;
        closable.by_party.entry(party).or_default().insert(id, (socket, stop));
        Ok(Slot { connections: self, party, id, _claim: claim })
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.connections.closable.lock().remove(self.party, self.id);
    }
}
