//! Loads and saves the buckets of rate limits and budgets in the `allowances` table.

use std::collections::HashMap;

use super::bucket::Bucket;
use crate::clock::Timestamp;
use crate::db::{Db, Target, Tx, WriteLock, sql};
use crate::error::{Error, Result};
use crate::tokens::{Budget, Quota, QuotaLimit, RateLimit};

#[derive(sqlx::FromRow)]
struct Row {
    holder: String,
    level: i64,
    at: Timestamp,
    rate_requests: i64,
    rate_seconds: i64,
    shares: String,
    budget: Option<String>,
    notified_percent: i64,
}

impl Row {
    fn parse(&self) -> Result<Bucket> {
        let rate = RateLimit::from_stored(Some(self.rate_requests), Some(self.rate_seconds)).ok().flatten();
        let limit = Budget::from_stored(self.budget.as_deref())?.map(QuotaLimit::from).or(rate.map(QuotaLimit::from));
        let damaged = || Error::internal(format!("the bucket of {} is corrupt", self.holder));
        let (limit, shares) = limit.zip(serde_json::from_str(&self.shares).ok()).ok_or_else(damaged)?;
        Ok(Bucket { level: self.level, updated_at: self.at, limit, shares, notified_percent: self.notified_percent })
    }
}

/// Returns the bucket for each key, in the same order, or `None` for a key with no stored usage.
pub(super) async fn load<'a>(
    db: &Db,
    target: impl Into<Target<'a>>,
    keys: impl Iterator<Item = impl ToString>,
) -> Result<Vec<Option<Bucket>>> {
    let names: Vec<[String; 1]> = keys.map(|key| [key.to_string()]).collect();
    let select =
        sql("SELECT * FROM allowances").with_rows(db, "WHERE holder IN (SELECT value ->> 0 FROM ?)", &names)?;
    let rows: Vec<Row> = select.all(target).await?;
    let by_name: HashMap<&String, &Row> = rows.iter().map(|row| (&row.holder, row)).collect();
    names.iter().map(|[name]| by_name.get(name).map(|row| row.parse()).transpose()).collect()
}

pub(super) async fn save(db: &Db, tx: &mut Tx, buckets: &[(String, &Bucket)]) -> Result {
    let row = |(key, bucket): &(String, &Bucket)| {
        let Bucket { level, updated_at, limit, shares, notified_percent } = bucket;
        let shares = serde_json::to_string(shares).map_err(Error::internal)?;
        let RateLimit { requests, seconds } = limit.rate().unwrap_or(RateLimit { requests: 0, seconds: 0 });
        let budget = limit.budget().map(Budget::to_compact);
        let empty_at = bucket.empty_at().as_millis();
        Ok((
            key.clone(),
            *level,
            updated_at.as_millis(),
            requests,
            seconds,
            shares,
            empty_at,
            budget,
            *notified_percent,
        ))
    };
    let rows = buckets.iter().map(row).collect::<Result<Vec<_>>>()?;
    let upsert = sql("INSERT INTO allowances
            (holder, level, at, rate_requests, rate_seconds, shares, empty_at, budget, notified_percent)
         SELECT value ->> 0, CAST(value ->> 1 AS BIGINT), CAST(value ->> 2 AS BIGINT), CAST(value ->> 3 AS BIGINT),
            CAST(value ->> 4 AS BIGINT), value ->> 5, CAST(value ->> 6 AS BIGINT), value ->> 7,
            CAST(value ->> 8 AS BIGINT)");
    let on_conflict = "FROM ? WHERE TRUE ON CONFLICT (holder) DO UPDATE SET level = excluded.level, at = excluded.at,
        rate_requests = excluded.rate_requests, rate_seconds = excluded.rate_seconds, shares = excluded.shares,
        empty_at = excluded.empty_at, budget = excluded.budget, notified_percent = excluded.notified_percent";
    upsert.with_rows(db, on_conflict, &rows)?.run(tx).await.map(drop)
}

/// Returns what each quota has left. The shares of a rate limit count as used, and those of a budget as unused.
pub(super) async fn load_remaining(db: &Db, quotas: &[Quota]) -> Result<Vec<i64>> {
    let stored = load(db, db, quotas.iter().map(|quota| &quota.key)).await?;
    let now = db.now(db).await?;
    let remaining = |(quota, stored): (&Quota, Option<Bucket>)| {
        let mut bucket = stored.unwrap_or(Bucket::empty(quota.limit, now));
        // No server has an empty id, so every share that is not overdue stays reserved.
        bucket.settle("", None, Some(quota.limit), now);
        if quota.is_budget() {
            bucket.unspent(quota.limit).min(quota.limit.capacity())
        } else {
            bucket.remaining(quota.limit)
        }
    };
    Ok(quotas.iter().zip(stored).map(remaining).collect())
}

/// Corrects the estimate that a budget was charged at `charged_at`. `tx` must hold [`WriteLock::Quotas`].
pub(in crate::access) async fn correct_charge(
    db: &Db,
    tx: &mut Tx,
    key: &str,
    difference: i64,
    charged_at: Timestamp,
) -> Result {
    let Some(mut bucket) = load(db, &mut *tx, [key].into_iter()).await?.pop().flatten() else { return Ok(()) };
    bucket.settle("", None, None, db.now(&mut *tx).await?);
    bucket.correct(difference, charged_at);
    save(db, tx, &[(key.to_owned(), &bucket)]).await
}

pub(super) async fn prune(db: &Db) -> Result {
    // Rows are found before the write lock is taken, and deleted in small batches, so that no request waits long.
    const BATCH_SIZE: i64 = 500;
    let now = db.now(db).await?;
    let mut after = String::new();
    loop {
        let select = sql("SELECT holder FROM allowances WHERE holder > $1 AND empty_at < $2 ORDER BY holder LIMIT $3");
        let drained: Vec<(String,)> = select.bind(&after).bind(now).bind(BATCH_SIZE).all(db).await?;
        let Some((last,)) = drained.last() else { return Ok(()) };
        after.clone_from(last);
        let mut tx = db.begin_with(WriteLock::Quotas).await?;
        let delete = sql("DELETE FROM allowances WHERE empty_at < $1").bind(now);
        delete.with_rows(db, "AND holder IN (SELECT value ->> 0 FROM ?)", &drained)?.run(&mut tx).await?;
        tx.commit().await?;
    }
}
