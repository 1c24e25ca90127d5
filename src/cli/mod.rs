//! The command line. Commands parse their arguments, call an operation and print the result.

mod admin;
mod client;
mod data;
mod limits;
mod logging;
mod notifications;
mod policy;
mod policy_source;
mod runtime;
mod serve;
mod signals;
mod sso;
mod table;
mod terminal;
mod user;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use runtime::block_on;
use terminal::{eprint_line, print};

/// A self-hosted service for scoped personal access tokens.
#[derive(Parser)]
#[command(
    name = "scopekey",
    version,
    after_help = "To get started, run scopekey serve and open the setup link that it prints."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server, with its pages, API and gateway. It creates or migrates the database first
    Serve(Box<serve::Options>),
    /// Administer the database directly, even while a server is running
    Admin(admin::Options),
    /// Manage your tokens on a server
    User(user::UserOptions),
    /// Run a command, such as a coding agent, with a token that is revoked when the command ends
    Run(Box<user::Run>),
    /// Manage groups on a server (admins only)
    Group(user::GroupOptions),
    /// Manage service accounts and their tokens on a server (admins only)
    ServiceAccount(user::ServiceAccountOptions),
    /// Check, explain and generate policy files
    #[command(subcommand)]
    Policy(policy::Command),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `scopekey` command.
pub fn main() -> ExitCode {
    // Clap's errors echo the arguments, which may include a token.
    let cli = Cli::try_parse().unwrap_or_else(|error| {
        let message = error.to_string();
        if crate::secret::contains_token(&message) {
            eprint_line(&crate::secret::redact(&message));
            std::process::exit(error.exit_code());
        }
        error.exit()
    });
    let result = match cli.command {
        Command::Serve(options) => block_on(serve::run(*options)),
        Command::Admin(options) => block_on(admin::run(options)),
        Command::User(options) => user::run(options),
        Command::Run(run) => match run.run() {
            Ok(status) => return status,
            Err(error) => Err(error),
        },
        Command::Group(options) => user::run_group(options),
        Command::ServiceAccount(options) => user::run_service_account(options),
        Command::Policy(command) => policy::run(command),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "scopekey", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    eprint_line(&format!("error: {error}"));
    ExitCode::FAILURE
}

#[cfg(test)]
#[test]
fn clap_definitions_are_valid() {
    Cli::command().debug_assert();
}
