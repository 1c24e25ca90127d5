//! A token's recorded use: one row for each day, shared with its successors.

use std::net::IpAddr;

use super::Token;
use crate::clock::Timestamp;
use crate::db::{Db, Lane, placeholders, sql};
use crate::error::Result;
use crate::scope::{ScopeSet, UseLog, propose};
use crate::store::Actor;

const KEPT_DAYS: i64 = 90;
/// Today and the six days before it.
const RECENT_DAYS: i64 = 7;
pub(crate) const CHART_DAYS: i64 = 30;
/// Rows in one statement. SQLite looks parameters up by name, at a cost that grows with the square of this.
const CHUNK: usize = 32;

/// What one lineage did on one day.
#[derive(Clone, Default)]
pub(crate) struct Tally {
    pub(crate) allowed: i64,
    pub(crate) denied: i64,
    pub(crate) last_at: Timestamp,
    pub(crate) last_address: Option<IpAddr>,
    pub(crate) used: UseLog,
    pub(crate) lacking: UseLog,
}

impl Tally {
    pub(crate) fn absorb(&mut self, other: &Self) {
        self.allowed += other.allowed;
        self.denied += other.denied;
        if other.last_at > self.last_at {
            (self.last_at, self.last_address) = (other.last_at, other.last_address);
        }
        self.used.absorb(&other.used);
        self.lacking.absorb(&other.lacking);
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
}

impl DayRow {
    fn add_to(&self, tally: &mut Tally) -> Result {
        let last_address = self.last_address.as_ref().and_then(|address| address.parse().ok());
        let Self { allowed, denied, last_at, .. } = *self;
        tally.absorb(&Tally { allowed, denied, last_at, last_address, ..Tally::default() });
        tally.used.merge(&ScopeSet::from_stored(&self.used)?);
        tally.lacking.merge(&ScopeSet::from_stored(&self.lacking)?);
        Ok(())
    }
}

/// Adds one day's tallies, sorted by lineage, to the stored ones: all of them, or none.
pub(crate) async fn add(db: &Db, day: i64, tallies: &[(i64, Tally)]) -> Result {
    let mut tx = db.begin_in(Lane::TokenUse).await?;
    for chunk in tallies.chunks(CHUNK) {
        let lineages: Vec<i64> = chunk.iter().map(|(lineage, _)| *lineage).collect();
        let select = sql("SELECT * FROM token_use").among("WHERE lineage", &lineages);
        let stored: Vec<DayRow> = select.with("AND day = ?", day).all(&mut tx).await?;

        let mut upsert = sql(format!(
            "INSERT INTO token_use (lineage, day, allowed, denied, last_at, last_address, used, lacking) VALUES {}
             ON CONFLICT (lineage, day) DO UPDATE SET allowed = excluded.allowed, denied = excluded.denied,
                last_at = excluded.last_at, last_address = excluded.last_address, used = excluded.used,
                lacking = excluded.lacking",
            placeholders(chunk.len(), 8)
        ));
        for (lineage, tally) in chunk {
            let mut sum = tally.clone();
            if let Some(row) = stored.iter().find(|row| row.lineage == *lineage) {
                row.add_to(&mut sum)?;
            }
            upsert = upsert
                .bind(*lineage)
                .bind(day)
                .bind(sum.allowed)
                .bind(sum.denied)
                .bind(sum.last_at)
                .bind(sum.last_address.map(|address| address.to_string()))
                .bind(sum.used.to_string())
                .bind(sum.lacking.to_string());
        }
        upsert.run(&mut tx).await?;
    }
    tx.commit().await
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub(crate) struct DayCount {
    pub(crate) start: Timestamp,
    pub(crate) allowed: i64,
    pub(crate) denied: i64,
}

pub(crate) struct History {
    /// The last [`CHART_DAYS`], oldest first, with the quiet ones.
    pub(crate) days: Vec<DayCount>,
    /// The first day on record, if the token was ever used.
    pub(crate) since: Option<Timestamp>,
    /// Over all days on record.
    pub(crate) total: Tally,
}

impl History {
    pub(crate) fn proposal(&self, token: &Token) -> Option<ScopeSet> {
        propose(&self.total.used, token.limits.scopes.as_ref())
    }
}

pub(crate) async fn history(actor: &Actor, token: &Token) -> Result<History> {
    let select = sql("SELECT * FROM token_use WHERE lineage = $1 ORDER BY day").bind(token.lineage);
    let rows: Vec<DayRow> = select.all(actor.db()).await?;
    let mut total = Tally::default();
    rows.iter().try_for_each(|row| row.add_to(&mut total))?;
    let count = |day: i64| {
        let (allowed, denied) = rows.iter().find(|row| row.day == day).map_or((0, 0), |row| (row.allowed, row.denied));
        DayCount { start: Timestamp::start_of_day(day), allowed, denied }
    };
    let today = Timestamp::now().day();
    let days = (today + 1 - CHART_DAYS..=today).map(count).collect();
    Ok(History { days, since: rows.first().map(|row| Timestamp::start_of_day(row.day)), total })
}

pub(super) fn first_recent_day(now: Timestamp) -> i64 {
    now.day() + 1 - RECENT_DAYS
}

/// The sum of a lineage's last [`RECENT_DAYS`].
pub(super) async fn recent(db: &Db, lineage: i64) -> Result<Tally> {
    let select = sql("SELECT * FROM token_use WHERE lineage = $1 AND day >= $2").bind(lineage);
    let rows: Vec<DayRow> = select.bind(first_recent_day(Timestamp::now())).all(db).await?;
    let mut total = Tally::default();
    rows.iter().try_for_each(|row| row.add_to(&mut total)).map(|()| total)
}

/// A token's latest day stays however old it is: it tells when the token was last used.
pub(crate) async fn prune(db: &Db) -> Result {
    // In slices of lineages, so that no transaction keeps a revoke waiting.
    const SLICE: i64 = 5000;
    let (last,): (i64,) = sql("SELECT COALESCE(MAX(lineage), 0) FROM token_use").one(db).await?;
    for first in (0..=last).step_by(SLICE as usize) {
        let mut tx = db.begin_in(Lane::TokenUse).await?;
        sql("DELETE FROM token_use WHERE lineage >= $1 AND lineage < $2 AND day < $3
             AND day < (SELECT MAX(day) FROM token_use later WHERE later.lineage = token_use.lineage)")
        .bind(first)
        .bind(first + SLICE)
        .bind(Timestamp::now().day() - KEPT_DAYS)
        .run(&mut tx)
        .await?;
        tx.commit().await?;
    }
    Ok(())
}
