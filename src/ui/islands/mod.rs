//! All of the code that runs in the browser. Each island's HTML works before hydration, and without it.

mod copy;
mod dom;
mod draft;
mod expiry;
mod icon;
mod live;
mod selector;
mod times;
mod url;

#[cfg(feature = "ssr")]
pub(super) use {
    copy::CopyButton,
    dom::escape_text,
    draft::{CUSTOM_EXPIRY, DraftExpiry, DraftLinkButton, DraftSentence, Lifetime, TokenDraft, describe_draft},
    expiry::ExpiryPicker,
    icon::{Icon, Symbol},
    live::LivePage,
    selector::{ScopeSelector, ScopeSubject, SelectorSetup},
    url::url_encode,
};
