//! Caches tokens and owners, and trusts them only under a lease. [`crate::db::changes`] explains why that is safe.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::batcher::{BatchHandler, Batcher};
use super::expired_tokens::ExpiredTokens;
use super::lease::Lease;
use super::memory::MemoryCache;
use super::metrics::Metrics;
use crate::accounts::Owner;
use crate::capacity::{Party, Queue};
use crate::clock::Timestamp;
use crate::db::Db;
use crate::db::changes::{self, Change, Cursor, LEASE};
use crate::error::Result;
use crate::secret::SecretHash;
use crate::tokens::{self, CompactToken, TokenRecord};

type LookupResult = Result<Option<(CompactToken, Arc<Owner>)>>;

/// Reads tokens that are missing from the cache, many in one query.
struct TokenLoader(Db);

impl BatchHandler for TokenLoader {
    type Request = SecretHash;
    type Response = Option<TokenRecord>;

    const MAX_BATCH_SIZE: usize = 64;
    const STALL_TIMEOUT: Duration = Duration::from_millis(20);

    async fn handle(&self, hashes: &[SecretHash]) -> Vec<Result<Option<TokenRecord>>> {
        match tokens::find_by_hashes(&self.0, hashes).await {
            Ok(rows) => rows.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error); hashes.len()],
        }
    }
}

pub(super) struct TokenCache {
    db: Db,
    pub(super) memory: MemoryCache,
    pub(super) expired_tokens: ExpiredTokens,
    loader: Arc<Batcher<TokenLoader>>,
    large_token_queue: Queue,
    /// The number of polls that have evicted something. A row is cached only if this has not changed since before the
    /// row was read, because otherwise the row could predate an eviction that has already happened.
    evictions: RwLock<u64>,
    /// The position in the change log. It is `None` after a failed poll, which makes the next poll evict everything.
    cursor: Mutex<Option<Cursor>>,
    /// The highest id of any token cached since the last clear. A poll uses it to detect a restore from a backup.
    max_token_id: AtomicI64,
    /// The database's epoch when the last successful poll began. The lease ends when that epoch does.
    epoch: AtomicU64,
    created_at: Instant,
    /// When the last successful poll began, in microseconds after `created_at`.
    polled_at: AtomicU64,
    /// The same time by the wall clock, which, unlike the monotonic clock, keeps running while the machine sleeps.
    polled_at_wall: AtomicI64,
    metrics: Arc<Metrics>,
}

impl TokenCache {
    pub(super) fn new(db: Db, bytes: usize, metrics: Arc<Metrics>) -> Self {
        Self {
            memory: MemoryCache::new(bytes),
            expired_tokens: ExpiredTokens::default(),
            loader: Batcher::new(TokenLoader(db.clone())),
            large_token_queue: Queue::new("waiting for a large token to be read", 1),
            db,
            evictions: RwLock::new(0),
            cursor: Mutex::new(None),
            max_token_id: AtomicI64::new(0),
            epoch: AtomicU64::new(0),
            created_at: Instant::now(),
            polled_at: AtomicU64::new(0),
            polled_at_wall: AtomicI64::new(0),
            metrics,
        }
    }

    pub(super) fn lease_age(&self) -> Duration {
        self.created_at.elapsed().saturating_sub(Duration::from_micros(self.polled_at.load(Ordering::Acquire)))
    }

    /// Returns the lease from the last successful poll, which may already have expired.
    pub(super) fn last_lease(&self) -> Lease {
        let end = self.created_at + (Duration::from_micros(self.polled_at.load(Ordering::Acquire)) + LEASE);
        Lease { end, wall_end: self.polled_at_wall.load(Ordering::Acquire) + LEASE.as_millis() as i64 }
    }

    pub(super) fn has_lease(&self) -> bool {
        let wall_age = Timestamp::now().as_millis() - self.polled_at_wall.load(Ordering::Acquire);
        self.lease_age() < LEASE
            && wall_age < LEASE.as_millis() as i64
            && self.epoch.load(Ordering::Acquire) == self.db.epoch()
    }

    /// Returns the lease that covers the next lookup, and whether that lookup may use the cache. If it may not, it
    /// reads the database, and so gets a lease that starts now.
    pub(super) fn lease_for_next_read(&self) -> (Lease, bool) {
        let lease = self.last_lease();
        if lease.is_valid() && self.has_lease() {
            return (lease, true);
        }
        (Lease { end: Instant::now() + LEASE, wall_end: Timestamp::now().plus(LEASE).as_millis() }, false)
    }

    /// Evicts what has changed, and only then renews the lease. Calls to this must never overlap.
    pub(super) async fn poll(&self) -> Result {
        let poll_start = self.created_at.elapsed();
        let poll_start_wall = Timestamp::now();
        let epoch = self.db.epoch();
        let cursor = self.cursor.lock().take().filter(|_| epoch == self.epoch.load(Ordering::Acquire));
        let (changes, next_cursor) = changes::poll(&self.db, cursor, self.max_token_id.load(Ordering::Acquire)).await?;
        if !changes.is_empty() {
            let mut evictions = self.evictions.write();
            let mut users_of_changed_tokens = foldhash::HashSet::default();
            for change in changes {
                match change {
                    Change::Token(hash) => self.memory.remove(&hash),
                    Change::User(id) => drop(self.memory.owners.remove(&id)),
                    Change::TokensOfUser(id) => users_of_changed_tokens.extend([id]),
                    Change::Everything => {
                        self.memory.clear();
                        self.max_token_id.store(0, Ordering::Release);
                    }
                }
            }
            self.memory.remove_by_users(&users_of_changed_tokens);
            *evictions += 1;
        }
        *self.cursor.lock() = next_cursor;
        self.epoch.store(epoch, Ordering::Release);
        self.polled_at.store(poll_start.as_micros() as u64, Ordering::Release);
        self.polled_at_wall.store(poll_start_wall.as_millis(), Ordering::Release);
        Ok(())
    }

    /// Finds a token and its owner, bypassing the cache unless `has_lease` is set. The lease must be checked before the
    /// entries are read, so that they are at least as recent as the poll that granted it.
    pub(super) async fn look_up(&self, hash: SecretHash, has_lease: bool) -> LookupResult {
        let token = has_lease.then(|| self.memory.token(&hash)).flatten();
        let owner = token.as_ref().and_then(|token| self.memory.owners.get(&token.user_id));
        self.metrics.record_lookup(owner.is_some());
        let mut entry = match (token, owner) {
            (Some(token), Some(owner)) => Some((token, owner)),
            (token, _) => Box::pin(self.load_missing(hash, token, has_lease)).await?,
        };
        if let Some((token, _)) = &mut entry {
            self.expired_tokens.apply_to(token);
        }
        Ok(entry)
    }

    async fn load_missing(&self, hash: SecretHash, cached: Option<CompactToken>, has_lease: bool) -> LookupResult {
        let token = if cached.is_some() { cached } else { self.read_token(hash, has_lease).await? };
        let Some(token) = token else { return Ok(None) };
        if let Some(owner) = has_lease.then(|| self.memory.owners.get(&token.user_id)).flatten() {
            return Ok(Some((token, owner)));
        }
        let evictions_before = *self.evictions.read();
        let owner = Arc::new(Owner::load(&self.db, token.user_id).await?);
        self.unless_evicted_since(evictions_before, || self.memory.owners.insert(token.user_id, owner.clone()));
        Ok(Some((token, owner)))
    }

    async fn read_token(&self, hash: SecretHash, has_lease: bool) -> Result<Option<CompactToken>> {
        let evictions_before = *self.evictions.read();
        // Unknown tokens are not cached, so a flood of them evicts nothing.
        let Some(row) = self.loader.submit(hash).await? else { return Ok(None) };
        if !row.is_large {
            return Ok(Some(self.insert_token(hash, row.into_token(&self.db).await?, evictions_before)));
        }
        // Each user's large tokens are parsed one at a time, so concurrent requests after the first hit the cache.
        let _turn = self.large_token_queue.wait_for_turn(Party::User(row.user_id())).await?;
        if let Some(token) = has_lease.then(|| self.memory.token(&hash)).flatten() {
            return Ok(Some(token));
        }
        let evictions_before = *self.evictions.read();
        Ok(tokens::find_large(&self.db, &hash).await?.map(|token| self.insert_token(hash, token, evictions_before)))
    }

    fn insert_token(&self, hash: SecretHash, token: CompactToken, evictions_before: u64) -> CompactToken {
        if token.kind.is_tracked() {
            self.unless_evicted_since(evictions_before, || {
                self.max_token_id.fetch_max(token.id, Ordering::AcqRel);
                self.memory.insert(hash, token.clone());
            });
        }
        token
    }

    fn unless_evicted_since(&self, evictions_before: u64, insert: impl FnOnce()) {
        let evictions = self.evictions.read();
        if *evictions == evictions_before {
            insert();
        }
    }
}
