//! `scopekey user`

mod edit;
mod login;
mod tokens;

use login::{Bound, Credentials};

use super::client::Client;
use crate::error::Result;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    credentials: Credentials,
    /// Print JSON, for programs
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Sign in, and save the login for later commands
    Login(Bound),
    /// End and delete the saved login
    Logout,
    /// Show whose token this is
    Whoami(Bound),
    #[command(flatten)]
    Tokens(tokens::Command),
}

pub(super) fn run(Options { credentials, json, command }: Options) -> Result {
    match command {
        Command::Login(bound) => login::log_in(&credentials.client()?, &bound.workspace),
        Command::Logout => login::log_out(Client::saved()?),
        Command::Whoami(bound) => credentials.for_one_command(|client| login::whoami(client, &bound.workspace, json)),
        Command::Tokens(command) => credentials.for_one_command(|client| tokens::run(client, &command, json)),
    }
}
