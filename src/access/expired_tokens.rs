//! Prevents a token that was seen to expire from working again if the clock is set back.

use std::sync::atomic::{AtomicI64, Ordering};

use parking_lot::Mutex;

use crate::clock::Timestamp;
use crate::db::Db;
use crate::error::Result;
use crate::tokens::{self, CompactToken};

/// The most expired tokens to remember while the database cannot be written. Further ones are not remembered.
const MAX_UNSAVED: usize = 100_000;
const SAVE_BATCH_SIZE: usize = 200;

/// The expired tokens that this server has seen but has not yet marked as expired in the database.
#[derive(Default)]
pub(super) struct ExpiredTokens {
    /// Each token's id and the expiry that passed. An id is not enough: a last-moment edit may have set a new expiry.
    unsaved: Mutex<foldhash::HashSet<(i64, Timestamp)>>,
    /// The latest expiry that was seen to pass. A token that expires after this cannot be in `unsaved`, so unless the
    /// clock has gone back, checking a live token takes no lock.
    latest: AtomicI64,
}

impl ExpiredTokens {
    /// Marks the token as ended if it has expired or was seen to expire earlier, and remembers a new expiry.
    pub(super) fn apply_to(&self, token: &mut CompactToken) {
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
        let batch: Vec<(i64, Timestamp)> = self.unsaved.lock().iter().take(SAVE_BATCH_SIZE).copied().collect();
        if !batch.is_empty() {
            // This returns only once every server has evicted its old copy of these tokens.
            tokens::mark_expired(db, &batch).await?;
            let mut unsaved = self.unsaved.lock();
            for saved in &batch {
                unsaved.remove(saved);
            }
        }
        Ok(())
    }
}
