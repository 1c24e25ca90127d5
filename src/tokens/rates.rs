//! The rates that a token's requests count against: its own, and those of the tokens that made it.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use super::RateLimit;
use super::family::by_index;
use crate::clock::Timestamp;
use crate::db::{Target, Tx, sql};
use crate::error::{Error, Result};

/// For one request.
const MAX_RATES: usize = 32;

/// Whose allowance it is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Holder {
    /// All of a token's secrets, so that rotating it does not refill it.
    Lineage(i64),
    /// One in its grace period. Raising its successor's rate must not raise its own.
    OldSecret(i64),
    /// By its path.
    Trigger(Arc<str>),
}

impl fmt::Display for Holder {
    /// As it is stored.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lineage(lineage) => write!(f, "token {lineage}"),
            Self::OldSecret(id) => write!(f, "secret {id}"),
            Self::Trigger(path) => write!(f, "trigger {path}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Rate {
    pub(crate) holder: Holder,
    pub(crate) limit: RateLimit,
    /// Its prefix, where the rate is that of a token which made the one in question.
    pub(crate) maker: Option<Arc<str>>,
    /// An old secret's rate ends with its grace period.
    pub(crate) ends_at: Option<Timestamp>,
}

impl Rate {
    pub(crate) fn own(holder: Holder, limit: RateLimit) -> Self {
        Self { holder, limit, maker: None, ends_at: None }
    }

    pub(crate) fn binds(&self, now: Timestamp) -> bool {
        self.ends_at.is_none_or(|end| now < end)
    }
}

/// Whether the token `t` can have any rate but the one in its own row.
pub(super) const HAS_FURTHER_RATES: &str = "(t.parent_id IS NOT NULL OR t.rotator_id IS NOT NULL
    OR t.replaced_at IS NOT NULL OR t.kind = 'access'
    OR EXISTS (SELECT 1 FROM widenings WHERE lineage = COALESCE(t.first_id, t.id)))";

/// A secret, and the latest one of its lineage.
#[derive(sqlx::FromRow)]
struct RatedRow {
    id: i64,
    lineage: i64,
    prefix: String,
    is_old_secret: bool,
    expires_at: Option<Timestamp>,
    rate_requests: Option<i64>,
    rate_seconds: Option<i64>,
    latest_prefix: String,
    latest_requests: Option<i64>,
    latest_seconds: Option<i64>,
}

/// The token with this id, and what made, rotated or widened it through any number of generations: the reverse of
/// [`super::family::descendants`]. A revoked one is among them, or a token could free its children by revoking itself.
async fn with_makers<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<Vec<RatedRow>> {
    let widened = by_index("w.lineage", "COALESCE(t.first_id, t.id)");
    // With `+ 0`, Postgres does not look for the highest id by walking down all ids.
    let query = format!(
        "WITH RECURSIVE makers (id) AS (
            SELECT CAST($1 AS BIGINT)
            UNION
            SELECT CASE way WHEN 'made' THEN t.parent_id WHEN 'rotated' THEN t.rotator_id ELSE w.widener_id END
            FROM makers LEFT JOIN tokens t ON t.id = makers.id
            CROSS JOIN (SELECT 'made' AS way UNION ALL SELECT 'rotated' UNION ALL SELECT 'widened') AS ways
            LEFT JOIN widenings w ON way = 'widened' AND {widened}
        )
        SELECT t.id, COALESCE(t.first_id, t.id) AS lineage, t.prefix, t.expires_at, t.rate_requests, t.rate_seconds,
            (t.replaced_at IS NOT NULL AND t.revoked_at IS NULL) AS is_old_secret, latest.prefix AS latest_prefix,
            latest.rate_requests AS latest_requests, latest.rate_seconds AS latest_seconds
        FROM makers LEFT JOIN tokens t ON t.id = makers.id
        LEFT JOIN tokens latest ON latest.id = CASE
            WHEN t.kind = 'access' THEN t.first_id
            WHEN t.replaced_at IS NULL THEN t.id
            ELSE COALESCE(
                (SELECT MAX(id + 0) FROM tokens WHERE first_id = COALESCE(t.first_id, t.id) AND replaced_at IS NULL),
                t.id) END
        WHERE COALESCE(t.rate_requests, latest.rate_requests) IS NOT NULL ORDER BY t.id"
    );
    sql(query).bind(id).all(target).await
}

/// Of the token with this id and lineage, each under a holder of its own.
pub(crate) async fn rates_of<'a>(target: impl Into<Target<'a>>, id: i64, lineage: i64) -> Result<Vec<Rate>> {
    let mut rates = Vec::new();
    let mut holders = HashSet::new();
    let now = Timestamp::now();
    for row in with_makers(target, id).await? {
        let damaged = |_| Error::internal(format!("token {} is damaged", row.id));
        let maker = |prefix: &str| (row.lineage != lineage).then(|| Arc::from(prefix));
        if let Some(limit) = RateLimit::from_stored(row.latest_requests, row.latest_seconds).map_err(damaged)? {
            rates.push(Rate { maker: maker(&row.latest_prefix), ..Rate::own(Holder::Lineage(row.lineage), limit) });
        }
        let own = RateLimit::from_stored(row.rate_requests, row.rate_seconds).map_err(damaged)?;
        // Its own earlier secrets are among its makers if a child has rotated it. They must not crowd out the others.
        if let Some(limit) = own.filter(|_| row.is_old_secret && (row.id == id || row.lineage != lineage)) {
            let holder = Holder::OldSecret(row.id);
            rates.push(Rate { holder, limit, maker: maker(&row.prefix), ends_at: row.expires_at });
        }
    }
    rates.retain(|rate| rate.binds(now) && holders.insert(rate.holder.clone()));
    Ok(most_binding(rates))
}

/// `rates` are oldest first, so that no token can crowd out its makers by making more. In a line of makers with the same
/// rate the oldest has seen all that the others have, so those are the first to go.
fn most_binding(mut rates: Vec<Rate>) -> Vec<Rate> {
    let mut limits = HashSet::new();
    rates.sort_by_cached_key(|rate| (rate.maker.is_some(), rate.maker.is_some() && !limits.insert(rate.limit)));
    rates.truncate(MAX_RATES);
    rates
}

/// A secret that enters its grace period starts with what its lineage has used.
pub(super) async fn hand_use_to_old_secret(tx: &mut Tx, id: i64, lineage: i64) -> Result {
    let copy = sql("INSERT INTO allowances (holder, level, at, rate_requests, rate_seconds, shares, empty_at)
         SELECT $1, level, at, rate_requests, rate_seconds, shares, empty_at FROM allowances WHERE holder = $2");
    copy.bind(Holder::OldSecret(id).to_string()).bind(Holder::Lineage(lineage).to_string()).run(tx).await.map(drop)
}

#[cfg(test)]
#[test]
fn of_many_makers_the_oldest_with_each_rate_stays() {
    let rate = |lineage: i64, requests: u32| Rate {
        maker: (lineage < 100).then(|| "sck_abcdef".into()),
        ..Rate::own(Holder::Lineage(lineage), RateLimit { requests, seconds: 60 })
    };
    let kept = most_binding((0..=100).map(|lineage| rate(lineage, if lineage < 70 { 9 } else { 5 })).collect());
    assert_eq!(kept.len(), MAX_RATES);
    assert_eq!(kept[..4], [rate(100, 5), rate(0, 9), rate(70, 5), rate(1, 9)]);
}
