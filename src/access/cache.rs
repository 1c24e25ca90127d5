//! Caches tokens and owners, and trusts them only under a lease. [`crate::db::changes`] explains why that is safe.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::batches::{Batches, Clerk};
use super::expiries::Expiries;
use super::lease::Lease;
use super::memory::Memory;
use super::metrics::Metrics;
use crate::accounts::Owner;
use crate::capacity::{Party, Queue};
use crate::clock::Timestamp;
use crate::db::Db;
use crate::db::changes::{self, Change, Cursor, LEASE};
use crate::error::Result;
use crate::secret::SecretHash;
use crate::tokens::{self, Found, KnownToken};

/// Reads tokens that are missing from the cache, many in one query.
struct Reader(Db);

impl Clerk for Reader {
    type Question = SecretHash;
    type Answer = Option<Found>;

    const MOST_AT_ONCE: usize = 64;
    const PATIENCE: Duration = Duration::from_millis(20);

    async fn answer(&self, hashes: &[SecretHash]) -> Vec<Result<Option<Found>>> {
        match tokens::find_by_hashes(&self.0, hashes).await {
            Ok(rows) => rows.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error); hashes.len()],
        }
    }
}

pub(super) struct Cache {
    db: Db,
    pub(super) memory: Memory,
    pub(super) expiries: Expiries,
    misses: Arc<Batches<Reader>>,
    large_tokens: Queue,
    /// The number of polls that have evicted something. A row is cached only if this has not changed since before the
    /// row was read, because otherwise the row could predate an eviction that has already happened.
    evictions: RwLock<u64>,
    /// The position in the change log. It is `None` after a failed poll, which makes the next poll evict everything.
    cursor: Mutex<Option<Cursor>>,
    /// The highest id of any token cached since the cache was last cleared.
    newest_token: AtomicI64,
    /// The database's epoch when the last successful poll began. The lease ends when that epoch does.
    epoch: AtomicU64,
    started: Instant,
    /// When the last successful poll began, in microseconds after `created_at`.
    polled: AtomicU64,
    /// The same time by the wall clock, which, unlike the monotonic clock, keeps running while the machine sleeps.
    polled_on_wall: AtomicI64,
    metrics: Arc<Metrics>,
}

impl Cache {
    pub(super) fn new(db: Db, bytes: usize, metrics: Arc<Metrics>) -> Self {
        Self {
            memory: Memory::new(bytes),
            expiries: Expiries::default(),
            misses: Batches::new(Reader(db.clone())),
            large_tokens: Queue::new("waiting for a large token to be read", 1),
            db,
            evictions: RwLock::new(0),
            cursor: Mutex::new(None),
            newest_token: AtomicI64::new(0),
            epoch: AtomicU64::new(0),
            started: Instant::now(),
            polled: AtomicU64::new(0),
            polled_on_wall: AtomicI64::new(0),
            metrics,
        }
    }

    pub(super) fn lease_age(&self) -> Duration {
        self.started.elapsed().saturating_sub(Duration::from_micros(self.polled.load(Ordering::Acquire)))
    }

    /// Returns the lease from the last successful poll, which may already have expired.
    pub(super) fn last_lease(&self) -> Lease {
        let end = self.started + (Duration::from_micros(self.polled.load(Ordering::Acquire)) + LEASE);
        Lease { end, end_on_wall: self.polled_on_wall.load(Ordering::Acquire) + LEASE.as_millis() as i64 }
    }

    pub(super) fn has_lease(&self) -> bool {
        let wall_age = Timestamp::now().as_millis() - self.polled_on_wall.load(Ordering::Acquire);
        self.lease_age() < LEASE
            && wall_age < LEASE.as_millis() as i64
            && self.epoch.load(Ordering::Acquire) == self.db.epoch()
    }

    /// Returns the lease for a lookup, and whether it may use the cache. A database read starts a new lease of its own.
    pub(super) fn lease_for_next_read(&self) -> (Lease, bool) {
        let lease = self.last_lease();
        if lease.holds() && self.has_lease() {
            return (lease, true);
        }
        (Lease { end: Instant::now() + LEASE, end_on_wall: Timestamp::now().plus(LEASE).as_millis() }, false)
    }

    /// Evicts what has changed, and only then renews the lease. Calls to this must never overlap.
    pub(super) async fn poll(&self) -> Result {
        let poll_start = self.started.elapsed();
        let poll_start_wall = Timestamp::now();
        let epoch = self.db.epoch();
        let cursor = self.cursor.lock().take().filter(|_| epoch == self.epoch.load(Ordering::Acquire));
        let (changes, next_cursor) = changes::poll(&self.db, cursor, self.newest_token.load(Ordering::Acquire)).await?;
        if !changes.is_empty() {
            let mut evictions = self.evictions.write();
            let mut users_of_changed_tokens = foldhash::HashSet::default();
            for change in changes {
                match change {
                    Change::Token(hash) => self.memory.forget(&hash),
                    Change::User(id) => drop(self.memory.owners.remove(&id)),
                    Change::TokensOfUser(id) => users_of_changed_tokens.extend([id]),
                    Change::Everything => {
                        self.memory.clear();
                        self.newest_token.store(0, Ordering::Release);
                    }
                }
            }
            self.memory.forget_tokens_of(&users_of_changed_tokens);
            *evictions += 1;
        }
        *self.cursor.lock() = next_cursor;
        self.epoch.store(epoch, Ordering::Release);
        self.polled.store(poll_start.as_micros() as u64, Ordering::Release);
        self.polled_on_wall.store(poll_start_wall.as_millis(), Ordering::Release);
        Ok(())
    }

    /// Finds a token and its owner, bypassing the cache unless `has_lease` is set. The lease must be checked before the
    /// entries are read, so that they are at least as recent as the poll that granted it.
    pub(super) async fn look_up(&self, hash: SecretHash, has_lease: bool) -> Result<Option<(KnownToken, Arc<Owner>)>> {
        let token = has_lease.then(|| self.memory.token(&hash)).flatten();
        let owner = token.as_ref().and_then(|token| self.memory.owners.get(&token.user_id));
        self.metrics.looked_up(owner.is_some());
        let mut entry = match (token, owner) {
            (Some(token), Some(owner)) => Some((token, owner)),
            (token, _) => Box::pin(self.fill(hash, token, has_lease)).await?,
        };
        if let Some((token, _)) = &mut entry {
            self.expiries.apply_to(token);
        }
        Ok(entry)
    }

    async fn fill(
        &self,
        hash: SecretHash,
        cached: Option<KnownToken>,
        has_lease: bool,
    ) -> Result<Option<(KnownToken, Arc<Owner>)>> {
        let token = if cached.is_some() { cached } else { self.read_token(hash, has_lease).await? };
        let Some(token) = token else { return Ok(None) };
        if let Some(owner) = has_lease.then(|| self.memory.owners.get(&token.user_id)).flatten() {
            return Ok(Some((token, owner)));
        }
        let evictions_before = *self.evictions.read();
        let owner = Arc::new(Owner::load(&self.db, token.user_id).await?);
        self.unless_overtaken(evictions_before, || self.memory.owners.insert(token.user_id, owner.clone()));
        Ok(Some((token, owner)))
    }

    async fn read_token(&self, hash: SecretHash, has_lease: bool) -> Result<Option<KnownToken>> {
        let evictions_before = *self.evictions.read();
        // Unknown tokens are not cached, so a flood of them evicts nothing.
        let Some(row) = self.misses.ask(hash).await? else { return Ok(None) };
        if !row.is_large {
            return Ok(Some(self.keep(hash, row.into_known(&self.db).await?, evictions_before)));
        }
        // Each user's large tokens are parsed one at a time, so concurrent requests after the first hit the cache.
        let _turn = self.large_tokens.wait_for_turn(Party::User(row.user_id())).await?;
        if let Some(token) = has_lease.then(|| self.memory.token(&hash)).flatten() {
            return Ok(Some(token));
        }
        let evictions_before = *self.evictions.read();
        Ok(tokens::find_large(&self.db, &hash).await?.map(|token| self.keep(hash, token, evictions_before)))
    }

    fn keep(&self, hash: SecretHash, token: KnownToken, evictions_before: u64) -> KnownToken {
        if token.kind.is_tracked() {
            self.unless_overtaken(evictions_before, || {
                self.newest_token.fetch_max(token.id, Ordering::AcqRel);
                self.memory.keep(hash, token.clone());
            });
        }
        token
    }

    fn unless_overtaken(&self, evictions_before: u64, insert: impl FnOnce()) {
        let evictions = self.evictions.read();
        if *evictions == evictions_before {
            insert();
        }
    }
}
