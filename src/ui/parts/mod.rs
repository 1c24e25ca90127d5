//! Components that several pages share. Unlike those in `kit`, they know about tokens and users.

pub(super) mod account;
mod client_lines;
pub(super) mod entrance;
pub(super) mod holdings;
pub(super) mod leaks;
pub(super) mod limits;
pub(super) mod passwords;
pub(super) mod rate;
pub(super) mod reveal;
pub(super) mod revoke;
pub(super) mod scope_field;
pub(super) mod scopes;
pub(super) mod second_factor;
pub(super) mod shared_token;
pub(super) mod target;
pub(super) mod token_facts;
pub(super) mod token_table;
