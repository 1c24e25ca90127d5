//! Tests of each preset with real clients and a real server. `make test-interop` installs them and runs these tests.

mod branches;
mod files;
mod gitea;
mod guides;
mod litellm;
mod mcp_sessions;
mod metrics;
mod models;
mod oauth;
mod ollama;
mod packages;
mod shown_settings;
mod wsgidav;

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::raw_http::free_port;
use crate::support::{ExternalServer, REPO_ROOT, TestApp, program};

const INTEROP_DIR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/integration/interop");
const UPSTREAM_KEY: &str = "the-provider-key";

/// A real server behind the gateway, and a home directory for its clients.
struct Fixture {
    app: TestApp,
    server: ExternalServer,
    url: String,
    /// The gateway's host and port.
    host: String,
    home: TempDir,
}

impl Fixture {
    /// Starts the server and a gateway in front of it. `command` receives the server's directory and port.
    fn start(preset: &str, command: impl FnOnce(&Path, u16) -> Command) -> Self {
        Self::with_settings(preset, "", command)
    }

    /// Like `start`, with `settings` as extra lines for the service's table in the policy.
    fn with_settings(preset: &str, settings: &str, command: impl FnOnce(&Path, u16) -> Command) -> Self {
        let port = free_port();
        let server = ExternalServer::start(port, |folder| command(folder.path(), port));
        let policy = format!(
            "[services.{preset}]\npreset = '{preset}'\nupstream = 'http://127.0.0.1:{port}'\nlisten = '127.0.0.1:0'\n{settings}"
        );
        let app = TestApp::builder().policy(&policy).env("UPSTREAM_KEY", UPSTREAM_KEY).start();
        Self::new(app, server, preset)
    }

    fn new(app: TestApp, server: ExternalServer, service: &str) -> Self {
        let url = app.service_url(service);
        Self { host: url.replace("http://", ""), url, app, server, home: tempfile::tempdir().unwrap() }
    }

    /// Creates a token with the space-separated `scopes`.
    fn token(&self, scopes: &str) -> String {
        self.app.admin().scoped_token(&scopes.split(' ').collect::<Vec<_>>()).token
    }

    fn url_with_token(&self, scopes: &str) -> String {
        format!("http://token:{}@{}", self.token(scopes), self.host)
    }

    fn command(&self, line: &str) -> Command {
        command(self.home.path(), line)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        write_file(self.home.path(), name, content);
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.home.path().join(name)).unwrap()
    }
}

fn write_file(folder: &Path, name: &str, content: impl AsRef<[u8]>) {
    let file = folder.join(name);
    std::fs::create_dir_all(file.parent().unwrap()).unwrap();
    std::fs::write(file, content).unwrap();
}

/// Builds a command by splitting `line` at whitespace. The prefix `venv/` expands to the Python virtual environment's
/// `bin` directory, and `here/` to the directory of this file.
fn command(folder: &Path, line: &str) -> Command {
    let expand = |word: &str| match word.split_once('/') {
        Some(("venv", name)) => format!("{REPO_ROOT}/target/interop-venv/bin/{name}"),
        Some(("here", name)) => format!("{INTEROP_DIR}/{name}"),
        _ => word.to_owned(),
    };
    let mut words = line.split_whitespace().map(expand);
    let mut command = program(&words.next().unwrap(), folder);
    command.args(words);
    command
}

/// Returns random data, which cannot be compressed.
fn random_bytes(megabytes: usize) -> Vec<u8> {
    // A megabyte is 2^17 pieces of 8 bytes.
    (0..megabytes << 17).flat_map(|_| rand::random::<[u8; 8]>()).collect()
}
