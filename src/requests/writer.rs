//! Writes buffered rows to the `requests` table, and folds them into identical rows of the same minute.

use std::collections::hash_map::Entry;
use std::time::Instant;

use sha2::{Digest, Sha256};

use super::buffer::{BufferedRow, Description};
use super::retention::Share;
use crate::clock::{Timestamp, millis};
use crate::db::{Db, WriteLock, sql};
use crate::error::Result;

#[derive(serde::Serialize)]
pub(super) struct NewRow {
    minute: i64,
    fingerprint: i64,
    #[serde(flatten)]
    description: Description,
    at: i64,
    duration_ms: i64,
    count: i64,
}

impl NewRow {
    pub(super) fn share(&self) -> Share {
        Share { user_id: self.description.user_id, is_denied: self.description.denial_cause.is_some() }
    }
}

/// Returns a hash that is the same on every server, so that their identical requests share a row too.
fn fingerprint(description: &Description) -> i64 {
    // Serializing numbers and strings cannot fail.
    let hash = Sha256::digest(serde_json::to_vec(description).unwrap_or_default());
    i64::from_be_bytes(std::array::from_fn(|index| hash[index]))
}

/// Dates the rows and sorts them, oldest first. Rows that differed only in text that was removed are merged, because
/// Postgres rejects a statement that changes one row twice.
pub(super) fn prepare(mut buffered: Vec<BufferedRow>) -> Vec<NewRow> {
    let now = Instant::now();
    let wall_now = Timestamp::now();
    buffered.sort_unstable_by_key(|row| row.last_seen);
    let mut rows: Vec<NewRow> = Vec::with_capacity(buffered.len());
    let mut positions: foldhash::HashMap<(i64, i64), usize> = foldhash::HashMap::default();
    for BufferedRow { description, count, last_seen, longest } in buffered {
        let time = wall_now.minus(now.saturating_duration_since(last_seen));
        let minute = time.minute();
        let fingerprint = fingerprint(&description);
        let at = time.as_millis();
        let duration_ms = millis(longest);
        match positions.entry((minute, fingerprint)) {
            Entry::Occupied(position) => {
                let row = &mut rows[*position.get()];
                row.at = at;
                row.duration_ms = row.duration_ms.max(duration_ms);
                row.count += count;
            }
            Entry::Vacant(position) => {
                position.insert(rows.len());
                rows.push(NewRow { minute, fingerprint, description, at, duration_ms, count });
            }
        }
    }
    rows
}

pub(super) async fn write(db: &Db, rows: &[NewRow]) -> Result {
    let insert = sql("INSERT INTO requests (minute, fingerprint, user_id, token_prefix, service, method, path, scope,
            denial_cause, status, address, at, duration_ms, request_count)
         SELECT CAST(value ->> 'minute' AS BIGINT), CAST(value ->> 'fingerprint' AS BIGINT),
            CAST(value ->> 'user_id' AS BIGINT), value ->> 'token_prefix', value ->> 'service', value ->> 'method',
            value ->> 'path', value ->> 'scope', CAST(value ->> 'denial_cause' AS BIGINT),
            CAST(value ->> 'status' AS BIGINT), value ->> 'address', CAST(value ->> 'at' AS BIGINT),
            CAST(value ->> 'duration_ms' AS BIGINT), CAST(value ->> 'count' AS BIGINT)");
    let on_conflict = "FROM ? WHERE TRUE ON CONFLICT (minute, fingerprint) DO UPDATE SET
        request_count = requests.request_count + excluded.request_count,
        at = CASE WHEN requests.at > excluded.at THEN requests.at ELSE excluded.at END,
        duration_ms = CASE WHEN requests.duration_ms > excluded.duration_ms
            THEN requests.duration_ms ELSE excluded.duration_ms END";
    let insert = insert.with_rows(db, on_conflict, rows)?;
    let mut tx = db.begin_with(WriteLock::RequestLog).await?;
    insert.run(&mut tx).await?;
    tx.commit().await
}
