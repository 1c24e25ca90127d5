//! Users, service accounts, groups, workspaces and their permissions. In this module, a parameter named `visitor` is
//! the actor for a client that has not signed in yet.

pub(crate) mod groups;
pub(crate) mod identities;
pub(crate) mod invitations;
pub(crate) mod limits;
pub(crate) mod links;
pub(crate) mod members;
pub(crate) mod offboarding;
mod owner;
pub(crate) mod passwords;
pub(crate) mod permission_sets;
pub(crate) mod quota;
pub(crate) mod registration;
pub(crate) mod rescue;
pub(crate) mod two_factor;
pub(crate) mod user_status;
pub(crate) mod users;
pub(crate) mod workspaces;

pub(crate) use owner::Owner;
