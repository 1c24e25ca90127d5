//! Scopekey and a proxy, in front of an API.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::programs::{self, Ports, Proxy};
use super::recording_api::{Received, RecordingApi};
use crate::support::{Client, TestApp, wait_until};
use crate::wire::{Wire, address_of, free_port};

/// A program that listens on a port until this is dropped.
pub(super) struct Listening {
    process: Child,
    pub(super) folder: TempDir,
}

impl Listening {
    /// `command` gets the folder for its files.
    pub(super) fn start(port: u16, command: impl FnOnce(&TempDir) -> Command) -> Self {
        let folder = TempDir::with_prefix_in("scopekey-proxy-", "/tmp").unwrap();
        let (mut command, output) = (command(&folder), File::create(folder.path().join("output.log")).unwrap());
        let spawned = command.stdout(output.try_clone().unwrap()).stderr(output).spawn();
        let mut program = Self { process: spawned.unwrap_or_else(|error| panic!("{command:?}: {error}")), folder };
        wait_until("the program to listen", || {
            assert!(program.process.try_wait().unwrap().is_none(), "{command:?} ended: {}", program.logs());
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        program
    }

    /// Access log, error log and output.
    pub(super) fn logs(&self) -> String {
        let files = fs::read_dir(self.folder.path()).unwrap().map(|entry| entry.unwrap().path());
        let logs = files.filter(|file| file.extension().is_some_and(|extension| extension == "log"));
        logs.map(|file| fs::read_to_string(file).unwrap()).collect()
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        // SIGKILL would leave nginx's worker behind.
        let _ = kill_process(Pid::from_child(&self.process), Signal::TERM);
        let _ = self.process.wait();
    }
}

pub(super) struct Rig {
    pub(super) proxy: Listening,
    pub(super) app: TestApp,
    pub(super) base_url: String,
    api: Option<RecordingApi>,
}

impl Rig {
    /// In front of an API that records its requests.
    pub(super) fn start(proxy: Proxy, policy: &str) -> Self {
        let api = RecordingApi::start();
        let rig = Self::in_front_of(api.address, proxy, policy);
        Self { api: Some(api), ..rig }
    }

    pub(super) fn in_front_of(api: SocketAddr, proxy: Proxy, policy: &str) -> Self {
        // A port that no other test's server takes once this one has stopped.
        let listen = format!("127.0.0.1:{}", free_port());
        let app =
            TestApp::builder().policy(policy).args(&["--trusted-proxy", "127.0.0.1", "--listen", &listen]).start();
        let ports = Ports { scopekey: address_of(&app.base_url), api, proxy: free_port() };
        let running = Listening::start(ports.proxy, |folder| programs::command(proxy, folder.path(), &ports));
        let base_url = format!("http://127.0.0.1:{}", ports.proxy);
        // Traefik listens before it has read its routes.
        wait_until("the proxy to ask Scopekey", || {
            Wire::to(&base_url).send("GET /", &[], "").answer().status == Some(401)
        });
        Self { app, base_url, proxy: running, api: None }
    }

    /// The same credentials, sent to the proxy.
    pub(super) fn through(&self, client: &Client) -> Client {
        Client::new(&self.base_url, &client.token)
    }

    /// The requests that reached the API since the last call.
    pub(super) fn all_received(&self) -> Vec<Received> {
        self.api.as_ref().unwrap().received.try_iter().collect()
    }

    #[track_caller]
    pub(super) fn received(&self) -> Received {
        let [only] = self.all_received().try_into().expect("one request reached the API");
        only
    }
}
