//! The content and recipients of the notifications about single sign-on.

use serde_json::json;

use super::delivery::{Notification, Owner, Recipients};
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::error::Result;
use crate::store::Actor;

#[derive(Clone, Copy)]
pub(crate) enum UnconfirmedEvent {
    /// The user will be suspended at this time.
    Warning(Timestamp),
    Suspension,
}

fn mail_body(actor: &Actor, text: &str, path: &str) -> String {
    let url = actor.store.notifications.public_url.as_deref().unwrap_or_default();
    format!("{text}\n\n{url}{path}\n")
}

/// Tells a user that the identity provider has not confirmed their account.
pub(crate) async fn notify_unconfirmed(tx: &mut Tx, actor: &Actor, user_id: i64, event: UnconfirmedEvent) -> Result {
    let Owner { email, username, .. } = Owner::load(tx, user_id).await?;
    let (kind, subject, effect, suspends_at) = match event {
        UnconfirmedEvent::Warning(at) => (
            "user.unconfirmed",
            format!("Sign in to keep the tokens of the user {username} working"),
            format!("Your tokens will be suspended on {}, unless", at.format_date_time()),
            at,
        ),
        UnconfirmedEvent::Suspension => (
            "user.suspended",
            format!("The tokens of the user {username} are suspended"),
            "Your tokens are suspended until".to_owned(),
            Timestamp::now(),
        ),
    };
    let text = format!(
        "Scopekey has not been able to confirm your account with your identity provider.\n\
         {effect} you sign in with single sign-on."
    );
    let mail_body = mail_body(actor, &text, "/login/oidc");
    let webhook_data = json!({ "email": email, "username": username, "suspends_at": suspends_at });
    Notification { kind, recipients: Recipients::User(user_id), subject, mail_body, webhook_data }
        .queue(tx, actor)
        .await
}

/// Tells the admins that most re-checks of a round have failed.
pub(crate) async fn notify_provider_failing(tx: &mut Tx, actor: &Actor, failure: &str) -> Result {
    let text = format!(
        "{failure}\n\nThis looks like a fault at the identity provider or in Scopekey's client there, so nobody was \
         suspended. If these people have really left, disable them. Anyone who stays unconfirmed is warned, and then \
         suspended."
    );
    let notification = Notification {
        kind: "sso.failing",
        recipients: Recipients::Admins,
        subject: "Scopekey cannot confirm most people with the identity provider".to_owned(),
        mail_body: mail_body(actor, &text, "/admin/users"),
        webhook_data: json!({ "cause": failure }),
    };
    notification.queue(tx, actor).await
}
