//! Runs `scopekey` and other programs as commands.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use serde_json::Value;

/// Returns a command for `scopekey` that has none of the developer's settings and no home directory.
pub(super) fn binary() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scopekey"));
    command.env_clear().env("HOME", "/nonexistent");
    // `LLVM_PROFILE_FILE` tells a build that measures coverage where to write its results.
    for name in ["PATH", "LLVM_PROFILE_FILE"] {
        command.envs(std::env::var_os(name).map(|value| (name, value)));
    }
    command
}

/// Runs any program, asserts that it succeeds, and returns its trimmed stdout.
#[track_caller]
pub(crate) fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

#[must_use]
pub(crate) struct Cli {
    command: Command,
    stdin: String,
}

impl Cli {
    pub(crate) fn new(args: &[&str]) -> Self {
        Self { command: binary(), stdin: String::new() }.args(args)
    }

    pub(crate) fn args(mut self, args: &[&str]) -> Self {
        self.command.args(args);
        self
    }

    pub(crate) fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub(crate) fn stdin(mut self, text: &str) -> Self {
        text.clone_into(&mut self.stdin);
        self
    }

    /// Starts the command without waiting for it, so that a test can send it a signal.
    pub(crate) fn spawn(mut self) -> Child {
        self.command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
    }

    /// Runs the command, and kills it with SIGKILL at the first line on stderr that contains `part`.
    #[track_caller]
    pub(crate) fn kill_on_stderr_line(mut self, part: &str) {
        let mut child = self.command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let was_printed = lines.any(|line| line.unwrap().contains(part));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(was_printed, "{:?} never printed {part:?}", self.command);
    }

    /// Runs the command, and meanwhile calls `hook` with the first line on stderr that contains `part`.
    #[track_caller]
    pub(crate) fn run_with_stderr_hook(mut self, part: &str, hook: impl FnOnce(&str)) -> CliOutput {
        let mut child =
            self.command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let mut stderr = Vec::new();
        let matching_line = lines
            .by_ref()
            .map(Result::unwrap)
            .inspect(|line| stderr.push(line.clone()))
            .find(|line| line.contains(part));
        hook(&matching_line.unwrap_or_else(|| panic!("{:?} never printed {part:?}: {stderr:?}", self.command)));
        stderr.extend(lines.map(Result::unwrap));
        let output = child.wait_with_output().unwrap();
        CliOutput {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: stderr.join("\n"),
        }
    }

    pub(crate) fn run(mut self) -> CliOutput {
        let mut child =
            self.command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // A command may exit without reading its input.
        let _ = child.stdin.take().unwrap().write_all(self.stdin.as_bytes());
        let output = child.wait_with_output().unwrap();
        CliOutput {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

#[derive(Debug)]
pub(crate) struct CliOutput {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl CliOutput {
    #[track_caller]
    pub(crate) fn assert_success(self) -> Self {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self
    }

    /// Asserts that the command exited with a non-zero code, did not panic, and printed `reason` on stderr.
    #[track_caller]
    pub(crate) fn assert_failure(self, reason: &str) -> Self {
        // A Rust program that panics exits with 101.
        assert!(!matches!(self.code, None | Some(0 | 101)), "expected an error exit: {self:#?}");
        assert!(self.stderr.contains(reason), "expected {reason:?} on stderr: {self:#?}");
        self
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}
