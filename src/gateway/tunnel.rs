//! Relays a WebSocket's bytes in both directions for as long as its stream is open.

use std::pin::pin;
use std::sync::Arc;

use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;

use super::streams::ProxyStream;

pub(super) async fn relay(stream: Arc<ProxyStream>, client: OnUpgrade, upstream: Upgraded) {
    let relaying = pin!(async {
        let Ok(client) = client.await else { return };
        // An error on either side simply ends the tunnel.
        let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(upstream)).await;
    });
    let _ = stream.while_open(relaying).await;
}
