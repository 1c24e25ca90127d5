//! Rewrites a body as it streams.

use bytes::{Bytes, BytesMut};
use memchr::memmem::Finder;

use crate::error::{Error, Kind, Result};

/// A streaming transformation of a body. It holds back only the bytes that it cannot decide on yet.
pub(crate) trait Rewrite: Send {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes>;

    /// Returns everything that was held back. It is called at the end of the body.
    fn finish(&mut self) -> Result<Bytes>;

    /// Returns whether the body must end here, although its source has more.
    fn has_ended(&self) -> bool {
        false
    }
}

impl Rewrite for Vec<Box<dyn Rewrite>> {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        self.iter_mut().try_fold(chunk, |chunk, step| step.push(chunk))
    }

    fn finish(&mut self) -> Result<Bytes> {
        self.iter_mut().try_fold(Bytes::new(), |rest, step| Ok([step.push(rest)?, step.finish()?].concat().into()))
    }

    fn has_ended(&self) -> bool {
        self.iter().any(|step| step.has_ended())
    }
}

/// Puts back the start of a body, which has already been read.
pub(crate) struct Prepend(pub(crate) Vec<u8>);

impl Rewrite for Prepend {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        Ok(if self.0.is_empty() { chunk } else { [self.finish()?, chunk].concat().into() })
    }

    fn finish(&mut self) -> Result<Bytes> {
        Ok(std::mem::take(&mut self.0).into())
    }
}

/// Buffers a whole response, for a rewrite that cannot work on a part of it.
pub(crate) struct Buffered<F> {
    /// What the response is, for the error message.
    subject: &'static str,
    /// Returns the new body, or the reason why there is none.
    convert: F,
    body: Vec<u8>,
}

impl<F: FnMut(&[u8]) -> Result<Vec<u8>, &'static str> + Send + 'static> Buffered<F> {
    const MAX_BYTES: usize = 16 << 20;

    pub(crate) fn boxed(subject: &'static str, convert: F) -> Box<dyn Rewrite> {
        Box::new(Self { subject, convert, body: Vec::new() })
    }

    fn error(&self, cause: &str) -> Error {
        Error::new(Kind::BadUpstream, format!("The server's {} cannot be forwarded", self.subject)).with_cause(cause)
    }
}

impl<F: FnMut(&[u8]) -> Result<Vec<u8>, &'static str> + Send + 'static> Rewrite for Buffered<F> {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        if self.body.len() + chunk.len() > Self::MAX_BYTES {
            return Err(self.error(&format!("it is over {} MiB", Self::MAX_BYTES >> 20)));
        }
        self.body.extend_from_slice(&chunk);
        Ok(Bytes::new())
    }

    fn finish(&mut self) -> Result<Bytes> {
        (self.convert)(&self.body).map(Bytes::from).map_err(|cause| self.error(cause))
    }
}

pub(crate) struct Replace {
    finder: Finder<'static>,
    replacement: Vec<u8>,
    /// The end of the previous chunk, held back because it may be the start of a match.
    pending: Bytes,
}

impl Replace {
    /// Creates a rewrite that replaces every occurrence of `needle`, which must not be empty.
    pub(crate) fn boxed(needle: impl AsRef<[u8]>, replacement: impl Into<Vec<u8>>) -> Box<dyn Rewrite> {
        let finder = Finder::new(&needle).into_owned();
        Box::new(Self { finder, replacement: replacement.into(), pending: Bytes::new() })
    }
}

impl Rewrite for Replace {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let mut text = if self.pending.is_empty() { chunk } else { [&self.pending[..], &chunk].concat().into() };
        let needle = self.finder.needle();
        let mut output = BytesMut::new();
        while let Some(index) = self.finder.find(&text) {
            output.extend_from_slice(&text.split_to(index + needle.len())[..index]);
            output.extend_from_slice(&self.replacement);
        }
        // Hold back the longest ending of the text that the next chunk could complete into a match.
        let mut starts = text.len().saturating_sub(needle.len() - 1)..text.len();
        self.pending = text.split_off(starts.find(|&index| needle.starts_with(&text[index..])).unwrap_or(text.len()));
        if output.is_empty() {
            return Ok(text);
        }
        output.extend_from_slice(&text);
        Ok(output.freeze())
    }

    fn finish(&mut self) -> Result<Bytes> {
        Ok(std::mem::take(&mut self.pending))
    }
}

/// Applies `rewrite` to each URL between `<` and `>` in a header such as `Link`.
pub(crate) fn map_bracketed_urls(list: &str, rewrite: impl Fn(&str) -> String) -> String {
    let map_piece = |piece: &str| match piece.strip_suffix('>').and_then(|piece| piece.rsplit_once('<')) {
        Some((before, url)) => format!("{before}<{}>", rewrite(url)),
        None => piece.to_owned(),
    };
    list.split_inclusive('>').map(map_piece).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_config(1024))]

        #[test]
        fn replacement_is_independent_of_chunk_boundaries(
            chunks in prop::collection::vec("[ab]{0,6}", 0..8),
            first in "[ab]{1,4}",
            second in "[abc]{1,3}",
        ) {
            let mut steps = vec![Replace::boxed(&first, "c"), Replace::boxed(&second, "")];
            let mut output: Vec<Bytes> =
                chunks.iter().map(|chunk| Rewrite::push(&mut steps, chunk.clone().into()).unwrap()).collect();
            output.push(steps.finish().unwrap());
            prop_assert_eq!(output.concat(), chunks.concat().replace(&first, "c").replace(&second, "").into_bytes());
        }
    }

    #[test]
    fn only_a_partial_match_is_held_back() {
        let mut replace = Replace::boxed("secret", "*");
        assert_eq!(replace.push("data: 1\n\n".into()).unwrap(), "data: 1\n\n");
        assert_eq!(replace.push("a sec".into()).unwrap(), "a ");
    }
}
