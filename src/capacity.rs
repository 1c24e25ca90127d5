//! Divides a shared resource, so that no user or IP address can take all of it.
//!
//! Memory, connections, job slots and the database's queues are each a [`Capacity`]. Code holds a [`Claim`] while it
//! uses one. A claim that would exceed its party's share, or the total, is rejected immediately with a 429.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::clock::pluralize;
use crate::error::{Error, Result};

pub(crate) const MIB: usize = 1 << 20;
/// The maximum number of requests that one party can have in a queue, including those that are running.
const MAX_QUEUE_LENGTH: usize = 1024;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(15);

/// The user or client whose share a claim counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Party {
    User(i64),
    /// A user's sessions. They have their own share, so that a runaway token cannot stop its owner from revoking it.
    Sessions(i64),
    /// A client that has not presented a valid credential.
    Address(IpNet),
    /// Many clients at once, such as those behind a trusted proxy. Only the total limits this party.
    Everyone,
}

impl Party {
    pub(crate) fn address(address: IpAddr) -> Self {
        Self::Address(client_network(address))
    }
}

/// Returns the IP addresses that count as one client. With IPv6, a subscriber has a whole /64.
pub(crate) fn client_network(address: IpAddr) -> IpNet {
    // A prefix length of 64 is invalid for IPv4, so there each address is its own network.
    IpNet::new(address, 64).map_or_else(|_| address.into(), |network| network.trunc())
}

#[derive(Clone, Copy)]
pub(crate) enum Unit {
    Bytes,
    /// A number of items. The string is their name in the singular.
    Count(&'static str),
}

#[derive(Clone, Copy)]
pub(crate) struct CapacityLimits {
    /// The maximum amount that one party can hold.
    pub(crate) share: usize,
    pub(crate) total: usize,
}

#[derive(Clone)]
pub(crate) struct Capacity(Arc<Mutex<State>>);

struct State {
    unit: Unit,
    /// The text that follows the amount in an error message, such as "for request bodies" after "16 MiB".
    purpose: &'static str,
    limits: CapacityLimits,
    used: usize,
    by_party: HashMap<Party, PartyUsage, foldhash::fast::RandomState>,
}

#[derive(Default)]
struct PartyUsage {
    amount: usize,
    /// Limits how many of the party's requests run at once. Only a [`Queue`] sets this.
    turns: Option<Arc<Semaphore>>,
}

impl State {
    fn require_room(&self, party: Party, amount: usize) -> Result {
        let claimed = self.by_party.get(&party).map_or(0, |usage| usage.amount);
        let (subject, limit) = match party {
            _ if self.used.saturating_add(amount) > self.limits.total => ("The server is at its", self.limits.total),
            Party::Everyone => return Ok(()),
            _ if claimed.saturating_add(amount) <= self.limits.share => return Ok(()),
            Party::Address(_) => ("This IP address is at its", self.limits.share),
            Party::User(_) | Party::Sessions(_) => ("This user is at their", self.limits.share),
        };
        let limit = match self.unit {
            Unit::Bytes => format!("{} MiB", limit / MIB),
            Unit::Count(noun) => pluralize(limit, noun),
        };
        Err(Error::throttled(&format!("{subject} limit of {limit} {}", self.purpose), Duration::ZERO))
    }

    fn add(&mut self, party: Party, amount: usize) {
        self.used += amount;
        self.by_party.entry(party).or_default().amount += amount;
    }
}

impl Capacity {
    pub(crate) fn new(unit: Unit, purpose: &'static str, limits: CapacityLimits) -> Self {
        Self(Arc::new(Mutex::new(State { unit, purpose, limits, used: 0, by_party: HashMap::default() })))
    }

    pub(crate) fn limits(&self) -> CapacityLimits {
        self.0.lock().limits
    }

    /// Changes the limits. Existing claims stay valid, even if they exceed the new ones.
    pub(crate) fn set_limits(&self, limits: CapacityLimits) {
        self.0.lock().limits = limits;
    }

    pub(crate) fn used(&self) -> usize {
        self.0.lock().used
    }

    pub(crate) fn claim(&self, party: Party, amount: usize) -> Result<Claim> {
        let mut claim = Claim { capacity: self.clone(), party, amount: 0 };
        claim.grow_to(amount)?;
        Ok(claim)
    }

    /// Claims an amount despite the limits, when it is too late to refuse. Later claims fail while one is exceeded.
    pub(crate) fn overdraw(&self, party: Party, amount: usize) -> Claim {
        self.0.lock().add(party, amount);
        Claim { capacity: self.clone(), party, amount }
    }
}

/// A part of a capacity. Dropping it releases that part.
pub(crate) struct Claim {
    capacity: Capacity,
    party: Party,
    amount: usize,
}

impl Claim {
    /// Increases the claim to `amount`, or does nothing if it is already that large.
    pub(crate) fn grow_to(&mut self, amount: usize) -> Result {
        if amount > self.amount {
            let mut state = self.capacity.0.lock();
            state.require_room(self.party, amount - self.amount)?;
            state.add(self.party, amount - self.amount);
            self.amount = amount;
        }
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut state = self.capacity.0.lock();
        state.used -= self.amount;
        if let Some(usage) = state.by_party.get_mut(&self.party) {
            usage.amount -= self.amount;
            if usage.amount == 0 {
                state.by_party.remove(&self.party);
            }
        }
    }
}

/// A capacity for short work, where a party's further requests wait behind its own instead of failing.
pub(crate) struct Queue {
    slots: Capacity,
    concurrency: usize,
}

/// Permission to do the work that a [`Queue`] guards. Dropping it lets the party's next request run.
pub(crate) struct Turn {
    _permit: OwnedSemaphorePermit,
    _slot: Claim,
}

impl Queue {
    /// Creates a queue in which each party can run `concurrency` requests at the same time.
    pub(crate) fn new(purpose: &'static str, concurrency: usize) -> Self {
        let limits = CapacityLimits { share: MAX_QUEUE_LENGTH, total: usize::MAX };
        Self { slots: Capacity::new(Unit::Count("request"), purpose, limits), concurrency }
    }

    pub(crate) async fn wait_for_turn(&self, party: Party) -> Result<Turn> {
        let slot = self.slots.claim(party, 1)?;
        let (turns, purpose) = {
            let mut state = self.slots.0.lock();
            let turns = &mut state.by_party.entry(party).or_default().turns;
            (turns.get_or_insert_with(|| Arc::new(Semaphore::new(self.concurrency))).clone(), state.purpose)
        };
        let Ok(permit) = tokio::time::timeout(QUEUE_TIMEOUT, turns.acquire_owned()).await else {
            let seconds = QUEUE_TIMEOUT.as_secs();
            let message =
                format!("This request reached the limit of {seconds} seconds {purpose}, behind your other requests");
            return Err(Error::throttled(&message, Duration::ZERO));
        };
        Ok(Turn { _permit: permit.map_err(Error::internal)?, _slot: slot })
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn error_message(claim: Result<Claim>) -> String {
        claim.err().expect("the claim should be rejected").message
    }

    #[test]
    fn claims_are_limited_by_share_and_by_total() {
        let capacity = Capacity::new(Unit::Count("job"), "at once", CapacityLimits { share: 2, total: 3 });
        let mut first = capacity.claim(Party::User(1), 1).unwrap();
        first.grow_to(2).unwrap();
        let over_share = error_message(capacity.claim(Party::User(1), 1));
        assert!(over_share.starts_with("This user is at their limit of 2 jobs at once"));
        let second = capacity.claim(Party::Sessions(1), 1).unwrap();
        let over_total = error_message(capacity.claim(Party::User(2), 1));
        assert!(over_total.starts_with("The server is at its limit of 3 jobs at once"));

        drop((first, second));
        assert!(capacity.0.lock().by_party.is_empty());
        assert!(capacity.claim(Party::Everyone, 3).is_ok());
    }

    #[test]
    fn overdraft_blocks_only_its_own_party() {
        let capacity = Capacity::new(Unit::Bytes, "for responses", CapacityLimits { share: MIB, total: 4 * MIB });
        let _overdraft = capacity.overdraw(Party::User(1), 2 * MIB);
        assert!(error_message(capacity.claim(Party::User(1), 1)).contains("1 MiB for responses"));
        assert!(capacity.claim(Party::User(2), MIB).is_ok());
    }

    #[test]
    fn addresses_in_one_ipv6_subnet_are_one_party() {
        let party = |address: &str| Party::address(address.parse().unwrap());
        assert_eq!(party("2001:db8::1"), party("2001:db8::2"));
        assert_ne!(party("2001:db8::1"), party("2001:db8:0:1::1"));
        assert_ne!(party("192.0.2.1"), party("192.0.2.2"));
    }

    #[tokio::test]
    async fn request_waits_only_behind_its_own_party() {
        let queue = Queue::new("waiting", 1);
        let first = queue.wait_for_turn(Party::User(1)).await.unwrap();
        let mut waiting: Vec<_> =
            (1..MAX_QUEUE_LENGTH).map(|_| Box::pin(queue.wait_for_turn(Party::User(1)))).collect();
        assert!(waiting.iter_mut().all(|turn| turn.now_or_never().is_none()));
        let error = queue.wait_for_turn(Party::User(1)).await.err().unwrap();
        assert!(error.message.contains("1024 requests waiting"), "{error}");
        assert!(queue.wait_for_turn(Party::User(2)).await.is_ok());

        drop(first);
        assert!(waiting.remove(0).await.is_ok());
    }
}
