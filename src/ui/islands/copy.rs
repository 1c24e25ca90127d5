use std::time::Duration;

use leptos::prelude::*;
use wasm_bindgen::JsCast;
use wasm_bindgen_futures::{JsFuture, spawn_local};
use web_sys::Element;

use super::dom::{property, query_first};
use super::icon::{Icon, Symbol};

/// Whether the last copy succeeded. The value resets to `None` after three seconds.
#[derive(Clone, Copy, Default)]
pub(super) struct CopyState(RwSignal<Option<bool>>);

impl CopyState {
    /// Copies the text of the element with the id `target`.
    pub(super) fn start(self, target: String) {
        spawn_local(async move {
            let is_copied = copy(&target).await.is_some();
            if is_copied && let Some(dialog) = query_first::<Element>("dialog") {
                let _ = dialog.remove_attribute("data-escape-warning");
            }
            self.0.set(Some(is_copied));
            set_timeout(move || self.0.set(None), Duration::from_secs(3));
        });
    }
}

/// The icon and text of a copy button, which briefly show the result of a copy.
#[component]
pub(super) fn CopyLabel(state: CopyState, text: &'static str) -> impl IntoView {
    let symbol = move || if state.0.get() == Some(true) { Symbol::CHECK } else { Symbol::COPY };
    let text = move || match state.0.get() {
        None => text,
        Some(true) => "Copied",
        Some(false) => "Press Ctrl+C",
    };
    view! {
        {move || view! { <Icon symbol=symbol() /> }}
        <span aria-live="polite">{text}</span>
    }
}

/// A button that copies the text of the element with the id `target`, so the text appears in the page only once.
#[island]
pub fn CopyButton(target: String, what: String) -> impl IntoView {
    let state = CopyState::default();
    view! {
        <button type="button" class="button small needs-script" on:click=move |_| state.start(target.clone())>
            <CopyLabel state text="Copy" />
            <span class="visually-hidden">{format!(" {what}")}</span>
        </button>
    }
}

async fn copy(target: &str) -> Option<()> {
    let element = document().get_element_by_id(target)?;
    let navigator = window().navigator();
    // The Clipboard API is unavailable over plain HTTP.
    if !property(&navigator, "clipboard").is_undefined()
        && JsFuture::from(navigator.clipboard().write_text(&element.text_content()?)).await.is_ok()
    {
        return Some(());
    }
    window().get_selection().ok()??.select_all_children(&element).ok()?;
    document().unchecked_into::<web_sys::HtmlDocument>().exec_command("copy").ok()?.then_some(())
}
