//! Warns owners that a token is about to expire.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::IS_LISTED;
use super::row::{fetch_summaries, select_summary};
use crate::clock::{DAY, Timestamp};
use crate::db::{Query, sql};
use crate::error::Result;
use crate::notifications::TokenEvent;
use crate::periodic::repeat;
use crate::store::{Actor, Store};

const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// Each warning's days before expiry, paired with the days of the token's previous warning (0 if it has had none).
const WARNINGS: [(u32, i64); 3] = [(1, 0), (1, 7), (7, 0)];
/// Tokens with a lifetime up to this long are expected to expire, so they get no warning.
const SHORT_LIFETIME: Duration = Duration::from_secs(30 * 60);

pub(crate) async fn run_expiry_warnings(store: &Arc<Store>, stop: CancellationToken) {
    if store.notifications.any_enabled() {
        let actor = Actor::server(store);
        repeat("warn about expiring tokens", POLL_INTERVAL, &stop, || send_due_warnings(&actor, &stop)).await;
    }
}

/// Selects the tokens that are due for a warning. An index covers `warned_days`, so that no other tokens are read.
fn select_due(days: u32, warned_days: i64) -> Query {
    let condition = format!(
        "expires_at IS NOT NULL AND revoked_at IS NULL AND {IS_LISTED}
         AND warned_days = $1 AND expires_at > $2 AND expires_at <= $3 LIMIT 100"
    );
    let now = Timestamp::now();
    // A token on its last day skips the seven-day warning, so that it does not get two at once.
    let earliest_expiry = if days > 1 { now.plus(DAY) } else { now };
    select_summary(&condition).bind(warned_days).bind(earliest_expiry).bind(now.plus(DAY * days))
}

async fn send_due_warnings(actor: &Actor, stop: &CancellationToken) -> Result {
    for (days, warned_days) in WARNINGS {
        while !stop.is_cancelled() && select_due(days, warned_days).exists(actor.db()).await? {
            // Query again under the write lock, because another server may have sent the warnings first.
            let mut tx = actor.db().begin().await?;
            for token in fetch_summaries(select_due(days, warned_days), &mut tx).await? {
                let mark = sql("UPDATE tokens SET warned_days = $2 WHERE id = $1");
                mark.bind(token.id).bind(i64::from(days)).run(&mut tx).await?;
                // A token is short-lived if it would have expired this soon after its creation.
                let is_short_lived = token.is_expired(token.created_at.plus(SHORT_LIFETIME));
                // The old secret of a rotated token is meant to expire.
                if token.replaced_at.is_none() && !is_short_lived {
                    token.notify_owner(&mut tx, actor, TokenEvent::Expiring { days: days.into() }).await?;
                }
            }
            tx.commit().await?;
        }
    }
    Ok(())
}
