//! The HTTP client. It never follows a redirect, because that could send a credential to another host.
//!
//! A connection has no task of its own, and makes progress only while its response is polled. So a caller that stops
//! polling pauses both directions, and a caller that drops an unfinished response closes the connection.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use axum::BoxError;
use axum::body::{Body, Bytes, HttpBody};
use axum::http::header::HOST;
use axum::http::{HeaderValue, Method, Request, Response, Uri};
use hyper::body::{Frame, Incoming, SizeHint};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::upgrade::Upgraded;
use parking_lot::Mutex;
use tokio::task::coop::unconstrained;

use super::connector::{Connector, ProxyMode};
use crate::error::Result;

/// Many servers close an idle connection after five seconds, and a request sent at that moment is lost.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
const MAX_IDLE: usize = 256;
/// The size of a connection's buffer, which also limits the size of a response's headers.
const BUFFER_BYTES: usize = 128 << 10;

/// An HTTP/1.1 client with a connection pool for one origin.
pub(crate) struct HttpClient {
    origin: Uri,
    connector: Connector,
    /// The idle connections, each with the time at which it became idle. The newest is last.
    idle: Mutex<VecDeque<(Instant, Connection)>>,
}

struct Connection {
    sender: SendRequest<Body>,
    /// The future that performs the connection's I/O. It is `None` once the connection has ended.
    driver: Option<Pin<Box<dyn Future<Output = hyper::Result<()>> + Send>>>,
}

/// Returns a context that wakes nobody, for futures that only [`Connection::drive`] makes ready. They are polled right
/// after `drive` anyway, so a wake-up would only cause a wasted poll.
fn noop_context() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

impl Connection {
    /// Polls the connection. Its error is ignored here, because hyper also reports it to the affected request or body.
    fn drive(&mut self, cx: &mut Context<'_>) {
        self.driver.take_if(|connection| connection.as_mut().poll(cx).is_ready());
    }

    fn is_reusable(&mut self) -> bool {
        self.drive(&mut noop_context());
        self.driver.is_some() && self.sender.is_ready()
    }

    /// Closes the connection gracefully. Simply dropping it would send a TCP reset.
    fn close(self) {
        drop(self.sender);
        let _ = self.driver.map(|mut connection| connection.as_mut().poll(&mut noop_context()));
    }
}

impl HttpClient {
    /// Creates a client. Only the scheme and the authority of `origin` are used.
    pub(super) fn new(origin: Uri, proxy_mode: ProxyMode) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { origin, connector: Connector::new(proxy_mode)?, idle: Mutex::default() }))
    }

    /// Creates a client whose requests carry secrets. Plain HTTP never goes through a proxy, which could read them.
    pub(crate) fn for_secrets(origin: Uri) -> Result<Arc<Self>> {
        let proxy_mode = if origin.scheme_str() == Some("https") { ProxyMode::FromEnv } else { ProxyMode::Direct };
        Self::new(origin, proxy_mode)
    }

    /// Sends a request that has an absolute URL, or a path and a `Host` header. The caller must limit time and size.
    pub(crate) async fn send(self: &Arc<Self>, mut request: Request<Body>) -> Result<Response<ResponseBody>, BoxError> {
        if let Some(authority) = request.uri().authority().cloned() {
            request.headers_mut().insert(HOST, HeaderValue::from_str(authority.as_str())?);
            *request.uri_mut() = request.uri().path_and_query().cloned().map(Uri::from).unwrap_or_default();
        }
        let mut idle = self.take_idle();
        loop {
            let is_reused = idle.is_some();
            let mut connection = match idle.take() {
                Some(connection) => connection,
                None => Box::pin(self.connect()).await?,
            };
            let may_retry = is_reused && request.method().is_safe() && request.body().is_end_stream();
            let retry_copy = may_retry.then(|| RetryCopy::new(&request));
            // Without `unconstrained`, tokio could make this future yield, and the no-op waker would never resume it.
            let mut sending = pin!(unconstrained(connection.sender.try_send_request(request)));
            let exchange = poll_fn(|cx| {
                connection.drive(cx);
                sending.as_mut().poll(&mut noop_context())
            });
            let mut failure = match exchange.await {
                Ok(response) => {
                    let connection = Some(connection);
                    return Ok(response.map(|body| ResponseBody { body, connection, client: self.clone() }));
                }
                Err(failure) => failure,
            };
            // The server may have closed a pooled connection just as it was reused, so retry if that is safe.
            request = match (failure.take_message().filter(|_| is_reused), retry_copy) {
                (Some(unsent), _) => unsent,
                (None, Some(retry_copy)) if !failure.error().is_parse() => retry_copy.into_request()?,
                (None, _) => return Err(failure.into_error().into()),
            };
        }
    }

    async fn connect(&self) -> Result<Connection, BoxError> {
        let stream = self.connector.connect(self.origin.clone()).await?;
        let (sender, driver) = http1::Builder::new().max_buf_size(BUFFER_BYTES).writev(false).handshake(stream).await?;
        Ok(Connection { sender, driver: Some(Box::pin(driver.with_upgrades())) })
    }

    fn take_idle(&self) -> Option<Connection> {
        loop {
            let (since, mut connection) = self.idle.lock().pop_back()?;
            if since.elapsed() < IDLE_TIMEOUT && connection.is_reusable() {
                return Some(connection);
            }
            connection.close();
        }
    }

    fn return_to_pool(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        idle.push_back((Instant::now(), connection));
        let surplus = (idle.len() > MAX_IDLE).then(|| idle.pop_front()).flatten();
        drop(idle);
        surplus.into_iter().for_each(|(_, connection)| connection.close());
    }

    pub(crate) fn close_idle(&self) {
        let mut idle = self.idle.lock();
        let count = idle.partition_point(|(since, _)| since.elapsed() >= IDLE_TIMEOUT);
        let stale: Vec<_> = idle.drain(..count).collect();
        drop(idle);
        stale.into_iter().for_each(|(_, connection)| connection.close());
    }
}

impl Drop for HttpClient {
    fn drop(&mut self) {
        self.idle.get_mut().drain(..).for_each(|(_, connection)| connection.close());
    }
}

/// A copy of a request without a body, for a retry. Its headers are kept as text, which is much cheaper than cloning.
struct RetryCopy {
    method: Method,
    uri: Uri,
    /// The headers' names and values, on alternating lines.
    headers: Vec<u8>,
}

impl RetryCopy {
    fn new(request: &Request<Body>) -> Self {
        let mut headers = Vec::with_capacity(512);
        for (name, value) in request.headers() {
            for line in [name.as_ref(), value.as_bytes()] {
                headers.extend_from_slice(line);
                headers.push(b'\n');
            }
        }
        Self { method: request.method().clone(), uri: request.uri().clone(), headers }
    }

    fn into_request(self) -> Result<Request<Body>, BoxError> {
        let mut request = Request::builder();
        let mut lines = self.headers.split(|&byte| byte == b'\n');
        while let (Some(name), Some(value)) = (lines.next(), lines.next()) {
            request = request.header(name, value);
        }
        Ok(request.method(self.method).uri(self.uri).body(Body::empty())?)
    }
}

/// A response's body, which owns the connection that it arrives on.
pub(crate) struct ResponseBody {
    body: Incoming,
    connection: Option<Connection>,
    client: Arc<HttpClient>,
}

impl ResponseBody {
    /// Returns the underlying connection after a `101 Switching Protocols` response.
    pub(crate) async fn upgrade(response: &mut Response<Self>) -> hyper::Result<Upgraded> {
        let mut upgrading = hyper::upgrade::on(&mut *response);
        poll_fn(|cx| {
            response.body_mut().drive(cx);
            Pin::new(&mut upgrading).poll(cx)
        })
        .await
    }

    fn drive(&mut self, cx: &mut Context<'_>) {
        self.connection.iter_mut().for_each(|connection| connection.drive(cx));
    }
}

impl HttpBody for ResponseBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        if let ready @ Poll::Ready(_) = Pin::new(&mut self.body).poll_frame(&mut noop_context()) {
            return ready;
        }
        self.drive(cx);
        Pin::new(&mut self.body).poll_frame(&mut noop_context())
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for ResponseBody {
    fn drop(&mut self) {
        // A connection that is still busy cannot be reused. It is dropped instead, which resets it.
        if let Some(connection) = self.connection.take().filter(|connection| connection.sender.is_ready()) {
            self.client.return_to_pool(connection);
        }
    }
}
