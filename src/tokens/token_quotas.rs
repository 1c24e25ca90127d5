//! Finds the rate limits and budgets that a token's requests count against: its own and those of its ancestors.

use std::collections::HashSet;
use std::sync::Arc;

use super::family::indexed_eq;
use super::quota::{Quota, QuotaHolder, QuotaKey, QuotaLimit};
use super::{Budget, RateLimit, Unit};
use crate::clock::Timestamp;
use crate::db::{Target, Tx, sql};
use crate::error::{Error, Result};

/// The maximum number of rate limits, and of budgets, that one request counts against.
const MAX_QUOTAS: usize = 32;

/// The SQL for whether the token `t` can be subject to any quota besides those in its own row.
pub(super) const HAS_OTHER_QUOTAS: &str = "(t.parent_id IS NOT NULL OR t.rotator_id IS NOT NULL
    OR t.replaced_at IS NOT NULL OR t.kind = 'access'
    OR EXISTS (SELECT 1 FROM widenings WHERE lineage = COALESCE(t.first_id, t.id)))";

/// The limits of a secret and of the latest secret in its lineage.
#[derive(sqlx::FromRow)]
struct LimitRow {
    id: i64,
    lineage: i64,
    prefix: String,
    is_old_secret: bool,
    expires_at: Option<Timestamp>,
    rate_requests: Option<i64>,
    rate_seconds: Option<i64>,
    budget: Option<String>,
    latest_prefix: String,
    latest_requests: Option<i64>,
    latest_seconds: Option<i64>,
    latest_budget: Option<String>,
}

/// Loads the limits of a token and of all that created, rotated or widened it, through every generation. This is
/// the reverse of [`super::family::descendants`]. Revoked ancestors count, or a token could lift its children's limits
/// by revoking itself.
async fn load_with_ancestors<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<Vec<LimitRow>> {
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
            latest.rate_requests AS latest_requests, latest.rate_seconds AS latest_seconds,
            t.budget, latest.budget AS latest_budget
        FROM makers LEFT JOIN tokens t ON t.id = makers.id
        LEFT JOIN tokens latest ON latest.id = CASE
            WHEN t.kind = 'access' THEN t.first_id
            WHEN t.replaced_at IS NULL THEN t.id
            ELSE COALESCE(
                (SELECT MAX(id + 0) FROM tokens WHERE first_id = COALESCE(t.first_id, t.id) AND replaced_at IS NULL),
                t.id) END
        WHERE COALESCE(t.rate_requests, latest.rate_requests) IS NOT NULL
            OR COALESCE(t.budget, latest.budget) IS NOT NULL
        ORDER BY t.id"
    );
    sql(query).bind(id).all(target).await
}

fn parse_limits(requests: Option<i64>, seconds: Option<i64>, budget: Option<&str>) -> Option<Vec<QuotaLimit>> {
    let rate = RateLimit::from_stored(requests, seconds).ok()?.map(QuotaLimit::from);
    Some(rate.into_iter().chain(Budget::from_stored(budget).ok()?.map(QuotaLimit::from)).collect())
}

/// Loads the quotas that apply to the token with this id and lineage. Each has a different key.
pub(crate) async fn load_quotas<'a>(target: impl Into<Target<'a>>, id: i64, lineage: i64) -> Result<Vec<Quota>> {
    let mut quotas = Vec::new();
    let mut keys = HashSet::new();
    let now = Timestamp::now();
    for row in load_with_ancestors(target, id).await? {
        let damaged = || Error::internal(format!("token {} is damaged", row.id));
        let ancestor = |prefix: &str| (row.lineage != lineage).then(|| Arc::from(prefix));
        for limit in
            parse_limits(row.latest_requests, row.latest_seconds, row.latest_budget.as_deref()).ok_or_else(damaged)?
        {
            let holder_name = ancestor(&row.latest_prefix);
            quotas.push(Quota { holder_name, ..Quota::new(QuotaHolder::Lineage(row.lineage), limit) });
        }
        // If a token's child rotated it, the token's own old secrets are among its ancestors. Their limits are skipped,
        // or they could push real ancestors past `MAX_QUOTAS`.
        if row.is_old_secret && (row.id == id || row.lineage != lineage) {
            for limit in parse_limits(row.rate_requests, row.rate_seconds, row.budget.as_deref()).ok_or_else(damaged)? {
                let quota = Quota::new(QuotaHolder::OldSecret(row.id), limit);
                quotas.push(Quota { holder_name: ancestor(&row.prefix), ends_at: row.expires_at, ..quota });
            }
        }
    }
    quotas.retain(|quota| quota.is_active(now) && keys.insert(quota.key.clone()));
    let (budgets, rate_limits) = quotas.into_iter().partition(Quota::is_budget);
    Ok([truncate_quotas(rate_limits), truncate_quotas(budgets)].concat())
}

/// Keeps at most [`MAX_QUOTAS`] limits, the token's own first. `quotas` must be oldest first, so that a token cannot
/// displace its ancestors by creating more tokens. Among ancestors with equal limits, the oldest counts every request
/// that the others count, so the others are the first to be dropped.
fn truncate_quotas(mut quotas: Vec<Quota>) -> Vec<Quota> {
    let mut limits = HashSet::new();
    quotas.sort_by_cached_key(|quota| {
        (quota.holder_name.is_some(), quota.holder_name.is_some() && !limits.insert(quota.limit))
    });
    quotas.truncate(MAX_QUOTAS);
    quotas
}

/// Copies a lineage's buckets to a secret that enters its grace period, so that the secret starts with the same usage.
pub(super) async fn copy_buckets_to_old_secret(tx: &mut Tx, id: i64, lineage: i64) -> Result {
    for unit in [Unit::Requests, Unit::Tokens, Unit::Cost] {
        let copy = sql("INSERT INTO allowances
                (holder, level, at, rate_requests, rate_seconds, shares, empty_at, budget)
             SELECT $1, level, at, rate_requests, rate_seconds, shares, empty_at, budget
             FROM allowances WHERE holder = $2");
        let key = |holder: QuotaHolder| QuotaKey { holder, unit }.to_string();
        copy.bind(key(QuotaHolder::OldSecret(id))).bind(key(QuotaHolder::Lineage(lineage))).run(tx).await?;
    }
    Ok(())
}

#[cfg(test)]
#[test]
fn truncation_keeps_oldest_ancestor_for_each_rate_limit() {
    let quota = |lineage: i64, requests: u32| Quota {
        holder_name: (lineage < 100).then(|| "sck_abcdef".into()),
        ..Quota::new(QuotaHolder::Lineage(lineage), RateLimit { requests, seconds: 60 })
    };
    let kept = truncate_quotas((0..=100).map(|lineage| quota(lineage, if lineage < 70 { 9 } else { 5 })).collect());
    assert_eq!(kept.len(), MAX_QUOTAS);
    assert_eq!(kept[..4], [quota(100, 5), quota(0, 9), quota(70, 5), quota(1, 9)]);
}
