//! Writes and prunes the rows of the `model_usage` table.

use std::borrow::Cow;
use std::time::Duration;

use percent_encoding::{CONTROLS, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::clock::{DAY, Timestamp};
use crate::db::{Db, Tx, WriteLock, sql};
use crate::error::Result;
use crate::money::Money;
use crate::policy::TokenCounts;
use crate::secret::redact;

pub(super) const RETENTION: Duration = DAY.saturating_mul(400);
const BACKGROUND_RETENTION: Duration = DAY.saturating_mul(31);
const MAX_MODEL_BYTES: usize = 200;
/// The cost in one row stops growing here, so that adding to it cannot overflow.
const MAX_COST: i64 = i64::MAX / 4;
pub(super) const ROWS_PER_STATEMENT: usize = 1000;

/// Identifies a row. Its fields are stored as JSON in `background_responses`, so their names must never change.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct UsageKey {
    pub(super) user_id: i64,
    pub(super) day: i64,
    pub(super) token_prefix: String,
    pub(super) service: String,
    pub(super) model: String,
}

impl UsageKey {
    /// Returns today's key. The model's name comes from the client, so it is shortened to text that any database holds.
    pub(crate) fn new(user_id: i64, token_prefix: &str, service: &str, model: &str) -> Self {
        let mut model = Cow::from(utf8_percent_encode(&redact(model), CONTROLS)).into_owned();
        model.truncate(MAX_MODEL_BYTES);
        let day = Timestamp::now().day();
        Self { user_id, day, token_prefix: token_prefix.to_owned(), service: service.to_owned(), model }
    }
}

/// The counts of a row, or a change to them. Like [`UsageKey`], it is also stored as JSON.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) requests: i64,
    pub(crate) estimated_requests: i64,
    pub(crate) input_tokens: i64,
    pub(crate) cached_tokens: i64,
    pub(crate) output_tokens: i64,
    /// In billionths of the currency.
    pub(crate) cost: i64,
}

impl Totals {
    pub(crate) fn of_request(counts: TokenCounts, cost: Money, is_estimated: bool) -> Self {
        Self {
            requests: 1,
            estimated_requests: is_estimated.into(),
            input_tokens: counts.input,
            cached_tokens: counts.cached,
            output_tokens: counts.output,
            cost: cost.0.min(MAX_COST),
        }
    }

    /// Adds `other` as many times as `factor` says, which is 1 or -1.
    pub(super) fn add(&mut self, other: Self, factor: i64) {
        self.requests += factor * other.requests;
        self.estimated_requests += factor * other.estimated_requests;
        self.input_tokens += factor * other.input_tokens;
        self.cached_tokens += factor * other.cached_tokens;
        self.output_tokens += factor * other.output_tokens;
        self.cost = (self.cost + factor * other.cost).clamp(-MAX_COST, MAX_COST);
    }
}

/// Adds to the rows of finished requests if `server` is empty, and otherwise to that server's open reservations.
pub(super) async fn add(
    db: &Db,
    tx: &mut Tx,
    server: &str,
    counts_from: Timestamp,
    rows: &[(UsageKey, Totals)],
) -> Result {
    for chunk in rows.chunks(ROWS_PER_STATEMENT) {
        let values: Vec<_> = (chunk.iter())
            .map(|(UsageKey { user_id, day, token_prefix, service, model }, totals)| {
                let Totals {
                    requests,
                    estimated_requests: estimated,
                    input_tokens: input,
                    cached_tokens: cached,
                    output_tokens: output,
                    cost,
                } = totals;
                (user_id, day, token_prefix, service, model, requests, estimated, input, cached, output, cost)
            })
            .collect();
        let upsert = sql("INSERT INTO model_usage (server, counts_from, user_id, day, token_prefix, service, model,
                requests, estimated_requests, input_tokens, cached_tokens, output_tokens, cost)
             SELECT $1, $2, CAST(value ->> 0 AS BIGINT), CAST(value ->> 1 AS BIGINT), value ->> 2, value ->> 3,
                value ->> 4, CAST(value ->> 5 AS BIGINT), CAST(value ->> 6 AS BIGINT), CAST(value ->> 7 AS BIGINT),
                CAST(value ->> 8 AS BIGINT), CAST(value ->> 9 AS BIGINT), CAST(value ->> 10 AS BIGINT)");
        let on_conflict = "FROM ? WHERE TRUE ON CONFLICT (user_id, day, token_prefix, service, model, server) DO UPDATE
            SET requests = model_usage.requests + excluded.requests,
                estimated_requests = model_usage.estimated_requests + excluded.estimated_requests,
                input_tokens = model_usage.input_tokens + excluded.input_tokens,
                cached_tokens = model_usage.cached_tokens + excluded.cached_tokens,
                output_tokens = model_usage.output_tokens + excluded.output_tokens,
                cost = CASE WHEN model_usage.cost < $3 THEN model_usage.cost + excluded.cost ELSE model_usage.cost END";
        upsert.bind(server).bind(counts_from).bind(MAX_COST).with_rows(db, on_conflict, &values)?.run(tx).await?;
    }
    Ok(())
}

/// Deletes old rows one day at a time, so that no transaction is long.
pub(crate) async fn prune(db: &Db) -> Result {
    let db = &db.essential();
    let first_kept_day = Timestamp::now().minus(RETENTION).day();
    let oldest = || sql("SELECT day FROM model_usage WHERE day < $1 ORDER BY day LIMIT 1").bind(first_kept_day);
    while let Some((day,)) = oldest().optional::<(i64,)>(db).await? {
        let mut tx = db.begin_with(WriteLock::ModelUsage).await?;
        sql("DELETE FROM model_usage WHERE day = $1").bind(day).run(&mut tx).await?;
        tx.commit().await?;
    }
    let mut tx = db.begin_with(WriteLock::ModelUsage).await?;
    let delete = sql("DELETE FROM background_responses WHERE charged_at < $1");
    delete.bind(Timestamp::now().minus(BACKGROUND_RETENTION)).run(&mut tx).await?;
    tx.commit().await
}
