//! Printing, and asking for a password.

use std::io::{Read, Write};

use crate::error::{Error, Result};

/// The command's output, on stdout. A reader that has seen enough is no error.
pub(super) fn print(text: &str) -> Result {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::unavailable("Cannot write the output", cause))
        }
        _ => Ok(()),
    }
}

/// Words for the person, on stderr.
pub(super) fn say(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", text.trim_end());
}

pub(super) fn read_password(from_stdin: bool, prompt: &str) -> Result<String> {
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

/// For a secret that has no flag, since anyone on the machine can read a process's arguments.
pub(super) fn secret_variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}
