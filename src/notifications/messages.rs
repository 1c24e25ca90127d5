//! The content and recipients of the notifications about tokens, and of mail with one-time links.

use serde_json::json;

use super::delivery::{Notification, Owner, Recipients};
use super::outbox::{NewMessage, delete_link_mail, enqueue};
use crate::clock::{Timestamp, pluralize};
use crate::db::Tx;
use crate::error::Result;
use crate::store::Actor;
use crate::text::truncate;

const MAX_LIMITS_CHARS: usize = 1000;

pub(crate) struct TokenNotification<'a> {
    pub(crate) event: TokenEvent<'a>,
    pub(crate) owner_id: i64,
    pub(crate) prefix: &'a str,
    pub(crate) label: Option<&'a str>,
    pub(crate) expires_at: Option<Timestamp>,
}

pub(crate) enum TokenEvent<'a> {
    Created {
        limits: &'a str,
        /// The prefix of the token that this one replaces.
        rotated_from: Option<&'a str>,
    },
    Leaked {
        is_revoked: bool,
    },
    Expiring {
        days: i64,
    },
}

/// Queues a token notification on each configured channel. Does nothing if none is configured.
pub(crate) async fn notify(tx: &mut Tx, actor: &Actor, notification: &TokenNotification<'_>) -> Result {
    if !actor.store.notifications.any_enabled() {
        return Ok(());
    }
    let owner = Owner::load(tx, notification.owner_id).await?;
    let message = Notification {
        kind: notification.kind(),
        recipients: if owner.is_service_account { Recipients::Admins } else { Recipients::User(notification.owner_id) },
        subject: notification.subject(&owner),
        mail_body: notification.mail_body(&owner, actor),
        webhook_data: notification.webhook_data(&owner, actor),
    };
    message.queue(tx, actor).await
}

impl TokenNotification<'_> {
    fn kind(&self) -> &'static str {
        match self.event {
            TokenEvent::Created { .. } => "token.created",
            TokenEvent::Leaked { .. } => "token.leaked",
            TokenEvent::Expiring { .. } => "token.expiring",
        }
    }

    fn subject(&self, owner: &Owner) -> String {
        let summary = match self.event {
            TokenEvent::Created { .. } => "was created".to_owned(),
            TokenEvent::Leaked { .. } => "was reported as leaked".to_owned(),
            TokenEvent::Expiring { days } => format!("expires within {}", pluralize(days, "day")),
        };
        format!("The token {} of the user {} {summary}", self.prefix, owner.username)
    }

    fn webhook_data(&self, owner: &Owner, actor: &Actor) -> serde_json::Value {
        let mut data = json!({
            "token_prefix": self.prefix,
            "label": self.label,
            "expiration": self.expires_at,
            "email": owner.email,
            "username": owner.username,
            "is_service_account": owner.is_service_account,
        });
        match self.event {
            TokenEvent::Created { limits, rotated_from } => {
                data["limits"] = json!(truncate(limits, MAX_LIMITS_CHARS));
                data["rotated_from"] = json!(rotated_from);
                data["actor"] = json!(actor.name);
                data["address"] = json!(actor.address);
            }
            TokenEvent::Leaked { is_revoked } => data["revoked"] = json!(is_revoked),
            TokenEvent::Expiring { days } => data["days"] = json!(days),
        }
        data
    }

    fn mail_body(&self, owner: &Owner, actor: &Actor) -> String {
        let mut lines = vec![format!("{}.\n", self.subject(owner))];
        lines.extend(self.label.map(|label| format!("Label: {label}")));
        let advice = match self.event {
            TokenEvent::Created { limits, rotated_from } => {
                lines.push(format!("Limits: {}", truncate(limits, MAX_LIMITS_CHARS)));
                lines.extend(rotated_from.map(|prefix| format!("Replaces: {prefix}")));
                let from = actor.address.map(|address| format!(", from {address}")).unwrap_or_default();
                lines.push(format!("Created by: {}{from}", actor.name));
                "If you did not expect this token, revoke it."
            }
            TokenEvent::Leaked { is_revoked: true } => {
                "The token has been revoked, along with the tokens that it created."
            }
            TokenEvent::Leaked { .. } => {
                "Webhook and trigger tokens are meant to be shared, so this one still works. \
                 Revoke it if it should be private."
            }
            TokenEvent::Expiring { .. } => {
                lines.extend(self.expires_at.map(|at| format!("Expires: {}", at.format_date_time())));
                "If you still need the token, extend its expiry or create a new one."
            }
        };
        lines.push(format!("\n{advice}"));
        lines.extend(actor.store.notifications.public_url.as_ref().map(|url| match owner.is_service_account {
            true => format!("{url}/admin/service_accounts/{}", owner.username),
            false => format!("{url}/account"),
        }));
        lines.join("\n") + "\n"
    }
}

pub(crate) struct LinkMail<'a> {
    pub(crate) is_reset: bool,
    pub(crate) email: &'a str,
    pub(crate) url: &'a str,
    /// How long the link is valid, in words.
    pub(crate) lifetime: String,
}

/// Queues a mail with a one-time link. Links never go to the webhook, whose receiver could then take over the account.
pub(crate) async fn mail_link(tx: &mut Tx, actor: &Actor, mail: &LinkMail<'_>) -> Result {
    let LinkMail { is_reset, email, url, lifetime } = mail;
    if !actor.store.notifications.has_mail {
        return Ok(());
    }
    let (kind, subject, summary) = match is_reset {
        true => (
            "password.reset",
            "Reset your Scopekey password",
            "has created a link for you to reset your Scopekey password",
        ),
        false => (
            "user.invite",
            "You are invited to Scopekey",
            "has invited you to Scopekey. Open this link to create your account",
        ),
    };
    let body = format!("{} {summary}:\n\n{url}\n\nThe link can be used once, and expires in {lifetime}.\n", actor.name);
    delete_link_mail(tx, email).await?;
    enqueue(tx, actor, NewMessage { kind, recipient: Some(email), subject, body: &body, is_secret: true }).await
}
