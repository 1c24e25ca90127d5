//! Queues a notification on each configured channel.

use serde_json::{Value, json};

use super::outbox::{NewMessage, enqueue};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::store::Actor;

/// The user whom a notification is about.
#[derive(sqlx::FromRow)]
pub(super) struct Owner {
    pub(super) email: String,
    pub(super) username: String,
    pub(super) is_service_account: bool,
}

impl Owner {
    pub(super) async fn load(tx: &mut Tx, user_id: i64) -> Result<Self> {
        sql("SELECT email, username, is_service_account FROM users WHERE id = $1").bind(user_id).one(tx).await
    }
}

/// Who gets a notification by mail. Disabled users and service accounts never do.
pub(super) enum Recipients {
    User(i64),
    Admins,
}

pub(super) struct Notification {
    pub(super) kind: &'static str,
    pub(super) recipients: Recipients,
    pub(super) subject: String,
    pub(super) mail_body: String,
    pub(super) webhook_data: Value,
}

impl Notification {
    pub(super) async fn queue(self, tx: &mut Tx, actor: &Actor) -> Result {
        let Self { kind, recipients, ref subject, mail_body, webhook_data } = self;
        if actor.store.notifications.has_webhook {
            let body = &json!({ "type": kind, "timestamp": Timestamp::now(), "data": webhook_data }).to_string();
            enqueue(tx, actor, NewMessage { kind, recipient: None, subject, body, is_secret: false }).await?;
        }
        if actor.store.notifications.has_mail {
            let select = sql("SELECT email FROM users WHERE NOT disabled AND NOT is_service_account AND");
            let select = match recipients {
                Recipients::User(id) => select.with("id = ?", id),
                Recipients::Admins => select.with("is_admin = ?", true),
            };
            for (email,) in select.all::<(String,)>(&mut *tx).await? {
                let message = NewMessage { kind, recipient: Some(&email), subject, body: &mail_body, is_secret: false };
                enqueue(tx, actor, message).await?;
            }
        }
        Ok(())
    }
}
