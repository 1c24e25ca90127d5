//! Terminal output and password prompts.

use std::io::{Read, Write};

use crate::error::{Error, Result};

/// Prints the command's output to stdout. A broken pipe, as when piping to `head`, is not an error.
pub(super) fn print(text: &str) -> Result {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::unavailable("Cannot write the output", cause))
        }
        _ => Ok(()),
    }
}

pub(super) fn eprint_line(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", text.trim_end());
}

pub(super) fn read_password(from_stdin: bool, prompt: &str) -> Result<String> {
    if !from_stdin {
        let no_terminal = |cause: std::io::Error| {
            Error::unavailable("Cannot prompt for the password without a terminal. Use --password-stdin", cause)
        };
        return rpassword::prompt_password(prompt).map_err(no_terminal);
    }
    let mut bytes = Vec::new();
    let result = std::io::stdin().take(1 << 16).read_to_end(&mut bytes);
    result.map_err(|cause| Error::unavailable("Cannot read the password", cause))?;
    let text = crate::text::TextFile::decode("stdin", &bytes)?.text;
    Ok(text.lines().next().unwrap_or_default().to_owned())
}

/// Reads a secret from the environment. Such secrets have no flag, because any local user can read process arguments.
pub(super) fn env_secret(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}
