//! The request and response bodies that stream through the gateway.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::{Body, Bytes, HttpBody};
use axum::http::HeaderMap;
use hyper::body::{Frame, SizeHint};
use tokio::runtime::Handle;

use super::streams::{ProxyStream, WaitingOn};
use crate::capacity::Claim;
use crate::error::{Error, Result};
use crate::inbound::body::{discard, truncated};
use crate::outbound::ResponseBody;
use crate::rewrite::Rewrite;

type FramePoll = Poll<Option<Result<Frame<Bytes>>>>;

/// A body whose data passes through rewrites. Trailers are dropped, because they are headers that were never checked.
pub(super) struct RewrittenBody<B> {
    source: Option<B>,
    steps: Vec<Box<dyn Rewrite>>,
}

impl<B: HttpBody<Data = Bytes> + Unpin> RewrittenBody<B> {
    pub(super) fn new(source: B, steps: Vec<Box<dyn Rewrite>>) -> Self {
        Self { source: Some(source), steps }
    }

    fn poll(&mut self, cx: &mut Context<'_>, map_error: impl FnOnce(B::Error) -> Error) -> FramePoll {
        while let Some(source) = &mut self.source {
            let frame = if self.steps.has_ended() { None } else { ready!(Pin::new(source).poll_frame(cx)) };
            let data = match frame {
                Some(Ok(frame)) => Rewrite::push(&mut self.steps, frame.into_data().unwrap_or_default())?,
                Some(Err(cause)) => return Poll::Ready(Some(Err(map_error(cause)))),
                None => {
                    self.source = None;
                    self.steps.finish()?
                }
            };
            if !data.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(data))));
            }
        }
        Poll::Ready(None)
    }

    fn has_ended(&self) -> bool {
        self.source.as_ref().is_none_or(|source| self.steps.is_empty() && source.is_end_stream())
    }
}

/// A request body. It is polled only through the upstream's response, so [`ProxyStream::poll_open`] guards it too.
pub(super) struct Upload {
    pub(super) stream: Arc<ProxyStream>,
    /// The chunks that were buffered to authorize the request, in reverse order.
    pub(super) buffered: Vec<Bytes>,
    pub(super) rest: RewrittenBody<Body>,
    pub(super) _memory: Option<Claim>,
}

impl Upload {
    pub(super) fn buffered(stream: Arc<ProxyStream>, body: Bytes) -> Self {
        Self { stream, buffered: vec![body], rest: RewrittenBody::new(Body::empty(), Vec::new()), _memory: None }
    }
}

impl HttpBody for Upload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> FramePoll {
        let polled = match self.buffered.pop() {
            Some(chunk) => Poll::Ready(Some(Ok(Frame::data(chunk)))),
            None => self.rest.poll(cx, |_| truncated()),
        };
        match &polled {
            Poll::Ready(Some(Err(error))) => self.stream.end(error.clone()),
            Poll::Ready(_) => self.stream.set_waiting_on(WaitingOn::Upstream),
            Poll::Pending => self.stream.set_waiting_on(WaitingOn::ClientSend),
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.buffered.is_empty() && self.rest.has_ended()
    }
}

impl Drop for Upload {
    /// Drains the rest of the body. A response can arrive mid-upload, and the client must still be able to read it.
    fn drop(&mut self) {
        let rest = self.rest.source.take().filter(|rest| !rest.is_end_stream());
        if let Some((rest, runtime)) = rest.zip(Handle::try_current().ok()) {
            runtime.spawn(async { discard(&HeaderMap::new(), rest).await });
        }
    }
}

pub(super) struct Download {
    pub(super) stream: Arc<ProxyStream>,
    pub(super) body: RewrittenBody<ResponseBody>,
}

impl HttpBody for Download {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> FramePoll {
        let Self { stream, body } = &mut *self;
        if stream.client.is_http2 {
            // hyper asks for another chunk only once it has room to send one, so the wait for the client is over.
            stream.set_waiting_on(WaitingOn::Nothing);
        }
        ready!(stream.poll_open(cx))?;
        let service = &stream.service;
        let polled = body.poll(cx, |cause| service.unreachable(&cause));
        match &polled {
            Poll::Ready(Some(Ok(_))) if stream.client.is_http2 => stream.set_waiting_on(WaitingOn::ClientRead),
            Poll::Ready(Some(Err(error))) => {
                tracing::warn!(service = service.name(), %error, "an upstream response was interrupted")
            }
            _ => {}
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.has_ended()
    }

    fn size_hint(&self) -> SizeHint {
        let unchanged = self.body.source.as_ref().filter(|_| self.body.steps.is_empty());
        unchanged.map(HttpBody::size_hint).unwrap_or_default()
    }
}
