//! The queue of notifications that have not been sent yet.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use crate::audit::{Action, Event};
use crate::clock::{DAY, HOUR, Timestamp};
use crate::db::{Db, Tx, WriteLock, insert_into, sql};
use crate::error::{Error, Result, quoted};
use crate::key::OUTBOX;
use crate::paging::{Page, Paging};
use crate::secret::{random_text, redact};
use crate::store::Actor;

/// With the delays of `retry_delay`, this many attempts take about three days.
const MAX_ATTEMPTS: i64 = 80;
const RETENTION: Duration = DAY.saturating_mul(30);
const MAX_ERROR_CHARS: usize = 400;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Channel {
    Webhook,
    Mail,
}

impl Channel {
    fn as_str(self) -> &'static str {
        if self == Self::Mail { "mail" } else { "webhook" }
    }
}

pub(super) struct NewMessage<'a> {
    pub(super) kind: &'a str,
    /// The email address, or `None` for the webhook.
    pub(super) recipient: Option<&'a str>,
    pub(super) subject: &'a str,
    pub(super) body: &'a str,
    /// Whether the body contains a one-time link. If so, it is stored encrypted.
    pub(super) is_secret: bool,
}

pub(super) async fn enqueue(tx: &mut Tx, actor: &Actor, message: NewMessage<'_>) -> Result {
    let NewMessage { kind, recipient, subject, body, is_secret } = message;
    let id = format!("msg_{}", random_text(24));
    let body = redact(body);
    let encrypted = if is_secret { Some(actor.store.key.encrypt(tx, &OUTBOX.aad(&id), &body).await?) } else { None };
    let channel = if recipient.is_some() { Channel::Mail } else { Channel::Webhook };
    let now = Timestamp::now();
    let columns = vec![
        ("id", id.into()),
        ("channel", channel.as_str().into()),
        ("kind", kind.into()),
        ("recipient", recipient.into()),
        ("subject", subject.into()),
        ("body", encrypted.is_none().then_some(&*body).into()),
        ("sealed", encrypted.into()),
        ("created_at", now.into()),
        ("due_at", now.into()),
    ];
    insert_into("outbox", columns).run(tx).await.map(drop)
}

/// Deletes a recipient's unsent mail with one-time links, when a newer link replaces them.
pub(super) async fn delete_link_mail(tx: &mut Tx, recipient: &str) -> Result {
    sql("DELETE FROM outbox WHERE recipient = $1 AND sealed IS NOT NULL").bind(recipient).run(tx).await.map(drop)
}

/// A notification that only this server may send until its claim expires.
#[derive(sqlx::FromRow)]
pub(super) struct ClaimedMessage {
    pub(super) id: String,
    pub(super) recipient: Option<String>,
    pub(super) subject: String,
    kind: String,
    body: Option<String>,
    sealed: Option<Vec<u8>>,
    attempts: i64,
}

impl ClaimedMessage {
    pub(super) fn body(&self, actor: &Actor) -> Result<String> {
        let decrypt = || actor.store.key.decrypt(&OUTBOX.aad(&self.id), self.sealed.as_deref().unwrap_or_default());
        self.body.clone().map_or_else(decrypt, Ok)
    }
}

/// Claims up to `limit` due notifications for `duration`. If this server dies, another can send them after that.
pub(super) async fn claim(db: &Db, channel: Channel, limit: i64, duration: Duration) -> Result<Vec<ClaimedMessage>> {
    const DUE: &str = "SELECT id FROM outbox WHERE channel = $1 AND due_at <= $2 ORDER BY due_at LIMIT $3";
    // Check without the write lock first, because most polls find nothing.
    if !sql(DUE).bind(channel.as_str()).bind(Timestamp::now()).bind(1).exists(db).await? {
        return Ok(Vec::new());
    }
    let mut tx = db.essential().begin_with(WriteLock::Notifications).await?;
    let claim = sql(format!(
        "UPDATE outbox SET due_at = $4, attempts = attempts + 1 WHERE id IN ({DUE})
         RETURNING id, recipient, subject, kind, body, sealed, attempts"
    ));
    let now = Timestamp::now();
    let claimed = claim.bind(channel.as_str()).bind(now).bind(limit).bind(now.plus(duration)).all(&mut tx).await?;
    tx.commit().await.map(|()| claimed)
}

pub(super) type DeliveryResult = Result<(), DeliveryError>;

pub(super) struct DeliveryError {
    pub(super) cause: String,
    pub(super) is_permanent: bool,
}

impl DeliveryError {
    pub(super) fn temporary(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_permanent: false }
    }
}

pub(super) async fn record_attempt(actor: &Actor, message: &ClaimedMessage, result: DeliveryResult) -> Result {
    let mut tx = actor.db().essential().begin_with(WriteLock::Notifications).await?;
    let Err(DeliveryError { cause, is_permanent }) = result else {
        sql("DELETE FROM outbox WHERE id = $1").bind(&message.id).run(&mut tx).await?;
        return tx.commit().await;
    };
    let cause: String = redact(&cause).replace(char::is_control, " ").chars().take(MAX_ERROR_CHARS).collect();
    let due_at = retry_delay(message.attempts).filter(|_| !is_permanent).map(|wait| Timestamp::now().plus(wait));
    let update = sql("UPDATE outbox SET due_at = $2, last_error = $3 WHERE id = $1");
    update.bind(&message.id).bind(due_at).bind(&cause).run(&mut tx).await?;
    let is_given_up = due_at.is_none();
    if message.attempts == 1 || is_given_up {
        tracing::warn!(notice = message.id, kind = message.kind, cause, is_given_up, "cannot send a notification");
    }
    if is_given_up {
        let detail = format!("{} to {}: {cause}", message.kind, message.recipient.as_deref().unwrap_or("the webhook"));
        Event::new(Action::NoticeFail, None, &message.id).detail(&detail).record(&mut tx, actor).await?;
    }
    tx.commit().await
}

/// Returns the delay before the next attempt, which doubles from a second up to an hour, or `None` to give up.
fn retry_delay(attempts: i64) -> Option<Duration> {
    let doublings = u32::try_from(attempts - 1).ok().filter(|_| attempts < MAX_ATTEMPTS)?;
    Some(Duration::from_secs(2_u64.saturating_pow(doublings)).min(HOUR))
}

pub(super) async fn prune(db: &Db) -> Result {
    let mut tx = db.essential().begin_with(WriteLock::Notifications).await?;
    sql("DELETE FROM outbox WHERE created_at < $1").bind(Timestamp::now().minus(RETENTION)).run(&mut tx).await?;
    tx.commit().await
}

/// A notification that has failed at least once and has not been sent since.
#[derive(sqlx::FromRow, Serialize, ToSchema)]
#[schema(as = UndeliveredNotice)]
pub(crate) struct Undelivered {
    pub(crate) id: String,
    #[serde(rename = "type")]
    pub(crate) kind: String,
    /// The email address, or null for the webhook.
    pub(crate) recipient: Option<String>,
    pub(crate) subject: String,
    pub(crate) created_at: Timestamp,
    pub(crate) attempts: i64,
    /// When the next attempt is due, or null if the server has given up.
    pub(crate) next_attempt_at: Option<Timestamp>,
    pub(crate) last_error: String,
}

pub(crate) async fn list_undelivered(actor: &Actor, paging: Paging) -> Result<Page<Undelivered>> {
    actor.require_admin()?;
    let select = sql("SELECT id, kind, recipient, subject, created_at, attempts, due_at AS next_attempt_at, last_error
         FROM outbox WHERE last_error IS NOT NULL");
    Ok(paging.to_page(select.page("created_at DESC, id", paging).all(actor.db()).await?))
}

/// Makes one undelivered notification due now, or all of them if `id` is `None`. Returns how many were affected.
pub(crate) async fn retry(actor: &Actor, id: Option<&str>) -> Result<u64> {
    actor.require_admin()?;
    let mut tx = actor.db().essential().begin_with(WriteLock::Notifications).await?;
    let update = sql("UPDATE outbox SET due_at = $1, attempts = 0 WHERE last_error IS NOT NULL").bind(Timestamp::now());
    let count = update.with_some("AND id = ?", id).run(&mut tx).await?;
    if let Some(id) = id.filter(|_| count == 0) {
        return Err(Error::not_found(format!("There is no unsent notification {}", quoted(id))));
    }
    Event::new(Action::NoticeRetry, None, id.unwrap_or("all")).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| count)
}

#[cfg(test)]
#[test]
fn retries_back_off_and_stop_after_about_three_days() {
    let waits: Vec<u64> = (1..).map_while(retry_delay).map(|wait| wait.as_secs()).collect();
    assert_eq!((&waits[..4], waits.iter().max()), (&[1, 2, 4, 8][..], Some(&3600)));
    assert_eq!(waits.iter().sum::<u64>() / 3600, 68);
}
