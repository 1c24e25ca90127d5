//! The pages for users who are not signed in yet.

pub(super) mod links;
pub(super) mod login;
mod shared;
pub(super) mod sso;
mod sso_attempts;
pub(super) mod two_factor;
