//! Telling people what has become of their tokens, by a webhook and by mail.
//!
//! A notice is written to the outbox in the transaction of its change, and sent from there. So a crash loses none, and
//! no request waits for a receiver.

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
