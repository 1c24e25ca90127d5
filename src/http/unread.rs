//! Counts a large response against its recipient's share of memory, until the client has read it.

use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::{Body, Bytes, HttpBody};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use hyper::body::{Frame, SizeHint};
use tokio::sync::mpsc;

use crate::capacity::{Claim, MIB, Party};
use crate::error::Result;
use crate::inbound::memory::RESPONSES;

/// hyper copies whatever it is given into a buffer of its own, so a body is given to it in parts of this size. A response
/// of one part is not counted.
const PART_BYTES: usize = 64 << 10;
/// What a streamed response is counted as. A few of its chunks are in memory at once.
const STREAM_BYTES: usize = 4 * MIB;

/// A response extension that says whose share the response takes. Without it, that is the client's IP address.
#[derive(Clone, Copy)]
pub(crate) struct Recipient {
    pub(crate) party: Party,
    /// Whether the client can safely ask again. Otherwise the response is sent even past the share.
    pub(crate) can_repeat: bool,
}

/// Call this before work whose response cannot be refused afterwards, and may be large.
pub(crate) fn require_room(party: Party) -> Result {
    RESPONSES.of(party).claim(party, PART_BYTES).map(drop)
}

pub(super) fn counted(response: Response, address: IpAddr) -> Response {
    let length = response.body().size_hint().exact().and_then(|length| usize::try_from(length).ok());
    let Some(length) = length.filter(|length| *length > PART_BYTES) else { return response };
    let stranger = Recipient { party: Party::address(address), can_repeat: true };
    let Recipient { party, can_repeat } = response.extensions().get().copied().unwrap_or(stranger);
    let capacity = RESPONSES.of(party);
    // A response that is larger than a whole share can still be had, one at a time.
    let claim = match capacity.claim(party, length.min(capacity.size().share)) {
        Ok(claim) => claim,
        Err(error) if can_repeat => return error.into_response(),
        Err(_) => capacity.overdraw(party, length),
    };
    response.map(|body| Body::new(InParts { body, rest: Bytes::new(), _claim: claim }))
}

/// Returns a body that takes its chunks from `chunks` as fast as the client reads them.
///
/// An error before the first chunk is returned. A later one breaks off the response, which the client then sees as incomplete.
pub(super) async fn streamed(
    party: Party,
    chunks: impl Stream<Item = Result<Vec<u8>>> + Send + 'static,
) -> Result<Body> {
    let claim = RESPONSES.of(party).claim(party, STREAM_BYTES)?;
    let mut chunks = Box::pin(chunks);
    let first = chunks.try_next().await?.unwrap_or_default();
    let (sender, mut receiver) = mpsc::channel(1);
    // A query that is dropped half-way costs its connection, so the client's hanging up must not cancel this.
    tokio::spawn(async move {
        while let Ok(slot) = sender.reserve().await {
            let Some(chunk) = chunks.next().await else { return };
            slot.send(chunk.inspect_err(|error| tracing::warn!(%error, "a response broke off")));
        }
    });
    let body = Body::from_stream(stream::iter([Ok(first)]).chain(stream::poll_fn(move |cx| receiver.poll_recv(cx))));
    Ok(Body::new(InParts { body, rest: Bytes::new(), _claim: claim }))
}

struct InParts {
    body: Body,
    /// What is left of the body's current frame.
    rest: Bytes,
    _claim: Claim,
}

impl HttpBody for InParts {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        while self.rest.is_empty() {
            let Some(frame) = ready!(Pin::new(&mut self.body).poll_frame(cx)) else { return Poll::Ready(None) };
            self.rest = frame?.into_data().unwrap_or_default();
        }
        let length = self.rest.len().min(PART_BYTES);
        Poll::Ready(Some(Ok(Frame::data(self.rest.split_to(length)))))
    }

    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact().map(|length| length + self.rest.len() as u64);
        exact.map(SizeHint::with_exact).unwrap_or_default()
    }
}
