//! All of the code that runs in the browser. An island is an interactive component in a server-rendered page, and its
//! HTML also works without JavaScript. Many functions here return `Option<()>` only so that they can use `?`.

mod dom;
mod draft;
mod field_names;
mod icon;
mod live;
mod props;
mod selector;
mod times;
mod url;

#[cfg(feature = "ssr")]
pub(super) use {
    dom::escape_text,
    draft::{BudgetDraft, CUSTOM_EXPIRY, DraftExpiry, DraftSentence, Lifetime, TokenDraft, describe_draft},
    field_names::{FORM_FIELD, SECRET_FIELD, SHOW_FIELD, UNSTORED_FIELDS},
    icon::{Icon, Symbol},
    live::LivePage,
    selector::{ScopeSelector, ScopeSubject, SelectorSetup},
    url::url_encode,
};
