//! The "Copy link to this form" button. `pages/account/link.rs` parses the links that it creates.

use leptos::prelude::*;

use super::fields::{CUSTOM_EXPIRY, TokenDraft, on_form_input};
use crate::ui::islands::copy::{CopyLabel, CopyState};
use crate::ui::islands::dom::escape_text;
use crate::ui::islands::url::url_encode;

const LINK_ID: &str = "form-link";

impl TokenDraft {
    pub(crate) fn link(&self, form_url: &str) -> String {
        // The scopes come first, so that a truncated link does not request full access.
        let mut pairs: Vec<(&str, String)> = Vec::new();
        if self.is_limited {
            pairs.extend(self.scopes.texts().into_iter().map(|scope| ("scope", scope.replace(", ", ","))));
            pairs.extend(pairs.is_empty().then(|| ("scope", String::new())));
        }
        let flag = |is_set: bool| if is_set { "true" } else { "" }.to_owned();
        let rate = Some(&self.rate_requests).filter(|requests| !requests.is_empty());
        let others = [
            ("read_only", flag(self.read_only)),
            ("expires", self.expiry_in_link()),
            ("workspace", self.workspace.clone()),
            ("allowed_ip", self.allowed_ips.join(",")),
            ("rate_limit", rate.map(|requests| format!("{requests}/{}s", self.rate_seconds)).unwrap_or_default()),
            ("self_rotate", flag(self.self_rotate)),
            ("label", self.label.clone()),
        ];
        pairs.extend(others.into_iter().filter(|(_, value)| !value.is_empty()));
        let query: Vec<String> = pairs.iter().map(|(name, value)| format!("{name}={}", url_encode(value))).collect();
        format!("{form_url}{}{}", if query.is_empty() { "" } else { "?" }, query.join("&"))
    }

    fn expiry_in_link(&self) -> String {
        match self.utc_offset.filter(|_| self.expiry == CUSTOM_EXPIRY && !self.expires_at.is_empty()) {
            Some(minutes) => {
                let sign = if minutes < 0 { '-' } else { '+' };
                let minutes = minutes.unsigned_abs();
                format!("{}:00{sign}{:02}:{:02}", self.expires_at, minutes / 60, minutes % 60)
            }
            None => self.expiry.clone(),
        }
    }
}

/// A button that copies a link to the form. Without JavaScript it submits the form, which returns the link in `shown`.
#[island]
pub fn DraftLinkButton(form_url: String, shown: String) -> impl IntoView {
    let link = || document().get_element_by_id(LINK_ID);
    let copying = CopyState::new();
    // Clear the displayed link when the form changes, because the link is then out of date.
    Effect::new(move || {
        link().and_then(|link| on_form_input(&link.clone(), move || link.set_text_content(None)));
    });
    let on_click = move |event: leptos::ev::MouseEvent| {
        event.prevent_default();
        if let Some(link) = link() {
            link.set_text_content(TokenDraft::read(&link).map(|draft| draft.link(&form_url)).as_deref());
            copying.start(LINK_ID.to_owned());
        }
    };
    view! {
        <button type="submit" class="button" name="preview" value="link" on:click=on_click>
            <CopyLabel copying text="Copy link to this form" />
        </button>
        <code id=LINK_ID inner_html=escape_text(&shown)></code>
    }
}
