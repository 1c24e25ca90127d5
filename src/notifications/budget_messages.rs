//! The content and recipients of the notifications about budgets.

use serde_json::json;

use super::delivery::{Notification, Owner, Recipients};
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::error::Result;
use crate::store::Actor;

pub(crate) struct BudgetNotification<'a> {
    pub(crate) owner_id: i64,
    /// The token that has the budget, or `None` if all of the owner's tokens share it.
    pub(crate) prefix: Option<&'a str>,
    /// 80 for a warning, and 100 for a budget that has run out.
    pub(crate) percent: i64,
    /// The budget and what is spent of it, in words.
    pub(crate) summary: String,
    /// The budget and what is spent of it, as the API writes them.
    pub(crate) budget: serde_json::Value,
    pub(crate) spent: serde_json::Value,
    pub(crate) resets_at: Option<Timestamp>,
}

pub(crate) async fn notify_budget(tx: &mut Tx, actor: &Actor, notification: BudgetNotification<'_>) -> Result {
    let BudgetNotification { owner_id, prefix, percent, summary, budget, spent, resets_at } = notification;
    let Owner { email, username, is_service_account } = Owner::load(tx, owner_id).await?;
    let (kind, state) = match percent {
        100 => ("budget.exhausted", "has run out (100%)".to_owned()),
        _ => ("budget.warning", format!("is {percent}% spent")),
    };
    let holder = prefix.map(|prefix| format!("the token {prefix} of ")).unwrap_or_default();
    let subject = format!("The budget of {holder}the user {username} {state}");
    let reset =
        resets_at.map_or("It never resets.".to_owned(), |at| format!("It resets on {}.", at.format_date_time()));
    let url = actor.store.notifications.public_url.as_ref().map(|url| format!("\n{url}/usage\n")).unwrap_or_default();
    let notification = Notification {
        kind,
        recipients: if is_service_account { Recipients::Admins } else { Recipients::User(owner_id) },
        mail_body: format!(
            "{subject}.\n\n{summary} {reset}\nA request that does not fit in the rest is denied.\n{url}"
        ),
        subject,
        webhook_data: json!({
            "token_prefix": prefix,
            "email": email,
            "username": username,
            "is_service_account": is_service_account,
            "percent": percent,
            "budget": budget,
            "spent": spent,
            "resets_at": resets_at,
        }),
    };
    notification.queue(tx, actor).await
}
