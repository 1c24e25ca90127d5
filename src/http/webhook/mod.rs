//! Request parsing and response building that webhooks and triggers share.

mod answer;
mod content;
mod cors;
mod event;
mod form;
mod label;

pub(super) use answer::{as_script_wrote, by_default};
pub(super) use content::{Content, arguments_in_query};
pub(super) use cors::Cors;
pub(super) use event::trigger_arguments;
