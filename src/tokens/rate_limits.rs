//! Finds the rate limits that a token's requests count against: its own and those of its ancestors.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use super::RateLimit;
use super::family::indexed_eq;
use crate::clock::Timestamp;
use crate::db::{Target, Tx, sql};
use crate::error::{Error, Result};

/// The maximum number of rate limits that one request counts against.
const MAX_QUOTAS: usize = 32;

/// Identifies the bucket that requests are counted in.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum QuotaKey {
    /// All of a token's secrets share one bucket, so that rotating the token does not reset its rate limit.
    Lineage(i64),
    /// A secret in its grace period has its own bucket, so that raising its replacement's limit does not affect it.
    OldSecret(i64),
    /// A user has one bucket for each period, so their usage is kept when they move between groups with that period.
    User {
        id: i64,
        seconds: u32,
    },
    Trigger(Arc<str>),
}

impl fmt::Display for QuotaKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lineage(lineage) => write!(f, "token {lineage}"),
            Self::OldSecret(id) => write!(f, "secret {id}"),
            Self::User { id, seconds } => write!(f, "user {id} per {seconds}"),
            Self::Trigger(path) => write!(f, "trigger {path}"),
        }
    }
}

/// A rate limit, with the bucket that it applies to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RateQuota {
    pub(crate) key: QuotaKey,
    pub(crate) limit: RateLimit,
    /// The ancestor's prefix, if the rate limit is inherited from an ancestor.
    pub(crate) ancestor: Option<Arc<str>>,
    /// When the rate limit stops applying. An old secret's limit ends with its grace period.
    pub(crate) ends_at: Option<Timestamp>,
}

impl RateQuota {
    pub(crate) fn new(key: QuotaKey, limit: RateLimit) -> Self {
        Self { key, limit, ancestor: None, ends_at: None }
    }

    pub(crate) fn is_active(&self, now: Timestamp) -> bool {
        self.ends_at.is_none_or(|end| now < end)
    }
}

/// The SQL for whether the token `t` can be subject to any rate limit besides the one in its own row.
pub(super) const HAS_OTHER_QUOTAS: &str = "(t.parent_id IS NOT NULL OR t.rotator_id IS NOT NULL
    OR t.replaced_at IS NOT NULL OR t.kind = 'access'
    OR EXISTS (SELECT 1 FROM widenings WHERE lineage = COALESCE(t.first_id, t.id)))";

/// The rate limits of a secret and of the latest secret in its lineage.
#[derive(sqlx::FromRow)]
struct RateLimitRow {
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

/// Loads the rate limits of a token and of all that created, rotated or widened it, through every generation. This is
/// the reverse of [`super::family::descendants`]. Revoked ancestors count, or a token could lift its children's limits
/// by revoking itself.
async fn load_with_ancestors<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<Vec<RateLimitRow>> {
    let widened = indexed_eq("w.lineage", "COALESCE(t.first_id, t.id)");
    // `+ 0` stops Postgres from finding the highest id by scanning all ids in descending order.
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

/// Loads the rate limits that apply to the token with this id and lineage. Each has a different key.
pub(crate) async fn load_quotas<'a>(target: impl Into<Target<'a>>, id: i64, lineage: i64) -> Result<Vec<RateQuota>> {
    let mut quotas = Vec::new();
    let mut keys = HashSet::new();
    let now = Timestamp::now();
    for row in load_with_ancestors(target, id).await? {
        let damaged = |_| Error::internal(format!("token {} is damaged", row.id));
        let ancestor = |prefix: &str| (row.lineage != lineage).then(|| Arc::from(prefix));
        if let Some(limit) = RateLimit::from_stored(row.latest_requests, row.latest_seconds).map_err(damaged)? {
            let key = QuotaKey::Lineage(row.lineage);
            quotas.push(RateQuota { key, limit, ancestor: ancestor(&row.latest_prefix), ends_at: None });
        }
        let own_limit = RateLimit::from_stored(row.rate_requests, row.rate_seconds).map_err(damaged)?;
        // If a token's child rotated it, the token's own old secrets are among its ancestors. Their limits are skipped,
        // or they could push real ancestors past `MAX_QUOTAS`.
        if let Some(limit) = own_limit.filter(|_| row.is_old_secret && (row.id == id || row.lineage != lineage)) {
            let key = QuotaKey::OldSecret(row.id);
            quotas.push(RateQuota { key, limit, ancestor: ancestor(&row.prefix), ends_at: row.expires_at });
        }
    }
    quotas.retain(|quota| quota.is_active(now) && keys.insert(quota.key.clone()));
    Ok(truncate_quotas(quotas))
}

/// Keeps at most [`MAX_QUOTAS`] limits, the token's own first. `quotas` must be oldest first, so that a token cannot
/// displace its ancestors by creating more tokens. Among ancestors with equal limits, the oldest counts every request
/// that the others count, so the others are the first to be dropped.
fn truncate_quotas(mut quotas: Vec<RateQuota>) -> Vec<RateQuota> {
    let mut limits = HashSet::new();
    quotas.sort_by_cached_key(|quota| {
        (quota.ancestor.is_some(), quota.ancestor.is_some() && !limits.insert(quota.limit))
    });
    quotas.truncate(MAX_QUOTAS);
    quotas
}

/// Copies a lineage's bucket to a secret that enters its grace period, so that the secret starts with the same usage.
pub(super) async fn copy_bucket_to_old_secret(tx: &mut Tx, id: i64, lineage: i64) -> Result {
    let copy = sql("INSERT INTO allowances (holder, level, at, rate_requests, rate_seconds, shares, empty_at)
         SELECT $1, level, at, rate_requests, rate_seconds, shares, empty_at FROM allowances WHERE holder = $2");
    copy.bind(QuotaKey::OldSecret(id).to_string()).bind(QuotaKey::Lineage(lineage).to_string()).run(tx).await.map(drop)
}

#[cfg(test)]
#[test]
fn truncation_keeps_oldest_ancestor_for_each_rate_limit() {
    let quota = |lineage: i64, requests: u32| RateQuota {
        ancestor: (lineage < 100).then(|| "sck_abcdef".into()),
        ..RateQuota::new(QuotaKey::Lineage(lineage), RateLimit { requests, seconds: 60 })
    };
    let kept = truncate_quotas((0..=100).map(|lineage| quota(lineage, if lineage < 70 { 9 } else { 5 })).collect());
    assert_eq!(kept.len(), MAX_QUOTAS);
    assert_eq!(kept[..4], [quota(100, 5), quota(0, 9), quota(70, 5), quota(1, 9)]);
}
