//! The routes under `/api/admin/`, and their effect on users and tokens.

mod invitations;
mod members;
mod revoke_all;
mod token_rules;
mod tokens;
mod user_limits;
mod users;
