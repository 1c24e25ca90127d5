//! `scopekey admin` and `scopekey user`, against a running server.

mod admin;
mod help;
mod https;
mod login;
mod run;
mod tokens;

use crate::support::{Cli, Client};

/// Prepares a `scopekey user` command that uses the client's server and token.
pub(crate) fn as_user(client: &Client, args: &[&str]) -> Cli {
    Cli::new(&["user", "--base-url", &client.base_url]).args(args).env("SCOPEKEY_TOKEN", &client.token)
}
