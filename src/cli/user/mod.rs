//! The commands that call a server: `scopekey user`, `run`, `group` and `service-account`.

mod browser;
mod credentials;
mod edit;
mod exchange;
mod groups;
mod login;
mod oauth;
mod output;
mod requests;
mod revoke;
mod run;
mod service_accounts;
mod tokens;

use credentials::{Credentials, whoami};
pub(super) use run::Run;

use super::client::Client;
use crate::error::Result;

#[derive(clap::Args)]
pub(super) struct Options<C: clap::Subcommand> {
    #[command(flatten)]
    credentials: Credentials,
    /// Print the output as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: C,
}

pub(super) type UserOptions = Options<Command>;
pub(super) type GroupOptions = Options<groups::Command>;
pub(super) type ServiceAccountOptions = Options<service_accounts::Command>;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Sign in through a browser, or with --email or --token, and save the login for later commands
    Login(login::Login),
    /// End and delete the saved login
    Logout,
    /// Show who owns the token
    Whoami,
    /// Exchange a CI job's OIDC identity for a token that lasts 15 minutes, and print the token
    Exchange(exchange::Exchange),
    /// Show what your tokens have done, newest first. Admins see the requests of all users
    Requests(requests::Requests),
    #[command(flatten)]
    Tokens(tokens::Command),
}

pub(super) fn run(Options { credentials, json, command }: UserOptions) -> Result {
    match command {
        Command::Login(login) => login.run(&credentials),
        Command::Exchange(exchange) => exchange.run(&credentials.anonymous_client(), json),
        Command::Logout => login::log_out(Client::load_saved()?),
        Command::Whoami => credentials.with_client(|client| whoami(client, json)),
        Command::Requests(requests) => credentials.with_client(|client| requests.run(client, json)),
        Command::Tokens(command) => credentials.with_client(|client| tokens::run(client, &command, json)),
    }
}

pub(super) fn run_group(Options { credentials, json, command }: GroupOptions) -> Result {
    credentials.with_client(|client| groups::run(client, &command, json))
}

pub(super) fn run_service_account(Options { credentials, json, command }: ServiceAccountOptions) -> Result {
    credentials.with_client(|client| service_accounts::run(client, &command, json))
}
