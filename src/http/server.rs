//! The connections of the API and the pages.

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

use super::routes::{Routes, is_busy};
use crate::error::{Error, Result};
use crate::inbound::{self, API_CONNECTIONS, Accepted, Acceptor, Offer, SocketWatch, Tls, log_request};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

static NEXT_REQUEST: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(rand::random()));

/// Returns once `stop` has come and the requests under way are answered.
pub(crate) async fn serve(listener: TcpListener, tls: Option<Arc<Tls>>, routes: Arc<Routes>, stop: CancellationToken) {
    let tasks = TaskTracker::new();
    let acceptor =
        Acceptor { connections: &API_CONNECTIONS, trusted_proxies: routes.trusted_proxies(), is_tls: tls.is_some() };
    let take = |accepted: Accepted| drop(tasks.spawn(converse(accepted, tls.clone(), routes.clone(), tasks.clone())));
    acceptor.run(listener, &stop, take).await;
    inbound::drain(&tasks).await;
}

async fn converse(accepted: Accepted, tls: Option<Arc<Tls>>, routes: Arc<Routes>, tasks: TaskTracker) {
    let Accepted { socket, peer, stop } = accepted;
    let watch = socket.watch();
    let wire = match tls {
        Some(tls) => stop.run_until_cancelled(tls.accept(socket, Offer::Http1)).await.flatten().map(|(wire, _)| wire),
        None => Some(Either::Left(socket)),
    };
    let Some(wire) = wire else { return };
    let service =
        hyper::service::service_fn(|request: Request<Incoming>| see_through(&routes, &tasks, request, peer, &watch));
    let mut builder = inbound::http1();
    // Otherwise a request is dropped unread when its caller closes the socket right after sending it.
    builder.half_close(true);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(wire), service));
    if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// A request runs in a task of its own, so that no fate of its connection can stop a change half-way.
async fn see_through(
    routes: &Arc<Routes>,
    tasks: &TaskTracker,
    mut request: Request<Incoming>,
    peer: SocketAddr,
    socket: &SocketWatch,
) -> Result<Response, Infallible> {
    // Their one write, for a rate, has a task of its own already, and another would slow them.
    if is_busy(request.uri().path()) {
        return Ok(answer(routes, request, peer).await);
    }
    request.extensions_mut().insert(socket.clone());
    let routes = routes.clone();
    let answered = tasks.spawn(async move { answer(&routes, request, peer).await }).await;
    Ok(answered.unwrap_or_else(|cause| Error::internal(cause).into_response()))
}

async fn answer(routes: &Routes, request: Request<Incoming>, peer: SocketAddr) -> Response {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let began = Instant::now();
    let mut response = routes.answer(request.map(Body::new), peer).await;
    let id = NEXT_REQUEST.fetch_add(1, Ordering::Relaxed);
    log_request(Some(id), &method, &uri, &response, began, is_busy(uri.path()));
    response.headers_mut().insert(REQUEST_ID, HeaderValue::from(id));
    response
}
