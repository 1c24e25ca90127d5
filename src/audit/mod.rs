//! The audit log. Each event is written in the same transaction as the change that it describes.

mod actions;
mod export;
mod search;

use std::time::Duration;

pub(crate) use actions::{ACTIONS, Action, title};
pub(crate) use export::export_csv;
pub(crate) use search::{AuditEntry, Filter, FilterQuery, list};

use crate::clock::{HOUR, Timestamp};
use crate::db::{Target, Tx, placeholders, sql};
use crate::error::{Error, Result};
use crate::secret::redact;
use crate::storage::{self, EVENT_SIZE, StoredBytes, Usage};
use crate::store::Actor;
use crate::text::truncate;

pub(crate) struct Event<'a> {
    pub(crate) action: Action,
    /// The user affected by the event, who is also allowed to see it.
    pub(crate) subject_id: Option<i64>,
    pub(crate) target: &'a str,
    pub(crate) label: Option<&'a str>,
    pub(crate) detail: &'a str,
}

impl<'a> Event<'a> {
    pub(crate) fn new(action: Action, subject_id: impl Into<Option<i64>>, target: &'a str) -> Self {
        Self { action, subject_id: subject_id.into(), target, label: None, detail: "" }
    }

    pub(crate) fn detail(self, detail: &'a str) -> Self {
        Self { detail, ..self }
    }

    pub(crate) async fn record(self, tx: &mut Tx, actor: &Actor) -> Result {
        record_all(tx, actor, vec![self]).await
    }
}

/// Records several events with one `INSERT`, and counts their size as storage usage.
pub(crate) async fn record_all(tx: &mut Tx, actor: &Actor, events: Vec<Event<'_>>) -> Result {
    // Details are truncated because two full scope sets can take megabytes, and the log is meant to be read.
    const MAX_DETAIL_CHARS: usize = 4000;
    if events.is_empty() {
        return Ok(());
    }
    let mut insert = sql(format!(
        "INSERT INTO audit (at, action, actor_id, actor, via, address, subject_id, target, label, detail) VALUES {}",
        placeholders(events.len(), 10)
    ));
    for event in events {
        insert = insert
            .bind(Timestamp::now())
            .bind(event.action.name())
            .bind(actor.user_id)
            .bind(&actor.name)
            .bind(actor.calling_token().map(|token| &token.prefix))
            .bind(actor.address.map(|address| address.to_string()))
            .bind(event.subject_id)
            .bind(redact(event.target).into_owned())
            .bind(event.label.map(|label| redact(label).into_owned()))
            .bind(truncate(&redact(event.detail), MAX_DETAIL_CHARS));
    }
    // A token's owner pays for its revocation event. Otherwise a member's tokens could fill a revoking admin's quota.
    let payer = "CASE action WHEN 'token.revoke' THEN subject_id ELSE actor_id END";
    let sizes: Vec<(Option<i64>, i64)> =
        insert.append(&format!("RETURNING {payer}, {EVENT_SIZE}")).all(&mut *tx).await?;
    let sizes = sizes.into_iter().filter_map(|(user_id, bytes)| Some(StoredBytes { user_id: user_id?, bytes }));
    storage::add_all(tx, storage::Kind::Audit, sizes.collect()).await
}

/// Throttles an action that works even over the storage quota, so that a script cannot grow the log without limit.
pub(crate) async fn limit_repeats_over_quota(tx: &mut Tx, user_id: i64, action: Action) -> Result {
    const PER_HOUR: i64 = 60;
    if !Usage::load(&mut *tx, user_id).await?.is_over_quota() {
        return Ok(());
    }
    if count_recent(tx, user_id, action, None, HOUR).await? < PER_HOUR {
        return Ok(());
    }
    Err(Error::throttled(&format!("A user who is over their storage quota can do this {PER_HOUR} times an hour"), HOUR))
}

/// Counts how often a user performed an action within `period`, on `target` if given, among their last 500 events.
pub(crate) async fn count_recent(
    db: impl Into<Target<'_>>,
    user_id: i64,
    action: Action,
    target: Option<&str>,
    period: Duration,
) -> Result<i64> {
    let latest = "SELECT action, target, at FROM audit WHERE actor_id = $1 ORDER BY id DESC LIMIT 500";
    let count = sql(format!("SELECT COUNT(*) FROM ({latest}) AS latest WHERE action = $2 AND at > $3"));
    let count = count.bind(user_id).bind(action.name()).bind(Timestamp::now().minus(period));
    Ok(count.with_some("AND target = ?", target).one::<(i64,)>(db).await?.0)
}
