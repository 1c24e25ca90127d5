//! Scopekey and a proxy, in front of an API.

use std::net::SocketAddr;

use super::programs::{self, Ports, Proxy};
use super::recording_api::RecordingApi;
use crate::raw_http::{RawConnection, free_port, socket_address};
use crate::support::ReceivedRequest;
use crate::support::{Client, ExternalServer, TestApp, wait_until};

pub(super) struct Fixture {
    pub(super) proxy: ExternalServer,
    pub(super) app: TestApp,
    pub(super) base_url: String,
    api: Option<RecordingApi>,
}

impl Fixture {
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
        let ports = Ports { scopekey: socket_address(&app.base_url), api, proxy: free_port() };
        let process = ExternalServer::start(ports.proxy, |folder| programs::command(proxy, folder.path(), &ports));
        let base_url = format!("http://127.0.0.1:{}", ports.proxy);
        // Traefik listens before it has read its routes.
        wait_until("the proxy to ask Scopekey", || {
            RawConnection::open(&base_url).send("GET /", &[], "").response().status == Some(401)
        });
        Self { app, base_url, proxy: process, api: None }
    }

    /// Returns a client that sends the token of `client` to the proxy.
    pub(super) fn via_proxy(&self, client: &Client) -> Client {
        Client::new(&self.base_url, &client.token)
    }

    /// Returns the requests that have reached the API since the last call.
    pub(super) fn all_received(&self) -> Vec<ReceivedRequest> {
        self.api.as_ref().unwrap().received.try_iter().collect()
    }

    /// Returns the request that has reached the API since the last call, and asserts that there is exactly one.
    #[track_caller]
    pub(super) fn received(&self) -> ReceivedRequest {
        let [request] = self.all_received().try_into().expect("one request reached the API");
        request
    }
}
