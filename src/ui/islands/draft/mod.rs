//! The contents of the token form before it is submitted, presented as a sentence and as a link.

mod fields;
mod link;
mod sentence;

#[cfg(feature = "ssr")]
pub(crate) use {
    fields::{CUSTOM_EXPIRY, TokenDraft},
    link::DraftLinkButton,
    sentence::{DraftExpiry, DraftSentence, Lifetime, describe_draft},
};
