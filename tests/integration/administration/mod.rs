//! The routes under `/api/admin/`, and their effect on users and tokens.

mod members;
mod tokens;
mod users;
