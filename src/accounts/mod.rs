//! Users, service accounts, groups, workspaces and their permissions.

pub(crate) mod groups;
pub(crate) mod holdings;
pub(crate) mod identities;
pub(crate) mod joining;
pub(crate) mod links;
pub(crate) mod members;
mod owner;
pub(crate) mod passwords;
pub(crate) mod quota;
pub(crate) mod rescue;
pub(crate) mod second_factor;
pub(crate) mod standing;
pub(crate) mod users;
pub(crate) mod workspaces;

pub(crate) use owner::Owner;
