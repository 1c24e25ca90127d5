//! Checks a multipart form that is too large to buffer. The request is authorized by the fields before the first file,
//! so a later part is rejected if a server could use it in place of one of those fields.

use bytes::{Bytes, BytesMut};
use http::HeaderMap;
use memchr::memmem::{self, Finder};

use super::body::{END_OF_HEAD, boundary_of, name_of_part, unclear_form};
use super::body_check::{Beginning, BodyCheck};
use super::request::Request;
use super::source::looks_like;
use crate::error::{Error, Result, quoted};

const MAX_PART_HEAD_BYTES: usize = 8192;
pub(super) const FORM_BEGINNING: Beginning = Beginning { first_read_bytes: 1 << 20, length: length_before_first_file };

type NameCheck = Box<dyn Fn(&str) -> Result + Send>;

pub(super) struct LaterParts {
    boundary: String,
    delimiter: Finder<'static>,
    judged: Vec<String>,
    check_name: NameCheck,
    /// Bytes that have arrived, but cannot be checked and forwarded until more follow.
    held: BytesMut,
    is_closed: bool,
}

pub(super) fn is_multipart(headers: &HeaderMap) -> bool {
    boundary_of(headers).is_some()
}

/// Returns how much of a multipart form is needed to authorize it: everything before the first file's content.
fn length_before_first_file(headers: &HeaderMap, prefix: &[u8]) -> Option<usize> {
    let delimiter = format!("--{}\r\n", boundary_of(headers)?);
    let mut starts = memmem::find_iter(prefix, &delimiter).peekable();
    while let Some(start) = starts.next() {
        let part = &prefix[start..starts.peek().copied().unwrap_or(prefix.len())];
        let head = &part[..memmem::find(part, END_OF_HEAD)? + END_OF_HEAD.len()];
        if memmem::find(head, b"; filename").is_some() {
            return Some(start + head.len());
        }
    }
    None
}

impl LaterParts {
    /// Creates the check for the rest of the body, after `request` has been evaluated with the body's prefix.
    pub(super) fn after(request: &Request<'_>) -> Result<Self> {
        let boundary = boundary_of(request.headers).ok_or_else(unclear_form)?;
        let delimiter = Finder::new(&format!("--{boundary}")).into_owned();
        Ok(Self {
            boundary,
            delimiter,
            judged: request.judged_fields(),
            check_name: Box::new(|_| Ok(())),
            held: BytesMut::new(),
            is_closed: false,
        })
    }

    /// Also applies `check_name` to the name of every later part.
    pub(super) fn checking(self, check_name: impl Fn(&str) -> Result + Send + 'static) -> Self {
        Self { check_name: Box::new(check_name), ..self }
    }

    fn check_part(&self, head: &[u8]) -> Result {
        let is_alone = self.delimiter.find(&head[1..]).is_none();
        let name = name_of_part(head, &self.boundary).filter(|_| is_alone).ok_or_else(unclear_form)?;
        if self.judged.iter().any(|field| looks_like(&name, field)) {
            let name = quoted(&name);
            return Err(Error::invalid(format!("The request is refused: the field {name} comes after a large file")));
        }
        (self.check_name)(&name)
    }
}

impl BodyCheck for LaterParts {
    fn clear(&mut self, chunk: Bytes) -> Result<Bytes> {
        if self.is_closed {
            return if chunk.trim_ascii().is_empty() { Ok(chunk) } else { Err(unclear_form()) };
        }
        self.held.extend_from_slice(&chunk);
        let length = self.delimiter.needle().len();
        let mut checked = 0;
        while let Some(at) = self.delimiter.find(&self.held[checked..]).map(|at| checked + at) {
            let (Some(line_end), after) = (at.checked_sub(2), &self.held[at + length..]) else {
                return Err(unclear_form());
            };
            if !self.held[..at].ends_with(b"\r\n") {
                return Err(unclear_form());
            }
            if let Some(rest) = after.strip_prefix(b"--") {
                self.is_closed = rest.trim_ascii().is_empty();
                return if self.is_closed { Ok(self.held.split().freeze()) } else { Err(unclear_form()) };
            }
            match memmem::find(&after[..after.len().min(MAX_PART_HEAD_BYTES)], END_OF_HEAD) {
                Some(end) => {
                    self.check_part(&self.held[at..at + length + end + END_OF_HEAD.len()])?;
                    checked = at + length + end;
                }
                None if after.len() >= MAX_PART_HEAD_BYTES => return Err(unclear_form()),
                None => return Ok(self.held.split_to(line_end).freeze()),
            }
        }
        // Hold back the last bytes, which could be the start of a delimiter and the CRLF before it.
        Ok(self.held.split_to(checked.max(self.held.len().saturating_sub(length + 1))).freeze())
    }

    fn require_complete(&self) -> Result {
        if self.is_closed { Ok(()) } else { Err(unclear_form()) }
    }
}
