//! The pages for users who are not signed in yet.

mod frame;
pub(super) mod links;
pub(super) mod login;
pub(super) mod second_factor;
pub(super) mod sso;
