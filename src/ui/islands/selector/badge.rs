use leptos::prelude::*;

use crate::ui::islands::icon::{Icon, Symbol};

#[component]
pub(super) fn RemovableBadge(text: String, is_valid: bool, remove: Box<dyn Fn()>) -> impl IntoView {
    let label = format!("Remove {text}");
    view! {
        <li class=if is_valid { "badge scope" } else { "badge scope invalid" }>
            <span>{text}</span>
            <button type="button" aria-label=label on:click=move |_| remove()>
                <Icon symbol=Symbol::CLOSE />
            </button>
        </li>
    }
}
