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
    dom::escaped,
    draft::{CUSTOM_EXPIRY, DraftLinkButton, DraftSentence, Lifetime, TokenDraft, Until, sentence},
    expiry::ExpiryPicker,
    icon::{Icon, Symbol},
    live::LivePage,
    selector::{Holder, ScopeSelector, SelectorSetup},
    url::in_url,
};
