//! Reads a request's body, within limits on its size, its duration and its sender's share of memory.

use std::io::Read;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::HeaderMap;
use axum::http::header::EXPECT;
use http_body_util::{BodyExt, Limited};
use tokio::time::timeout;

use super::connections::INCOMING_BODIES;
use super::encoding::new_decoder;
use super::memory::MemoryBudget;
use crate::capacity::{Claim, Party};
use crate::error::{Error, Kind, Result};

/// How long a client may take to send the next chunk of a body.
pub(crate) const CHUNK_TIMEOUT: Duration = Duration::from_secs(30);
/// A body up to this size does not count against any memory limit, so large bodies cannot crowd it out.
pub(crate) const SMALL_BODY_BYTES: usize = 16 << 10;
const MAX_DISCARDED_BYTES: usize = 16 << 20;

#[derive(Clone, Copy)]
pub(crate) struct BodyReader {
    /// The size limit. It must be a whole number of mebibytes, because the error message states it in MiB.
    pub(crate) max_bytes: usize,
    pub(crate) timeout: Duration,
    pub(crate) memory: &'static MemoryBudget,
    pub(crate) sender: Party,
}

/// A buffer together with its claim on memory, which is released when the buffer is dropped.
struct ClaimedBytes {
    bytes: Vec<u8>,
    claim: Claim,
}

impl AsRef<[u8]> for ClaimedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) fn too_slow(limit: Duration) -> Error {
    Error::new(Kind::TooSlow, format!("The request's body did not arrive within {} seconds", limit.as_secs()))
}

pub(crate) fn truncated() -> Error {
    Error::invalid("The request's body is incomplete")
}

/// Returns whether the body is known to be small enough not to count against its sender's share of memory.
pub(crate) fn is_small(body: &Body) -> bool {
    body.size_hint().upper().is_some_and(|length| length <= SMALL_BODY_BYTES as u64)
}

impl BodyReader {
    pub(crate) async fn read(self, headers: &HeaderMap, mut body: Body) -> Result<Bytes> {
        let bytes = self.read_more(Bytes::new(), &mut body, None).await;
        if bytes.is_err() {
            discard(headers, body).await;
        }
        bytes
    }

    /// Appends to `buffered` until the body ends or the buffer has at least `min_bytes`.
    pub(crate) async fn read_more(self, buffered: Bytes, body: &mut Body, min_bytes: Option<usize>) -> Result<Bytes> {
        let _slot = INCOMING_BODIES.claim(self.sender, 1)?;
        let collecting = self.collect(buffered.into(), body, min_bytes);
        timeout(self.timeout, collecting).await.unwrap_or_else(|_| Err(too_slow(self.timeout)))
    }

    async fn collect(self, bytes: Vec<u8>, body: &mut Body, min_bytes: Option<usize>) -> Result<Bytes> {
        let mut buffer = ClaimedBytes { bytes, claim: self.claim(0)? };
        loop {
            // The size hint is the part of `Content-Length` that has not arrived yet.
            let remaining = if min_bytes.is_some() { 0 } else { body.size_hint().lower() };
            self.check_size_and_claim(&mut buffer, remaining, "body")?;
            if min_bytes.is_some_and(|min_bytes| buffer.bytes.len() >= min_bytes) {
                break;
            }
            let next = timeout(CHUNK_TIMEOUT, body.frame()).await.map_err(|_| too_slow(CHUNK_TIMEOUT))?;
            let Some(frame) = next else { break };
            buffer.bytes.extend_from_slice(&frame.map_err(|_| truncated())?.into_data().unwrap_or_default());
        }
        Ok(Bytes::from_owner(buffer))
    }

    /// Decodes the body's `Content-Encoding`, and fails as soon as the output exceeds the size or memory limit.
    pub(crate) async fn decompress(self, headers: &HeaderMap, body: &Bytes) -> Result<Bytes> {
        let Some(mut decoder) = new_decoder(headers, body)? else { return Ok(body.clone()) };
        let corrupt = |cause: std::io::Error| {
            Error::invalid(format!("The body is not compressed as its Content-Encoding says: {cause}"))
        };
        let decompress = move || {
            let mut buffer = ClaimedBytes { bytes: Vec::new(), claim: self.claim(0)? };
            while decoder.by_ref().take(SMALL_BODY_BYTES as u64).read_to_end(&mut buffer.bytes).map_err(corrupt)? > 0 {
                self.check_size_and_claim(&mut buffer, 0, "decompressed body")?;
            }
            Ok(Bytes::from_owner(buffer))
        };
        tokio::task::spawn_blocking(decompress).await.map_err(Error::internal)?
    }

    /// Claims `bytes` of the sender's share of memory, less the [`SMALL_BODY_BYTES`] that are always free.
    pub(crate) fn claim(self, bytes: usize) -> Result<Claim> {
        self.memory.for_party(self.sender).claim(self.sender, bytes.saturating_sub(SMALL_BODY_BYTES))
    }

    /// Counts a modified copy of the body against the sender's share until the copy is dropped.
    pub(crate) fn track(self, bytes: Vec<u8>) -> Result<Bytes> {
        Ok(Bytes::from_owner(ClaimedBytes { claim: self.claim(bytes.len())?, bytes }))
    }

    fn check_size_and_claim(self, buffer: &mut ClaimedBytes, remaining: u64, subject: &str) -> Result {
        if remaining.saturating_add(buffer.bytes.len() as u64) > self.max_bytes as u64 {
            let message = format!("The request's {subject} is over the limit of {} MiB", self.max_bytes >> 20);
            return Err(Error::new(Kind::TooLarge, message));
        }
        buffer.claim.grow_to(buffer.bytes.len().saturating_sub(SMALL_BODY_BYTES))
    }
}

/// Drains a body before an error is sent. A client that is still sending would otherwise see a reset, not the response.
/// With `Expect` nothing is read, because reading would send `100 Continue` and so invite the upload.
pub(crate) async fn discard(headers: &HeaderMap, body: Body) {
    if !body.is_end_stream() && !headers.contains_key(EXPECT) {
        drain(Body::new(Limited::new(body, MAX_DISCARDED_BYTES)), Duration::from_secs(1)).await;
    }
}

/// Reads and drops a body, until it ends or `time_limit` has passed.
pub(crate) async fn drain(mut body: Body, time_limit: Duration) {
    let _ = timeout(time_limit, async { while let Some(Ok(_)) = body.frame().await {} }).await;
}
