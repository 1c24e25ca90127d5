//! The HTTP client. It follows no redirect, since one would carry a credential somewhere else.
//!
//! A connection has no task of its own: it moves only while its answer is polled. So a caller that stops polling stops
//! both directions, and one that drops an answer half-way closes its connection.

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

use super::connector::{Connector, Proxying};
use crate::error::Result;

/// Many servers close an idle connection after five seconds, and a request that crosses with that is lost.
const KEPT_IDLE_FOR: Duration = Duration::from_secs(4);
const MAX_IDLE: usize = 256;
/// Also the limit on an answer's head.
const BUFFER_BYTES: usize = 128 << 10;

/// For one origin.
pub(crate) struct HttpClient {
    origin: Uri,
    connector: Connector,
    /// Since when each is idle. The newest is last.
    idle: Mutex<VecDeque<(Instant, Link)>>,
}

struct Link {
    sender: SendRequest<Body>,
    /// `None` once it has ended.
    connection: Option<Pin<Box<dyn Future<Output = hyper::Result<()>> + Send>>>,
}

/// For what only [`Link::drive`] can make ready: waking the task that has just done so would poll it in vain.
fn without_waking() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

impl Link {
    /// An error reaches the request or the body that it concerns.
    fn drive(&mut self, cx: &mut Context<'_>) {
        self.connection.take_if(|connection| connection.as_mut().poll(cx).is_ready());
    }

    fn is_idle(&mut self) -> bool {
        self.drive(&mut without_waking());
        self.connection.is_some() && self.sender.is_ready()
    }

    /// Dropping it would reset it.
    fn close(self) {
        drop(self.sender);
        let _ = self.connection.map(|mut connection| connection.as_mut().poll(&mut without_waking()));
    }
}

impl HttpClient {
    /// Only the scheme and the authority of `origin` count.
    pub(crate) fn new(origin: Uri, proxying: Proxying) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { origin, connector: Connector::new(proxying)?, idle: Mutex::default() }))
    }

    /// A request has a whole URL, or else a path and its own `Host`. The caller sets the limits on time and size.
    pub(crate) async fn send(self: &Arc<Self>, mut request: Request<Body>) -> Result<Response<Answer>, BoxError> {
        if let Some(authority) = request.uri().authority().cloned() {
            request.headers_mut().insert(HOST, HeaderValue::from_str(authority.as_str())?);
            *request.uri_mut() = request.uri().path_and_query().cloned().map(Uri::from).unwrap_or_default();
        }
        let mut idle = self.take_idle();
        loop {
            let is_reused = idle.is_some();
            let mut link = match idle.take() {
                Some(link) => link,
                None => Box::pin(self.connect()).await?,
            };
            let may_repeat = is_reused && request.method().is_safe() && request.body().is_end_stream();
            let spare = may_repeat.then(|| SpareHead::of(&request));
            let mut answering = pin!(unconstrained(link.sender.try_send_request(request)));
            let answered = poll_fn(|cx| {
                link.drive(cx);
                answering.as_mut().poll(&mut without_waking())
            });
            let mut failure = match answered.await {
                Ok(response) => {
                    return Ok(response.map(|body| Answer { body, link: Some(link), client: self.clone() }));
                }
                Err(failure) => failure,
            };
            // The server may have closed the connection just as it was taken.
            request = match (failure.take_message().filter(|_| is_reused), spare) {
                (Some(unsent), _) => unsent,
                (None, Some(spare)) if !failure.error().is_parse() => spare.into_request()?,
                (None, _) => return Err(failure.into_error().into()),
            };
        }
    }

    async fn connect(&self) -> Result<Link, BoxError> {
        let stream = self.connector.connect(self.origin.clone()).await?;
        let (sender, connection) =
            http1::Builder::new().max_buf_size(BUFFER_BYTES).writev(false).handshake(stream).await?;
        Ok(Link { sender, connection: Some(Box::pin(connection.with_upgrades())) })
    }

    fn take_idle(&self) -> Option<Link> {
        loop {
            let (since, mut link) = self.idle.lock().pop_back()?;
            if since.elapsed() < KEPT_IDLE_FOR && link.is_idle() {
                return Some(link);
            }
            link.close();
        }
    }

    fn keep(&self, link: Link) {
        let mut idle = self.idle.lock();
        idle.push_back((Instant::now(), link));
        let surplus = (idle.len() > MAX_IDLE).then(|| idle.pop_front()).flatten();
        drop(idle);
        surplus.into_iter().for_each(|(_, link)| link.close());
    }

    /// Those that have been idle for too long.
    pub(crate) fn close_idle(&self) {
        let mut idle = self.idle.lock();
        let count = idle.partition_point(|(since, _)| since.elapsed() >= KEPT_IDLE_FOR);
        let stale: Vec<_> = idle.drain(..count).collect();
        drop(idle);
        stale.into_iter().for_each(|(_, link)| link.close());
    }
}

impl Drop for HttpClient {
    fn drop(&mut self) {
        self.idle.get_mut().drain(..).for_each(|(_, link)| link.close());
    }
}

/// A copy of a request that has no body. As text, since cloning its headers one by one costs several times as much.
struct SpareHead {
    method: Method,
    uri: Uri,
    /// A line for each name, and one for each value.
    headers: Vec<u8>,
}

impl SpareHead {
    fn of(request: &Request<Body>) -> Self {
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

/// An answer's body, with its connection.
pub(crate) struct Answer {
    body: Incoming,
    link: Option<Link>,
    client: Arc<HttpClient>,
}

impl Answer {
    /// The connection itself, after a 101.
    pub(crate) async fn upgraded(response: &mut Response<Self>) -> hyper::Result<Upgraded> {
        let mut upgrading = hyper::upgrade::on(&mut *response);
        poll_fn(|cx| {
            response.body_mut().drive(cx);
            Pin::new(&mut upgrading).poll(cx)
        })
        .await
    }

    fn drive(&mut self, cx: &mut Context<'_>) {
        self.link.iter_mut().for_each(|link| link.drive(cx));
    }
}

impl HttpBody for Answer {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        if let ready @ Poll::Ready(_) = Pin::new(&mut self.body).poll_frame(&mut without_waking()) {
            return ready;
        }
        self.drive(cx);
        Pin::new(&mut self.body).poll_frame(&mut without_waking())
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Answer {
    fn drop(&mut self) {
        // One that is still at work is dropped, which resets it.
        if let Some(link) = self.link.take().filter(|link| link.sender.is_ready()) {
            self.client.keep(link);
        }
    }
}
