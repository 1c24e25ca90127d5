//! The command line: parse, call, print.

mod admin;
mod client;
mod data;
mod logging;
mod policy;
mod serve;
mod table;
mod user;

use std::io::{Read, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, Parser, Subcommand};
use humantime::DurationError;

use crate::error::{Error, Result};

/// Scoped personal access tokens, self-hosted.
#[derive(Parser)]
#[command(name = "scopekey", version, after_help = "Start with: scopekey serve")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Migrate the database, and serve the pages and the API
    Serve(serve::Options),
    /// Work on the database directly, also while a server runs
    Admin(admin::Options),
    /// Manage your tokens on a server
    User(user::Options),
    /// Check, explain and generate policy files
    #[command(subcommand)]
    Policy(policy::Command),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `scopekey` command.
pub fn main() -> ExitCode {
    // Clap's errors repeat what was typed, which may be a token.
    let cli = Cli::try_parse().unwrap_or_else(|error| {
        let message = error.to_string();
        if crate::secret::holds_token(&message) {
            say(&crate::secret::redact(&message));
            std::process::exit(error.exit_code());
        }
        error.exit()
    });
    let result = match cli.command {
        Command::Serve(options) => block_on(serve::run(options)),
        Command::Admin(options) => block_on(admin::run(options)),
        Command::User(options) => user::run(options),
        Command::Policy(command) => policy::run(command),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "scopekey", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    };
    result.map_or_else(
        |error| {
            say(&format!("error: {error}"));
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Runtime::new().map_err(|cause| Error::unavailable("Cannot start threads", cause))?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(Duration::from_secs(1));
    result
}

/// The command's output, on stdout. A reader that has seen enough is no error.
fn print(text: &str) -> Result {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::unavailable("Cannot write the output", cause))
        }
        _ => Ok(()),
    }
}

/// Words for the person, on stderr.
fn say(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", text.trim_end());
}

fn read_password(from_stdin: bool, prompt: &str) -> Result<String> {
    if !from_stdin {
        let no_terminal =
            |cause: std::io::Error| Error::unavailable("Cannot ask for the password; use --password-stdin", cause);
        return rpassword::prompt_password(prompt).map_err(no_terminal);
    }
    let mut bytes = Vec::new();
    let read = std::io::stdin().take(1 << 16).read_to_end(&mut bytes);
    read.map_err(|cause| Error::unavailable("Cannot read the password", cause))?;
    let text = crate::text::TextFile::decode("stdin", &bytes)?.text;
    Ok(text.lines().next().unwrap_or_default().to_owned())
}

/// `90d`, `12h`, `1h 30m`.
fn parse_duration(text: &str) -> Result<Duration, String> {
    const LONGEST: Duration = crate::clock::DAY.saturating_mul(36_525);
    const RANGE: &str = "it must be from 1 second to 100 years";
    match humantime::parse_duration(text.trim()) {
        Ok(duration) if duration < Duration::from_secs(1) => Err(format!("that is too soon: {RANGE}")),
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) | Err(DurationError::NumberOverflow) => Err(format!("that is too far away: {RANGE}")),
        Err(cause) => Err(format!("{cause}. Write it like 90d, 12h or 30s.")),
    }
}

#[cfg(test)]
#[test]
fn the_commands_are_well_formed() {
    Cli::command().debug_assert();
}
