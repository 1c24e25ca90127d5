//! The pages for admins.

pub(super) mod members;
pub(super) mod permissions;
pub(super) mod tokens;
pub(super) mod users;
pub(super) mod workspaces;
