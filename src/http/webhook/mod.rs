//! Request parsing and response building that webhooks and triggers share.

mod body;
mod cors;
mod event;
mod form;
mod response;

pub(super) use body::{PayloadQuery, WebhookBody, arguments_in_query};
pub(super) use cors::Cors;
pub(super) use event::trigger_arguments;
pub(super) use response::{custom_response, default_response};
