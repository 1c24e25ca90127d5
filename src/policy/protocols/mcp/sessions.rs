//! Binds an MCP session to the token or grant that started it.
//!
//! The gateway uses one upstream key for all callers, so the upstream cannot tell who owns a session. The gateway
//! therefore signs every session id and event id that it hands out, and forwards only ids that carry the caller's
//! signature. Nothing is stored per session, so this works on every server. The signature covers the token's lineage,
//! an id that survives rotation.
//!
//! Signing is not enough for a server that can resume streams. The Python SDK keeps the events of all sessions in one
//! store, keyed by request id, and different clients use the same request ids. So the gateway also makes each request
//! id unique to its session, and does not let the session's standalone GET stream be resumed.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use hmac::{Hmac, Mac};
use http::request::Parts;
use http::{HeaderMap, HeaderName, Method, Uri};
use sha2::Sha256;

use super::legacy_sse;
use super::message::{MCP_SESSION, request_id_range};
use crate::error::{Error, Result};
use crate::policy::request::Request;
use crate::rewrite::{Replace, Rewrite};

const LAST_EVENT_ID: HeaderName = HeaderName::from_static("last-event-id");
const SIGNATURE_BYTES: usize = 16;
/// A longer line in an event stream cannot be an id or an endpoint, so it is forwarded without buffering.
const MAX_LINE_BYTES: usize = 8192;

/// Separates signatures by purpose, so that an event id, which a client may influence, is not valid as a session id.
#[derive(Clone, Copy)]
enum IdKind {
    Session,
    Event,
    Request,
}

/// Signs and verifies ids for one caller at one service.
pub(super) struct SessionSigner {
    key: Hmac<Sha256>,
    /// The tag that makes request ids unique to the session. It is `None` outside a session.
    request_tag: Option<String>,
    is_get: bool,
    is_resuming: bool,
}

impl SessionSigner {
    pub(super) fn new(key: Hmac<Sha256>) -> Self {
        Self { key, request_tag: None, is_get: false, is_resuming: false }
    }

    fn mac(&self, kind: IdKind, id: &[u8]) -> Hmac<Sha256> {
        self.key.clone().chain_update([kind as u8]).chain_update(id)
    }

    fn signature(&self, kind: IdKind, id: &[u8]) -> String {
        URL_SAFE_NO_PAD.encode(&self.mac(kind, id).finalize().into_bytes()[..SIGNATURE_BYTES])
    }

    fn sign(&self, kind: IdKind, id: &[u8]) -> Vec<u8> {
        [id, b".", self.signature(kind, id).as_bytes()].concat()
    }

    /// Returns the upstream's own id, if `signed` was handed out to this caller.
    fn verify<'a>(&self, kind: IdKind, signed: &'a [u8]) -> Option<&'a [u8]> {
        let dot = memchr::memrchr(b'.', signed)?;
        let signature =
            URL_SAFE_NO_PAD.decode(&signed[dot + 1..]).ok().filter(|bytes| bytes.len() == SIGNATURE_BYTES)?;
        self.mac(kind, &signed[..dot]).verify_truncated_left(&signature).ok().map(|()| &signed[..dot])
    }

    /// Replaces the signed ids in a request with the upstream's own, and returns the URI to forward.
    pub(super) fn verify_request(&mut self, parts: &mut Parts, uri: Uri) -> Result<Uri> {
        if !self.verify_header(&mut parts.headers, MCP_SESSION, IdKind::Session) {
            return Err(unknown_session());
        }
        // Servers replay from any session's event id, so an invalid id is removed. The stream then starts over.
        self.verify_header(&mut parts.headers, LAST_EVENT_ID, IdKind::Event);
        self.request_tag = parts.headers.get(MCP_SESSION).map(|id| self.signature(IdKind::Request, id.as_bytes()));
        self.is_get = parts.method == Method::GET;
        self.is_resuming = parts.headers.contains_key(LAST_EVENT_ID);

        // The legacy SSE transport puts the session id in its message endpoint's query, under any parameter name.
        let Some(query) = uri.query() else { return Ok(uri) };
        let is_message_endpoint = legacy_sse::is_message(&Request::from_parts(parts));
        let verify_pair = |pair: &str| {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            match self.verify(IdKind::Session, value.as_bytes()) {
                Some(id) => Ok(format!("{name}={}", String::from_utf8_lossy(id))),
                None if (is_message_endpoint && !value.is_empty()) || mentions_session(pair) => Err(unknown_session()),
                None => Ok(pair.to_owned()),
            }
        };
        let pairs = query.split('&').map(verify_pair).collect::<Result<Vec<_>>>()?;
        format!("{}?{}", uri.path(), pairs.join("&")).parse().map_err(Error::internal)
    }

    /// Replaces a signed header with the upstream's id. If it is repeated or invalid, removes it and returns false.
    fn verify_header(&self, headers: &mut HeaderMap, name: HeaderName, kind: IdKind) -> bool {
        let is_repeated = headers.get_all(&name).iter().count() > 1;
        let Some(signed) = headers.remove(&name) else { return true };
        let id = self.verify(kind, signed.as_bytes()).filter(|_| !is_repeated).and_then(|id| id.try_into().ok());
        id.map(|id| headers.insert(name, id)).is_some()
    }

    /// Returns the message with a request id that is unique to its session, or `None` if nothing needs to change.
    pub(super) fn tag_request_id(&self, body: &[u8]) -> Result<Option<Vec<u8>>> {
        let Some(tag) = self.request_tag.as_ref().filter(|_| !body.is_empty()) else { return Ok(None) };
        let Some(range) = request_id_range(body)? else { return Ok(None) };
        // `s` marks a string id and `n` a number. A number is tagged at both ends, so that its quotes can be removed.
        let tagged = match &body[range.clone()] {
            [b'"', rest @ ..] => [format!("\"{tag}-s-").as_bytes(), rest].concat(),
            number @ [b'-' | b'0'..=b'9', ..] => {
                [format!("\"{tag}-n-").as_bytes(), number, format!("-{tag}\"").as_bytes()].concat()
            }
            _ => return Ok(None),
        };
        Ok(Some([&body[..range.start], &tagged, &body[range.end..]].concat()))
    }

    /// Returns the rewrites that restore request ids in a response's body, and sign the ids in an event stream.
    pub(super) fn into_rewrites(self, is_event_stream: bool, base_path: String) -> Vec<Box<dyn Rewrite>> {
        let mut rewrites = Vec::new();
        if let Some(tag) = &self.request_tag {
            let pairs = [(format!("\"{tag}-s-"), "\""), (format!("\"{tag}-n-"), ""), (format!("-{tag}\""), "")];
            rewrites.extend(pairs.map(|(tagged, plain)| Replace::boxed(tagged, plain)));
        }
        if is_event_stream {
            let expects_endpoint = self.is_get && !self.is_resuming;
            let event_signer =
                EventSigner { signer: self, base_path, expects_endpoint, line: Vec::new(), is_in_long_line: false };
            rewrites.push(Box::new(event_signer));
        }
        rewrites
    }

    pub(super) fn sign_response(&self, headers: &mut HeaderMap) -> Result {
        if let Some(id) = headers.remove(MCP_SESSION) {
            headers.insert(MCP_SESSION, self.sign(IdKind::Session, id.as_bytes()).try_into().map_err(Error::internal)?);
        }
        Ok(())
    }

    fn sign_endpoint(&self, url: &[u8]) -> Vec<u8> {
        let Some(start) = memchr::memchr(b'?', url).map(|index| index + 1) else { return url.to_vec() };
        let sign_pair = |pair: &[u8]| match memchr::memchr(b'=', pair) {
            Some(index) => [&pair[..=index], &self.sign(IdKind::Session, &pair[index + 1..])].concat(),
            None => pair.to_vec(),
        };
        let pairs: Vec<Vec<u8>> = url[start..].split(|&byte| byte == b'&').map(sign_pair).collect();
        [&url[..start], &pairs.join(&b'&')].concat()
    }
}

fn mentions_session(pair: &str) -> bool {
    percent_encoding::percent_decode_str(pair).decode_utf8_lossy().to_lowercase().contains("session")
}

/// Returns a 404, which the MCP specification tells clients to handle by starting a new session.
fn unknown_session() -> Error {
    Error::not_found("This token has no MCP session with that ID. Start a new session.")
}

/// Signs the event ids in an event stream, and the session id in the legacy SSE transport's endpoint URL.
///
/// It works on lines instead of parsed events, so that a tool's result of any size passes without being buffered.
struct EventSigner {
    signer: SessionSigner,
    base_path: String,
    /// Whether the next `data` line may be the endpoint. Only the first of a GET can be; later ones may be tool output.
    expects_endpoint: bool,
    line: Vec<u8>,
    is_in_long_line: bool,
}

impl EventSigner {
    fn take_signed_line(&mut self) -> Vec<u8> {
        let line = std::mem::take(&mut self.line);
        let value_of = |field: &[u8]| line.strip_prefix(field).map(|value| value.strip_prefix(b" ").unwrap_or(value));
        // The event ids of a standalone GET stream stay unsigned, so that the stream cannot be resumed.
        let is_resumable = !self.signer.is_get || self.signer.is_resuming;
        if let Some(id) = value_of(b"id:").filter(|id| is_resumable && !id.is_empty()) {
            return [b"id: ", &self.signer.sign(IdKind::Event, id)[..]].concat();
        }
        let data = value_of(b"data:").filter(|_| std::mem::take(&mut self.expects_endpoint));
        match data.filter(|data| !matches!(data.trim_ascii_start(), [] | [b'{' | b'[', ..])) {
            Some(url) => {
                let url = String::from_utf8_lossy(url);
                let endpoint = legacy_sse::to_gateway_endpoint(&url, &self.base_path);
                [b"data: ", &self.signer.sign_endpoint(endpoint.as_bytes())[..]].concat()
            }
            None => line,
        }
    }
}

impl Rewrite for EventSigner {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let mut output = Vec::with_capacity(chunk.len());
        for piece in chunk.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
            let (text, line_end) =
                piece.split_at(piece.len() - usize::from(matches!(piece.last(), Some(b'\r' | b'\n'))));
            if self.is_in_long_line || self.line.len() + text.len() > MAX_LINE_BYTES {
                self.expects_endpoint = false;
                self.is_in_long_line = line_end.is_empty();
                output.append(&mut self.line);
                output.extend_from_slice(piece);
                continue;
            }
            self.line.extend_from_slice(text);
            if !line_end.is_empty() {
                output.extend(self.take_signed_line());
                output.extend_from_slice(line_end);
            }
        }
        Ok(output.into())
    }

    fn finish(&mut self) -> Result<Bytes> {
        Ok(self.take_signed_line().into())
    }
}
