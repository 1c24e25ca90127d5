//! A mock API that records each request. It responds with 200, or with the status in the header `X-Answer-With`.

use std::net::SocketAddr;
use std::sync::mpsc::{Receiver, channel};

use crate::support::{ReceivedRequest, mock_server};

/// A request for this path makes the API close the connection without a response.
pub(super) const CRASHING_PATH: &str = "/v1/invoices/crash";

pub(super) struct RecordingApi {
    pub(super) address: SocketAddr,
    pub(super) received: Receiver<ReceivedRequest>,
}

impl RecordingApi {
    pub(super) fn start() -> Self {
        let (sender, received) = channel();
        let address = mock_server(move |received| {
            if received.request.contains(CRASHING_PATH) {
                return None;
            }
            let status = received.header_values("x-answer-with").first().map_or(200, |status| status.parse().unwrap());
            sender.send(received).ok()?;
            Some((status, "from the API".to_owned()))
        });
        Self { address, received }
    }
}
