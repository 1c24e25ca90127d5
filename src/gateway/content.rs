//! A request's body: the part that is read to authorize the request, and the rest, which streams.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::header::CONTENT_ENCODING;
use axum::http::request::Parts;

use super::site::Site;
use crate::capacity::Party;
use crate::error::Result;
use crate::inbound::body::BodyReader;
use crate::inbound::is_encoded;
use crate::inbound::memory::GATEWAY_BODIES;
use crate::policy::{MAX_BODY_BYTES, Protocol, Request};

const SHORT_BYTES: usize = 4096;

pub(super) fn body_reader(sender: Party) -> BodyReader {
    BodyReader { max_bytes: MAX_BODY_BYTES, within: Duration::from_secs(300), memory: &GATEWAY_BODIES, sender }
}

pub(super) struct Content {
    pub(super) read: Option<Bytes>,
    /// How much of `read` the rules get to see, if the body has not been read whole.
    pub(super) beginning_bytes: Option<usize>,
    pub(super) unread: Body,
}

impl Content {
    pub(super) fn new(body: Body) -> Self {
        Self { read: body.is_end_stream().then(Bytes::new), beginning_bytes: None, unread: body }
    }

    /// Reads as much as the service's rules and protocol need.
    pub(super) async fn read(&mut self, site: &Site, head: &mut Parts, reader: BodyReader) -> Result {
        let is_inspected = matches!(site.service().protocol, Some(Protocol::Git | Protocol::Npm | Protocol::Openai));
        if is_inspected && is_encoded(&head.headers) {
            return self.read_and_decompress(head, reader).await;
        }
        let beginning = site.rulebook().beginning_of_body(&Request::of_head(head));
        let mut enough = beginning.map(|beginning| beginning.first_read_bytes);
        loop {
            let read = reader.read_on(self.read.take().unwrap_or_default(), &mut self.unread, enough).await?;
            let read = self.read.insert(read);
            let Some(beginning) = beginning.filter(|_| enough.is_some_and(|enough| read.len() >= enough)) else {
                self.unread = Body::empty();
                return Ok(());
            };
            self.beginning_bytes = (beginning.length)(&head.headers, read);
            if self.beginning_bytes.is_some() {
                return Ok(());
            }
            // Doubling keeps the cost of looking again linear. A short beginning is looked at as soon as it has grown.
            enough = Some(if read.len() < SHORT_BYTES { read.len() + 1 } else { read.len() * 2 });
        }
    }

    /// The upstream receives the decompressed bytes, so it cannot read anything but what was authorized.
    async fn read_and_decompress(&mut self, head: &mut Parts, reader: BodyReader) -> Result {
        let compressed = reader.read_on(Bytes::new(), &mut self.unread, None).await?;
        self.unread = Body::empty();
        self.read = Some(reader.unpack(&head.headers, &compressed).await?);
        head.headers.remove(CONTENT_ENCODING);
        Ok(())
    }

    /// Returns what the rules get to see. It is `None` if the body is unread, or is checked only as it streams.
    pub(super) fn visible(&self) -> Option<Bytes> {
        let read = self.read.as_ref().filter(|_| self.beginning_bytes != Some(0))?;
        Some(read.slice(..self.beginning_bytes.unwrap_or(read.len())))
    }
}
