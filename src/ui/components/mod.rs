//! Components that several pages share. Unlike those in `kit`, they know about tokens and users.

pub(super) mod account;
pub(super) mod admin_revoke;
pub(super) mod allowances;
pub(super) mod audit_events;
mod client_snippets;
pub(super) mod denials;
pub(super) mod folder_questions;
pub(super) mod leaks;
pub(super) mod limits;
pub(super) mod new_secret;
pub(super) mod passwords;
pub(super) mod permission_sources;
pub(super) mod rate_limit;
pub(super) mod remedies;
pub(super) mod requests;
pub(super) mod revoke;
pub(super) mod scope_field;
pub(super) mod scopes;
pub(super) mod sessions;
pub(super) mod shared_token;
pub(super) mod sso_warnings;
pub(super) mod standalone_page;
pub(super) mod target;
pub(super) mod token_details;
pub(super) mod token_filters;
pub(super) mod token_table;
pub(super) mod two_factor;
