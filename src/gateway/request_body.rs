//! A request's body, split into the part that is buffered to authorize the request and the rest, which streams.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::header::CONTENT_ENCODING;
use axum::http::request::Parts;

use super::proxy_service::ProxyService;
use crate::capacity::Party;
use crate::error::Result;
use crate::inbound::body::BodyReader;
use crate::inbound::can_decode;
use crate::inbound::memory::GATEWAY_BODIES;
use crate::policy::{MAX_BODY_BYTES, Request, is_encoded};

const SHORT_PREFIX_BYTES: usize = 4096;

pub(super) fn body_reader(sender: Party) -> BodyReader {
    BodyReader { max_bytes: MAX_BODY_BYTES, timeout: Duration::from_secs(300), memory: &GATEWAY_BODIES, sender }
}

pub(super) struct RequestBody {
    pub(super) buffer: Option<Bytes>,
    /// How many bytes of `buffer` the rules may see. It is set only if the body has not been read in full.
    pub(super) prefix_len: Option<usize>,
    pub(super) unread: Body,
}

impl RequestBody {
    pub(super) fn new(body: Body) -> Self {
        Self { buffer: body.is_end_stream().then(Bytes::new), prefix_len: None, unread: body }
    }

    pub(super) fn from_bytes(body: Vec<u8>) -> Self {
        Self { buffer: Some(body.into()), prefix_len: None, unread: Body::empty() }
    }

    /// Buffers as much of the body as the service's rules and protocol need.
    pub(super) async fn buffer(&mut self, service: &ProxyService, parts: &mut Parts, reader: BodyReader) -> Result {
        if is_encoded(&parts.headers)
            && (service.protocol().info().requires_readable_body || can_decode(&parts.headers))
        {
            return self.read_and_decompress(parts, reader).await;
        }
        let prefix = service.rulebook().body_prefix(&Request::from_parts(parts));
        let mut min_bytes = prefix.map(|prefix| prefix.first_read_bytes);
        loop {
            let buffer = reader.read_more(self.buffer.take().unwrap_or_default(), &mut self.unread, min_bytes).await?;
            let buffer = self.buffer.insert(buffer);
            // If no prefix applies, or the read returned fewer bytes than it asked for, the whole body has been read.
            let Some(prefix) = prefix.filter(|_| min_bytes.is_some_and(|min_bytes| buffer.len() >= min_bytes)) else {
                self.unread = Body::empty();
                return Ok(());
            };
            self.prefix_len = (prefix.visible_length)(&parts.headers, buffer);
            if self.prefix_len.is_some() {
                return Ok(());
            }
            // Doubling keeps the total cost of re-parsing linear. A short prefix is re-parsed whenever it grows.
            min_bytes = Some(if buffer.len() < SHORT_PREFIX_BYTES { buffer.len() + 1 } else { buffer.len() * 2 });
        }
    }

    /// Decompresses the whole body. The upstream receives the decompressed bytes, so it reads only what was authorized.
    async fn read_and_decompress(&mut self, parts: &mut Parts, reader: BodyReader) -> Result {
        let compressed = reader.read_more(Bytes::new(), &mut self.unread, None).await?;
        self.unread = Body::empty();
        self.buffer = Some(reader.decompress(&parts.headers, &compressed).await?);
        parts.headers.remove(CONTENT_ENCODING);
        Ok(())
    }

    /// Returns the bytes that the rules may see, or `None` if the body is unread or is checked only as it streams.
    pub(super) fn visible(&self) -> Option<Bytes> {
        let buffer = self.buffer.as_ref().filter(|_| self.prefix_len != Some(0))?;
        Some(buffer.slice(..self.prefix_len.unwrap_or(buffer.len())))
    }
}
