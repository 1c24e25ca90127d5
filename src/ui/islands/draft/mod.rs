//! The contents of the token form before it is submitted, presented as a sentence and as a link.

mod fields;
mod sentence;

pub(crate) use fields::TokenDraft;
#[cfg(feature = "ssr")]
pub(crate) use {
    fields::{BudgetDraft, CUSTOM_EXPIRY},
    sentence::{DraftExpiry, DraftSentence, Lifetime, describe_draft},
};
