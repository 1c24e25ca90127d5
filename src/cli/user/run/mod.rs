//! `scopekey run`, which gives a command a token for as long as it runs.

mod environment;
mod local_proxy;
mod process;
mod summary;
mod token;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use environment::{Environment, Service};
use token::RunToken;

use super::credentials::Credentials;
use super::tokens::NewToken;
use crate::cli::client::Client;
use crate::cli::runtime::block_on;
use crate::cli::terminal::eprint_line;
use crate::error::{Error, Result};

#[derive(clap::Args)]
#[command(
    mut_arg("scope", |arg| arg.required(true).help("A scope for the token. Can be repeated")),
    mut_arg("expires", |arg| arg.help("End the token by this time, even if the command still runs, such as 2h")),
    after_help = "Example:\n  scopekey run --scope 'git:write:acme/app:agent/*' --scope llm:run:small \
        --budget 200000 -- my-agent"
)]
pub(in crate::cli) struct Run {
    #[command(flatten)]
    credentials: Credentials,
    #[command(flatten)]
    token: NewToken,
    /// The program to run
    program: OsString,
    /// The program's arguments
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

impl Run {
    /// Returns the command's exit status.
    pub(in crate::cli) fn run(&self) -> Result<ExitCode> {
        process::hide_own_memory();
        self.credentials.with_client(|client| {
            if self.arguments.iter().any(|argument| client.is_token_in(argument)) {
                return Err(Error::invalid("An argument contains your own token. The command gets SCOPEKEY_TOKEN."));
            }
            if std::env::args_os().any(|argument| client.is_token_in(&argument)) {
                eprint_line("warning: the command can read --token in the process list. Set SCOPEKEY_TOKEN instead.");
            }
            let services: Vec<Service> = client.get("/services/list")?;
            let name = Path::new(&self.program).file_name().unwrap_or_default().to_string_lossy();
            let token = RunToken::create(client, &self.token, &format!("scopekey run: {name}"))?;
            let status = self.run_with(client, &token, &services);
            let outcome = match token.revoke(client) {
                Ok(()) => "is revoked",
                Err(error) => {
                    eprint_line(&format!("warning: the token could not be revoked: {error}"));
                    "expires within five minutes"
                }
            };
            if status.is_ok() {
                eprint_line(&format!("The token {} {outcome}.", token.prefix()));
                eprint_line(&summary::describe(client, token.prefix()));
            }
            status
        })
    }

    fn run_with(&self, client: &Client, token: &RunToken, services: &[Service]) -> Result<ExitCode> {
        let details = token.load_details(client)?;
        let _renewal = token.keep_alive(client, details.created_at);
        block_on(async {
            let environment = Environment::prepare(client, services, &details.scopes, &token.secret).await?;
            let mut command = tokio::process::Command::new(&self.program);
            process::run(command.args(&self.arguments).env_clear().envs(&environment.variables)).await
        })
    }
}
