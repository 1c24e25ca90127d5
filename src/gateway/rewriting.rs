//! Changing a body while it passes.

use bytes::{Bytes, BytesMut};
use memchr::memmem::Finder;

use crate::error::Result;
use crate::policy::BodyCheck;

/// It holds back only what it cannot decide on yet.
pub(super) trait Rewrite: Send {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes>;

    /// At the end of the body: all that was held back.
    fn finish(&mut self) -> Result<Bytes>;
}

/// One after the other.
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
    /// The end of the last chunk, where the wanted text may begin.
    held: Bytes,
}

impl Replace {
    /// `wanted` is not empty.
    pub(super) fn boxed(wanted: impl AsRef<[u8]>, replacement: impl Into<Vec<u8>>) -> Box<dyn Rewrite> {
        Box::new(Self {
            wanted: Finder::new(&wanted).into_owned(),
            replacement: replacement.into(),
            held: Bytes::new(),
        })
    }
}

impl Rewrite for Replace {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let mut text = if self.held.is_empty() { chunk } else { [&self.held[..], &chunk].concat().into() };
        let wanted = self.wanted.needle();
        let mut changed = BytesMut::new();
        while let Some(at) = self.wanted.find(&text) {
            changed.extend_from_slice(&text.split_to(at + wanted.len())[..at]);
            changed.extend_from_slice(&self.replacement);
        }
        let mut starts = text.len().saturating_sub(wanted.len() - 1)..text.len();
        self.held = text.split_off(starts.find(|&at| wanted.starts_with(&text[at..])).unwrap_or(text.len()));
        if changed.is_empty() {
            return Ok(text);
        }
        changed.extend_from_slice(&text);
        Ok(changed.freeze())
    }

    fn finish(&mut self) -> Result<Bytes> {
        Ok(std::mem::take(&mut self.held))
    }
}

/// For a header such as `Link`: changes each URL that stands between `<` and `>`.
pub(super) fn in_angle_brackets(list: &str, change: impl Fn(&str) -> String) -> String {
    let piece = |piece: &str| match piece.strip_suffix('>').and_then(|piece| piece.rsplit_once('<')) {
        Some((before, url)) => format!("{before}<{}>", change(url)),
        None => piece.to_owned(),
    };
    list.split_inclusive('>').map(piece).collect()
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
            let mut got: Vec<Bytes> = chunks.iter().map(|chunk| Rewrite::push(&mut steps, chunk.clone().into()).unwrap()).collect();
            got.push(steps.finish().unwrap());
            prop_assert_eq!(got.concat(), chunks.concat().replace(&first, "c").replace(&second, "").into_bytes());
        }
    }

    #[test]
    fn only_what_may_begin_the_text_is_held_back() {
        let mut replace = Replace::boxed("secret", "*");
        assert_eq!(replace.push("data: 1\n\n".into()).unwrap(), "data: 1\n\n");
        assert_eq!(replace.push("a sec".into()).unwrap(), "a ");
    }
}
