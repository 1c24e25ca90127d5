//! Bodies that are too large to buffer. A prefix is read to authorize the request, and the rest is checked in a stream.

use bytes::Bytes;
use http::HeaderMap;

use crate::error::Result;
use crate::rewrite::Rewrite;

/// Says how much of a body must be read before its request can be authorized.
#[derive(Clone, Copy)]
pub(crate) struct BodyPrefix {
    /// The number of bytes to read before calling `visible_length`. A shorter body is read in full.
    pub(crate) first_read_bytes: usize,
    /// Returns how many of the bytes read so far the rules get to see, or `None` if more must be read.
    pub(crate) visible_length: fn(&HeaderMap, &[u8]) -> Option<usize>,
}

/// Checks the part of a body that streams after its request has been authorized.
pub(crate) trait BodyCheck: Send {
    /// Takes the next bytes, and returns those that may now be forwarded.
    fn check_chunk(&mut self, chunk: Bytes) -> Result<Bytes>;

    /// Returns the most memory that the check can take, if that is more than a few kilobytes.
    fn max_buffered_bytes(&self) -> usize {
        0
    }

    fn require_complete(&self) -> Result;
}

impl Rewrite for Box<dyn BodyCheck> {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        self.check_chunk(chunk)
    }

    fn finish(&mut self) -> Result<Bytes> {
        self.require_complete().map(|()| Bytes::new())
    }
}
