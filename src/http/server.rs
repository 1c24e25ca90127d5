//! Connections: accepting them, timing them out, logging their requests, and draining them.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, Method, Request, Uri};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Level;

use super::routes::{Routes, is_busy};
use crate::error::{Error, Result};
use crate::secret::redact;

/// For a request's head to arrive, which is also how long a connection may idle.
const HEAD_WITHIN: Duration = Duration::from_secs(15);
const MAX_HEAD_BYTES: usize = 64 << 10;
const DRAIN_WITHIN: Duration = Duration::from_secs(20);
const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

static NEXT_REQUEST: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(rand::random()));

pub(crate) async fn listen(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let failed = |cause: std::io::Error| Error::unavailable(format!("Cannot listen on {address}"), cause);
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let bound = listener.local_addr().map_err(failed)?;
    Ok((listener, bound))
}

/// Returns once `stop` has come and the requests under way are answered.
pub(crate) async fn serve(listener: TcpListener, routes: Routes, stop: CancellationToken) {
    let routes = Arc::new(routes);
    let tasks = TaskTracker::new();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, peer)) => {
                tasks.spawn(converse(stream, peer, routes.clone(), tasks.clone(), stop.child_token()));
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    tasks.close();
    if tokio::time::timeout(DRAIN_WITHIN, tasks.wait()).await.is_err() {
        tracing::warn!(tasks = tasks.len(), "stopping with requests unanswered");
    }
}

async fn converse(
    stream: TcpStream,
    peer: SocketAddr,
    routes: Arc<Routes>,
    tasks: TaskTracker,
    stop: CancellationToken,
) {
    // Neither option is needed for correctness. The second drops a client that has stopped reading.
    let _ = stream.set_nodelay(true);
    #[cfg(target_os = "linux")]
    let _ = rustix::net::sockopt::set_tcp_user_timeout(&stream, 30_000);

    let service = hyper::service::service_fn(|request: Request<Incoming>| see_through(&routes, &tasks, request, peer));
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_WITHIN).max_buf_size(MAX_HEAD_BYTES).writev(false);
    // Otherwise a request is dropped unread when its caller closes the socket right after sending it.
    builder.half_close(true);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// A request runs in a task of its own, so that no fate of its connection can stop a change half-way.
async fn see_through(
    routes: &Arc<Routes>,
    tasks: &TaskTracker,
    request: Request<Incoming>,
    peer: SocketAddr,
) -> Result<Response, Infallible> {
    // These write nothing, and a task would slow them.
    if is_busy(request.uri().path()) {
        return Ok(answer(routes, request, peer).await);
    }
    let routes = routes.clone();
    let answered = tasks.spawn(async move { answer(&routes, request, peer).await }).await;
    Ok(answered.unwrap_or_else(|cause| Error::internal(cause).into_response()))
}

async fn answer(routes: &Routes, request: Request<Incoming>, peer: SocketAddr) -> Response {
    let (method, uri, began) = (request.method().clone(), request.uri().clone(), Instant::now());
    let mut response = routes.answer(request.map(Body::new), peer).await;
    let id = NEXT_REQUEST.fetch_add(1, Ordering::Relaxed);
    log(id, &method, &uri, &response, began);
    response.headers_mut().insert(REQUEST_ID, HeaderValue::from(id));
    response
}

fn log(id: u64, method: &Method, uri: &Uri, response: &Response, began: Instant) {
    let error = response.extensions().get::<Arc<Error>>();
    macro_rules! line {
        ($level:expr) => {
            tracing::event!(
                $level,
                request_id = %id,
                method = &*redact(method.as_str()),
                // The query may hold a token or a link's code, so it stays out.
                path = loggable(uri.path()).as_str(),
                status = response.status().as_u16(),
                ms = began.elapsed().as_millis() as u64,
                error = error.map(ToString::to_string),
                "request"
            )
        };
    }
    match error {
        Some(_) => line!(Level::ERROR),
        None if is_busy(uri.path()) => line!(Level::DEBUG),
        None => line!(Level::INFO),
    }
}

/// An encoded `?` is a query that was mangled on its way.
fn loggable(path: &str) -> String {
    let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
    redact(&decoded).chars().take_while(|&character| character != '?').take(300).collect()
}
