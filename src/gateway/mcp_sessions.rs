//! Ties an MCP session to the token or grant that began it.
//!
//! The upstream sees one shared key, so it cannot tell whose session an id is. The gateway therefore adds a signature to
//! every session id and event id that it hands out, and forwards only ids that carry the caller's signature. Nothing is
//! stored for a session, so this holds on every server. The signature names the token's lineage, which rotation keeps.
//!
//! That alone is not enough for a server that can resume streams. The Python SDK keeps the events of all sessions in one
//! store, under the id of the request that they answer, and clients number their requests alike. So the gateway also
//! makes each request's id unique to its session, and does not let the session's general stream be resumed.

use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method, Uri};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::rewriting::{Replace, Rewrite};
use crate::access::{Gate, Pass};
use crate::error::{Error, Result};
use crate::policy::{MCP_SESSION, RequestPath, mcp_request_id};

const LAST_EVENT_ID: HeaderName = HeaderName::from_static("last-event-id");
const SIGNATURE_BYTES: usize = 16;
/// A longer line of an event stream is neither an id nor an endpoint, and passes without being held.
const MAX_HELD_LINE_BYTES: usize = 8192;

/// Keeps an event id, which a server may derive from what a client has sent, from passing for a session id.
#[derive(Clone, Copy)]
enum IdKind {
    Session,
    Event,
    Request,
}

/// Signs and verifies ids for one caller at one service.
pub(super) struct SessionSigner {
    key: Hmac<Sha256>,
    /// Goes into the ids of the session's requests. `None` outside a session.
    request_tag: Option<String>,
    is_get: bool,
    is_resuming: bool,
}

impl SessionSigner {
    /// `pass` is `None` on a public route, where all callers count as one.
    pub(super) async fn new(gate: &Gate, service: &str, pass: Option<&Pass>) -> Result<Self> {
        let lineage = pass.map_or(0, |pass| pass.permit.token().lineage);
        let key = gate.session_key().await?.clone().chain_update(format!("{service} {lineage} "));
        Ok(Self { key, request_tag: None, is_get: false, is_resuming: false })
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
    pub(super) fn verify_request(&mut self, head: &mut Parts, uri: Uri) -> Result<Uri> {
        if !self.verify_header(&mut head.headers, MCP_SESSION, IdKind::Session) {
            return Err(unknown_session());
        }
        // Servers replay from any event id, whichever session it is from. Without one, the stream just starts afresh.
        self.verify_header(&mut head.headers, LAST_EVENT_ID, IdKind::Event);
        self.request_tag = head.headers.get(MCP_SESSION).map(|id| self.signature(IdKind::Request, id.as_bytes()));
        self.is_get = head.method == Method::GET;
        self.is_resuming = head.headers.contains_key(LAST_EVENT_ID);

        // The older transport names the session in the query of its message endpoint, under a name of the server's choice.
        let Some(query) = uri.query() else { return Ok(uri) };
        let path = RequestPath::parse(head.uri.path())?;
        let is_message_endpoint = matches!(path.as_str().trim_end_matches('/'), "message" | "messages");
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

    /// Removes the header and returns false if it is given twice or lacks this caller's signature.
    fn verify_header(&self, headers: &mut HeaderMap, name: HeaderName, kind: IdKind) -> bool {
        let is_repeated = headers.get_all(&name).iter().count() > 1;
        let Some(signed) = headers.remove(&name) else { return true };
        let id = self.verify(kind, signed.as_bytes()).filter(|_| !is_repeated).and_then(|id| id.try_into().ok());
        id.map(|id| headers.insert(name, id)).is_some()
    }

    /// Returns the message with a request id that is unique to its session, or `None` if nothing needs to change.
    pub(super) fn tag_request_id(&self, body: &[u8]) -> Result<Option<Vec<u8>>> {
        let Some(tag) = self.request_tag.as_ref().filter(|_| !body.is_empty()) else { return Ok(None) };
        let Some(place) = mcp_request_id(body)? else { return Ok(None) };
        let tagged = match &body[place.clone()] {
            [b'"', rest @ ..] => [format!("\"{tag}-s-").as_bytes(), rest].concat(),
            number @ [b'-' | b'0'..=b'9', ..] => {
                [format!("\"{tag}-n-").as_bytes(), number, format!("-{tag}\"").as_bytes()].concat()
            }
            _ => return Ok(None),
        };
        Ok(Some([&body[..place.start], &tagged, &body[place.end..]].concat()))
    }

    /// Returns the steps that restore request ids in a response's body, and sign the ids in an event stream.
    pub(super) fn into_rewrites(self, is_event_stream: bool) -> Vec<Box<dyn Rewrite>> {
        let mut steps = Vec::new();
        if let Some(tag) = &self.request_tag {
            let pairs = [(format!("\"{tag}-s-"), "\""), (format!("\"{tag}-n-"), ""), (format!("-{tag}\""), "")];
            steps.extend(pairs.map(|(tagged, plain)| Replace::boxed(tagged, plain)));
        }
        if is_event_stream {
            let expects_endpoint = self.is_get && !self.is_resuming;
            steps.push(Box::new(SignedEvents {
                signer: self,
                expects_endpoint,
                line: Vec::new(),
                is_in_long_line: false,
            }));
        }
        steps
    }

    pub(super) fn sign_response(&self, headers: &mut HeaderMap) -> Result {
        if let Some(id) = headers.remove(MCP_SESSION) {
            headers.insert(MCP_SESSION, self.sign(IdKind::Session, id.as_bytes()).try_into().map_err(Error::internal)?);
        }
        Ok(())
    }

    fn sign_endpoint(&self, url: &[u8]) -> Vec<u8> {
        let Some(start) = memchr::memchr(b'?', url).map(|at| at + 1) else { return url.to_vec() };
        let sign_pair = |pair: &[u8]| match memchr::memchr(b'=', pair) {
            Some(at) => [&pair[..=at], &self.sign(IdKind::Session, &pair[at + 1..])].concat(),
            None => pair.to_vec(),
        };
        let pairs: Vec<Vec<u8>> = url[start..].split(|&byte| byte == b'&').map(sign_pair).collect();
        [&url[..start], &pairs.join(&b'&')].concat()
    }
}

fn mentions_session(pair: &str) -> bool {
    percent_encoding::percent_decode_str(pair).decode_utf8_lossy().to_lowercase().contains("session")
}

/// MCP tells a client that gets a 404 to begin a new session.
fn unknown_session() -> Error {
    Error::not_found("This token has no MCP session with that id. Begin a new session.")
}

/// Signs the event ids in an event stream, and the older transport's endpoint.
struct SignedEvents {
    signer: SessionSigner,
    /// Only the first data of a GET's stream can be the endpoint. Later data could be a tool's output.
    expects_endpoint: bool,
    line: Vec<u8>,
    is_in_long_line: bool,
}

impl SignedEvents {
    fn signed_line(&mut self) -> Vec<u8> {
        let line = std::mem::take(&mut self.line);
        let value_of = |field: &[u8]| line.strip_prefix(field).map(|value| value.strip_prefix(b" ").unwrap_or(value));
        let is_resumable = !self.signer.is_get || self.signer.is_resuming;
        if let Some(id) = value_of(b"id:").filter(|id| is_resumable && !id.is_empty()) {
            return [b"id: ", &self.signer.sign(IdKind::Event, id)[..]].concat();
        }
        let data = value_of(b"data:").filter(|_| std::mem::take(&mut self.expects_endpoint));
        match data.filter(|data| !matches!(data.trim_ascii_start(), [] | [b'{' | b'[', ..])) {
            Some(url) => [b"data: ", &self.signer.sign_endpoint(url)[..]].concat(),
            None => line,
        }
    }
}

impl Rewrite for SignedEvents {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let mut passed = Vec::with_capacity(chunk.len());
        for piece in chunk.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
            let (text, line_end) =
                piece.split_at(piece.len() - usize::from(matches!(piece.last(), Some(b'\r' | b'\n'))));
            if self.is_in_long_line || self.line.len() + text.len() > MAX_HELD_LINE_BYTES {
                self.expects_endpoint = false;
                self.is_in_long_line = line_end.is_empty();
                passed.append(&mut self.line);
                passed.extend_from_slice(piece);
                continue;
            }
            self.line.extend_from_slice(text);
            if !line_end.is_empty() {
                passed.extend(self.signed_line());
                passed.extend_from_slice(line_end);
            }
        }
        Ok(passed.into())
    }

    fn finish(&mut self) -> Result<Bytes> {
        Ok(self.signed_line().into())
    }
}
