//! Accepts and serves connections for the API and the pages.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, Request};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::routes::{Routes, is_hot_route};
use crate::error::{Error, Result};
use crate::inbound::{self, API_CONNECTIONS, AcceptedSocket, Acceptor, HttpVersions, SocketWatch, Tls, log_request};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

static NEXT_REQUEST_ID: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(rand::random()));

/// Serves `routes` until `stop` is cancelled, and then waits for the requests in progress to finish.
pub(crate) async fn serve(listener: TcpListener, tls: Option<Arc<Tls>>, routes: Arc<Routes>, stop: CancellationToken) {
    let tasks = TaskTracker::new();
    let trusted_proxies = routes.trusted_proxies();
    let acceptor = Acceptor { connections: &API_CONNECTIONS, trusted_proxies, is_tls: tls.is_some() };
    let on_accept = |socket| drop(tasks.spawn(serve_connection(socket, tls.clone(), routes.clone(), tasks.clone())));
    acceptor.run(listener, &stop, on_accept).await;
    inbound::drain(&tasks).await;
}

async fn serve_connection(accepted: AcceptedSocket, tls: Option<Arc<Tls>>, routes: Arc<Routes>, tasks: TaskTracker) {
    let AcceptedSocket { socket, peer, stop } = accepted;
    let watch = socket.watch();
    let stream = match tls {
        Some(tls) => {
            stop.run_until_cancelled(tls.accept(socket, HttpVersions::Http1)).await.flatten().map(|(stream, _)| stream)
        }
        None => Some(Either::Left(socket)),
    };
    let Some(stream) = stream else { return };
    let service = hyper::service::service_fn(|request| spawn_request(&routes, &tasks, request, peer, &watch));
    let mut builder = inbound::http1_builder();
    // Without this, a request is dropped unread if the client closes the socket right after sending it.
    builder.half_close(true);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// Runs a request in its own task, so that a closed or failed connection cannot interrupt a change halfway.
async fn spawn_request(
    routes: &Arc<Routes>,
    tasks: &TaskTracker,
    mut request: Request<Incoming>,
    peer: SocketAddr,
    socket: &SocketWatch,
) -> Result<Response, Infallible> {
    // The checks that a guarded API calls for every request stay on the connection's task, because spawning is slower.
    // They are safe to interrupt: their only write, for rate limits, is made by a background task.
    if is_hot_route(request.uri().path()) {
        return Ok(handle_request(routes, request, peer).await);
    }
    // This lets a long-running handler notice that its client has disconnected.
    request.extensions_mut().insert(socket.clone());
    let routes = routes.clone();
    let result = tasks.spawn(async move { handle_request(&routes, request, peer).await }).await;
    Ok(result.unwrap_or_else(|cause| Error::internal(cause).into_response()))
}

async fn handle_request(routes: &Routes, request: Request<Incoming>, peer: SocketAddr) -> Response {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let started = Instant::now();
    let mut response = routes.handle(request.map(Body::new), peer).await;
    let id = NEXT_REQUEST_ID.fetch_add(1, Ordering::Relaxed);
    log_request(Some(id), &method, &uri, &response, started, is_hot_route(uri.path()));
    response.headers_mut().insert(REQUEST_ID, HeaderValue::from(id));
    response
}
