//! Rewrites a body as it streams.

use bytes::{Bytes, BytesMut};
use memchr::memmem::Finder;

use crate::error::Result;
use crate::policy::BodyCheck;

/// A streaming transformation of a body. It holds back only the bytes that it cannot decide on yet.
pub(super) trait Rewrite: Send {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes>;

    /// Returns everything that was held back. It is called at the end of the body.
    fn finish(&mut self) -> Result<Bytes>;
}

/// Applies the rewrites in order.
impl Rewrite for Vec<Box<dyn Rewrite>> {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        self.iter_mut().try_fold(chunk, |chunk, step| step.push(chunk))
    }

    fn finish(&mut self) -> Result<Bytes> {
        self.iter_mut().try_fold(Bytes::new(), |rest, step| Ok([step.push(rest)?, step.finish()?].concat().into()))
    }
}

impl Rewrite for Box<dyn BodyCheck> {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        self.clear(chunk)
    }

    fn finish(&mut self) -> Result<Bytes> {
        self.require_complete().map(|()| Bytes::new())
    }
}

pub(super) struct Replace {
    wanted: Finder<'static>,
    replacement: Vec<u8>,
    /// The end of the previous chunk, held back because it may be the start of a match.
    held: Bytes,
}

impl Replace {
    /// Creates a rewrite that replaces every occurrence of `needle`, which must not be empty.
    pub(super) fn boxed(needle: impl AsRef<[u8]>, replacement: impl Into<Vec<u8>>) -> Box<dyn Rewrite> {
        Box::new(Self {
            wanted: Finder::new(&needle).into_owned(),
            replacement: replacement.into(),
            held: Bytes::new(),
        })
    }
}

impl Rewrite for Replace {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let mut text = if self.held.is_empty() { chunk } else { [&self.held[..], &chunk].concat().into() };
        let needle = self.wanted.needle();
        let mut output = BytesMut::new();
        while let Some(index) = self.wanted.find(&text) {
            output.extend_from_slice(&text.split_to(index + needle.len())[..index]);
            output.extend_from_slice(&self.replacement);
        }
        let mut starts = text.len().saturating_sub(needle.len() - 1)..text.len();
        self.held = text.split_off(starts.find(|&index| needle.starts_with(&text[index..])).unwrap_or(text.len()));
        if output.is_empty() {
            return Ok(text);
        }
        output.extend_from_slice(&text);
        Ok(output.freeze())
    }

    fn finish(&mut self) -> Result<Bytes> {
        Ok(std::mem::take(&mut self.held))
    }
}

/// Applies `rewrite` to each URL between `<` and `>` in a header such as `Link`.
pub(super) fn in_angle_brackets(list: &str, rewrite: impl Fn(&str) -> String) -> String {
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
        #![proptest_config(crate::seeded(1024))]

        #[test]
        fn replacing_gives_the_same_however_the_text_is_cut(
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
    fn only_what_may_begin_the_text_is_held_back() {
        let mut replace = Replace::boxed("secret", "*");
        assert_eq!(replace.push("data: 1\n\n".into()).unwrap(), "data: 1\n\n");
        assert_eq!(replace.push("a sec".into()).unwrap(), "a ");
    }
}
