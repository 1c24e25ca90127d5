//! Keeps what the user has typed when they leave a page, so that the Back button can restore it.
//!
//! A browser restores only some fields, and none that a swap has replaced. That could leave a scope without its paths.
//! So the page's fields are saved in the tab's session storage, and the server renders the page again with them.

use js_sys::RegExp;
use leptos::prelude::window;
use web_sys::{Element, Storage, UrlSearchParams};

use crate::ui::islands::dom::{page_fields, query_first};
use crate::ui::islands::field_names::{SHOW_FIELD, UNSTORED_FIELDS};

fn storage_and_key() -> Option<(Storage, String)> {
    Some((window().session_storage().ok()??, window().location().href().ok()?))
}

/// Returns whether the page is updated in place. The others, such as the sign-in page, are left to the browser.
fn is_live_page() -> bool {
    query_first::<Element>("[data-live]").is_some()
}

pub(super) fn disable_native_restore() -> Option<()> {
    query_first::<Element>("#page").filter(|_| is_live_page())?.set_attribute("autocomplete", "off").ok()
}

/// Saves the page's fields. The dialog must be closed first, because it may contain a password.
pub(super) fn save_drafts() -> Option<()> {
    let (storage, key) = storage_and_key()?;
    if !is_live_page() || query_first::<Element>("[data-edited]").is_none() {
        return storage.remove_item(&key).ok();
    }
    let fields = page_fields()?;
    UNSTORED_FIELDS.iter().for_each(|name| fields.delete(name));
    fields.append(SHOW_FIELD, "");
    // Shorten any token that was pasted into another field to its prefix.
    let redacted = fields.to_string().replace_by_pattern(&RegExp::new(r"(sck_\w{6})\w{13,}", "g"), "$1");
    storage.set_item(&key, &String::from(redacted)).ok()
}

pub(super) fn saved_drafts() -> Option<UrlSearchParams> {
    let (storage, key) = storage_and_key()?;
    UrlSearchParams::new_with_str(&storage.get_item(&key).ok()??).ok()
}
