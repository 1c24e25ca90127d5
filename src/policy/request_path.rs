//! A request's path, percent-decoded once. A path that another server might read differently is rejected.

use std::borrow::Cow;
use std::ops::Deref;

use percent_encoding::{percent_decode, percent_decode_str};
use smallvec::SmallVec;

use crate::error::{Error, Result};
use crate::scope::begins_with_escape;

const MAX_BYTES: usize = 8192;
const MAX_DECODINGS: usize = 4;
const ENCODED_TWICE: &str = "is encoded twice: it has % and two hex digits after decoding";
/// Stand-ins for `%2F` and `%252F` in a decoded segment. They are unambiguous, as real control characters are rejected.
pub(super) const ENCODED_SLASHES: [char; 2] = ['\u{1}', '\u{2}'];

#[derive(Debug)]
pub(crate) struct RequestPath<'a> {
    decoded: Cow<'a, str>,
    has_encoded_slash: bool,
}

impl<'a> RequestPath<'a> {
    /// Parses a path without a query, and rejects encoded slashes.
    pub(crate) fn parse(raw: &'a str) -> Result<Self> {
        let path = Self::parse_allowing_encoded_slashes(raw)?;
        if path.has_encoded_slash { Err(encoded_slash_error()) } else { Ok(path) }
    }

    /// Works like [`Self::parse`] but accepts encoded slashes, for a request whose rule may allow them.
    pub(super) fn parse_allowing_encoded_slashes(raw: &'a str) -> Result<Self> {
        let rest = raw.strip_prefix('/').ok_or_else(|| path_error("does not begin with a slash"))?;
        if raw.len() > MAX_BYTES {
            return Err(path_error(&format!("is over the limit of {MAX_BYTES} bytes")));
        }
        // Forward-auth parses a path for every request, and nearly all need no decoding. This scan has no early exit,
        // so that the compiler can vectorize it.
        let is_special = |before: u8, byte: u8| {
            let is_special_start = (before == b'/') & ((byte == b'/') | (byte == b'.') | (byte == b';'));
            is_special_start | !byte.is_ascii_graphic() | (byte == b'%') | (byte == b'#') | (byte == b'\\')
        };
        if !raw.bytes().zip(rest.bytes()).fold(false, |any, (before, byte)| any | is_special(before, byte)) {
            return Ok(Self { decoded: rest.into(), has_encoded_slash: false });
        }
        let decoded = decode(rest).map_err(path_error)?;
        if decoded.ends_with(ENCODED_SLASHES) {
            return Err(path_error("has an empty segment"));
        }
        check_segments(&decoded.replace(ENCODED_SLASHES, "/"))?;
        Ok(Self { has_encoded_slash: decoded.contains(ENCODED_SLASHES), decoded: decoded.into() })
    }

    /// Parses a path that still has escapes after it is decoded, as that of a file called `a%20b` does. Returns the path
    /// decoded once, and then after each further decoding that a faulty server might apply.
    pub(super) fn parse_every_decoding(raw: &str) -> Result<Vec<Self>> {
        // With its percent signs replaced, the path must be an ordinary one.
        RequestPath::parse(&raw.replace("%25", "_"))?;
        let mut bytes: Vec<u8> = raw.bytes().skip(1).collect();
        let mut decodings = Vec::new();
        while decodings.len() < MAX_DECODINGS {
            let decoded: Vec<u8> = percent_decode(&bytes).collect();
            let text = String::from_utf8_lossy(&decoded).into_owned();
            if decoded == bytes {
                // Only an escape such as `%u002e` can be left.
                return if has_escape(&text) { Err(path_error(ENCODED_TWICE)) } else { Ok(decodings) };
            }
            // Some decoders accept an overlong sequence of bytes for a dot or a slash.
            let is_overlong =
                |pair: &[u8]| matches!(pair, [0xC0 | 0xC1, _] | [0xE0, 0x80..=0x9F] | [0xF0, 0x80..=0x8F]);
            if text.contains(|ch: char| ch == '\\' || ch.is_control()) || decoded.windows(2).any(is_overlong) {
                return Err(path_error("has a backslash or a control character if it is decoded again"));
            }
            check_segments(&text)?;
            decodings.push(Self { decoded: text.into(), has_encoded_slash: false });
            bytes = decoded;
        }
        Err(path_error(ENCODED_TWICE))
    }

    /// Returns the decoded path, without its leading slash.
    pub(crate) fn as_str(&self) -> &str {
        &self.decoded
    }

    pub(super) fn segments(&self) -> Segments<'_> {
        Segments::new(&self.decoded)
    }

    pub(super) fn has_encoded_slash(&self) -> bool {
        self.has_encoded_slash
    }

    /// Returns the paths that a server would see if it decoded first and then removed the query or the fragment. A
    /// server that parses a URL from a header may also remove the parameters that follow a `;` in the last segment.
    pub(super) fn truncated_readings(&self, is_from_header: bool) -> Result<Vec<String>> {
        // Only a path that had to be decoded can contain a `?` or `#`.
        if matches!(self.decoded, Cow::Borrowed(_)) && !is_from_header {
            return Ok(Vec::new());
        }
        let whole = self.decoded.replace(ENCODED_SLASHES, "/");
        let mut readings: Vec<&str> = truncations(&whole).collect();
        if is_from_header {
            let candidates = [&[whole.as_str()], &readings[..]].concat();
            readings.extend(candidates.into_iter().filter_map(without_parameters));
        }
        readings.into_iter().map(|cut| check_segments(cut).map(|()| cut.to_owned())).collect()
    }

    /// Returns the paths that a server would see if it decoded slashes before routing, either once or twice.
    pub(super) fn with_slashes_decoded(&self) -> Vec<String> {
        let mut readings =
            vec![self.decoded.replace(ENCODED_SLASHES[0], "/"), self.decoded.replace(ENCODED_SLASHES, "/")];
        readings.dedup();
        readings.retain(|reading| *reading != self.decoded);
        readings
    }
}

/// A decoded path, split at its slashes. A trailing slash gives an empty last segment.
pub(super) struct Segments<'a> {
    path: &'a str,
    list: SmallVec<[&'a str; 12]>,
}

impl<'a> Segments<'a> {
    pub(super) fn new(path: &'a str) -> Self {
        let mut list = SmallVec::new();
        let mut start = 0;
        for at in memchr::memchr_iter(b'/', path.as_bytes()) {
            list.push(&path[start..at]);
            start = at + 1;
        }
        list.push(&path[start..]);
        Self { path, list }
    }

    pub(super) fn path(&self) -> &'a str {
        self.path
    }

    pub(super) fn without_trailing_slash(&self) -> Option<Self> {
        self.path.strip_suffix('/').map(Self::new)
    }

    /// Returns the path without its first `before` segments and its last `after` segments.
    pub(super) fn span(&self, before: usize, after: usize) -> &'a str {
        let bytes = |segments: &[&str]| segments.iter().map(|segment| segment.len() + 1).sum::<usize>();
        &self.path[bytes(&self.list[..before])..self.path.len() - bytes(&self.list[self.list.len() - after..])]
    }
}

impl<'a> Deref for Segments<'a> {
    type Target = [&'a str];

    fn deref(&self) -> &Self::Target {
        &self.list
    }
}

pub(super) fn path_error(cause: &str) -> Error {
    Error::invalid(format!("Invalid request: the URL's path {cause}"))
}

pub(super) fn encoded_slash_error() -> Error {
    path_error("has an encoded slash")
}

/// Yields `text` up to its first `?`, and up to its first `#`. `a/.#lock` gives `a/`, not the dot segment `a/.`.
pub(super) fn truncations(text: &str) -> impl Iterator<Item = &str> {
    let cuts = ['?', '#'].into_iter().filter_map(|mark| Some(text.split_once(mark)?.0));
    cuts.map(|cut| cut.strip_suffix('.').filter(|rest| rest.is_empty() || rest.ends_with('/')).unwrap_or(cut))
}

fn without_parameters(path: &str) -> Option<&str> {
    let last_segment = path.rfind('/').map_or(0, |at| at + 1);
    Some(&path[..last_segment + path[last_segment..].find(';')?])
}

/// Some servers drop trailing spaces, or what follows a `;`, `?` or `#`. So `..;x` counts as a dot segment too.
pub(super) fn is_dot_segment(segment: &[u8]) -> bool {
    match segment {
        [b'.', b'.', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b';' | b'?' | b'#', ..]),
        [b'.', rest @ ..] => matches!(rest.trim_ascii_start(), [] | [b';', ..]),
        _ => false,
    }
}

/// Returns whether a value from outside the URL's path has a dot segment. Backslashes count as separators too.
pub(super) fn has_dot_segment(value: &str) -> bool {
    value.split(['/', '\\']).any(|segment| is_dot_segment(segment.trim().as_bytes()))
}

fn check_segments(path: &str) -> Result {
    for segment in path.strip_suffix('/').unwrap_or(path).as_bytes().split(|&byte| byte == b'/') {
        match segment {
            [] | [b';', ..] if !path.is_empty() => return Err(path_error("has an empty segment")),
            _ if is_dot_segment(segment) => return Err(path_error("has a dot segment")),
            _ => {}
        }
    }
    Ok(())
}

/// Returns whether decoding the text a second time would change it. IIS also decodes escapes such as `%u002e`.
pub(super) fn has_escape(text: &str) -> bool {
    let is_wide = |rest: &[u8]| match rest.first_chunk::<6>() {
        Some([b'%', b'u' | b'U', digits @ ..]) => digits.iter().all(u8::is_ascii_hexdigit),
        _ => false,
    };
    text.match_indices('%').any(|(at, _)| begins_with_escape(&text[at..]) || is_wide(&text.as_bytes()[at..]))
}

fn decode(raw: &str) -> Result<String, &'static str> {
    if raw.contains(['#', ' ']) {
        return Err("has a space or a # that is not encoded");
    }
    let [once, twice] = ENCODED_SLASHES.map(String::from);
    let segment = |raw: &str| {
        let text = percent_decode_str(raw).decode_utf8().map_err(|_| "is not UTF-8")?;
        if text.contains('\\') {
            return Err("has a backslash");
        }
        if text.contains(char::is_control) {
            return Err("has a control character");
        }
        let text = text.replace('/', &once).replace("%2F", &twice).replace("%2f", &twice);
        if has_escape(&text) { Err(ENCODED_TWICE) } else { Ok(text) }
    };
    Ok(raw.split('/').map(segment).collect::<Result<Vec<_>, _>>()?.join("/"))
}

/// Returns the path and query of an absolute URL. It avoids a URL parser, which would hide forbidden dot segments.
pub(crate) fn without_origin(url: &str) -> Option<&str> {
    let (scheme, rest) = url.split_once("://")?;
    // A server that decodes the whole URL first could find the start of its path at an escape in the host.
    let path = &rest[rest.find(['/', '?', '#', '\\', '%']).unwrap_or(rest.len())..];
    let is_http = scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https");
    is_http.then_some(if path.is_empty() { "/" } else { path }).filter(|path| path.starts_with('/'))
}

/// Returns the path and query of a URL in a header, which is either absolute or begins with a slash.
pub(crate) fn path_in_header(url: &str) -> Option<&str> {
    if url.starts_with('/') { Some(url) } else { without_origin(url) }
}
