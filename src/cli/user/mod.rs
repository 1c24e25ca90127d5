//! The commands that call a server: `scopekey user`, `group` and `service-account`.

mod edit;
mod groups;
mod login;
mod output;
mod service_accounts;
mod tokens;

use login::{Bound, Credentials};

use super::client::Client;
use crate::error::Result;

#[derive(clap::Args)]
pub(super) struct Options<C: clap::Subcommand> {
    #[command(flatten)]
    credentials: Credentials,
    /// Print JSON, for programs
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
    /// Sign in, and save the login for later commands
    Login(Bound),
    /// End and delete the saved login
    Logout,
    /// Show whose token this is
    Whoami(Bound),
    #[command(flatten)]
    Tokens(tokens::Command),
}

pub(super) fn run(Options { credentials, json, command }: UserOptions) -> Result {
    match command {
        Command::Login(bound) => login::log_in(&credentials.client()?, &bound.workspace),
        Command::Logout => login::log_out(Client::saved()?),
        Command::Whoami(bound) => credentials.for_one_command(|client| login::whoami(client, &bound.workspace, json)),
        Command::Tokens(command) => credentials.for_one_command(|client| tokens::run(client, &command, json)),
    }
}

pub(super) fn run_group(Options { credentials, json, command }: GroupOptions) -> Result {
    credentials.for_one_command(|client| groups::run(client, &command, json))
}

pub(super) fn run_service_account(Options { credentials, json, command }: ServiceAccountOptions) -> Result {
    credentials.for_one_command(|client| service_accounts::run(client, &command, json))
}
