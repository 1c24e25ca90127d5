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

/// The size of the parts in which a body is passed to hyper, which copies whatever it receives into its own buffer.
/// A response that fits in one part is not counted.
const PART_BYTES: usize = 64 << 10;
/// The memory that a streamed response is charged for. A few of its chunks are in memory at once.
const STREAM_BYTES: usize = 4 * MIB;

/// A response extension that names whose memory share to charge. The default is the client's IP address.
#[derive(Clone, Copy)]
pub(crate) struct Recipient {
    pub(crate) party: Party,
    /// Whether the client can safely repeat the request. If not, the response is sent even if it exceeds the share.
    pub(crate) can_retry: bool,
}

/// Fails if `party`'s share is used up. Call it before work whose response may be large and cannot be rejected later.
pub(crate) fn require_memory(party: Party) -> Result {
    RESPONSES.for_party(party).claim(party, PART_BYTES).map(drop)
}

pub(super) fn charge_response(response: Response, address: IpAddr) -> Response {
    let length = response.body().size_hint().exact().and_then(|length| usize::try_from(length).ok());
    let Some(length) = length.filter(|length| *length > PART_BYTES) else { return response };
    let anonymous = Recipient { party: Party::address(address), can_retry: true };
    let Recipient { party, can_retry } = response.extensions().get().copied().unwrap_or(anonymous);
    let capacity = RESPONSES.for_party(party);
    // The claim is capped so that a response larger than a whole share can still be sent, one at a time.
    let claim = match capacity.claim(party, length.min(capacity.limits().share)) {
        Ok(claim) => claim,
        Err(error) if can_retry => return error.into_response(),
        Err(_) => capacity.overdraw(party, length),
    };
    response.map(|body| Body::new(ChargedBody { body, unsent: Bytes::new(), _claim: claim }))
}

/// Returns a body that takes its chunks from `chunks` as fast as the client reads them.
///
/// An error before the first chunk is returned. A later error aborts the response, so the client sees it as incomplete.
pub(super) async fn stream_body(
    party: Party,
    chunks: impl Stream<Item = Result<Vec<u8>>> + Send + 'static,
) -> Result<Body> {
    let claim = RESPONSES.for_party(party).claim(party, STREAM_BYTES)?;
    let mut chunks = Box::pin(chunks);
    let first = chunks.try_next().await?.unwrap_or_default();
    let (sender, mut receiver) = mpsc::channel(1);
    // Cancelling a query halfway loses its database connection, so this task must survive a client disconnect.
    tokio::spawn(async move {
        while let Ok(slot) = sender.reserve().await {
            let Some(chunk) = chunks.next().await else { return };
            slot.send(chunk.inspect_err(|error| tracing::warn!(%error, "a response was interrupted")));
        }
    });
    let body = Body::from_stream(stream::iter([Ok(first)]).chain(stream::poll_fn(move |cx| receiver.poll_recv(cx))));
    Ok(Body::new(ChargedBody { body, unsent: Bytes::new(), _claim: claim }))
}

struct ChargedBody {
    body: Body,
    unsent: Bytes,
    _claim: Claim,
}

impl HttpBody for ChargedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        while self.unsent.is_empty() {
            let Some(frame) = ready!(Pin::new(&mut self.body).poll_frame(cx)) else { return Poll::Ready(None) };
            self.unsent = frame?.into_data().unwrap_or_default();
        }
        let length = self.unsent.len().min(PART_BYTES);
        Poll::Ready(Some(Ok(Frame::data(self.unsent.split_to(length)))))
    }

    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact().map(|length| length + self.unsent.len() as u64);
        exact.map(SizeHint::with_exact).unwrap_or_default()
    }
}
