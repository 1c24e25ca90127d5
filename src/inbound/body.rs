//! Reading a request's body, within limits on its size, its time, and all bodies together.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::HeaderMap;
use axum::http::header::EXPECT;
use http_body_util::{BodyExt, Limited};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use crate::error::{Error, Kind, Result};

/// For a client to send the next part of a body.
pub(crate) const PART_WITHIN: Duration = Duration::from_secs(30);
/// A body this small is read however many large ones are under way.
pub(crate) const SMALL_BYTES: usize = 16 << 10;
const MAX_DISCARDED_BYTES: usize = 16 << 20;

pub(crate) struct Limits {
    /// Whole mebibytes.
    pub(crate) max_bytes: usize,
    pub(crate) within: Duration,
    /// Bytes of the larger bodies that may be in memory at once.
    pub(crate) under_way: Semaphore,
}

/// Gives its shares back when the request is done with it.
struct Held {
    bytes: Vec<u8>,
    _shares: Vec<SemaphorePermit<'static>>,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) fn too_slow(limit: Duration) -> Error {
    Error::new(Kind::TooSlow, format!("The request's body did not arrive within {} seconds", limit.as_secs()))
}

pub(crate) fn cut_short() -> Error {
    Error::invalid("The request's body was cut short")
}

impl Limits {
    pub(crate) async fn read(&'static self, headers: &HeaderMap, mut body: Body) -> Result<Bytes> {
        let bytes = self.read_on(Bytes::new(), &mut body, None).await;
        if bytes.is_err() {
            discard(headers, body).await;
        }
        bytes
    }

    /// Adds to what has been read, until the body ends or there is at least `enough`.
    pub(crate) async fn read_on(&'static self, read: Bytes, body: &mut Body, enough: Option<usize>) -> Result<Bytes> {
        let collecting = self.collect(read.into(), body, enough);
        timeout(self.within, collecting).await.unwrap_or_else(|_| Err(too_slow(self.within)))
    }

    async fn collect(&'static self, mut bytes: Vec<u8>, body: &mut Body, enough: Option<usize>) -> Result<Bytes> {
        let mut shares = Vec::new();
        loop {
            // The hint is what remains of a declared length.
            let to_come = if enough.is_some() { 0 } else { body.size_hint().lower() };
            if to_come.saturating_add(bytes.len() as u64) > self.max_bytes as u64 {
                let message = format!("The request's body is over the limit of {} MiB", self.max_bytes >> 20);
                return Err(Error::new(Kind::TooLarge, message));
            }
            while bytes.len() > (shares.len() + 1) * SMALL_BYTES {
                let busy = |_| Error::throttled("Too many large requests are under way", Duration::ZERO);
                shares.push(self.under_way.try_acquire_many(SMALL_BYTES as u32).map_err(busy)?);
            }
            if enough.is_some_and(|enough| bytes.len() >= enough) {
                break;
            }
            let Some(frame) = timeout(PART_WITHIN, body.frame()).await.map_err(|_| too_slow(PART_WITHIN))? else {
                break;
            };
            bytes.extend_from_slice(&frame.map_err(|_| cut_short())?.into_data().unwrap_or_default());
        }
        Ok(Bytes::from_owner(Held { bytes, _shares: shares }))
    }
}

/// Before a refusal: a client that is still sending would see a reset in place of the answer.
pub(crate) async fn discard(headers: &HeaderMap, body: Body) {
    if !body.is_end_stream() && !headers.contains_key(EXPECT) {
        let mut rest = Limited::new(body, MAX_DISCARDED_BYTES);
        let _ = timeout(Duration::from_secs(1), async { while let Some(Ok(_)) = rest.frame().await {} }).await;
    }
}
