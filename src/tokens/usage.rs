//! Recorded token usage. Each lineage has one row per day, so a token shares its usage with its replacements.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::{DenialCauses, Token};
use crate::clock::Timestamp;
use crate::db::{Db, Tx, WriteLock, sql};
use crate::error::Result;
use crate::scope::{ScopeSet, UsageLog, propose};
use crate::store::Actor;

const RETENTION_DAYS: i64 = 90;
/// The number of days that count as recent, including today.
const RECENT_DAYS: i64 = 7;
pub(crate) const CHART_DAYS: i64 = 30;

/// The usage of one lineage, for one day or summed over several.
#[derive(Clone, Default)]
pub(crate) struct UsageStats {
    pub(crate) allowed: i64,
    pub(crate) denied: i64,
    pub(crate) last_at: Timestamp,
    pub(crate) last_address: Option<IpAddr>,
    /// The scopes that allowed requests needed.
    pub(crate) used: UsageLog,
    /// The scopes that denied requests lacked.
    pub(crate) missing: UsageLog,
    pub(crate) denial_causes: DenialCauses,
}

impl UsageStats {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.allowed += other.allowed;
        self.denied += other.denied;
        self.denial_causes.0 |= other.denial_causes.0;
        if other.last_at > self.last_at {
            (self.last_at, self.last_address) = (other.last_at, other.last_address);
        }
        self.used.merge_log(&other.used);
        self.missing.merge_log(&other.missing);
    }
}

#[derive(sqlx::FromRow)]
struct DayRow {
    lineage: i64,
    day: i64,
    allowed: i64,
    denied: i64,
    last_at: Timestamp,
    last_address: Option<String>,
    used: String,
    lacking: String,
    denial_causes: i64,
}

impl DayRow {
    fn add_to(&self, stats: &mut UsageStats) -> Result {
        let last_address = self.last_address.as_ref().and_then(|address| address.parse().ok());
        let Self { allowed, denied, last_at, .. } = *self;
        let denial_causes = DenialCauses(self.denial_causes as u16);
        stats.merge(&UsageStats { allowed, denied, last_at, last_address, denial_causes, ..UsageStats::default() });
        stats.used.merge(&ScopeSet::from_stored(&self.used)?);
        stats.missing.merge(&ScopeSet::from_stored(&self.lacking)?);
        Ok(())
    }
}

/// A lineage and its usage, in the order that [`upsert`] expects.
type UpsertRow = (i64, i64, i64, i64, Option<IpAddr>, String, String, u16);

fn upsert_row(lineage: i64, counts: &UsageStats, logs: &UsageStats) -> UpsertRow {
    let UsageStats { allowed, denied, last_at, last_address, denial_causes, .. } = *counts;
    (
        lineage,
        allowed,
        denied,
        last_at.as_millis(),
        last_address,
        logs.used.to_string(),
        logs.missing.to_string(),
        denial_causes.0,
    )
}

/// Returns the SQL for whether the log in `column` contains all of `new` as one run. Each entry ends in a space.
fn log_contains(column: &str, new: &str) -> String {
    format!("REPLACE(' ' || token_use.{column}, ' ' || ({new}), '') <> ' ' || token_use.{column}")
}

/// Adds one day's usage, which must be sorted by lineage, to the stored rows in one transaction. Works from the end of
/// the slice, stops early if large rows make it slow, and returns how many entries it added.
pub(crate) async fn add(db: &Db, day: i64, entries: &[(i64, UsageStats)]) -> Result<usize> {
    const ROWS_PER_STATEMENT: usize = 256;
    const TIME_BUDGET: Duration = Duration::from_millis(50);
    let mut tx = db.begin_with(WriteLock::TokenUsage).await?;
    let started_at = Instant::now();
    let mut added = 0;
    for chunk in entries.rchunks(ROWS_PER_STATEMENT) {
        add_chunk(db, &mut tx, day, chunk).await?;
        added += chunk.len();
        if started_at.elapsed() > TIME_BUDGET {
            break;
        }
    }
    tx.commit().await.map(|()| added)
}

async fn add_chunk(db: &Db, tx: &mut Tx, day: i64, entries: &[(i64, UsageStats)]) -> Result {
    // Most tokens use the same scopes as before. For those, the database adds the counts and no row is read.
    let rows: Vec<UpsertRow> = entries.iter().map(|(lineage, stats)| upsert_row(*lineage, stats, stats)).collect();
    let has_used = log_contains("used", "excluded.used");
    let has_lacking = log_contains("lacking", "excluded.lacking");
    if upsert(db, tx, day, &rows, &format!("WHERE {has_used} AND {has_lacking}")).await? >= rows.len() as u64 {
        return Ok(());
    }
    let has_used = log_contains("used", "value ->> 5");
    let has_lacking = log_contains("lacking", "value ->> 6");
    let with_new_scopes = sql("SELECT token_use.*")
        .with_rows(db, "FROM ? CROSS JOIN token_use WHERE lineage = CAST(value ->> 0 AS BIGINT)", &rows)?
        .with("AND day = ?", day)
        .append(&format!("AND NOT ({has_used} AND {has_lacking})"));
    let mut merged = Vec::new();
    for stored in with_new_scopes.all::<DayRow>(&mut *tx).await? {
        let Ok(index) = entries.binary_search_by_key(&stored.lineage, |(lineage, _)| *lineage) else { continue };
        let mut sum = entries[index].1.clone();
        stored.add_to(&mut sum)?;
        merged.push(upsert_row(stored.lineage, &entries[index].1, &sum));
    }
    upsert(db, tx, day, &merged, ", used = excluded.used, lacking = excluded.lacking").await.map(drop)
}

/// Adds the counts and returns the number of rows written. `suffix` is SQL that follows the update's `SET` list.
async fn upsert(db: &Db, tx: &mut Tx, day: i64, rows: &[UpsertRow], suffix: &str) -> Result<u64> {
    let insert = sql("INSERT INTO token_use
         (lineage, day, allowed, denied, last_at, last_address, used, lacking, denial_causes)
         SELECT CAST(value ->> 0 AS BIGINT), $1, CAST(value ->> 1 AS BIGINT), CAST(value ->> 2 AS BIGINT),
            CAST(value ->> 3 AS BIGINT), value ->> 4, value ->> 5, value ->> 6, CAST(value ->> 7 AS BIGINT)");
    // Keep a stored time only if it is later by at most 10 seconds. One that is further ahead came from a wrong clock.
    let keeps_stored = "token_use.last_at - excluded.last_at BETWEEN 1 AND 10000";
    let on_conflict = format!(
        "ON CONFLICT (lineage, day) DO UPDATE SET
        allowed = token_use.allowed + excluded.allowed, denied = token_use.denied + excluded.denied,
             denial_causes = token_use.denial_causes | excluded.denial_causes,
        last_at = CASE WHEN {keeps_stored} THEN token_use.last_at ELSE excluded.last_at END,
        last_address = CASE WHEN {keeps_stored} THEN token_use.last_address ELSE excluded.last_address END {suffix}"
    );
    insert.bind(day).with_rows(db, "FROM ? WHERE TRUE", rows)?.append(&on_conflict).run(tx).await
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub(crate) struct DayCount {
    pub(crate) start: Timestamp,
    pub(crate) allowed: i64,
    pub(crate) denied: i64,
}

pub(crate) struct UsageHistory {
    /// The last [`CHART_DAYS`] days, oldest first, including days without requests.
    pub(crate) days: Vec<DayCount>,
    /// The first day on record, if the token was ever used.
    pub(crate) since: Option<Timestamp>,
    pub(crate) total: UsageStats,
}

impl UsageHistory {
    pub(crate) fn proposal(&self, token: &Token) -> Option<ScopeSet> {
        propose(&self.total.used, token.limits.scopes.as_ref())
    }
}

pub(crate) async fn history(actor: &Actor, token: &Token) -> Result<UsageHistory> {
    let select = sql("SELECT * FROM token_use WHERE lineage = $1 ORDER BY day").bind(token.lineage);
    let rows: Vec<DayRow> = select.all(actor.db()).await?;
    let mut total = UsageStats::default();
    rows.iter().try_for_each(|row| row.add_to(&mut total))?;
    let count = |day: i64| {
        let (allowed, denied) = rows.iter().find(|row| row.day == day).map_or((0, 0), |row| (row.allowed, row.denied));
        DayCount { start: Timestamp::start_of_day(day), allowed, denied }
    };
    let now = Timestamp::now();
    let today = now.day();
    // Rows written by a clock that was ahead must not hide later usage, or appear as usage in the future.
    if let Some(latest) = rows.iter().rfind(|row| row.day <= today).or(rows.last()) {
        total.last_at = latest.last_at.min(now);
        total.last_address = latest.last_address.as_ref().and_then(|address| address.parse().ok());
    }
    let days = (today + 1 - CHART_DAYS..=today).map(count).collect();
    Ok(UsageHistory { days, since: rows.first().map(|row| Timestamp::start_of_day(row.day.min(today))), total })
}

pub(super) fn first_recent_day(now: Timestamp) -> i64 {
    now.day() + 1 - RECENT_DAYS
}

pub(super) async fn recent(db: &Db, lineage: i64) -> Result<UsageStats> {
    let select = sql("SELECT * FROM token_use WHERE lineage = $1 AND day >= $2").bind(lineage);
    let rows: Vec<DayRow> = select.bind(first_recent_day(Timestamp::now())).all(db).await?;
    let mut total = UsageStats::default();
    rows.iter().try_for_each(|row| row.add_to(&mut total)).map(|()| total)
}

/// Deletes old usage. A token's latest row is always kept, because it records when the token was last used.
pub(crate) async fn prune(db: &Db) -> Result {
    // Delete in batches of lineages, so that no long transaction delays a revoke.
    const BATCH_SIZE: i64 = 5000;
    let (last,): (i64,) = sql("SELECT COALESCE(MAX(lineage), 0) FROM token_use").one(db).await?;
    for first in (0..=last).step_by(BATCH_SIZE as usize) {
        let mut tx = db.essential().begin_with(WriteLock::TokenUsage).await?;
        let cutoff_day = Timestamp::now().day() - RETENTION_DAYS;
        let delete = sql("DELETE FROM token_use WHERE lineage >= $1 AND lineage < $2 AND day < $3
             AND day < (SELECT MAX(day) FROM token_use later WHERE later.lineage = token_use.lineage)");
        delete.bind(first).bind(first + BATCH_SIZE).bind(cutoff_day).run(&mut tx).await?;
        tx.commit().await?;
    }
    Ok(())
}
