//! The form that makes a token, before it is sent: what it says, in a sentence and as a link.

mod fields;
mod link;
mod sentence;

#[cfg(feature = "ssr")]
pub(crate) use {
    fields::{CUSTOM_EXPIRY, TokenDraft},
    link::DraftLinkButton,
    sentence::{DraftSentence, Lifetime, Until, sentence},
};
