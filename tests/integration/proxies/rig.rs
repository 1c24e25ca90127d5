//! Scopekey and a proxy, in front of an API.

use std::net::SocketAddr;

use super::programs::{self, Ports, Proxy};
use super::recording_api::RecordingApi;
use crate::support::Received;
use crate::support::{Client, Listening, TestApp, wait_until};
use crate::wire::{Wire, address_of, free_port};

pub(super) struct Rig {
    pub(super) proxy: Listening,
    pub(super) app: TestApp,
    pub(super) base_url: String,
    api: Option<RecordingApi>,
}

impl Rig {
    /// Starts Scopekey and the proxy in front of an API that records its requests.
    pub(super) fn start(proxy: Proxy, policy: &str) -> Self {
        let api = RecordingApi::start();
        let fixture = Self::in_front_of(api.address, proxy, policy);
        Self { api: Some(api), ..fixture }
    }

    pub(super) fn in_front_of(api: SocketAddr, proxy: Proxy, policy: &str) -> Self {
        // Use a port that no other test's server will take after this server has stopped.
        let listen = format!("127.0.0.1:{}", free_port());
        let app =
            TestApp::builder().policy(policy).args(&["--trusted-proxy", "127.0.0.1", "--listen", &listen]).start();
        let ports = Ports { scopekey: address_of(&app.base_url), api, proxy: free_port() };
        let process = Listening::start(ports.proxy, |folder| programs::command(proxy, folder.path(), &ports));
        let base_url = format!("http://127.0.0.1:{}", ports.proxy);
        // Traefik listens before it has read its routes.
        wait_until("the proxy to ask Scopekey", || {
            Wire::to(&base_url).send("GET /", &[], "").answer().status == Some(401)
        });
        Self { app, base_url, proxy: process, api: None }
    }

    /// Returns a client that sends the token of `client` to the proxy.
    pub(super) fn through(&self, client: &Client) -> Client {
        Client::new(&self.base_url, &client.token)
    }

    /// Returns the requests that have reached the API since the last call.
    pub(super) fn all_received(&self) -> Vec<Received> {
        self.api.as_ref().unwrap().received.try_iter().collect()
    }

    #[track_caller]
    pub(super) fn received(&self) -> Received {
        let [request] = self.all_received().try_into().expect("one request reached the API");
        request
    }
}
