//! The pages for admins.

pub(super) mod group;
pub(super) mod groups;
pub(super) mod members;
pub(super) mod notifications;
pub(super) mod permissions;
pub(super) mod service_accounts;
mod storage;
mod tabs;
pub(super) mod tokens;
pub(super) mod trust;
pub(super) mod user;
mod user_actions;
pub(super) mod users;
pub(super) mod workspaces;
