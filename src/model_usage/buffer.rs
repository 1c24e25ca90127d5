//! Adds up usage in memory, and writes it once a second.
//!
//! Each write also replaces this server's rows of open reservations, which are hidden for a few seconds. If the server
//! dies, they stay and become visible, so a request that was in progress appears with its reservation as an estimate.

use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::background::{self, BackgroundCharge, Correction, PendingCharge, PolledResponses};
use super::rows::{self, Totals, UsageKey};
use crate::clock::Timestamp;
use crate::db::{Db, Tx, WriteLock, sql};
use crate::error::Result;
use crate::policy::TokenCounts;

/// How long an open reservation stays hidden after it was last written.
const HIDDEN_FOR: Duration = Duration::from_secs(4);
/// Some servers run their model under any name, so each server limits how many rows a user can add in a day.
const MAX_ROWS_PER_USER: usize = 1000;
/// The model under which a user's further requests are counted.
const OTHER_MODELS: &str = "(other)";

#[derive(Default)]
struct State {
    finished: HashMap<UsageKey, Totals>,
    open: HashMap<UsageKey, Totals>,
    background: Vec<PendingCharge>,
    /// The hashes of each user's rows on `day`.
    rows_by_user: HashMap<i64, HashSet<u64>>,
    day: i64,
}

pub(crate) struct UsageBuffer {
    server_id: String,
    state: Mutex<State>,
    polled: PolledResponses,
    hasher: foldhash::quality::RandomState,
    /// Whether the database may have open reservations of this server. The lock also keeps writes in order.
    has_open_rows: tokio::sync::Mutex<bool>,
}

impl UsageBuffer {
    pub(crate) fn new(server_id: &str) -> Self {
        Self {
            server_id: server_id.to_owned(),
            state: Mutex::default(),
            polled: PolledResponses::default(),
            hasher: Default::default(),
            has_open_rows: tokio::sync::Mutex::default(),
        }
    }

    pub(crate) fn open(&self, key: &UsageKey, reservation: Totals) {
        add_to(&mut self.state.lock().open, key, reservation, 1);
    }

    pub(crate) fn close(&self, key: &UsageKey, reservation: Totals) {
        add_to(&mut self.state.lock().open, key, reservation, -1);
    }

    /// Counts a finished request. Returns the key that it was counted under, if that is not `key`.
    pub(crate) fn add(&self, key: &UsageKey, totals: Totals) -> Option<UsageKey> {
        let mut state = self.state.lock();
        if let Some(row) = state.finished.get_mut(key) {
            row.add(totals, 1);
            return None;
        }
        if key.day > state.day {
            state.day = key.day;
            state.rows_by_user.clear();
        }
        let hash = self.hasher.hash_one(key);
        let rows = state.rows_by_user.entry(key.user_id).or_default();
        rows.extend((rows.len() < MAX_ROWS_PER_USER).then_some(hash));
        let other = (!rows.contains(&hash)).then(|| UsageKey { model: OTHER_MODELS.to_owned(), ..key.clone() });
        add_to(&mut state.finished, other.as_ref().unwrap_or(key), totals, 1);
        other
    }

    pub(crate) fn add_background(&self, response_id: &str, charged_at: Timestamp, charge: BackgroundCharge) {
        self.state.lock().background.extend(PendingCharge::new(response_id, charged_at, charge));
    }

    pub(crate) fn add_polled(&self, service: &str, response_id: &str, counts: TokenCounts) {
        self.polled.add(service, response_id, counts);
    }

    /// Works like [`Self::flush`], but writes nothing unless a request has finished since the last write.
    pub(crate) async fn flush_finished(&self, db: &Db) -> Result {
        let mut has_open_rows = self.has_open_rows.lock().await;
        let has_finished = !self.state.lock().finished.is_empty();
        if has_finished { self.write(db, &mut has_open_rows).await } else { Ok(()) }
    }

    pub(crate) async fn flush(&self, db: &Db) -> Result {
        self.write(db, &mut *self.has_open_rows.lock().await).await
    }

    async fn write(&self, db: &Db, has_open_rows: &mut bool) -> Result {
        let (finished, open, charges) = {
            let mut state = self.state.lock();
            state.open.retain(|_, totals| totals.requests > 0);
            let open: Vec<_> = state.open.iter().map(|(key, totals)| (key.clone(), *totals)).collect();
            (Vec::from_iter(std::mem::take(&mut state.finished)), open, std::mem::take(&mut state.background))
        };
        if finished.is_empty() && open.is_empty() && charges.is_empty() && !*has_open_rows {
            return Ok(());
        }
        *has_open_rows |= !open.is_empty();
        let written = async {
            let mut tx = db.begin_with(WriteLock::ModelUsage).await?;
            sql("DELETE FROM model_usage WHERE server = $1 AND server <> ''")
                .bind(&self.server_id)
                .run(&mut tx)
                .await?;
            let counts_from = db.now(&mut tx).await?.plus(HIDDEN_FOR);
            rows::add(db, &mut tx, &self.server_id, counts_from, &open).await?;
            rows::add(db, &mut tx, "", Timestamp::default(), &finished).await?;
            background::insert(db, &mut tx, &charges).await?;
            tx.commit().await
        };
        if let Err(error) = written.await {
            let mut state = self.state.lock();
            finished.iter().for_each(|(key, totals)| add_to(&mut state.finished, key, *totals, 1));
            state.background.extend(charges);
            return Err(error);
        }
        *has_open_rows = !open.is_empty();
        Ok(())
    }

    /// See [`PolledResponses::begin_corrections`].
    pub(crate) async fn begin_corrections(&self, db: &Db) -> Result<Option<(Tx, Vec<Correction>)>> {
        self.polled.begin_corrections(db).await
    }
}

/// The key is copied only for a new row, because this runs for every request.
fn add_to(rows: &mut HashMap<UsageKey, Totals>, key: &UsageKey, totals: Totals, factor: i64) {
    match rows.get_mut(key) {
        Some(row) => row.add(totals, factor),
        None => rows.entry(key.clone()).or_default().add(totals, factor),
    }
}
