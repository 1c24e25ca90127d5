//! Each preset, with its real clients and a real server. `make test-interop` installs them and runs these.

mod files;
mod gitea;
mod litellm;
mod mcp_sessions;
mod metrics;
mod models;
mod oauth;
mod packages;
mod wsgidav;

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Listening, ROOT, TestApp, program};
use crate::wire::free_port;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/integration/interop");
const UPSTREAM_KEY: &str = "the-provider-key";

/// A server behind the gateway, and a folder for its clients.
struct Guarded {
    app: TestApp,
    server: Listening,
    url: String,
    /// With the port.
    host: String,
    home: TempDir,
}

impl Guarded {
    /// `command` gets the server's folder and port.
    fn start(preset: &str, command: impl FnOnce(&Path, u16) -> Command) -> Self {
        Self::with_keys(preset, "", command)
    }

    /// `keys` are further lines of its `[services]` table.
    fn with_keys(preset: &str, keys: &str, command: impl FnOnce(&Path, u16) -> Command) -> Self {
        let port = free_port();
        let server = Listening::start(port, |folder| command(folder.path(), port));
        let policy = format!(
            "[services.{preset}]\npreset = '{preset}'\nupstream = 'http://127.0.0.1:{port}'\nlisten = '127.0.0.1:0'\n{keys}"
        );
        let app = TestApp::builder().policy(&policy).env("UPSTREAM_KEY", UPSTREAM_KEY).start();
        Self::new(app, server, preset)
    }

    fn new(app: TestApp, server: Listening, service: &str) -> Self {
        let url = app.service_url(service);
        Self { host: url.replace("http://", ""), url, app, server, home: tempfile::tempdir().unwrap() }
    }

    /// `scopes` are parted by spaces.
    fn token(&self, scopes: &str) -> String {
        self.app.admin().scoped(&scopes.split(' ').collect::<Vec<_>>()).token
    }

    fn with_password(&self, scopes: &str) -> String {
        format!("http://token:{}@{}", self.token(scopes), self.host)
    }

    fn run(&self, line: &str) -> Command {
        command(self.home.path(), line)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let file = self.home.path().join(name);
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, content).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.home.path().join(name)).unwrap()
    }
}

/// `line` is cut at its spaces. `venv/` stands for the Python programs, and `here/` for this folder.
fn command(folder: &Path, line: &str) -> Command {
    let in_full = |word: &str| match word.split_once('/') {
        Some(("venv", name)) => format!("{ROOT}/target/interop-venv/bin/{name}"),
        Some(("here", name)) => format!("{HERE}/{name}"),
        _ => word.to_owned(),
    };
    let mut words = line.split_whitespace().map(in_full);
    let mut command = program(&words.next().unwrap(), folder);
    command.args(words);
    command
}

/// They do not compress.
fn random_bytes(megabytes: usize) -> Vec<u8> {
    (0..megabytes << 17).flat_map(|_| rand::random::<[u8; 8]>()).collect()
}
