//! Keeps a token that was seen to expire from working again when the clock goes back.

use std::sync::atomic::{AtomicI64, Ordering};

use parking_lot::Mutex;

use crate::clock::Timestamp;
use crate::db::Db;
use crate::error::Result;
use crate::tokens::{self, KnownToken};

/// While the database cannot be written, further tokens are not remembered.
const MAX_UNSAVED: usize = 100_000;
const SAVED_AT_ONCE: usize = 200;

/// The expired tokens that this server has seen, until the database says so too.
#[derive(Default)]
pub(super) struct Expiries {
    /// A token's id, and the expiry that has passed. An edit just before that moment may have given it another.
    unsaved: Mutex<foldhash::HashSet<(i64, Timestamp)>>,
    /// The latest of those expiries. Unless the clock has gone back, a live token's is later, and needs no look-up.
    latest: AtomicI64,
}

impl Expiries {
    /// Remembers the token if it has expired, and ends it if it was seen to before.
    pub(super) fn apply_to(&self, token: &mut KnownToken) {
        let Some(expiry) = token.expires_at().filter(|_| !token.has_ended) else { return };
        if expiry <= Timestamp::now() {
            let mut unsaved = self.unsaved.lock();
            if unsaved.len() < MAX_UNSAVED {
                unsaved.insert((token.id, expiry));
            }
            self.latest.fetch_max(expiry.as_millis(), Ordering::AcqRel);
            token.has_ended = true;
        } else if expiry.as_millis() <= self.latest.load(Ordering::Acquire) {
            token.has_ended = self.unsaved.lock().contains(&(token.id, expiry));
        }
    }

    pub(super) async fn save(&self, db: &Db) -> Result {
        let batch: Vec<(i64, Timestamp)> = self.unsaved.lock().iter().take(SAVED_AT_ONCE).copied().collect();
        if !batch.is_empty() {
            // This returns only when no cache has the tokens as they were.
            tokens::mark_expired(db, &batch).await?;
            let mut unsaved = self.unsaved.lock();
            for saved in &batch {
                unsaved.remove(saved);
            }
        }
        Ok(())
    }
}
