//! Serves one client connection, over HTTP/1.1 or HTTP/2.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::http::Request;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::time::timeout;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

use super::client_connection::ClientConnection;
use super::router::HostRouter;
use crate::inbound::{self, AcceptedSocket, ClientStream, HEADER_TIMEOUT, HttpVersions, MAX_HEADER_BYTES, Socket};

const MAX_STREAMS: u32 = 256;

pub(super) async fn serve_connection(router: Arc<HostRouter>, AcceptedSocket { socket, peer, stop }: AcceptedSocket) {
    socket.limit_unsent_bytes();
    let abort = socket.abort.clone();
    let Some(Some((io, is_http2))) = stop.run_until_cancelled(negotiate(&router, socket)).await else { return };
    let Ok(peer_header) = peer.ip().to_canonical().to_string().try_into() else { return };
    let was_used = AtomicBool::new(false);
    let client = Arc::new(ClientConnection { peer, peer_header, is_http2, abort: abort.clone(), was_used });
    match is_http2 {
        true => abort.run_until_cancelled(Box::pin(serve_http2(router, io, client, stop))).await,
        false => abort.run_until_cancelled(serve_http1(&router, io, &client, stop)).await,
    };
}

/// Performs the TLS handshake, if TLS is on. Returns the stream and whether the client speaks HTTP/2.
async fn negotiate(router: &HostRouter, socket: Socket) -> Option<(ClientStream, bool)> {
    if let Some(tls) = &router.shared.tls {
        return tls.accept(socket, HttpVersions::Http1And2).await;
    }
    let is_http2 = timeout(HEADER_TIMEOUT, socket.has_http2_preface()).await.ok()?.ok()?;
    Some((Either::Left(socket), is_http2))
}

/// Serves HTTP/1.1. If the client closes its socket, its request is dropped so that the upstream can stop working.
async fn serve_http1(router: &HostRouter, io: ClientStream, client: &Arc<ClientConnection>, stop: CancellationToken) {
    let service = service_fn(|request: Request<Incoming>| router.handle(client, request).map(Ok::<_, Infallible>));
    let mut connection = pin!(inbound::http1_builder().serve_connection(TokioIo::new(io), service).with_upgrades());
    if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

async fn serve_http2(
    router: Arc<HostRouter>,
    io: ClientStream,
    client: Arc<ClientConnection>,
    stop: CancellationToken,
) {
    let weak_client = Arc::downgrade(&client);
    // `service` holds one reference to `client`, and each request in flight holds another.
    let is_idle = || {
        let was_used = weak_client.upgrade().is_some_and(|client| client.was_used.swap(false, Ordering::Relaxed));
        !was_used && weak_client.strong_count() <= 1
    };
    let service = service_fn(move |request: Request<Incoming>| {
        client.was_used.store(true, Ordering::Relaxed);
        let router = router.clone();
        let client = client.clone();
        async move { Ok::<_, Infallible>(router.handle(&client, request).await) }
    });
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder.max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEADER_BYTES as u32);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(io), service));
    let mut is_closing = false;
    loop {
        tokio::select! {
            _ = connection.as_mut() => return,
            () = stop.cancelled(), if !is_closing => {}
            // An idle connection is first asked to close, and is dropped if it is still idle at the next check.
            () = tokio::time::sleep(HEADER_TIMEOUT) => match is_idle() {
                true if is_closing => return,
                true => {}
                false => continue,
            },
        }
        connection.as_mut().graceful_shutdown();
        is_closing = true;
    }
}
