//! Notifies users about their tokens by webhook and by mail.
//!
//! A notification is written to the outbox in the same transaction as the change that causes it, and is sent later. A
//! crash therefore loses no notifications, and no request waits for a receiver.

mod courier;
mod mail;
mod outbox;
mod telling;
mod webhook;

pub(crate) use courier::Courier;
pub(crate) use mail::Mailer;
pub(crate) use outbox::{Undelivered, retry, undelivered};
pub(crate) use telling::{LinkNotice, News, TokenNotice, mail_link, tell};
pub(crate) use webhook::Webhook;
