//! Runs third-party servers and clients.

use std::fs::{self, File};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::wait_until;

pub(crate) const REPO_ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// A program that listens on a port until this is dropped.
pub(crate) struct ExternalServer {
    process: Child,
    pub(crate) folder: TempDir,
}

impl ExternalServer {
    /// Starts the program, and waits until it listens on `port`. `command` is given a folder for the program's files.
    pub(crate) fn start(port: u16, command: impl FnOnce(&TempDir) -> Command) -> Self {
        let folder = TempDir::with_prefix_in("scopekey-program-", "/tmp").unwrap();
        let mut command = command(&folder);
        let output = File::create(folder.path().join("output.log")).unwrap();
        let spawned = command.stdout(output.try_clone().unwrap()).stderr(output).spawn();
        let mut program = Self { process: spawned.unwrap_or_else(|error| panic!("{command:?}: {error}")), folder };
        wait_until("the program to listen", || {
            assert!(program.process.try_wait().unwrap().is_none(), "{command:?} ended: {}", program.logs());
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        program
    }

    /// Returns the program's access log, error log and output.
    pub(crate) fn logs(&self) -> String {
        let files = fs::read_dir(self.folder.path()).unwrap().map(|entry| entry.unwrap().path());
        let logs = files.filter(|file| file.extension().is_some_and(|extension| extension == "log"));
        logs.map(|file| fs::read_to_string(file).unwrap()).collect()
    }
}

impl Drop for ExternalServer {
    fn drop(&mut self) {
        // SIGKILL would leave nginx's worker behind.
        let _ = kill_process(Pid::from_child(&self.process), Signal::TERM);
        let _ = self.process.wait();
    }
}

/// Returns a command for the program `name` that has none of the developer's settings.
pub(crate) fn program(name: &str, folder: &Path) -> Command {
    let path = format!("{REPO_ROOT}/target/servers/bin:{}:/usr/sbin", std::env::var("PATH").unwrap());
    let mut command = Command::new(name);
    command.current_dir(folder).env_clear().env("HOME", folder).env("PATH", path);
    command.env("GIT_CONFIG_NOSYSTEM", "1").env("GIT_TERMINAL_PROMPT", "0").env("PIP_CONFIG_FILE", "/dev/null");
    command
}

/// Runs the command, and asserts that it fails and prints `part` on stdout or stderr.
#[track_caller]
pub(crate) fn assert_fails(command: &mut Command, part: &str) {
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(!output.status.success() && printed.contains(part), "{command:?} should fail with {part:?}: {printed}");
}
