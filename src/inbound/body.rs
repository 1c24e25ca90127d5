//! Reading a request's body, within limits on its size, its time, and its sender's share of memory.

use std::io::Read;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::HeaderMap;
use axum::http::header::EXPECT;
use http_body_util::{BodyExt, Limited};
use tokio::time::timeout;

use super::coding::unpacker;
use super::connections::ARRIVING_BODIES;
use super::memory::Memory;
use crate::capacity::{Claim, Party};
use crate::error::{Error, Kind, Result};

/// For a client to send the next part of a body.
pub(crate) const PART_WITHIN: Duration = Duration::from_secs(30);
/// A body this small is read however many large ones are under way.
pub(crate) const SMALL_BYTES: usize = 16 << 10;
const MAX_DISCARDED_BYTES: usize = 16 << 20;

/// Reads the body of one request.
#[derive(Clone, Copy)]
pub(crate) struct BodyReader {
    /// Whole mebibytes.
    pub(crate) max_bytes: usize,
    pub(crate) within: Duration,
    pub(crate) memory: &'static Memory,
    pub(crate) sender: Party,
}

/// Releases its claim when the request is done with the bytes.
struct Held {
    bytes: Vec<u8>,
    claim: Claim,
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

/// Returns whether reading all of a body is sure to take nothing from its sender's share.
pub(crate) fn is_small(body: &Body) -> bool {
    body.size_hint().upper().is_some_and(|length| length <= SMALL_BYTES as u64)
}

impl BodyReader {
    pub(crate) async fn read(self, headers: &HeaderMap, mut body: Body) -> Result<Bytes> {
        let bytes = self.read_on(Bytes::new(), &mut body, None).await;
        if bytes.is_err() {
            discard(headers, body).await;
        }
        bytes
    }

    /// Adds to what has been read, until the body ends or there is at least `enough`.
    pub(crate) async fn read_on(self, read: Bytes, body: &mut Body, enough: Option<usize>) -> Result<Bytes> {
        let _place = ARRIVING_BODIES.claim(self.sender, 1)?;
        let collecting = self.collect(read.into(), body, enough);
        timeout(self.within, collecting).await.unwrap_or_else(|_| Err(too_slow(self.within)))
    }

    async fn collect(self, bytes: Vec<u8>, body: &mut Body, enough: Option<usize>) -> Result<Bytes> {
        let mut held = Held { bytes, claim: self.claim(0)? };
        loop {
            // The hint is what remains of a declared length.
            let to_come = if enough.is_some() { 0 } else { body.size_hint().lower() };
            self.account_for(&mut held, to_come, "body")?;
            if enough.is_some_and(|enough| held.bytes.len() >= enough) {
                break;
            }
            let Some(frame) = timeout(PART_WITHIN, body.frame()).await.map_err(|_| too_slow(PART_WITHIN))? else {
                break;
            };
            held.bytes.extend_from_slice(&frame.map_err(|_| cut_short())?.into_data().unwrap_or_default());
        }
        Ok(Bytes::from_owner(held))
    }

    /// Undoes its `Content-Encoding`, and stops as soon as that goes over a limit.
    pub(crate) async fn unpack(self, headers: &HeaderMap, body: &Bytes) -> Result<Bytes> {
        let Some(mut unpacker) = unpacker(headers, body)? else { return Ok(body.clone()) };
        let damaged =
            |cause: std::io::Error| Error::invalid(format!("The body is not packed as Content-Encoding says: {cause}"));
        let unpack = move || {
            let mut held = Held { bytes: Vec::new(), claim: self.claim(0)? };
            while unpacker.by_ref().take(SMALL_BYTES as u64).read_to_end(&mut held.bytes).map_err(damaged)? > 0 {
                self.account_for(&mut held, 0, "body, once unpacked,")?;
            }
            Ok(Bytes::from_owner(held))
        };
        tokio::task::spawn_blocking(unpack).await.map_err(Error::internal)?
    }

    /// Counts memory that is used for the body in some other way.
    pub(crate) fn claim(self, bytes: usize) -> Result<Claim> {
        self.memory.of(self.sender).claim(self.sender, bytes.saturating_sub(SMALL_BYTES))
    }

    /// Counts a changed copy of the body for as long as it is in memory.
    pub(crate) fn hold(self, bytes: Vec<u8>) -> Result<Bytes> {
        Ok(Bytes::from_owner(Held { claim: self.claim(bytes.len())?, bytes }))
    }

    fn account_for(self, held: &mut Held, to_come: u64, what: &str) -> Result {
        if to_come.saturating_add(held.bytes.len() as u64) > self.max_bytes as u64 {
            let message = format!("The request's {what} is over the limit of {} MiB", self.max_bytes >> 20);
            return Err(Error::new(Kind::TooLarge, message));
        }
        held.claim.grow_to(held.bytes.len().saturating_sub(SMALL_BYTES))
    }
}

/// Before a refusal: a client that is still sending would see a reset in place of the answer.
pub(crate) async fn discard(headers: &HeaderMap, body: Body) {
    if !body.is_end_stream() && !headers.contains_key(EXPECT) {
        let mut rest = Limited::new(body, MAX_DISCARDED_BYTES);
        let _ = timeout(Duration::from_secs(1), async { while let Some(Ok(_)) = rest.frame().await {} }).await;
    }
}
