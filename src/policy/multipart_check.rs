//! Checks a multipart form that is too large to buffer. The request is authorized by the fields before the first file,
//! so a later part is rejected if a server could use it in place of one of those fields.

use bytes::{Bytes, BytesMut};
use http::HeaderMap;
use memchr::memmem::{self, Finder};

use super::body::{END_OF_HEADERS, multipart_boundary, parse_part_name, unclear_form};
use super::body_check::{BodyCheck, BodyPrefix};
use super::request::Request;
use super::source::looks_like;
use crate::error::{Error, Result, quoted};

const MAX_PART_HEAD_BYTES: usize = 8192;
pub(super) const FORM_PREFIX: BodyPrefix =
    BodyPrefix { first_read_bytes: 1 << 20, visible_length: length_before_first_file };

type NameCheck = Box<dyn Fn(&str) -> Result + Send>;

pub(super) struct MultipartCheck {
    boundary: String,
    delimiter: Finder<'static>,
    consulted_fields: Vec<String>,
    check_name: NameCheck,
    /// Bytes that have arrived, but cannot be checked and forwarded until more follow.
    buffer: BytesMut,
    /// Whether the form's closing delimiter has been read.
    is_closed: bool,
}

pub(super) fn is_multipart(headers: &HeaderMap) -> bool {
    multipart_boundary(headers).is_some()
}

/// Returns how much of a multipart form is needed to authorize it: everything before the first file's content.
pub(super) fn length_before_first_file(headers: &HeaderMap, prefix: &[u8]) -> Option<usize> {
    let delimiter = format!("--{}\r\n", multipart_boundary(headers)?);
    let mut starts = memmem::find_iter(prefix, &delimiter).peekable();
    while let Some(start) = starts.next() {
        let part = &prefix[start..starts.peek().copied().unwrap_or(prefix.len())];
        let head = &part[..memmem::find(part, END_OF_HEADERS)? + END_OF_HEADERS.len()];
        if memmem::find(head, b"; filename").is_some() {
            return Some(start + head.len());
        }
    }
    None
}

impl MultipartCheck {
    /// Creates the check for the rest of the body, after `request` has been evaluated with the body's prefix.
    pub(super) fn new(request: &Request<'_>) -> Result<Self> {
        let boundary = multipart_boundary(request.headers).ok_or_else(unclear_form)?;
        let delimiter = Finder::new(&format!("--{boundary}")).into_owned();
        let consulted_fields = request.consulted_fields();
        let check_name: NameCheck = Box::new(|_| Ok(()));
        Ok(Self { boundary, delimiter, consulted_fields, check_name, buffer: BytesMut::new(), is_closed: false })
    }

    pub(super) fn with_name_check(self, check_name: impl Fn(&str) -> Result + Send + 'static) -> Self {
        Self { check_name: Box::new(check_name), ..self }
    }

    fn check_part(&self, head: &[u8]) -> Result {
        let has_one_delimiter = self.delimiter.find(&head[1..]).is_none();
        let name = parse_part_name(head, &self.boundary).filter(|_| has_one_delimiter).ok_or_else(unclear_form)?;
        if self.consulted_fields.iter().any(|field| looks_like(&name, field)) {
            let name = quoted(&name);
            return Err(Error::invalid(format!("Invalid request: the field {name} comes after a large file")));
        }
        (self.check_name)(&name)
    }
}

impl BodyCheck for MultipartCheck {
    fn check_chunk(&mut self, chunk: Bytes) -> Result<Bytes> {
        if self.is_closed {
            return if chunk.trim_ascii().is_empty() { Ok(chunk) } else { Err(unclear_form()) };
        }
        self.buffer.extend_from_slice(&chunk);
        let length = self.delimiter.needle().len();
        let mut checked = 0;
        while let Some(at) = self.delimiter.find(&self.buffer[checked..]).map(|at| checked + at) {
            let Some(line_end) = self.buffer[..at].strip_suffix(b"\r\n").map(<[u8]>::len) else {
                return Err(unclear_form());
            };
            let after = &self.buffer[at + length..];
            if let Some(rest) = after.strip_prefix(b"--") {
                self.is_closed = rest.trim_ascii().is_empty();
                return if self.is_closed { Ok(self.buffer.split().freeze()) } else { Err(unclear_form()) };
            }
            match memmem::find(&after[..after.len().min(MAX_PART_HEAD_BYTES)], END_OF_HEADERS) {
                Some(end) => {
                    self.check_part(&self.buffer[at..at + length + end + END_OF_HEADERS.len()])?;
                    checked = at + length + end;
                }
                None if after.len() >= MAX_PART_HEAD_BYTES => return Err(unclear_form()),
                None => return Ok(self.buffer.split_to(line_end).freeze()),
            }
        }
        // Hold back the last bytes, which could be the start of a delimiter and the CRLF before it.
        Ok(self.buffer.split_to(checked.max(self.buffer.len().saturating_sub(length + 1))).freeze())
    }

    fn require_complete(&self) -> Result {
        if self.is_closed { Ok(()) } else { Err(unclear_form()) }
    }
}
