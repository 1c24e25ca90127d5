//! Notifies users by webhook and by mail. Mail is plain text, and no subject contains free text from a user.
//!
//! A notification is written to the outbox in the same transaction as the change that causes it, and is sent later. A
//! crash therefore loses no notifications, and no request waits for a receiver.

mod budget_messages;
mod delivery;
mod mail;
mod messages;
mod outbox;
mod sender;
mod sso_messages;
mod webhook;

pub(crate) use budget_messages::{BudgetNotification, notify_budget};
pub(crate) use mail::Mailer;
pub(crate) use messages::{LinkMail, TokenEvent, TokenNotification, mail_link, notify};
pub(crate) use outbox::{Undelivered, list_undelivered, retry};
pub(crate) use sender::NotificationSender;
pub(crate) use sso_messages::{UnconfirmedEvent, notify_provider_failing, notify_unconfirmed};
pub(crate) use webhook::Webhook;
