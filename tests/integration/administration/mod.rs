//! The routes under `/api/admin/`, and their effect on users and tokens.

mod invitations;
mod members;
mod tokens;
mod users;
