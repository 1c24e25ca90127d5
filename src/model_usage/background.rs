//! A background response has no usage until it is polled, which may never happen. It is therefore charged an estimate
//! when it is created, and the first poll that shows its usage replaces that.

use foldhash::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::rows::{self, ROWS_PER_STATEMENT, Totals, UsageKey};
use crate::clock::Timestamp;
use crate::db::{Db, Tx, WriteLock, sql};
use crate::error::{Error, Result};
use crate::policy::{Prices, TokenCounts};

const MAX_ID_BYTES: usize = 1024;
const MAX_POLLED: usize = 10_000;
const CORRECTIONS_PER_TRANSACTION: usize = 200;
/// How many times a polled response is looked for. The server that created it may not have written it yet.
const MAX_LOOKUPS: u8 = 5;

/// What a background response was charged. It is stored as JSON, so the names of its fields must never change.
#[derive(Serialize, Deserialize)]
pub(crate) struct BackgroundCharge {
    pub(crate) key: UsageKey,
    pub(crate) totals: Totals,
    pub(crate) prices: Option<Prices>,
    /// The key of each budget's bucket, and whether it counts cost.
    pub(crate) budgets: Vec<(String, bool)>,
}

/// A row of `background_responses`: the service, the response's id, the time and the charge.
#[derive(Serialize)]
pub(super) struct PendingCharge(String, String, i64, String);

fn is_storable(id: &str) -> bool {
    id.len() <= MAX_ID_BYTES && id.bytes().all(|byte| byte.is_ascii_graphic())
}

impl PendingCharge {
    pub(super) fn new(response_id: &str, charged_at: Timestamp, charge: BackgroundCharge) -> Option<Self> {
        let json = serde_json::to_string(&charge).ok().filter(|_| is_storable(response_id))?;
        Some(Self(charge.key.service, response_id.to_owned(), charged_at.as_millis(), json))
    }
}

pub(super) async fn insert(db: &Db, tx: &mut Tx, charges: &[PendingCharge]) -> Result {
    for chunk in charges.chunks(ROWS_PER_STATEMENT) {
        let insert = sql("INSERT INTO background_responses (service, response_id, charged_at, charge)
             SELECT value ->> 0, value ->> 1, CAST(value ->> 2 AS BIGINT), value ->> 3");
        insert.with_rows(db, "FROM ? WHERE TRUE ON CONFLICT DO NOTHING", chunk)?.run(tx).await?;
    }
    Ok(())
}

/// The difference between a background response's usage and the estimate that a budget was charged.
pub(crate) struct Correction {
    pub(crate) bucket: String,
    pub(crate) difference: i64,
    pub(crate) charged_at: Timestamp,
}

/// A service's name and a response's id.
type ResponseKey = (String, String);

/// The usage of the responses that were polled through this server, and how often each has been looked for.
#[derive(Default)]
pub(super) struct PolledResponses(Mutex<HashMap<ResponseKey, (TokenCounts, u8)>>);

impl PolledResponses {
    pub(super) fn add(&self, service: &str, response_id: &str, counts: TokenCounts) {
        let mut polled = self.0.lock();
        if polled.len() < MAX_POLLED && is_storable(response_id) {
            polled.insert((service.to_owned(), response_id.to_owned()), (counts, 0));
        }
    }

    /// Replaces the estimates of polled responses with their usage. If there are any, this returns the transaction,
    /// in which the caller must correct the budgets too. Deleting a charge ensures that only one poll replaces it.
    pub(super) async fn begin_corrections(&self, db: &Db) -> Result<Option<(Tx, Vec<Correction>)>> {
        const WHERE_POLLED: &str = "WHERE (service, response_id) IN (SELECT value ->> 0, value ->> 1 FROM ?)";
        let keys: Vec<ResponseKey> = self.0.lock().keys().cloned().collect();
        if keys.is_empty() {
            return Ok(None);
        }
        let select = sql("SELECT service, response_id FROM background_responses").with_rows(db, WHERE_POLLED, &keys)?;
        let mut found: Vec<ResponseKey> = select.all(db).await?;
        let polled: HashMap<ResponseKey, TokenCounts> = {
            let mut polled = self.0.lock();
            let usages =
                found.iter().filter_map(|key| Some((key.clone(), polled.get(key)?.0))).collect::<HashMap<_, _>>();
            // An entry stays while its charge is in the database, so a correction that fails is tried again.
            polled.retain(|key, (_, lookups)| {
                *lookups += u8::from(!usages.contains_key(key));
                *lookups <= MAX_LOOKUPS
            });
            usages
        };
        found.retain(|key| polled.contains_key(key));
        found.truncate(CORRECTIONS_PER_TRANSACTION);
        if found.is_empty() {
            return Ok(None);
        }
        let mut tx = db.begin_with(WriteLock::Quotas).await?;
        tx.lock(WriteLock::ModelUsage).await?;
        let delete = sql("DELETE FROM background_responses").with_rows(db, WHERE_POLLED, &found)?;
        let deleted: Vec<(String, String, Timestamp, String)> =
            delete.append("RETURNING service, response_id, charged_at, charge").all(&mut tx).await?;
        let mut changes = HashMap::<UsageKey, Totals>::default();
        let mut corrections = Vec::new();
        for (service, id, charged_at, charge) in deleted {
            let Some(&counts) = polled.get(&(service, id)) else { continue };
            let BackgroundCharge { key, totals, prices, budgets } =
                serde_json::from_str(&charge).map_err(Error::internal)?;
            let mut change =
                Totals::of_request(counts, prices.map(|prices| prices.cost(counts)).unwrap_or_default(), false);
            change.add(totals, -1);
            changes.entry(key).or_default().add(change, 1);
            corrections.extend(budgets.into_iter().map(|(bucket, is_cost)| {
                let difference = if is_cost { change.cost } else { change.input_tokens + change.output_tokens };
                Correction { bucket, difference, charged_at }
            }));
        }
        rows::add(db, &mut tx, "", Timestamp::default(), &Vec::from_iter(changes)).await?;
        Ok(Some((tx, corrections)))
    }
}
